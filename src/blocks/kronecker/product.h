/* Sums of Kronecker products of banded matrices, applied to three-axis arrays.
 *
 * Eight layers of the output are made at a time, a line after another. The pass across the layers
 * comes first and turns them along the lanes, so that the passes along the columns and the lines
 * work on whole aligned rows. Each product keeps the few lines that its last pass needs in a ring,
 * and that pass adds all products up in registers. So no array is made in between.
 *
 * Products that follow one another on an input, and have the same band across the layers, share
 * that pass. With the same band along the columns too, they share their ring. */
#ifndef HTLR_BLOCKS_KRONECKER_PRODUCT_H
#define HTLR_BLOCKS_KRONECKER_PRODUCT_H

#include "level/stage.h"

enum { HTLR_LAYERS, HTLR_LINES, HTLR_COLUMNS }; /* the roles of the axes */

enum { HTLR_MAX_REACH = 95 };

/* The grid's axis in each role. Where only two have more than one cell, the lines' has one. */
typedef struct htlr_roles {
    int axes[HTLR_AXES];
} htlr_roles;

htlr_roles htlr_roles_for(const htlr_grid *grid);

/* An array over `region`, without its data, that a product can read: its columns are aligned, its
 * layers fall on different cache sets, and one more layer stays zero. */
htlr_array htlr_array_of_layers(htlr_roles roles, const htlr_region *region);

/* A Kronecker product, and the number of K's entries that it adds to, with its factor there. */
typedef struct htlr_kronecker {
    htlr_band bands[HTLR_AXES];
    int row, column;
    double entry[HTLR_MAX_REALS];
} htlr_kronecker;

/* The indices of the input that these of the output depend on. */
htlr_region htlr_kronecker_input(const htlr_kronecker *product, const htlr_region *output);

/* For one channel. A flop is an addition or a multiplication; `work` is as in htlr_estimate, and
 * counts the lanes that are idle. */
typedef struct htlr_kronecker_cost {
    double flops, work;
} htlr_kronecker_cost;

/* Its first `shared` passes are another's. */
htlr_kronecker_cost htlr_kronecker_cost_of(const htlr_kronecker *product, int shared,
                                           htlr_roles roles, const htlr_region *output,
                                           int outputs);

/* Some products that read one array of layers, which counts as zero outside `valid`. */
typedef struct htlr_summand {
    int count;
    const htlr_kronecker *products;
    const htlr_array *array;
    htlr_region valid;
    bool coupling; /* of the channels of a vector, by the entries; otherwise each stays itself */
} htlr_summand;

typedef struct htlr_sum {
    htlr_roles roles;
    htlr_summand summands[2]; /* the first one's array is the x of the update */
} htlr_sum;

/* Doubles for each thread, with K or its transpose. */
int64_t htlr_sum_scratch(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                         const htlr_placement *placement);

/* Updates `output` in `y`. Along an axis that is being doubled, it starts at an even index. */
void htlr_sum_apply(const htlr_pass *pass, const htlr_sum *sum, const htlr_region *output,
                    const htlr_array *y, htlr_update update);

#endif
