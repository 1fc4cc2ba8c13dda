/* Sums of Kronecker products of banded matrices, applied to three-axis arrays.
 *
 * Products that follow one another on an input, and have the same band across the layers, share
 * that pass. With the same band along the columns too, they share their ring.
 * Real products on different inputs that end in the same band and output add up in one ring, and
 * share that last pass. */
#ifndef HTLR_BLOCKS_KRONECKER_SUMS_PRODUCT_H
#define HTLR_BLOCKS_KRONECKER_SUMS_PRODUCT_H

#include "level/stage.h"

enum { HTLR_LAYERS, HTLR_LINES, HTLR_COLUMNS }; /* the roles of the axes */

enum { HTLR_MAX_REACH = 95 };

/* The grid's axis in each role. Layers and columns are worked on in eights, so a thin axis has the
 * lines. */
typedef struct htlr_roles {
    int axes[HTLR_AXES];
} htlr_roles;

htlr_roles htlr_roles_for(const htlr_grid *grid);

/* An array over `region`, without its data, that a product can read: its columns are adjacent and
 * aligned, its layers fall on different cache sets, and one more layer stays zero. */
htlr_array htlr_array_of_layers(htlr_roles roles, const htlr_region *region);

/* A Kronecker product, and the number of K's entries that it adds to, with its factor there. */
typedef struct htlr_kronecker {
    htlr_band bands[HTLR_AXES];
    int row, column;
    double entry[HTLR_MAX_REALS];
} htlr_kronecker;

typedef struct htlr_span {
    int64_t lower, upper;
} htlr_span;

static inline htlr_span htlr_span_of(const htlr_region *region, int axis) {
    return (htlr_span){region->lower[axis], region->upper[axis]};
}

static inline int64_t htlr_span_length(htlr_span s) {
    return s.upper - s.lower;
}

/* The indices of a band's input that these of its output depend on. */
htlr_span htlr_band_reads(const htlr_band *band, htlr_span out);

/* The indices of the input that these of the output depend on. */
htlr_region htlr_kronecker_input(const htlr_kronecker *product, const htlr_region *output);

/* For one channel. A flop is an addition or a multiplication; `work` is as in htlr_estimate, and
 * counts the lanes that are idle. */
typedef struct htlr_kronecker_cost {
    double flops, work;
} htlr_kronecker_cost;

/* Its first `shared` passes are another's, and the last is made for `outputs` channels. */
htlr_kronecker_cost htlr_kronecker_cost_of(const htlr_kronecker *product, int shared,
                                           htlr_roles roles, const htlr_region *output,
                                           int outputs);

/* The transpose of a transfer. */
htlr_kronecker htlr_doubling_of(htlr_kronecker halving);

/* The points of the level above that these members have a part in. */
htlr_region htlr_touched_by(const htlr_kronecker *halving, const htlr_region *members);

/* Of the way up from these members and the way down to them. */
htlr_kronecker_cost htlr_transfer_cost(const htlr_kronecker *halving, htlr_roles roles,
                                       const htlr_region *members);

/* Some products that read one array of layers, which counts as zero outside `valid`. */
typedef struct htlr_summand {
    int count;
    const htlr_kronecker *products;
    const htlr_array *array;
    htlr_region valid;
    bool coupling; /* of the channels of a vector, by the entries; otherwise each stays itself */
    /* Where not 0, `valid` runs from 0 to this along the axis, and the array repeats beyond it. */
    int64_t periods[HTLR_AXES];
} htlr_summand;

typedef struct htlr_sum {
    htlr_roles roles;
    htlr_summand summands[2]; /* the first one's array is the x of the update */
} htlr_sum;

#endif
