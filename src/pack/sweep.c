#include "pack/sweep.h"

#include <assert.h>
#include <string.h>

#include "base/numbers.h"

/* What one thread needs to work on a tile. */
typedef struct worker {
    htlr_tile tile;
    const htlr_sweep *sweep;
    const htlr_transfer *transfer;
    const htlr_outlet *outlet;
    htlr_stopwatch *watch;
    unsigned outline;
    htlr_members members, own;
    double *plain; /* a pack in member order */
} worker;

typedef void (*tile_fn)(const worker *w);

/* Sizes in doubles. The odd row keeps the arrays from falling on the same cache sets. */
static int64_t sum_size(const htlr_transfer *transfer) {
    return ((int64_t)transfer->fold.extent * htlr_widest(transfer->shape) + 1) * HTLR_LANES;
}

static int64_t small_size(const htlr_sweep *sweep) {
    return (htlr_max(sweep->packing.transfer->basis, sweep->small_rows) + 1) * HTLR_LANES;
}

static int64_t lines_size(const htlr_transfer *transfer) {
    return htlr_whole_packs(transfer->fold.rows + transfer->basis);
}

int64_t htlr_sweep_scratch(const htlr_sweep *sweep) {
    const htlr_transfer *transfer = sweep->packing.transfer;
    if (!htlr_region_size(&sweep->packing.owned))
        return 0;
    return lines_size(transfer) + 2 * small_size(sweep) + (sweep->width + 2) * sum_size(transfer);
}

static void equip(worker *w, const htlr_array *members, int width) {
    const htlr_pass *pass = w->tile.pass;
    const htlr_packing *packing = &w->sweep->packing;
    const htlr_region one = {.upper = {1, 1, 1}};
    double *next = htlr_thread_scratch(pass, omp_get_thread_num());
    int64_t *lines = (int64_t *)next;
    assert(width % 2 == 0 && width <= HTLR_MAX_TILE);
    assert(htlr_sweep_scratch(w->sweep) <= pass->scratch_size);
    w->watch = omp_get_thread_num() ? NULL : pass->watch;
    w->members = htlr_members_in(pass->simd, packing, members, &w->transfer->members, lines);
    w->own = htlr_members_in(pass->simd, packing, &w->tile.stage->coefficients, &one,
                             lines + w->members.lines.count);
    next += lines_size(w->transfer);
    for (int i = 0; i < 2; i++, next += small_size(w->sweep))
        w->tile.small[i] = next;
    w->tile.sums[0] = next;
    w->tile.sums[1] = next + sum_size(w->transfer);
    next += 2 * sum_size(w->transfer);
    for (int i = 2; i < width; i++, next += sum_size(w->transfer))
        w->tile.sums[i] = next;
    w->plain = next;
    w->tile.spare = next + sum_size(w->transfer);
    /* Nothing else writes the rows that pad a segment. */
    if (w->transfer->fold.extent > w->transfer->fold.rows)
        memset(w->tile.sums[0], 0, 2 * sum_size(w->transfer) * sizeof *next);
}

static int team_for(const worker *w, const htlr_walk *walk, double flops) {
    enum { WORK_FOR_A_ROW = 20 }; /* to move it through memory */
    const htlr_pass *pass = w->tile.pass;
    flops += htlr_transfer_flops(w->transfer) / 2 + WORK_FOR_A_ROW * w->transfer->fold.rows;
    return htlr_team_for(pass->placement,
                         walk->count > 1 ? flops * (double)walk->count * HTLR_LANES * pass->channels
                                         : 0);
}

/* Each thread takes one stretch of the walk, the same in every apply, so that the pages it first
 * touched stay near it. */
static void run_walk(const worker *model, const htlr_walk *walk, const htlr_array *members,
                     int width, int channels, double flops, tile_fn run) {
#pragma omp parallel num_threads(team_for(model, walk, flops))
    {
        const int64_t thread = omp_get_thread_num(), team = omp_get_num_threads();
        worker w = *model;
        equip(&w, members, width);
        for (int64_t i = walk->count * thread / team; i < walk->count * (thread + 1) / team; i++) {
            const htlr_pack pack = htlr_walk_pack(walk, i);
            for (int channel = 0; pack.lanes && channel < channels; channel++) {
                w.tile.slots[w.tile.count++] = (htlr_slot){pack, channel};
                if (w.tile.count == width) {
                    run(&w);
                    w.tile.count = 0;
                }
            }
        }
        if (w.tile.count)
            run(&w);
    }
}

static worker worker_for(const htlr_pass *pass, const htlr_stage *stage) {
    const htlr_sweep *sweep = stage->layout;
    return (worker){.tile = {.pass = pass, .stage = stage},
                    .sweep = sweep,
                    .transfer = sweep->packing.transfer};
}

static htlr_walk walk_of_outline(const worker *w, const htlr_region *clusters,
                                 int64_t cache_bytes) {
    const htlr_region alike = htlr_clusters_of_outline(w->tile.pass->tree, w->tile.stage->level,
                                                       w->transfer, w->outline, clusters);
    return htlr_walk_over(&w->sweep->packing, &alike, cache_bytes);
}

/* ---- Up ---- */

