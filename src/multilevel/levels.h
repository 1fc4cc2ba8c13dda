/* The same operator on ever coarser grids of its box, each in the library's own layout. */
#ifndef HTLR_MULTILEVEL_LEVELS_H
#define HTLR_MULTILEVEL_LEVELS_H

#include "multilevel/restriction.h"
#include "multilevel/survey.h"

enum { HTLR_MAX_GRIDS = 32 };

typedef struct htlr_grid_level {
    /* Borrows the caller's placement, and on the first level its K. The last level has no K. */
    htlr_operator op;
    htlr_restriction *to_coarser; /* NULL on the last level */
} htlr_grid_level;

typedef struct htlr_levels {
    int count, reals;
    /* The caller's b and c vary, but a / (b c) does not: the levels are those of a / (b c) + K. */
    bool unscaled;
    htlr_grid_level grids[HTLR_MAX_GRIDS];
} htlr_levels;

/* Collective. Makes the first level alone, in zeroed `levels`. Release them even after a failure.
 */
htlr_status htlr_levels_begin(htlr_operator *op, htlr_levels *levels);

/* Collective. Adds levels until one is small enough to factor, taking from *memory_bytes. */
htlr_status htlr_levels_coarsen(const htlr_survey *survey, int64_t *memory_bytes,
                                htlr_levels *levels);

/* Collective. Safe after the caller's operator is gone, and after MPI_Finalize. */
void htlr_levels_release(htlr_levels *levels);

#endif
