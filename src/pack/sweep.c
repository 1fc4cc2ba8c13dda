#include "pack/sweep.h"

#include <omp.h>
#include <string.h>

#include "base/numbers.h"
#include "pack/members.h"

enum { MAX_TILE = 16, MAX_FRESH = 12 };

/* One channel of one pack. Slots go through the matrix kernel two at a time, and the two channels
 * of a complex vector are always such a pair. */
typedef struct slot {
    htlr_pack pack;
    int channel;
} slot;

/* What one thread needs to work on a tile of slots. */
typedef struct worker {
    const htlr_sweep *sweep;
    const htlr_stage *stage;
    const htlr_maps *maps;
    unsigned shape;
    htlr_members members, own;
    const htlr_update *update;
    const double *x;
    int fresh_count;
    int64_t fresh[MAX_FRESH];
    double *plain;    /* a pack in member order */
    double *small[2]; /* packs of coefficients, or of a step's input */
    double *sums[MAX_TILE];

    int64_t *groups; /* where each group of rows lies in a cluster of stored blocks */
} worker;

typedef void (*tile_fn)(const worker *w, int count, const slot *slots);

/* A stencil that overflows the second cache is read once for a wider tile. */
static int tile_width(const htlr_maps *maps, int reals, const htlr_placement *placement) {
    const int64_t pair_bytes = (int64_t)sizeof(double) * 2 * HTLR_LANES * reals * maps->fold.rows;
    if (maps->stencils[0].values * (int64_t)sizeof(double) <= placement->l2_bytes / 4)
        return 2;
    return 2 * (int)htlr_min(htlr_max(placement->l2_bytes / 2 / pair_bytes, 2), MAX_TILE / 2);
}

/* Sizes in doubles. The odd row keeps the arrays from falling on the same cache sets. */
static int64_t sum_size(const htlr_maps *maps, int reals) {
    return ((int64_t)maps->fold.extent * reals + 1) * HTLR_LANES;
}

static int64_t small_size(const htlr_maps *maps) {
    return (htlr_max(maps->basis, maps->stencils[0].step_rows) + 1) * HTLR_LANES;
}

static int64_t lines_size(const htlr_maps *maps) {
    return htlr_ceil_div(maps->fold.rows + maps->basis + maps->source_rows, HTLR_LANES) *
           HTLR_LANES;
}

int64_t htlr_sweep_scratch(const htlr_maps *maps, int reals, const htlr_placement *placement) {
    return lines_size(maps) + 2 * small_size(maps) +
           (tile_width(maps, reals, placement) + 1) * sum_size(maps, reals);
}

static void equip(worker *w, const htlr_array *members, int width) {
    const htlr_sweep *sweep = w->sweep;
    const htlr_region one = {.upper = {1, 1, 1}};
    double *next = sweep->scratch + omp_get_thread_num() * sweep->scratch_size;
    int64_t *lines = (int64_t *)next;
    w->members = htlr_members_in(sweep->simd, w->stage, members, &w->maps->members, lines);
    w->own = htlr_members_in(sweep->simd, w->stage, &w->stage->coefficients, &one,
                             lines + w->members.lines.count);
    w->groups = lines + w->members.lines.count + w->own.lines.count;
    for (int64_t i = 0; i < w->stage->results.rows / HTLR_PANEL; i++)
        w->groups[i] = i * HTLR_PANEL * sweep->channels;
    next += lines_size(w->maps);

    for (int i = 0; i < 2; i++, next += small_size(w->maps))
        w->small[i] = next;
    for (int i = 0; i < width; i++, next += sum_size(w->maps, sweep->reals))
        w->sums[i] = next;
    w->plain = next;
    /* Nothing else writes the rows that pad a segment. */
    if (w->maps->fold.extent > w->maps->fold.rows)
        memset(w->sums[0], 0, 2 * sum_size(w->maps, sweep->reals) * sizeof *next);
}

/* Each thread takes one stretch of the walk, the same in every apply, so that the pages it first
 * touched stay near it. The team is whole even for a short walk: a smaller one would end threads
 * that the next level has to start again. */
static void run_walk(const worker *model, const htlr_walk *walk, const htlr_array *members,
                     int width, tile_fn run) {
    const htlr_sweep *sweep = model->sweep;
#pragma omp parallel num_threads(sweep->placement->threads) if (walk->count > 1)
    {
        const int64_t thread = omp_get_thread_num(), team = omp_get_num_threads();
        worker w = *model;
        slot slots[MAX_TILE];
        int count = 0;
        equip(&w, members, width);
        for (int64_t i = walk->count * thread / team; i < walk->count * (thread + 1) / team; i++) {
            const htlr_pack pack = htlr_walk_pack(walk, i);
            for (int channel = 0; pack.lanes && channel < sweep->channels; channel++) {
                slots[count++] = (slot){pack, channel};
                if (count == width) {
                    run(&w, count, slots);
                    count = 0;
                }
            }
        }
        if (count)
            run(&w, count, slots);
    }
}

