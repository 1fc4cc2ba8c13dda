#include "blocks/blended/backend.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/blended/library.h"
#include "blocks/blended/product.h"
#include "pack/sparse.h"
#include "pack/sweep.h"
#include "parallel/collective.h"

typedef struct blended_level {
    htlr_transfer transfer;
    htlr_sparse to_polynomials, to_cells; /* of leaves, where they are rotated */
    htlr_library library;
    htlr_strokes strokes;
} blended_level;

typedef struct blended_layout {
    htlr_sweep sweep;
    htlr_array results;
} blended_layout;

/* Only a jump or a kink makes a large separated block need a point on every cell. It then moves
 * through few entries of some blocks, which probes miss. */
static bool is_rough(const htlr_scheme *scheme) {
    enum { LARGE = 16 };
    for (int level = 0; level < scheme->tree.levels; level++) {
        const htlr_level *blocks = &scheme->levels[level];
        const int64_t longest = htlr_longest(scheme->tree.sides[level]);
        for (int64_t i = 0; longest >= LARGE && i < blocks->interaction_count; i++)
            if (blocks->interactions[i].kind == HTLR_FAR &&
                blocks->interactions[i].order >= longest)
                return true;
    }
    return scheme->has_interface;
}

/* The terms are not known yet. Their work follows the entries of one block, as that of stored
 * blocks does. A block's weights and its rows in and out are worth BLOCK_ENTRIES more. That
 * counts only where blends are all but sure to be taken, as it changes the tree. */
static bool estimate(const htlr_scheme *scheme, int level, htlr_estimate *cost) {
    enum { BLOCK_ENTRIES = 300, MANY_CELLS = 1 << 16 };
    if (scheme->invariant || !htlr_transfer_estimate(scheme, level, cost))
        return false;
    const htlr_assembler m = htlr_assembler_for(scheme, level);
    const htlr_level *blocks = &scheme->levels[m.level];
    for (int64_t i = 0; m.level && i < blocks->interaction_count; i++)
        if (!(blocks->interactions[i].allowance > 0))
            return false;
    cost->work = htlr_work_of_entries(scheme, level);
    if (htlr_grid_size(&scheme->tree.grid) >= MANY_CELLS && !is_rough(scheme))
        cost->work += HTLR_ENTRY_WORK * BLOCK_ENTRIES *
                      (double)(m.dense ? blocks->near_count : blocks->far_count) /
                      (double)htlr_tree_cluster_cells(&scheme->tree, m.level);
    const double groups = ceil((double)m.size / HTLR_GROUP);
    return m.level && groups <= HTLR_MAX_GROUPS &&
           2 * groups * groups * htlr_planes(scheme->shape) <= HTLR_MAX_SQUARES;
}

/* Against blocks kept one by one, on a few of the series. Memory is what ends a run, so a byte is
 * worth many multiply-adds. */
static htlr_status is_worthwhile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                                 bool *answer) {
    enum { EVERY = 17, FEWEST_CLUSTERS = 32, BYTE_WORK = 20, ENTRY_BYTES = 5 };
    static const double FINER_TRIMMING = 0.7;
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    const htlr_region existing = htlr_assembler_for(scheme, level).existing;
    htlr_library library = {0};
    double blended = 0, stored = 0;
    *answer = false;
    if (!htlr_is_coupled(scheme, level) || htlr_region_size(&existing) < FEWEST_CLUSTERS ||
        is_rough(scheme))
        return HTLR_OK;
    const htlr_status status = htlr_library_make(builder, scheme, level, EVERY, &all, &library);
    for (int64_t i = 0; status == HTLR_OK && i < library.blender.count; i++) {
        const htlr_series *series = &library.blender.series[i];
        const htlr_stroke_cost cost = htlr_strokes_estimate(&library.blender, series, &all);
        blended += cost.products + BYTE_WORK * cost.bytes;
        stored += cost.blocks * FINER_TRIMMING * series->typical.plain_entries *
                  (HTLR_ENTRY_WORK + BYTE_WORK * ENTRY_BYTES);
    }
    *answer = blended < stored;
    htlr_library_release(&library);
    return status;
}

