#include "blocks/stored/backend.h"

#include "blocks/stored/chunks.h"
#include "blocks/stored/estimate.h"
#include "pack/sweep.h"
#include "parallel/collective.h"

typedef struct stored_level {
    htlr_transfer transfer;
    double scale; /* see htlr_stored_scale */
    htlr_block_cost *typical;
    htlr_chunks chunks;
} stored_level;

/* Sources and results are read a cluster at a time, in the order of htlr_block_pass. An exchange
 * moves all of a cluster's values, so that order is no concern of the arrays. */
typedef struct stored_layout {
    htlr_sweep sweep;
    htlr_array results;
    int64_t *groups; /* where each group of HTLR_PANEL rows lies in a cluster */
} stored_layout;

static bool estimate(const htlr_scheme *scheme, int level, htlr_estimate *cost) {
    if (!htlr_transfer_estimate(scheme, level, cost))
        return false;
    cost->work = htlr_work_of_entries(scheme, level);
    return true;
}

static htlr_status compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                           const htlr_seat *seat, htlr_arena *arena, void **blocks) {
    stored_level *stored = *blocks = HTLR_TAKE(arena, 1, stored_level);
    HTLR_TRY(htlr_agree(
        seat->placement->comm,
        stored ? htlr_transfer_compile(builder->simd, scheme, level, true, arena, &stored->transfer)
               : HTLR_ERROR_MEMORY));
    stored->scale = htlr_stored_scale(builder);
    return htlr_sample_blocks(builder, scheme, level, arena, &stored->typical);
}

/* The first value of one part of a component. */
static double *grouped_rows(const htlr_tile *tile, const htlr_array *array, const htlr_slot *slot,
                            int64_t part, int64_t component) {
    return array->data + slot->pack.place * array->lane_stride +
           component * array->rows * htlr_pass_parts(tile->pass) + part * HTLR_PANEL;
}

static htlr_lines grouped_lines(const stored_layout *layout, const htlr_array *array,
                                int components) {
    return (htlr_lines){layout->groups, components * array->rows / HTLR_PANEL, HTLR_PANEL,
                        array->lane_stride, array->pack_stride};
}

static const double *keep_sources(const htlr_tile *tile, int i, const double *plain) {
    const stored_level *stored = tile->stage->blocks;
    const stored_layout *layout = tile->stage->layout;
    const htlr_fold *fold = &stored->transfer.fold;
    const htlr_array *sources = &tile->stage->sources;
    const htlr_lines lines = grouped_lines(layout, sources, 1);
    const int channel = tile->slots[i].channel, reals = tile->pass->shape.reals,
              inputs = htlr_inputs(tile->pass->shape);
    const htlr_update scaled = {.alpha = stored->scale};
    const unsigned lanes = tile->slots[i].pack.lanes;
    double *folded = tile->sums[i],
           *to = grouped_rows(tile, sources, &tile->slots[i],
                              channel / inputs * reals + channel % reals, channel % inputs / reals);
    tile->pass->simd->fold(fold->axes, fold->rows, fold->members, fold->folded, plain, folded, 0);
    if (lanes == HTLR_ALL_LANES) {
        tile->pass->simd->zip(&lines, folded, &scaled, NULL, to);
        return folded;
    }
    for (int lane = 0; lane < HTLR_LANES; lane++, to += lines.stride)
        for (int64_t row = 0; lanes >> lane & 1 && row < sources->rows; row++)
            to[layout->groups[row / HTLR_PANEL] + row % HTLR_PANEL] =
                scaled.alpha * folded[row * HTLR_LANES + lane];
    return folded;
}

static void fetch_results(const htlr_tile *tile, const htlr_slot *slot, double *sums) {
    const stored_layout *layout = tile->stage->layout;
    const htlr_lines lines = grouped_lines(layout, &layout->results, tile->pass->shape.rows);
    tile->pass->simd->unzip(&lines, grouped_rows(tile, &layout->results, slot, slot->channel, 0),
                            sums);
}

/* That a cluster has room for. */
static int count_components(const stored_level *stored) {
    return htlr_widest(stored->transfer.shape) / stored->transfer.shape.reals;
}

