/* Blocks between two leaves, entry by entry. */
#ifndef HTLR_PACK_LEAF_H
#define HTLR_PACK_LEAF_H

#include "scheme/tucker.h"

/* Rows and columns are all of a leaf's cells, in C order; those off the grid are zero, and so is
 * the diagonal of K. `block->values` has room for them. */
htlr_status htlr_dense_block(htlr_sampler *sampler, const htlr_scheme *scheme, htlr_index target,
                             htlr_index source, htlr_block *block);

#endif