static htlr_status compile_rotation(const double *rotation, int size, htlr_arena *arena,
                                    blended_level *b) {
    htlr_sparse_builder builder = {0};
    htlr_column *columns = HTLR_TAKE(&builder.arena, size, htlr_column);
    htlr_status status = builder.arena.status;
    for (int back = 0; status == HTLR_OK && back < 2; back++) {
        for (int i = 0; i < size; i++)
            columns[i] = back ? (htlr_column){i, rotation + (int64_t)i * size, 1}
                              : (htlr_column){i, rotation + i, size};
        status = htlr_sparse_add(&builder, 0, size, size, columns, true);
        if (status == HTLR_OK)
            status = htlr_sparse_finish(&builder, arena, back ? &b->to_cells : &b->to_polynomials,
                                        &b->transfer.values);
    }
    htlr_arena_release(&builder.arena);
    return status;
}

static htlr_status compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                           const htlr_seat *seat, htlr_arena *arena, void **blocks) {
    const htlr_region owned = htlr_tree_owned(seat->tree, level, &seat->subdomain);
    blended_level *b = *blocks = HTLR_TAKE(arena, 1, blended_level);
    HTLR_TRY(
        htlr_agree(seat->placement->comm, b ? htlr_transfer_compile(builder->simd, scheme, level,
                                                                    true, arena, &b->transfer)
                                            : HTLR_ERROR_MEMORY));
    if (!b->transfer.coupled)
        return HTLR_OK;
    HTLR_TRY(htlr_library_make(builder, scheme, level, 1, &owned, &b->library));
    const htlr_blender *blender = &b->library.blender;
    return htlr_agree(seat->placement->comm,
                      blender->rotation
                          ? compile_rotation(blender->rotation, blender->assembler.size, arena, b)
                          : HTLR_OK);
}

/* Between a pack and the lanes in use of an array for strokes. */
static void move_rows(const htlr_tile *tile, const htlr_slot *slot, const htlr_array *array,
                      bool to_array, double *pack) {
    const htlr_sweep *sweep = tile->stage->layout;
    const int width = slot->pack.line && slot->pack.lanes == HTLR_ALL_LANES ? HTLR_LANES : 1;
    for (int lane = 0; lane < HTLR_LANES; lane += width) {
        if (!(slot->pack.lanes >> lane & 1))
            continue;
        double *line = htlr_line_of(array, htlr_pack_cluster(&sweep->packing, &slot->pack, lane),
                                    slot->channel);
        for (int64_t row = 0; row < array->rows; row++, line += array->row_stride) {
            double *own = pack + row * HTLR_LANES + lane;
            if (width > 1)
                memcpy(to_array ? line : own, to_array ? own : line, HTLR_LANES * sizeof *own);
            else
                *(to_array ? line : own) = to_array ? *own : *line;
        }
    }
}

static const double *keep_sources(const htlr_tile *tile, int i, const double *plain) {
    const blended_level *b = tile->stage->blocks;
    const htlr_fold *fold = &b->transfer.fold;
    double *folded = tile->sums[i];
    tile->pass->simd->fold(fold->axes, fold->rows, fold->members, fold->folded, plain, folded, 0);
    htlr_array rows = tile->stage->sources;
    if (b->to_polynomials.count) {
        rows.rows = fold->rows;
        tile->pass->simd->multiply(&b->to_polynomials, false, (const double *[]){folded, folded},
                                   (double *[]){tile->spare, tile->spare}, NULL);
    }
    move_rows(tile, &tile->slots[i], &rows, true, b->to_polynomials.count ? tile->spare : folded);
    return folded;
}

static void fetch_results(const htlr_tile *tile, const htlr_slot *slot, double *sums) {
    const blended_level *b = tile->stage->blocks;
    const blended_layout *layout = tile->stage->layout;
    const htlr_block_shape shape = tile->pass->shape;
    const int64_t size = (int64_t)HTLR_LANES * layout->results.rows * shape.reals;
    for (int component = 0; component < shape.rows; component++, sums += size) {
        const htlr_slot result = {
            slot->pack, htlr_channel_of(tile->pass, shape.rows, slot->channel, component)};
        memset(sums, 0, size * sizeof *sums);
        move_rows(tile, &result, &layout->results, false, b->to_cells.count ? tile->spare : sums);
        if (b->to_cells.count)
            tile->pass->simd->multiply(&b->to_cells, false,
                                       (const double *[]){tile->spare, tile->spare},
                                       (double *[]){sums, sums}, NULL);
    }
}