static htlr_status lay_out(const htlr_seat *seat, htlr_arena *arena, htlr_stage *stage) {
    const stored_level *stored = stage->blocks;
    const int rows = stored->transfer.source_rows * stored->transfer.shape.reals;
    stored_layout *layout = stage->layout = HTLR_TAKE(arena, 1, stored_layout);
    if (!layout)
        return HTLR_ERROR_MEMORY;
    layout->sweep = (htlr_sweep){.width = 2, .keep = keep_sources, .start = fetch_results};
    HTLR_TRY(htlr_pack_lay_out(seat, &stored->transfer, arena, stage, &layout->sweep.packing));
    layout->results = (htlr_array){.numbering = stage->sources.numbering, .rows = rows};
    layout->groups = HTLR_TAKE(arena, count_components(stored) * rows / HTLR_PANEL, int64_t);
    stage->scatters = true;
    stage->scratch_size = htlr_sweep_scratch(&layout->sweep);
    return arena->status;
}

static htlr_count count(const htlr_scheme *scheme, const htlr_stage *stage) {
    const stored_level *stored = stage->blocks;
    const htlr_sweep *sweep = stage->layout;
    const htlr_region *owned = &sweep->packing.owned;
    const htlr_block_cost cost =
        scheme ? htlr_estimate_blocks(scheme, stage->level, owned, stored->typical)
               : (htlr_block_cost){(double)stored->chunks.arena.bytes, stored->chunks.products};
    return (htlr_count){.bytes = cost.bytes,
                        .flops = 2 * cost.entries / stored->transfer.shape.columns +
                                 (double)htlr_region_size(owned) *
                                     htlr_transfer_flops(&stored->transfer),
                        .basis = stored->transfer.basis};
}

static htlr_status build(htlr_builder *builder, const htlr_scheme *scheme, htlr_stage *stage) {
    stored_level *stored = stage->blocks;
    const htlr_sweep *sweep = stage->layout;
    if (!stored->transfer.coupled || !htlr_region_size(&sweep->packing.owned))
        return HTLR_OK;
    return htlr_chunks_build(builder, scheme, stage->level, &sweep->packing,
                             count(scheme, stage).bytes, &stored->chunks);
}

static void set_strides(htlr_array *array, int channels) {
    array->lane_stride = (int64_t)array->rows * channels;
    array->pack_stride = array->lane_stride * HTLR_LANES;
    array->row_stride = 1;
    array->channel_stride = array->rows;
}

static int64_t bind(htlr_stage *stage, int channels, double *space) {
    const stored_level *stored = stage->blocks;
    stored_layout *layout = stage->layout;
    htlr_array *results = &layout->results;
    set_strides(&stage->sources, channels);
    set_strides(results, channels);
    for (int64_t i = 0; i < count_components(stored) * results->rows / HTLR_PANEL; i++)
        layout->groups[i] = i * HTLR_PANEL * (channels / count_components(stored));
    int64_t used =
        htlr_pack_bind(stage, stage->sources.rows, stored->transfer.shape.reals, channels, space);
    results->data = htlr_carve(space, &used, results->numbering.places * results->lane_stride);
    return used;
}

static void apply_chunks(const htlr_pass *pass, const htlr_stage *stage, bool boundary) {
    const stored_level *stored = stage->blocks;
    const stored_layout *layout = stage->layout;
    htlr_chunks_apply(pass, &stored->chunks, &stored->transfer.fold, &stage->sources,
                      &layout->results, boundary);
    htlr_count_time(pass->watch, htlr_blocks_lap(stage));
}

static void apply_interior(const htlr_pass *pass, const htlr_stage *stage,
                           const htlr_outlet *outlet) {
    (void)outlet;
    apply_chunks(pass, stage, false);
}

static htlr_status apply_boundary(const htlr_pass *pass, const htlr_stage *stage,
                                  const htlr_outlet *outlet) {
    const stored_layout *layout = stage->layout;
    apply_chunks(pass, stage, true);
    return htlr_sweep_results(pass, stage, &layout->results, outlet);
}

static void release(void *blocks) {
    stored_level *stored = blocks;
    htlr_arena_release(&stored->chunks.arena);
}

/* With 16 channels, a pass over the blocks is bound by arithmetic. */
const htlr_backend htlr_stored_backend = {
    .name = "stored",
    .batch = 16,
    .keeps_each_block = true,
    .estimate = estimate,
    .compile = compile,
    .lay_out = lay_out,
    .build = build,
    .count = count,
    .bind = bind,
    .contract = htlr_sweep_up,
    .apply_interior = apply_interior,
    .apply_boundary = apply_boundary,
    .release = release,
};