static void run_shapes(worker *model, const htlr_region *clusters, const htlr_array *members,
                       int width, int64_t cache_bytes, tile_fn run) {
    for (model->shape = 0; model->shape <= model->maps->clipped; model->shape++) {
        const htlr_region alike = htlr_clusters_of_shape(model->sweep->tree, model->stage->level,
                                                         model->maps, model->shape, clusters);
        const htlr_walk walk = htlr_walk_over(model->stage, &alike, cache_bytes);
        if (walk.count)
            run_walk(model, &walk, members, width, run);
    }
}

static double *pack_rows(const htlr_array *array, const slot *s) {
    return array->data + htlr_array_offset(array, s->pack.place, s->channel);
}

/* ---- Up ---- */

/* The first value of a slot's channel in the sources or results of blocks kept one by one. */
static double *grouped_rows(const htlr_array *array, const slot *s) {
    return array->data + s->pack.place * array->lane_stride + (int64_t)s->channel * HTLR_PANEL;
}

static htlr_lines grouped_lines(const worker *w, const htlr_array *array) {
    return (htlr_lines){w->groups, array->rows / HTLR_PANEL, HTLR_PANEL, array->lane_stride,
                        array->pack_stride};
}

static void keep_sources(const worker *w, const slot *s, const double *folded) {
    const htlr_lines lines = grouped_lines(w, &w->stage->sources);
    const htlr_update scaled = {.alpha = w->sweep->block_scale};
    double *to = grouped_rows(&w->stage->sources, s);
    if (s->pack.lanes == HTLR_ALL_LANES) {
        w->sweep->simd->zip(&lines, folded, &scaled, NULL, to);
        return;
    }
    for (int lane = 0; lane < HTLR_LANES; lane++, to += lines.stride)
        for (int64_t row = 0; s->pack.lanes >> lane & 1 && row < w->maps->source_rows; row++)
            to[w->groups[row / HTLR_PANEL] + row % HTLR_PANEL] =
                scaled.alpha * folded[row * HTLR_LANES + lane];
}

static void contract_pair(const worker *w, int count, const slot *slots) {
    const htlr_simd_kernels *simd = w->sweep->simd;
    const htlr_maps *maps = w->maps;
    const htlr_fold *fold = &maps->fold;
    const htlr_update copy = {.alpha = 1};
    double *folded[2] = {0};
    for (int i = 0; i < count; i++) {
        folded[i] = maps->stencil_count ? pack_rows(&w->stage->sources, &slots[i]) : w->sums[i];
        htlr_members_load(&w->members, &slots[i].pack, slots[i].channel, w->plain);
        simd->fold(fold->axes, fold->rows, fold->members, fold->folded, w->plain, folded[i],
                   maps->stencil_count ? 2 * w->stage->sources.pack_stride : 0);
        if (maps->stored)
            keep_sources(w, &slots[i], folded[i]);
    }
    if (!maps->basis)
        return;
    simd->multiply(&maps->up[w->shape], false, (const double *[]){folded[0], folded[count - 1]},
                   w->small, NULL);
    for (int i = 0; i < count; i++)
        htlr_members_store(&w->own, &slots[i].pack, slots[i].channel, w->small[i], &copy, NULL);
}

void htlr_sweep_up(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_array *members) {
    worker model = {.sweep = sweep, .stage = stage, .maps = stage->maps};
    if (stage->maps->basis || stage->maps->coupled)
        run_shapes(&model, &stage->owned, members, 2, 0, contract_pair);
}

/* ---- Down ---- */

/* The sums start from the results of stored blocks, if there are any, and the far field. */
static void start_sums(const worker *w, int count, const slot *slots) {
    const htlr_maps *maps = w->maps;
    const htlr_lines results = grouped_lines(w, &w->stage->results);
    const int64_t size = (int64_t)maps->fold.extent * HTLR_LANES, written = maps->basis ? size : 0;
    for (int first = 0; first < count; first += 2) {
        for (int i = 0; i < 2; i++) {
            const slot *s = &slots[htlr_min(first + i, count - 1)];
            double *sums = w->sums[first + i];
            if (maps->basis)
                htlr_members_load(&w->own, &s->pack, s->channel, w->small[i]);
            if (maps->stored)
                w->sweep->simd->unzip(&results, grouped_rows(&w->stage->results, s), sums);
            else
                memset(sums + written, 0, (size * w->sweep->reals - written) * sizeof *sums);
        }
        if (maps->basis)
            w->sweep->simd->multiply(&maps->down[w->shape], maps->stored,
                                     (const double *const *)w->small, w->sums + first, NULL);
    }
}

