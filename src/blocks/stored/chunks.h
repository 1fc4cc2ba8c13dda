/* One stage's blocks, as streams that are each read once. */
#ifndef HTLR_BLOCKS_STORED_CHUNKS_H
#define HTLR_BLOCKS_STORED_CHUNKS_H

#include "blocks/stored/encode.h"
#include "pack/walk.h"

/* The blocks of a run of owned clusters. */
typedef struct htlr_chunk {
    const char *stream;
    int64_t bytes;
    int64_t origin, places; /* of its own clusters; the stream counts places from the origin */
    bool boundary;          /* it reads another rank's sources */
} htlr_chunk;

typedef struct htlr_chunks {
    htlr_arena arena;
    int64_t count;
    htlr_chunk *list;
    int64_t colours; /* chunks this far apart write to no common cluster */
    double products; /* multiplications with one channel */
    bool symmetric;  /* each block stands for its transpose too */
} htlr_chunks;

/* Local. `chunks` starts zeroed, and is expected to take `bytes`. Adds to the builder's loss. */
htlr_status htlr_chunks_build(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                              const htlr_packing *packing, double bytes, htlr_chunks *chunks);

/* The products of the interior chunks, and then those of the boundary chunks, make the results. */
void htlr_chunks_apply(const htlr_pass *pass, const htlr_chunks *chunks, const htlr_fold *fold,
                       const htlr_array *sources, const htlr_array *results, bool boundary);

#endif
