#include "matrix/blocks.h"

#include <math.h>

#include <string.h>

#include "base/numbers.h"
#include "matrix/encode.h"
#include "matrix/leaf.h"
#include "parallel/collective.h"

enum { CHUNK_BYTES = 16 << 20, FEWEST_CHUNKS = 32 };

/* Of a level's allowance, for entries left out or rounded. Interpolation has the rest. */
static const double ENCODING_SHARE = 0.6;

/* One block of each cluster: between its child `target`, and child `source` of the cluster
 * `offset` away. The children of a leaf are taken to be the leaf itself. */
typedef struct pairing {
    htlr_index offset, target, source;
    const htlr_link *link; /* NULL for the diagonal's correction */
} pairing;

typedef struct maker {
    const htlr_scheme *scheme;
    int level;            /* of the clusters that the blocks join */
    bool dense;           /* leaves, and not the children of a stage's clusters */
    htlr_region children; /* of a stage's cluster */
    htlr_region existing; /* on `level` */
    int size;
    htlr_interpolation interpolation;
} maker;

double htlr_blocks_scale(const htlr_scheme *scheme) {
    return scheme->row_energy > 0 ? ldexp(1, ilogb(scheme->row_energy) / 2) : 1;
}

static maker maker_for(const htlr_scheme *scheme, int stage_level) {
    const htlr_tree *tree = &scheme->tree;
    const bool dense = stage_level + 1 == tree->levels;
    const int level = stage_level + !dense;
    return (maker){.scheme = scheme,
                   .level = level,
                   .dense = dense,
                   .children = dense ? (htlr_region){.upper = {1, 1, 1}}
                                     : htlr_tree_member_region(tree, stage_level),
                   .existing = htlr_tree_clusters(tree, level),
                   .size = dense ? (int)htlr_tree_cluster_cells(tree, level)
                                 : scheme->levels[level].basis.size};
}

/* Pairings are numbered by near link, then target and source; the correction is last. */
static int64_t pairing_bound(const maker *m) {
    const int64_t children = htlr_region_size(&m->children);
    return m->scheme->levels[m->level - !m->dense].link_count * children * children + 1;
}

static bool find_pairing(const maker *m, int64_t number, pairing *p) {
    const int stage_level = m->level - !m->dense;
    const int64_t children = htlr_region_size(&m->children);
    *p = (pairing){0};
    if (number + 1 == pairing_bound(m))
        return m->dense && !htlr_has_dense_diagonal(m->scheme);
    const htlr_link *near = &m->scheme->levels[stage_level].links[number / (children * children)];
    if (near->kind != HTLR_NEAR)
        return false;
    *p = (pairing){near->offset, htlr_region_index(&m->children, number / children % children),
                   htlr_region_index(&m->children, number % children), near};
    if (!m->dense)
        p->link = htlr_child_link(m->scheme, stage_level, p->offset, p->target, p->source);
    return m->dense || (p->link && p->link->kind == HTLR_FAR);
}

static htlr_index child_of(const maker *m, htlr_index cluster, htlr_index child) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        child.at[axis] += cluster.at[axis] * m->children.upper[axis];
    return child;
}

/* The stream that a thread is writing, in its sampler's scratch. */
typedef struct writer {
    htlr_sampler *sampler;
    int64_t bytes, entries;
    htlr_loss loss;
} writer;

static htlr_status make_block(const maker *m, htlr_sampler *sampler, const htlr_link *link,
                              htlr_index target, htlr_block *block) {
    const htlr_scheme *scheme = m->scheme;
    *block = (htlr_block){.size = m->size,
                          .values = htlr_sampler_scratch(
                              sampler, HTLR_FOR_BLOCK, (int64_t)scheme->parts * m->size * m->size)};
    if (!block->values)
        return HTLR_ERROR_MEMORY;
    if (!link)
        return htlr_diagonal_block(sampler, target, block);
    if (m->dense)
        return htlr_dense_block(sampler, target, htlr_moved(target, link->offset), block);
    if (!scheme->levels[m->level].basis.vectors)
        return htlr_interpolate_block(sampler, &m->interpolation, link, target, block);
    htlr_copy_core(scheme, m->level, link, block->values);
    return HTLR_OK;
}

