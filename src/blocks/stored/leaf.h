/* Blocks between two leaves, entry by entry. */
#ifndef HTLR_BLOCKS_STORED_LEAF_H
#define HTLR_BLOCKS_STORED_LEAF_H

#include "scheme/tucker.h"

/* Rows and columns are all of a leaf's cells, in C order; those off the grid are zero.
 * `block->values` has room for them. */
htlr_status htlr_dense_block(htlr_sampler *sampler, htlr_index target, htlr_index source,
                             htlr_block *block);

/* Where no dense block holds the diagonal: the cell integrals, less what Tucker blocks put there.
 */
htlr_status htlr_diagonal_block(htlr_sampler *sampler, htlr_index leaf, htlr_block *block);

#endif