static htlr_status lay_out(const htlr_seat *seat, htlr_arena *arena, htlr_stage *stage) {
    const blended_level *b = stage->blocks;
    blended_layout *layout = stage->layout = HTLR_TAKE(arena, 1, blended_layout);
    if (!layout)
        return HTLR_ERROR_MEMORY;
    layout->sweep = (htlr_sweep){.width = 2, .keep = keep_sources, .start = fetch_results};
    HTLR_TRY(htlr_pack_lay_out(seat, &b->transfer, arena, stage, &layout->sweep.packing));
    layout->results = stage->sources =
        htlr_array_for_strokes(seat->tree, stage->level, &layout->sweep.packing);
    stage->scatters = true;
    stage->scratch_size = htlr_sweep_scratch(&layout->sweep);
    return HTLR_OK;
}

static htlr_count count(const htlr_scheme *scheme, const htlr_stage *stage) {
    const blended_level *b = stage->blocks;
    const htlr_blender *blender = &b->library.blender;
    const htlr_sweep *sweep = stage->layout;
    const htlr_region *owned = &sweep->packing.owned;
    htlr_count total = {.bytes =
                            scheme ? 0 : (double)(b->library.terms.bytes + b->strokes.arena.bytes),
                        .flops = 2 * b->strokes.products,
                        .basis = b->transfer.basis};
    for (int64_t i = 0; scheme && i < blender->count; i++) {
        if (!htlr_library_keeps(&b->library, &blender->series[i], owned))
            continue;
        const htlr_stroke_cost cost = htlr_strokes_estimate(blender, &blender->series[i], owned);
        total.bytes += cost.bytes;
        total.flops += 2 * cost.products;
    }
    /* The products are those of all planes, and so of one channel from each column. */
    total.flops = total.flops / b->transfer.shape.columns +
                  (double)htlr_region_size(owned) * htlr_transfer_flops(&b->transfer);
    return total;
}

static htlr_status build(htlr_builder *builder, const htlr_scheme *scheme, htlr_stage *stage) {
    blended_level *b = stage->blocks;
    const htlr_sweep *sweep = stage->layout;
    (void)scheme;
    if (b->transfer.coupled && htlr_region_size(&sweep->packing.owned))
        HTLR_TRY(htlr_strokes_build(builder, &b->library.blender, &sweep->packing, &stage->sources,
                                    &b->strokes));
    htlr_library_keep_terms(&b->library);
    return HTLR_OK;
}

static int64_t bind(htlr_stage *stage, int channels, double *space) {
    blended_layout *layout = stage->layout;
    int64_t used = htlr_pack_bind(stage, 1, 1, channels, space);
    layout->results.data = htlr_carve(space, &used, layout->results.channel_stride * channels);
    return used;
}

static void apply_interior(const htlr_pass *pass, const htlr_stage *stage,
                           const htlr_outlet *outlet) {
    const blended_level *b = stage->blocks;
    const blended_layout *layout = stage->layout;
    (void)outlet;
    memset(layout->results.data, 0,
           layout->results.channel_stride * htlr_pass_results(pass) * sizeof(double));
    htlr_strokes_apply(pass, &b->strokes, &stage->sources, &layout->results, false);
    htlr_count_time(pass->watch, htlr_blocks_lap(stage));
}

static htlr_status apply_boundary(const htlr_pass *pass, const htlr_stage *stage,
                                  const htlr_outlet *outlet) {
    const blended_level *b = stage->blocks;
    const blended_layout *layout = stage->layout;
    htlr_strokes_apply(pass, &b->strokes, &stage->sources, &layout->results, true);
    htlr_count_time(pass->watch, htlr_blocks_lap(stage));
    return htlr_sweep_results(pass, stage, &layout->results, outlet);
}

static void release(void *blocks) {
    blended_level *b = blocks;
    htlr_library_release(&b->library);
    htlr_arena_release(&b->strokes.arena);
}

const htlr_backend htlr_blended_backend = {
    .name = "blended",
    .estimate = estimate,
    .is_worthwhile = is_worthwhile,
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
