/* What blocks kept one by one will cost, before any room is taken for them. */
#ifndef HTLR_BLOCKS_STORED_ESTIMATE_H
#define HTLR_BLOCKS_STORED_ESTIMATE_H

#include "level/stage.h"

/* Collective. Builds one block of each interaction, to learn block_bytes and block_entries. */
htlr_status htlr_blocks_sample(htlr_scheme *scheme);

/* From those samples: the bytes of a stage's blocks, and `products`. */
double htlr_blocks_estimate(const htlr_scheme *scheme, const htlr_stage *stage, double *products);

#endif
