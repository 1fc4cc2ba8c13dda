#include "blocks/stored/chunks.h"

#include <omp.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/stored/estimate.h"

enum { CHUNK_BYTES = 16 << 20, FEWEST_CHUNKS = 32 };

typedef struct building {
    htlr_assembler assembler;
    const htlr_stage *stage;
    int64_t pairing_count, chunk_clusters;
    htlr_pairing *pairings;
    htlr_arena *arena;
    htlr_blocks *blocks;
    htlr_loss *loss;
} building;

static htlr_index child_of(const htlr_assembler *m, htlr_index cluster, htlr_index child) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        child.at[axis] += cluster.at[axis] * m->children.upper[axis];
    return child;
}

static bool is_positive(htlr_index offset) {
    return (offset.at[0] ? offset.at[0] : offset.at[1] ? offset.at[1] : offset.at[2]) > 0;
}

/* Of a symmetric pair, the block whose source comes first is the one kept. Where two ranks share
 * the pair, each keeps that same block, so the matrix does not depend on the partition. */
static htlr_status write_pairing(const building *b, htlr_index cluster, htlr_pairing p,
                                 int64_t origin, htlr_writer *w) {
    const htlr_assembler *m = &b->assembler;
    htlr_index other = htlr_moved(cluster, p.offset);
    if (!htlr_region_holds(&m->existing, child_of(m, cluster, p.target)) ||
        !htlr_region_holds(&m->existing, child_of(m, other, p.source)))
        return HTLR_OK;
    if (m->scheme->symmetric && p.interaction && is_positive(p.interaction->offset)) {
        if (htlr_region_holds(&b->stage->owned, other))
            return HTLR_OK;
        p = (htlr_pairing){htlr_negated(p.offset), p.source, p.target,
                           htlr_find_interaction(&m->scheme->levels[m->level],
                                                 htlr_negated(p.interaction->offset))};
        cluster = other;
        other = htlr_moved(cluster, p.offset);
    }
    const htlr_block_header header = {
        .target = (int32_t)(htlr_place(&b->stage->numbering, cluster) - origin),
        .source = (int32_t)(htlr_place(&b->stage->numbering, other) - origin),
        .target_child = (uint8_t)htlr_region_place(&m->children, p.target),
        .source_child = (uint8_t)htlr_region_place(&m->children, p.source)};
    return htlr_write_block(m, p.interaction, child_of(m, cluster, p.target), header, w);
}

static htlr_status keep_chunk(const building *b, const htlr_writer *w, htlr_chunk *chunk) {
    char *stream = NULL;
#pragma omp critical(htlr_blocks)
    {
        stream = HTLR_TAKE(b->arena, w->bytes + HTLR_SLACK * (int64_t)sizeof(double), char);
        b->blocks->products += (double)w->entries * (b->assembler.scheme->symmetric ? 2 : 1);
        const double energy = b->loss->energy + w->loss.energy;
        if (w->loss.worst > b->loss->worst)
            *b->loss = w->loss;
        b->loss->energy = energy;
    }
    if (!stream)
        return HTLR_ERROR_MEMORY;
    if (w->bytes)
        memcpy(stream, w->sampler->scratch[HTLR_FOR_STREAM], w->bytes);
    chunk->stream = stream;
    chunk->bytes = w->bytes;
    return HTLR_OK;
}

static htlr_status build_chunk(void *context, htlr_sampler *sampler, int64_t job) {
    const building *b = context;
    const htlr_region *owned = &b->stage->owned;
    const int64_t first = job * b->chunk_clusters;
    htlr_chunk *chunk = &b->blocks->chunks[job];
    htlr_writer w = {.sampler = sampler};
    chunk->origin = htlr_place(&b->stage->numbering, htlr_region_index(owned, first));
    for (int64_t i = first; i < htlr_min(first + b->chunk_clusters, htlr_region_size(owned)); i++) {
        const htlr_index cluster = htlr_region_index(owned, i);
        chunk->places = htlr_place(&b->stage->numbering, cluster) + 1 - chunk->origin;
        chunk->boundary |= !htlr_region_holds(&b->stage->interior, cluster);
        for (int64_t p = 0; p < b->pairing_count; p++)
            HTLR_TRY(write_pairing(b, cluster, b->pairings[p], chunk->origin, &w));
    }
    return keep_chunk(b, &w, chunk);
}