static void contract_pair(const worker *w) {
    const htlr_tile *tile = &w->tile;
    const htlr_simd_kernels *simd = tile->pass->simd;
    const htlr_fold *fold = &w->transfer->fold;
    const htlr_update copy = {.alpha = 1};
    const double *folded[2] = {tile->sums[0], tile->sums[1]};
    for (int i = 0; i < tile->count; i++) {
        htlr_members_load(&w->members, &tile->slots[i].pack, tile->slots[i].channel, w->plain);
        if (w->transfer->coupled)
            folded[i] = w->sweep->keep(tile, i, w->plain);
        else
            simd->fold(fold->axes, fold->rows, fold->members, fold->folded, w->plain, tile->sums[i],
                       0);
    }
    if (!w->transfer->basis)
        return;
    simd->multiply(&w->transfer->up[w->outline], false,
                   (const double *[]){folded[0], folded[tile->count > 1]}, tile->small, NULL);
    for (int i = 0; i < tile->count; i++)
        htlr_members_store(&w->own, &tile->slots[i].pack, tile->slots[i].channel, tile->small[i],
                           &copy, NULL);
}

void htlr_sweep_up(const htlr_pass *pass, const htlr_stage *stage, const htlr_array *members) {
    worker w = worker_for(pass, stage);
    if (!w.transfer->basis && !w.transfer->coupled)
        return;
    for (w.outline = 0; w.outline <= w.transfer->clipped; w.outline++) {
        const htlr_walk walk = walk_of_outline(&w, &w.sweep->packing.owned, 0);
        if (walk.count)
            run_walk(&w, &walk, members, 2, pass->channels, 0, contract_pair);
    }
}

/* ---- Down ---- */

/* Doubles in one plane of a slot's sums. */
static int64_t plane_size(const worker *w) {
    return (int64_t)w->transfer->fold.extent * HTLR_LANES;
}

static int result_channel(const htlr_tile *tile, const htlr_slot *slot, int component) {
    return htlr_channel_of(tile->pass, tile->pass->shape.rows, slot->channel, component);
}

/* For the slots `first` and the next. */
static void start_sums(const worker *w, int first) {
    const htlr_tile *tile = &w->tile;
    const htlr_transfer *transfer = w->transfer;
    const htlr_slot *slots[2] = {&tile->slots[first],
                                 &tile->slots[htlr_min(first + 1, tile->count - 1)]};
    const bool started = transfer->coupled && w->sweep->start;
    const int64_t size = plane_size(w) * transfer->shape.reals,
                  written = transfer->basis ? plane_size(w) : 0;
    for (int i = 0; started && i < 2; i++)
        w->sweep->start(tile, slots[i], tile->sums[first + i]);
    for (int component = 0; component < tile->pass->shape.rows; component++) {
        double *const sums[2] = {tile->sums[first] + component * size,
                                 tile->sums[first + 1] + component * size};
        for (int i = 0; i < 2; i++) {
            if (transfer->basis)
                htlr_members_load(&w->own, &slots[i]->pack,
                                  result_channel(tile, slots[i], component), tile->small[i]);
            if (!started)
                memset(sums[i] + written, 0, (size - written) * sizeof(double));
        }
        if (transfer->basis)
            tile->pass->simd->multiply(&transfer->down[w->outline], started,
                                       (const double *const *)tile->small, sums, NULL);
    }
}

/* (Kr + i Ki)(xr + i xi), from the four real products. */
static void join_planes(const worker *w, int64_t start) {
    const int64_t size = plane_size(w);
    for (int first = 0; first < w->tile.count; first += 2) {
        double *restrict real = w->tile.sums[first] + start, *restrict imaginary =
                                                                 w->tile.sums[first + 1] + start;
        for (int64_t i = 0; i < size; i++) {
            real[i] -= imaginary[size + i];
            imaginary[i] += real[size + i];
        }
    }
}

static void expand_tile(const worker *w) {
    const htlr_tile *tile = &w->tile;
    const htlr_fold *fold = &w->transfer->fold;
    for (int first = 0; first < tile->count; first += 2)
        start_sums(w, first);
    if (w->transfer->coupled && w->sweep->add) {
        htlr_count_time(w->watch, HTLR_EXPANDING);
        w->sweep->add(tile);
        htlr_count_time(w->watch, htlr_blocks_lap(tile->stage));
    }
    for (int component = 0; component < tile->pass->shape.rows; component++) {
        const int64_t start = plane_size(w) * w->transfer->shape.reals * component;
        if (w->transfer->coupled && w->transfer->shape.reals == 2)
            join_planes(w, start);
        for (int i = 0; i < tile->count; i++) {
            tile->pass->simd->fold(fold->axes, fold->rows, fold->folded, fold->members,
                                   tile->sums[i] + start, w->plain, 0);
            htlr_members_store(&w->members, &tile->slots[i].pack,
                               result_channel(tile, &tile->slots[i], component), w->plain,
                               &w->outlet->update, w->outlet->x);
        }
    }
}

void htlr_sweep_down(const htlr_pass *pass, const htlr_stage *stage, const htlr_region *clusters,
                     const htlr_outlet *outlet) {
    worker w = worker_for(pass, stage);
    w.outlet = outlet;
    for (w.outline = 0; w.transfer->fold.rows && w.outline <= w.transfer->clipped; w.outline++) {
        const htlr_walk walk = walk_of_outline(&w, clusters, pass->placement->l2_bytes / 2);
        if (walk.count)
            run_walk(&w, &walk, outlet->members, w.sweep->width, htlr_pass_parts(pass),
                     w.sweep->flops, expand_tile);
    }
    htlr_count_time(pass->watch, HTLR_EXPANDING);
}

htlr_status htlr_sweep_results(const htlr_pass *pass, const htlr_stage *stage,
                               const htlr_array *results, const htlr_outlet *outlet) {
    const htlr_sweep *sweep = stage->layout;
    if (pass->transposed)
        HTLR_TRY(
            htlr_relay_run(&stage->halo, HTLR_ADD_TO_OWNERS, results, htlr_pass_results(pass)));
    htlr_count_time(pass->watch, HTLR_WAITING);
    htlr_sweep_down(pass, stage, &sweep->packing.owned, outlet);
    return HTLR_OK;
}
