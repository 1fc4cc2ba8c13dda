/* The levels of a Kronecker sum, their products and their taps: plain data, which one rank makes
 * and sends to the others. */
#ifndef HTLR_BLOCKS_KRONECKER_PLAN_H
#define HTLR_BLOCKS_KRONECKER_PLAN_H

#include "blocks/kronecker/sums/product.h"
#include "level/seam.h"

enum { HTLR_MAX_HEIGHT = 56 }; /* levels; a cluster's side then fits in 64 bits */
enum { HTLR_MAX_TERMS = 2560, HTLR_MAX_PLAN_TAPS = 32768 };

typedef struct htlr_planned_band {
    htlr_band_kind kind;
    int reach, taps;
} htlr_planned_band;

/* An htlr_kronecker, with places among the plan's taps for pointers, so that it can be sent. */
typedef struct htlr_planned_product {
    htlr_planned_band bands[HTLR_AXES];
    int row, column;
    double entry[HTLR_MAX_REALS];
} htlr_planned_product;

/* The members of a level: on the last one the cells, and above it points 2^halvings cells apart,
 * which run a little past the grid. Along a periodic axis they are a ring instead, for as long as
 * they fill the period. */
typedef struct htlr_planned_level {
    htlr_region members;
    int halvings[HTLR_AXES];
    bool rings[HTLR_AXES];
    htlr_seam seams[HTLR_AXES];    /* without one, a periodic axis's bands span it */
    htlr_planned_product transfer; /* to the level above */
    int gaussians, first_term, terms;
    double work;        /* as in htlr_estimate */
    double error_share; /* as in htlr_level: for its terms, their bands and its transfer */
} htlr_planned_level;

typedef struct htlr_kronecker_plan {
    int levels;                                 /* 0 where there is no plan */
    htlr_planned_level rising[HTLR_MAX_HEIGHT]; /* from the cells up */
    int term_count, tap_count;
    htlr_planned_product terms[HTLR_MAX_TERMS];
    double taps[HTLR_MAX_PLAN_TAPS];
} htlr_kronecker_plan;

/* Returns their place, or -1 if there is no room. */
int htlr_keep_taps(int count, const double *taps, htlr_kronecker_plan *plan);

/* Merges and orders the terms from `first` on, so that they share what passes they can. */
void htlr_tidy_terms(htlr_roles roles, int first, htlr_kronecker_plan *plan);

/* Makes the plan's last terms, from `first` on, part of the level of the cells. */
void htlr_move_to_cells(htlr_roles roles, int reals, int first, htlr_kronecker_plan *plan);

/* Of a level's terms on some members, for one channel of each input component. */
htlr_kronecker_cost htlr_terms_cost(int count, const htlr_planned_product *terms, htlr_roles roles,
                                    int reals, const htlr_region *members);

/* It points into `taps`. */
htlr_kronecker htlr_product_of(const htlr_planned_product *planned, const double *taps);

#endif