static htlr_status plan_chunks(building *b) {
    const htlr_region *owned = &b->stage->owned;
    const int64_t clusters = htlr_region_size(owned), *reach = b->stage->maps->reach;
    double products = 0;
    const double bytes = htlr_blocks_estimate(b->assembler.scheme, b->stage, &products);
    const int64_t chunks =
        htlr_max((int64_t)(bytes / CHUNK_BYTES),
                 htlr_max(FEWEST_CHUNKS, 4 * (int64_t)b->assembler.scheme->placement->threads));
    b->chunk_clusters = htlr_max(htlr_ceil_div(clusters, chunks), 1);
    const int64_t span =
        (reach[0] * htlr_region_side(owned, 1) + reach[1]) * htlr_region_side(owned, 2) + reach[2];
    b->blocks->count = htlr_ceil_div(clusters, b->chunk_clusters);
    b->blocks->colours = htlr_ceil_div(2 * span, b->chunk_clusters) + 1;
    b->blocks->chunks = HTLR_TAKE(b->arena, b->blocks->count, htlr_chunk);
    return b->arena->status;
}

htlr_status htlr_blocks_build(htlr_scheme *scheme, const htlr_stage *stage, htlr_arena *arena,
                              htlr_blocks *blocks, htlr_loss *loss) {
    *blocks = (htlr_blocks){0};
    if (!stage->maps->stored || !htlr_region_size(&stage->owned))
        return HTLR_OK;
    htlr_arena scratch = {0};
    building b = {.assembler = htlr_assembler_for(scheme, stage->level),
                  .stage = stage,
                  .arena = arena,
                  .blocks = blocks,
                  .loss = loss};
    b.pairings = HTLR_TAKE(&scratch, htlr_pairing_bound(&b.assembler), htlr_pairing);
    htlr_status status =
        b.pairings ? htlr_assembler_prepare(&b.assembler, &scratch) : HTLR_ERROR_MEMORY;
    for (int64_t number = 0; status == HTLR_OK && number < htlr_pairing_bound(&b.assembler);
         number++)
        b.pairing_count += htlr_find_pairing(&b.assembler, number, &b.pairings[b.pairing_count]);
    if (status == HTLR_OK)
        status = plan_chunks(&b);
    if (status == HTLR_OK)
        status = htlr_run_jobs(scheme, b.assembler.dense ? "dense blocks" : "Tucker blocks",
                               blocks->count, build_chunk, &b);
    htlr_arena_release(&scratch);
    return status;
}

static void apply_chunk(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_chunk *chunk,
                        bool scatters) {
    const htlr_array *sources = &stage->sources, *results = &stage->results;
    const htlr_block_pass pass = {.forward = !sweep->transposed,
                                  .backward = scatters,
                                  .channels = sweep->channels,
                                  .reals = sweep->reals,
                                  .segment = stage->maps->fold.segment,
                                  .rows = stage->maps->source_rows,
                                  .in = sources->data + chunk->origin * sources->lane_stride,
                                  .out = results->data + chunk->origin * results->lane_stride};
    if (!scatters)
        memset(pass.out, 0, chunk->places * results->lane_stride * sizeof(double));
    sweep->simd->run_blocks(chunk->stream, chunk->stream + chunk->bytes, &pass);
}

/* A chunk is applied by the thread that built it, and so first touched it. With a number of colours
 * that leaves a remainder of 1, the chunks of a colour go round all the threads. */
void htlr_blocks_apply(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_blocks *blocks,
                       bool symmetric, bool boundary) {
    const int threads = sweep->placement->threads;
    const bool scatters = symmetric || sweep->transposed;
    const int64_t colours =
        scatters && threads > 1 ? htlr_ceil_div(blocks->colours - 1, threads) * threads + 1 : 1;
    const htlr_array *results = &stage->results;
    if (!blocks->count)
        return;
    if (scatters && !boundary)
        memset(results->data, 0, results->numbering.places * results->lane_stride * sizeof(double));
#pragma omp parallel num_threads(threads) if (threads > 1)
    for (int64_t colour = 0; colour < htlr_min(colours, blocks->count); colour++) {
        for (int64_t i = colour; i < blocks->count; i += colours)
            if (i % omp_get_num_threads() == omp_get_thread_num() &&
                blocks->chunks[i].boundary == boundary)
                apply_chunk(sweep, stage, &blocks->chunks[i], scatters);
#pragma omp barrier
    }
}