/* A symmetric matrix as L + L^T. Whatever is then trimmed from L, the sum stays symmetric. */
static void keep_lower_half(int64_t size, double *values) {
    for (int64_t i = 0; i < size; i++) {
        values[i * size + i] *= 0.5;
        memset(values + i * size + i + 1, 0, (size - i - 1) * sizeof *values);
    }
}

static void note_loss(const maker *m, const htlr_link *link, htlr_index target, double lost,
                      htlr_loss *loss) {
    const htlr_scheme *scheme = m->scheme;
    const htlr_region grid = htlr_region_of(scheme->tree.grid.cells);
    const double ratio =
        lost / link->allowance / (double)htlr_tree_cluster_cells(&scheme->tree, m->level);
    loss->energy += lost * (scheme->half ? 2 : 1) / (double)htlr_region_size(&grid);
    if (ratio <= loss->worst)
        return;
    loss->worst = ratio;
    for (int end = 0; end < 2; end++, target = htlr_moved(target, link->offset)) {
        const htlr_region cells = htlr_cluster_extent(scheme, m->level, target);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            loss->cells[end].at[axis] = (cells.lower[axis] + cells.upper[axis]) / 2;
    }
}

static htlr_status write_block(const maker *m, const htlr_link *link, htlr_index target,
                               htlr_block_header header, writer *w) {
    const htlr_scheme *scheme = m->scheme;
    const htlr_level *level = &scheme->levels[m->level];
    htlr_block block;
    HTLR_TRY(make_block(m, w->sampler, link, target, &block));
    const int64_t room = w->bytes + scheme->parts * htlr_encoded_bound(block.size);
    char *stream = (char *)htlr_sampler_scratch(w->sampler, HTLR_FOR_STREAM,
                                                room / (int64_t)sizeof(double) + 1);
    if (!stream)
        return HTLR_ERROR_MEMORY;
    /* Pooled cores have spent their allowance already. */
    double budget = 0;
    if (link && link->allowance > 0 && !scheme->invariant) {
        budget = ENCODING_SHARE * link->allowance *
                 (double)htlr_tree_cluster_cells(&scheme->tree, m->level) /
                 (double)(scheme->parts * (m->dense ? 2 * level->near_count : level->far_count));
        note_loss(m, link, target, block.lost, &w->loss);
    }

    for (header.imaginary = 0; header.imaginary < scheme->parts; header.imaginary++) {
        double *values = block.values + (int64_t)header.imaginary * block.size * block.size;
        if (scheme->half && (!link || htlr_is_zero(link->offset)))
            keep_lower_half(block.size, values);
        w->bytes = htlr_encode_block(header, block.size, values, 1 / htlr_blocks_scale(scheme),
                                     budget, stream + w->bytes, &w->entries) -
                   stream;
    }
    return HTLR_OK;
}

/* ---- Estimates ---- */

typedef struct sampling {
    maker maker;
    double *costs; /* bytes and entries, for each link */
} sampling;

static htlr_status sample_link(void *context, htlr_sampler *sampler, int64_t job) {
    const sampling *s = context;
    const htlr_scheme *scheme = s->maker.scheme;
    const htlr_link *link = &scheme->levels[s->maker.level].links[job];
    if (job % scheme->placement->ranks != scheme->placement->rank ||
        link->kind != (s->maker.dense ? HTLR_NEAR : HTLR_FAR))
        return HTLR_OK;
    htlr_index target;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        target.at[axis] = (s->maker.existing.upper[axis] - 1 - link->offset.at[axis]) / 2;
    writer w = {.sampler = sampler};
    HTLR_TRY(write_block(&s->maker, link, target, (htlr_block_header){0}, &w));
    s->costs[2 * job] = (double)w.bytes;
    s->costs[2 * job + 1] = (double)w.entries;
    return HTLR_OK;
}

