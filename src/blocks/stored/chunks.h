/* Blocks kept one by one: those between the members of one stage's clusters and their
 * neighbours'. Applying them is bound by memory, so they are a stream that is read once. */
#ifndef HTLR_BLOCKS_STORED_CHUNKS_H
#define HTLR_BLOCKS_STORED_CHUNKS_H

#include "blocks/stored/assemble.h"
#include "pack/sweep.h"

/* The blocks of a run of owned clusters. */
typedef struct htlr_chunk {
    const char *stream;
    int64_t bytes;
    int64_t origin, places; /* of its own clusters; the stream counts places from the origin */
    bool boundary;          /* it reads another rank's sources */
} htlr_chunk;

typedef struct htlr_blocks {
    int64_t count;
    htlr_chunk *chunks;
    int64_t colours; /* chunks this far apart write to no common cluster */
    double products; /* multiplications with one channel */
} htlr_blocks;

/* Local. Adds to `loss`. */
htlr_status htlr_blocks_build(htlr_scheme *scheme, const htlr_stage *stage, htlr_arena *arena,
                              htlr_blocks *blocks, htlr_loss *loss);

/* The products of the interior chunks, and then those of the boundary chunks, make the stage's
 * results. With `half`, each block stands for its transpose too. */
void htlr_blocks_apply(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_blocks *blocks,
                       bool symmetric, bool boundary);

#endif
