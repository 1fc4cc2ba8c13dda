/* The blocks of this rank's targets, found by descending pairs of clusters from the root. */
#ifndef HTLR_POINTS_PAIRS_H
#define HTLR_POINTS_PAIRS_H

#include "points/internal.h"

typedef struct htlr_shared_block {
    int32_t clusters[2]; /* by side */
    int16_t offset, level;
} htlr_shared_block;

typedef struct htlr_shared_blocks {
    int64_t count;
    htlr_shared_block *items;
    htlr_arena arena;
} htlr_shared_blocks;

/* Collective. Lists the cloud's direct blocks, and those that share cores. The tree gains the
 * ghosts that they need. */
htlr_status htlr_find_blocks(htlr_cloud *cloud, htlr_shared_blocks *shared);

#endif
