#include "blocks/stored/chunks.h"

#include <omp.h>
#include <string.h>

#include "base/numbers.h"

enum { CHUNK_BYTES = 16 << 20, FEWEST_CHUNKS = 32 };

typedef struct building {
    htlr_assembler assembler;
    const htlr_packing *packing;
    int64_t pairing_count, chunk_clusters;
    htlr_pairing *pairings;
    htlr_chunks *chunks;
    htlr_loss *loss;
} building;

/* Of a symmetric pair, the block whose source comes first is the one kept. Where two ranks share
 * the pair, each keeps that same block, so the matrix does not depend on the partition. */
static htlr_status write_pairing(const building *b, htlr_index cluster, htlr_pairing p,
                                 int64_t origin, htlr_writer *w) {
    const htlr_assembler *m = &b->assembler;
    htlr_index other = htlr_moved(cluster, p.offset);
    if (!htlr_region_holds(&m->existing, htlr_child_of(m, cluster, p.target)) ||
        !htlr_region_holds(&m->existing, htlr_child_of(m, other, p.source)))
        return HTLR_OK;
    if (m->scheme->symmetric && htlr_is_positive(p.interaction->offset)) {
        if (htlr_region_holds(&b->packing->owned, other))
            return HTLR_OK;
        p = (htlr_pairing){htlr_negated(p.offset), p.source, p.target,
                           htlr_find_interaction(&m->scheme->levels[m->level],
                                                 htlr_negated(p.interaction->offset))};
        cluster = other;
        other = htlr_moved(cluster, p.offset);
    }
    const htlr_block_header header = {
        .target = (int32_t)(htlr_place(&b->packing->numbering, cluster) - origin),
        .source = (int32_t)(htlr_place(&b->packing->numbering, other) - origin),
        .target_child = (uint8_t)htlr_region_place(&m->children, p.target),
        .source_child = (uint8_t)htlr_region_place(&m->children, p.source)};
    return htlr_write_block(m, p.interaction, htlr_child_of(m, cluster, p.target), header, w);
}

static htlr_status keep_chunk(const building *b, const htlr_writer *w, htlr_chunk *chunk) {
    char *stream = NULL;
#pragma omp critical(htlr_chunks)
    {
        stream =
            HTLR_TAKE(&b->chunks->arena, w->bytes + HTLR_SLACK * (int64_t)sizeof(double), char);
        b->chunks->products += (double)w->entries * (b->assembler.scheme->symmetric ? 2 : 1);
        htlr_add_loss(&w->loss, b->loss);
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
    const htlr_region *owned = &b->packing->owned;
    const int64_t first = job * b->chunk_clusters;
    htlr_chunk *chunk = &b->chunks->list[job];
    htlr_writer w = {.sampler = sampler};
    chunk->origin = htlr_place(&b->packing->numbering, htlr_region_index(owned, first));
    for (int64_t i = first; i < htlr_min(first + b->chunk_clusters, htlr_region_size(owned)); i++) {
        const htlr_index cluster = htlr_region_index(owned, i);
        chunk->places = htlr_place(&b->packing->numbering, cluster) + 1 - chunk->origin;
        chunk->boundary |= !htlr_region_holds(&b->packing->interior, cluster);
        for (int64_t p = 0; p < b->pairing_count; p++)
            HTLR_TRY(write_pairing(b, cluster, b->pairings[p], chunk->origin, &w));
    }
    return keep_chunk(b, &w, chunk);
}

static htlr_status plan_chunks(building *b, double bytes, int64_t threads) {
    const htlr_region *owned = &b->packing->owned;
    const int64_t clusters = htlr_region_size(owned), *reach = b->packing->transfer->extent.reach;
    const int64_t chunks =
        htlr_max((int64_t)(bytes / CHUNK_BYTES), htlr_max(FEWEST_CHUNKS, 4 * threads));
    b->chunk_clusters = htlr_max(htlr_ceil_div(clusters, chunks), 1);
    const int64_t span =
        (reach[0] * htlr_region_side(owned, 1) + reach[1]) * htlr_region_side(owned, 2) + reach[2];
    b->chunks->count = htlr_ceil_div(clusters, b->chunk_clusters);
    b->chunks->colours = htlr_ceil_div(2 * span, b->chunk_clusters) + 1;
    b->chunks->list = HTLR_TAKE(&b->chunks->arena, b->chunks->count, htlr_chunk);
    return b->chunks->arena.status;
}

htlr_status htlr_chunks_build(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                              const htlr_packing *packing, double bytes, htlr_chunks *chunks) {
    htlr_arena scratch = {0};
    building b = {.assembler = htlr_assembler_for(scheme, stage_level),
                  .packing = packing,
                  .chunks = chunks,
                  .loss = &builder->loss};
    chunks->symmetric = scheme->symmetric;
    b.pairings = HTLR_TAKE(&scratch, htlr_pairing_bound(&b.assembler), htlr_pairing);
    htlr_status status =
        b.pairings ? htlr_assembler_prepare(builder, &b.assembler, &scratch) : HTLR_ERROR_MEMORY;
    for (int64_t number = 0; status == HTLR_OK && number < htlr_pairing_bound(&b.assembler);
         number++)
        b.pairing_count += htlr_find_pairing(&b.assembler, number, &b.pairings[b.pairing_count]);
    if (status == HTLR_OK)
        status = plan_chunks(&b, bytes, builder->placement->threads);
    if (status == HTLR_OK)
        status = htlr_run_jobs(builder, b.assembler.dense ? "dense blocks" : "Tucker blocks",
                               chunks->count, build_chunk, &b);
    htlr_arena_release(&scratch);
    return status;
}

/* A chunk is applied by the thread that built it, and so first touched it. With a number of colours
 * that leaves a remainder of 1, the chunks of a colour go round all the threads. */
void htlr_chunks_apply(const htlr_pass *pass, const htlr_chunks *chunks, const htlr_fold *fold,
                       const htlr_array *sources, const htlr_array *results, bool boundary) {
    const int threads = htlr_team_for(
        pass->placement, 2 * chunks->products * (HTLR_ENTRY_WORK + htlr_pass_parts(pass)));
    const bool scatters = chunks->symmetric || pass->transposed;
    const int64_t colours =
        scatters && threads > 1 ? htlr_ceil_div(chunks->colours - 1, threads) * threads + 1 : 1;
    if (!chunks->count)
        return;
    if (scatters && !boundary)
        memset(results->data, 0, results->numbering.places * results->lane_stride * sizeof(double));
#pragma omp parallel num_threads(threads) if (threads > 1)
    for (int64_t colour = 0; colour < htlr_min(colours, chunks->count); colour++) {
        for (int64_t i = colour; i < chunks->count; i += colours) {
            const htlr_chunk *chunk = &chunks->list[i];
            if (i % omp_get_num_threads() != omp_get_thread_num() || chunk->boundary != boundary)
                continue;
            const htlr_block_pass run = {.forward = !pass->transposed,
                                         .backward = scatters,
                                         .channels = htlr_pass_parts(pass),
                                         .components = htlr_widest(pass->shape) / pass->shape.reals,
                                         .planes = pass->shape.reals,
                                         .segment = fold->segment,
                                         .rows = sources->rows,
                                         .in = sources->data + chunk->origin * sources->lane_stride,
                                         .out =
                                             results->data + chunk->origin * results->lane_stride};
            if (!scatters)
                memset(run.out, 0, chunk->places * results->lane_stride * sizeof(double));
            pass->simd->run_blocks(chunk->stream, chunk->stream + chunk->bytes, &run);
        }
#pragma omp barrier
    }
}