static void gather(const worker *w, int which, const htlr_step *step, const slot *s,
                   double *input) {
    const htlr_simd_kernels *simd = w->sweep->simd;
    const htlr_array *sources = &w->stage->sources;
    const int64_t *places = sources->numbering.strides, stride = sources->pack_stride;
    const double *pack = pack_rows(sources, s);
    const int dim = w->maps->stencils[which].adjacent_dim;
    if (dim && !w->stage->end_to_end) {
        const int64_t strides[] = {places[0] / HTLR_LANES * stride, places[1] / HTLR_LANES * stride,
                                   stride};
        simd->combine_adjacent(dim, strides, pack + (int64_t)step->gathers->row * HTLR_LANES,
                               step->gathers->rows, input);
        return;
    }
    for (const htlr_gather *g = step->gathers; g < step->gathers + step->gather_count; g++)
        simd->combine(&w->stage->neighbours[which][g->orbit], pack + (int64_t)g->row * HTLR_LANES,
                      stride, g->rows, input + (int64_t)g->to * HTLR_LANES);
}

/* Of the packs that a pair reads, those of the next line along axis 1 are not yet in cache. */
static int list_fresh_packs(const htlr_stage *stage, int64_t offsets[MAX_FRESH]) {
    const int64_t *reach = stage->maps->reach, planes = htlr_min(reach[0], 1);
    int count = 0;
    for (int64_t plane = -planes; plane <= planes; plane++)
        for (int64_t pack = -1; pack <= 2; pack++)
            offsets[count++] =
                (htlr_distance(&stage->numbering, (htlr_index){{plane, reach[1], 0}}) / HTLR_LANES +
                 pack) *
                stage->sources.pack_stride;
    return count;
}

static void apply_stencil(const worker *w, int count, const slot *slots) {
    const int which = w->sweep->transposed ? w->maps->stencil_count - 1 : 0;
    const htlr_stencil *stencil = &w->maps->stencils[which];
    const htlr_array *sources = &w->stage->sources;
    for (int64_t step = 0; step < stencil->step_count; step++)
        for (int first = 0; first < count; first += 2) {
            const int pair = (int)htlr_min(count - first, 2);
            for (int i = 0; i < pair; i++)
                gather(w, which, &stencil->steps[step], &slots[first + i], w->small[i]);

            /* Next comes another pair, another step, or the pack after this tile. */
            const bool last_pair = first + 2 >= count;
            const bool last = last_pair && step + 1 == stencil->step_count;
            const htlr_gather *next = stencil->steps[last ? 0 : step + last_pair].gathers;
            const slot *from = &slots[last ? count - 1 : last_pair ? 0 : first + 2];
            const htlr_lookahead ahead = {pack_rows(sources, from) +
                                              (last ? sources->pack_stride : 0) +
                                              (int64_t)next->row * HTLR_LANES,
                                          w->fresh, w->fresh_count, next->rows};
            w->sweep->simd->multiply(&stencil->steps[step].matrix, true,
                                     (const double *[]){w->small[0], w->small[pair - 1]},
                                     w->sums + first, &ahead);
        }
}

/* (Kr + i Ki)(xr + i xi), from the four real products. */
static void join_parts(const worker *w, int count) {
    const int64_t size = (int64_t)w->maps->fold.extent * HTLR_LANES;
    for (int first = 0; first < count; first += 2) {
        double *restrict real = w->sums[first], *restrict imaginary = w->sums[first + 1];
        for (int64_t i = 0; i < size; i++) {
            real[i] -= imaginary[size + i];
            imaginary[i] += real[size + i];
        }
    }
}

static void expand_tile(const worker *w, int count, const slot *slots) {
    const htlr_fold *fold = &w->maps->fold;
    start_sums(w, count, slots);
    if (w->maps->stencil_count)
        apply_stencil(w, count, slots);
    if (w->maps->coupled && w->sweep->reals == 2)
        join_parts(w, count);
    for (int i = 0; i < count; i++) {
        w->sweep->simd->fold(fold->axes, fold->rows, fold->folded, fold->members, w->sums[i],
                             w->plain, 0);
        htlr_members_store(&w->members, &slots[i].pack, slots[i].channel, w->plain, w->update,
                           w->x);
    }
}

void htlr_sweep_down(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_region *clusters,
                     const htlr_array *members, const htlr_update *update, const double *x) {
    worker model = {.sweep = sweep, .stage = stage, .maps = stage->maps, .update = update, .x = x};
    model.fresh_count = list_fresh_packs(stage, model.fresh);
    if (stage->maps->fold.rows)
        run_shapes(&model, clusters, members,
                   tile_width(stage->maps, sweep->reals, sweep->placement),
                   sweep->placement->l2_bytes / 2, expand_tile);
}
