/* What blocks kept one by one will cost, before any room is taken for them. */
#ifndef HTLR_BLOCKS_STORED_ESTIMATE_H
#define HTLR_BLOCKS_STORED_ESTIMATE_H

#include "blocks/stored/encode.h"

typedef struct htlr_block_cost {
    double bytes, entries;
} htlr_block_cost;

/* Collective. For one level of stages, builds a block of each interaction that they hold. `typical`
 * comes from `arena`, and has an entry for each interaction of the assembler's level. */
htlr_status htlr_sample_blocks(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                               htlr_arena *arena, htlr_block_cost **typical);

/* From those samples: what the blocks of the `owned` clusters take. A block that stands for its
 * transpose too has its entries counted twice. */
htlr_block_cost htlr_estimate_blocks(const htlr_scheme *scheme, int stage_level,
                                     const htlr_region *owned, const htlr_block_cost *typical);

#endif