static htlr_status prepare_maker(maker *m, htlr_arena *arena) {
    if (m->size > UINT16_MAX - HTLR_PANEL)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "a block would have %d rows; use a lower rank or smaller leaves", m->size);
    return m->dense ? HTLR_OK
                    : htlr_interpolation_prepare(m->scheme, m->level, arena, &m->interpolation);
}

htlr_status htlr_blocks_sample(htlr_scheme *scheme) {
    htlr_status status = HTLR_OK;
    for (int stage = 0; status == HTLR_OK && stage < scheme->tree.levels; stage++) {
        htlr_arena arena = {0};
        sampling s = {.maker = maker_for(scheme, stage)};
        const htlr_level *level = &scheme->levels[s.maker.level];
        s.costs = HTLR_TAKE(&arena, 2 * level->link_count, double);
        status = s.costs ? prepare_maker(&s.maker, &arena) : HTLR_ERROR_MEMORY;
        if (status == HTLR_OK)
            status = htlr_run_jobs(scheme, NULL, level->link_count, sample_link, &s);
        status = htlr_reduce(scheme->placement->comm, status, s.costs, 2 * (int)level->link_count,
                             MPI_SUM);
        for (int64_t i = 0; status == HTLR_OK && i < level->link_count; i++) {
            level->links[i].block_bytes += s.costs[2 * i];
            level->links[i].block_entries += s.costs[2 * i + 1];
        }
        htlr_arena_release(&arena);
    }
    return status;
}

/* The owned clusters that have this block, with its source's cluster in `within`. */
static double count_blocks(const maker *m, const pairing *p, const htlr_region *owned,
                           const htlr_region *within) {
    double count = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t children = m->children.upper[axis], end = m->existing.upper[axis];
        const int64_t offset = p->offset.at[axis];
        const int64_t sources =
            htlr_min(within->upper[axis], htlr_ceil_div(end - p->source.at[axis], children));
        const int64_t targets =
            htlr_min(owned->upper[axis], htlr_ceil_div(end - p->target.at[axis], children));
        count *= (double)htlr_max(htlr_min(targets, sources - offset) -
                                      htlr_max(owned->lower[axis], within->lower[axis] - offset),
                                  0);
    }
    return count;
}

double htlr_blocks_estimate(const htlr_scheme *scheme, const htlr_stage *stage, double *products) {
    const maker m = maker_for(scheme, stage->level);
    const htlr_region all = htlr_tree_clusters(&scheme->tree, stage->level);
    const double diagonal = (double)scheme->parts * m.size * HTLR_PANEL;
    double bytes = 0;
    *products = 0;
    for (int64_t number = 0; stage->maps->stored && number < pairing_bound(&m); number++) {
        pairing p;
        if (!find_pairing(&m, number, &p))
            continue;
        double count = count_blocks(&m, &p, &stage->owned, &all);
        if (scheme->half && p.link && !htlr_is_zero(p.link->offset))
            count -= count_blocks(&m, &p, &stage->owned, &stage->owned) / 2;
        bytes += count * (p.link ? p.link->block_bytes : diagonal * sizeof(double));
        *products += count * (p.link ? p.link->block_entries : diagonal) * (scheme->half ? 2 : 1);
    }
    return bytes;
}

/* ---- Construction ---- */

typedef struct building {
    maker maker;
    const htlr_stage *stage;
    int64_t pairing_count, chunk_clusters;
    pairing *pairings;
    htlr_arena *arena;
    htlr_blocks *blocks;
    htlr_loss *loss;
} building;

static bool is_positive(htlr_index offset) {
    return (offset.at[0] ? offset.at[0] : offset.at[1] ? offset.at[1] : offset.at[2]) > 0;
}

/* Of a symmetric pair, the block whose source comes first is the one kept. Where two ranks share
 * the pair, each keeps that same block, so the matrix does not depend on the partition. */
