#include "blocks/shared/backend.h"

#include "blocks/shared/convolve.h"
#include "parallel/collective.h"

typedef struct shared_level {
    htlr_transfer transfer;
    bool even; /* the stencil is its own transpose */
    htlr_stencil stencils[2];
    htlr_arena arena; /* of the stencils, which a rank without clusters does without */
} shared_level;

static int count_stencils(const htlr_scheme *scheme, int level) {
    const bool by_parity = htlr_numbers(scheme->shape) == 1 && !__builtin_parity(scheme->odd[0]) &&
                           !__builtin_parity(scheme->odd[1]);
    const bool even = scheme->mirrored[0] && scheme->mirrored[1] && scheme->mirrored[2] &&
                      (scheme->reciprocal || by_parity);
    return !htlr_is_coupled(scheme, level) ? 0 : even ? 1 : 2;
}

/* For one cluster, on average. */
static double count_near(const htlr_scheme *scheme, int level) {
    const htlr_level *blocks = &scheme->levels[level];
    const htlr_extent extent = htlr_find_extent(scheme, level);
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    double count = 0;
    for (int64_t i = 0; i < blocks->interaction_count; i++)
        if (blocks->interactions[i].kind == HTLR_NEAR)
            count += htlr_share_in_strips(&extent, &all,
                                          htlr_strip_axes(&extent, blocks->interactions[i].offset));
    return count;
}

/* GATHER is the worth of each value that a stencil reads, and TRAFFIC that of each coefficient that
 * passes through memory. */
static double estimate_work(const htlr_scheme *scheme, int level) {
    enum { GATHER = 5, TRAFFIC = 60 };
    const htlr_tree *tree = &scheme->tree;
    const int joined = level + !htlr_is_leaf_level(scheme, level);
    const double size = scheme->levels[joined].basis.size;
    const double cells = (double)htlr_tree_cluster_cells(tree, joined);
    const double near = count_near(scheme, level);
    double folding = 1.0 / htlr_planes(scheme->shape);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        folding *= scheme->mirrored[axis] && tree->sides[joined][axis] > 1 ? 2 : 1;
    if (joined == level)
        return near * (cells / folding + GATHER) + (2 / folding + TRAFFIC / cells) * size;
    const double children = (double)htlr_tree_cluster_cells(tree, level) / cells;
    return near * size / cells * (0.7 * children * size / folding + GATHER);
}

static bool estimate(const htlr_scheme *scheme, int level, htlr_estimate *cost) {
    if (!scheme->has_cores || !htlr_transfer_estimate(scheme, level, cost))
        return false;
    /* The kernels reach four fifths of the peak, and each cell is read twice and written. */
    cost->work = 1.25 * estimate_work(scheme, level) + (htlr_is_leaf_level(scheme, level) ? 40 : 0);
    for (int i = 0; i < count_stencils(scheme, level); i++)
        cost->bytes += htlr_stencil_bytes(scheme, level, &cost->transient_bytes);
    return true;
}

static htlr_status compile_here(htlr_builder *builder, const htlr_scheme *scheme, int level,
                                const htlr_seat *seat, htlr_arena *arena, shared_level *shared) {
    const htlr_region owned = htlr_tree_owned(seat->tree, level, &seat->subdomain);
    const int stencils = count_stencils(scheme, level);
    shared->even = stencils < 2;
    HTLR_TRY(htlr_transfer_compile(builder->simd, scheme, level, false, arena, &shared->transfer));
    for (int i = 0; htlr_region_size(&owned) && i < stencils; i++)
        HTLR_TRY(htlr_stencil_compile(builder, scheme, level, &shared->transfer.fold, i,
                                      &shared->arena, &shared->stencils[i]));
    return HTLR_OK;
}

static htlr_status compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                           const htlr_seat *seat, htlr_arena *arena, void **blocks) {
    shared_level *shared = *blocks = HTLR_TAKE(arena, 1, shared_level);
    return htlr_agree(builder->placement->comm,
                      shared ? compile_here(builder, scheme, level, seat, arena, shared)
                             : HTLR_ERROR_MEMORY);
}

static htlr_status lay_out(const htlr_seat *seat, htlr_arena *arena, htlr_stage *stage) {
    const shared_level *shared = stage->blocks;
    htlr_convolution *c = stage->layout = HTLR_TAKE(arena, 1, htlr_convolution);
    if (!c)
        return HTLR_ERROR_MEMORY;
    c->stencils[0] = &shared->stencils[0];
    c->stencils[1] = &shared->stencils[!shared->even];
    HTLR_TRY(htlr_pack_lay_out(seat, &shared->transfer, arena, stage, &c->sweep.packing));
    HTLR_TRY(htlr_convolution_prepare(seat->placement, arena, stage, c));
    stage->scratch_size = htlr_sweep_scratch(&c->sweep);
    return HTLR_OK;
}

/* Lanes that hold no cluster are not counted. */
static htlr_count count(const htlr_scheme *scheme, const htlr_stage *stage) {
    const shared_level *shared = stage->blocks;
    const htlr_sweep *sweep = stage->layout;
    const double clusters = (double)htlr_region_size(&sweep->packing.owned);
    (void)scheme;
    return (htlr_count){.bytes = clusters > 0 ? (double)shared->arena.bytes : 0,
                        .flops = clusters * (htlr_transfer_flops(&shared->transfer) + sweep->flops),
                        .basis = shared->transfer.basis};
}

static int64_t bind(htlr_stage *stage, int channels, double *space) {
    return htlr_pack_bind(stage, stage->sources.pack_stride / HTLR_LANES, 1, channels, space);
}

static void apply_interior(const htlr_pass *pass, const htlr_stage *stage,
                           const htlr_outlet *outlet) {
    const htlr_sweep *sweep = stage->layout;
    htlr_sweep_down(pass, stage, &sweep->packing.interior, outlet);
}

static htlr_status apply_boundary(const htlr_pass *pass, const htlr_stage *stage,
                                  const htlr_outlet *outlet) {
    const htlr_sweep *sweep = stage->layout;
    htlr_region slabs[2 * HTLR_AXES];
    const int slab_count =
        htlr_region_subtract(&sweep->packing.owned, &sweep->packing.interior, slabs);
    for (int i = 0; i < slab_count; i++)
        htlr_sweep_down(pass, stage, &slabs[i], outlet);
    return HTLR_OK;
}

static void release(void *blocks) {
    shared_level *shared = blocks;
    htlr_arena_release(&shared->arena);
}

const htlr_backend htlr_shared_backend = {
    .name = "shared",
    .wraps = true,
    .estimate = estimate,
    .compile = compile,
    .lay_out = lay_out,
    .count = count,
    .bind = bind,
    .contract = htlr_sweep_up,
    .apply_interior = apply_interior,
    .apply_boundary = apply_boundary,
    .release = release,
};
