/* Applies a sum of Kronecker products, tile by tile.
 *
 * Eight layers of the output are made at a time, a line after another. The pass across the layers
 * comes first and turns them along the lanes, so that the passes along the columns and the lines
 * work on whole aligned rows. Each product keeps the few lines that its last pass needs in a ring,
 * and that pass adds all products up in registers. So no array is made in between. */
#ifndef HTLR_BLOCKS_KRONECKER_SUMS_TILES_H
#define HTLR_BLOCKS_KRONECKER_SUMS_TILES_H

#include "blocks/kronecker/sums/product.h"

/* Doubles for each thread, with K or its transpose. */
int64_t htlr_sum_scratch(const htlr_sum *sum, htlr_block_shape shape, const htlr_region *output,
                         const htlr_placement *placement);

/* Updates `output` in `y`. Along an axis that is being doubled, it starts at an even index. */
void htlr_sum_apply(const htlr_pass *pass, const htlr_sum *sum, const htlr_region *output,
                    const htlr_array *y, htlr_update update);

#endif