static htlr_status write_pairing(const building *b, htlr_index cluster, pairing p, int64_t origin,
                                 writer *w) {
    const maker *m = &b->maker;
    htlr_index other = htlr_moved(cluster, p.offset);
    if (!htlr_region_holds(&m->existing, child_of(m, cluster, p.target)) ||
        !htlr_region_holds(&m->existing, child_of(m, other, p.source)))
        return HTLR_OK;
    if (m->scheme->half && p.link && is_positive(p.link->offset)) {
        if (htlr_region_holds(&b->stage->owned, other))
            return HTLR_OK;
        p = (pairing){htlr_negated(p.offset), p.source, p.target,
                      htlr_find_link(&m->scheme->levels[m->level], htlr_negated(p.link->offset))};
        cluster = other;
        other = htlr_moved(cluster, p.offset);
    }
    const htlr_block_header header = {
        .target = (int32_t)(htlr_place(&b->stage->numbering, cluster) - origin),
        .source = (int32_t)(htlr_place(&b->stage->numbering, other) - origin),
        .target_child = (uint8_t)htlr_region_place(&m->children, p.target),
        .source_child = (uint8_t)htlr_region_place(&m->children, p.source)};
    return write_block(m, p.link, child_of(m, cluster, p.target), header, w);
}

static htlr_status keep_chunk(const building *b, const writer *w, htlr_chunk *chunk) {
    char *stream = NULL;
#pragma omp critical(htlr_blocks)
    {
        stream = HTLR_TAKE(b->arena, w->bytes + HTLR_SLACK * (int64_t)sizeof(double), char);
        b->blocks->products += (double)w->entries * (b->maker.scheme->half ? 2 : 1);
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
    writer w = {.sampler = sampler};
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
    const double bytes = htlr_blocks_estimate(b->maker.scheme, b->stage, &products);
    const int64_t chunks = htlr_max((int64_t)(bytes / CHUNK_BYTES), FEWEST_CHUNKS);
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
    building b = {.maker = maker_for(scheme, stage->level),
                  .stage = stage,
                  .arena = arena,
                  .blocks = blocks,
                  .loss = loss};
    b.pairings = HTLR_TAKE(&scratch, pairing_bound(&b.maker), pairing);
    htlr_status status = b.pairings ? prepare_maker(&b.maker, &scratch) : HTLR_ERROR_MEMORY;
    for (int64_t number = 0; status == HTLR_OK && number < pairing_bound(&b.maker); number++)
        b.pairing_count += find_pairing(&b.maker, number, &b.pairings[b.pairing_count]);
    if (status == HTLR_OK)
        status = plan_chunks(&b);
    if (status == HTLR_OK)
        status = htlr_run_jobs(scheme, b.maker.dense ? "dense blocks" : "Tucker blocks",
                               blocks->count, build_chunk, &b);
    htlr_arena_release(&scratch);
    return status;
}

/* ---- Apply ---- */

void htlr_blocks_apply(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_blocks *blocks,
                       bool half, bool boundary) {
    const int threads = (int)htlr_min(sweep->placement->threads, blocks->count);
    const bool scatters = half || sweep->transposed;
    const int64_t colours = scatters && threads > 1 ? htlr_min(blocks->colours, blocks->count) : 1;
    const htlr_array *sources = &stage->sources, *results = &stage->results;
    if (!blocks->count)
        return;
    if (scatters && !boundary)
        memset(results->data, 0, results->numbering.places * results->lane_stride * sizeof(double));
#pragma omp parallel num_threads(threads) if (threads > 1)
    for (int64_t colour = 0; colour < colours; colour++) {
#pragma omp for schedule(dynamic)
        for (int64_t i = colour; i < blocks->count; i += colours) {
            const htlr_chunk *chunk = &blocks->chunks[i];
            const htlr_block_pass pass = {
                .forward = !sweep->transposed,
                .backward = scatters,
                .channels = sweep->channels,
                .parts = sweep->parts,
                .segment = stage->maps->fold.segment,
                .rows = stage->maps->source_rows,
                .in = sources->data + chunk->origin * sources->lane_stride,
                .out = results->data + chunk->origin * results->lane_stride};
            if (chunk->boundary != boundary)
                continue;
            if (!scatters)
                memset(pass.out, 0, chunk->places * results->lane_stride * sizeof(double));
            sweep->simd->run_blocks(chunk->stream, chunk->stream + chunk->bytes, &pass);
        }
    }
}
