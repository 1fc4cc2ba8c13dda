/* One rank's blocks, as strokes: up to four packs of blocks of one series, with their weights. The
 * strokes of a tile of clusters make a stream, and go series by series, so that both the terms and
 * the clusters' rows stay in cache. */
#ifndef HTLR_BLOCKS_BLENDED_STROKES_H
#define HTLR_BLOCKS_BLENDED_STROKES_H

#include "blocks/blended/series.h"
#include "pack/walk.h"

/* Its weights follow it, as htlr_blend has them. */
typedef struct htlr_stroke {
    const htlr_terms *terms;
    int32_t packs, count;
    int64_t targets[HTLR_BLEND_PACKS], sources[HTLR_BLEND_PACKS]; /* places of their first rows */
} htlr_stroke;

static inline int64_t htlr_stroke_bytes(const htlr_stroke *s) {
    return (int64_t)sizeof *s + htlr_weight_bytes(s->terms, s->count) * s->packs * HTLR_LANES;
}

typedef struct htlr_stream {
    const char *start;
    int64_t bytes;
    bool boundary; /* it reads another rank's sources */
} htlr_stream;

typedef struct htlr_strokes {
    htlr_arena arena;
    htlr_region tiles;
    htlr_stream *streams;
    int64_t periods[HTLR_AXES]; /* tiles this far apart write to no common cluster */
    double products;            /* multiplications with one channel */
    bool symmetric;             /* each block stands for its transpose too */
} htlr_strokes;

/* The array, without its data, that strokes read or write. */
htlr_array htlr_array_for_strokes(const htlr_tree *tree, int level, const htlr_packing *packing);

/* Local. `strokes` starts zeroed. Adds to the builder's loss. */
htlr_status htlr_strokes_build(htlr_builder *builder, const htlr_blender *blender,
                               const htlr_packing *packing, const htlr_array *sources,
                               htlr_strokes *strokes);

/* What a series and its strokes will take for the `owned` clusters, and how many blocks they hold.
 */
typedef struct htlr_stroke_cost {
    double bytes, products, blocks;
} htlr_stroke_cost;

htlr_stroke_cost htlr_strokes_estimate(const htlr_blender *blender, const htlr_series *series,
                                       const htlr_region *owned);

#endif
