#include "points/bases/cores.h"

#include <float.h>
#include <string.h>

#include "base/numbers.h"
#include "points/bases/basis.h"
#include "points/bases/staircase.h"
#include "points/sites/shares.h"
#include "tensor/lapack.h"
#include "tensor/range.h"

/* Cores should repay their making within so many products. */
enum { PRODUCTS = 8, SEED = 0xc04e };

typedef struct forge {
    htlr_cloud *cloud;
    htlr_point_level *level;
    double step, allowed;
    bool mirrored; /* the core of an offset is the transpose of its opposite's */
    htlr_evaluator evaluator;
    htlr_arena scratch;
    htlr_node_basis bases[2];
    double *x, *block, *core, *half;
    int extents[2]; /* of all cores, by side */
    int inner;      /* the most that lies between two factors */
    htlr_cores *made;
} forge;

/* ---- One level ---- */

static htlr_status sample_block(forge *f, int offset) {
    const htlr_point_set targets = f->bases[HTLR_TARGETS].points;
    for (int k = 0; k < f->cloud->tree.dim; k++)
        for (int64_t i = 0; i < targets.count; i++)
            f->x[k * targets.count + i] =
                targets.x[k * targets.stride + i] +
                f->step * f->cloud->tree.aspect[k] * htlr_offset_along(offset, k);
    return htlr_evaluate_block(&f->evaluator, false,
                               (htlr_point_set){targets.count, targets.count, f->x},
                               f->bases[HTLR_SOURCES].points, f->block);
}

/* The block's real or imaginary part in the bases, in units of the level's scale. */
static void project_block(forge *f, int part) {
    const htlr_node_basis *sources = &f->bases[HTLR_SOURCES], *targets = &f->bases[HTLR_TARGETS];
    const htlr_block_shape shape = f->cloud->shape;
    const int64_t others = sources->points.count, size = f->level->size;
    const double unit = 1 / f->level->scale;
    int64_t *columns = (int64_t *)f->half;
    for (int j = 0; j < sources->rank; j++)
        columns[j] = sources->skeleton[j] / size * shape.reals * others + sources->places[j];
    for (int64_t i = 0; i < targets->rank; i++) {
        const double *row = f->block + (targets->places[i] * htlr_planes(shape) +
                                        targets->skeleton[i] / size * htlr_inputs(shape) + part) *
                                           others;
        for (int j = 0; j < sources->rank; j++)
            f->core[i * sources->rank + j] = unit * row[columns[j]];
    }
    htlr_gemm(false, false, targets->rank, sources->rank, sources->rank, f->core, sources->inverse,
              f->half);
    htlr_gemm(true, false, targets->rank, sources->rank, targets->rank, targets->inverse, f->half,
              f->core);
}

static void scale_columns(const htlr_slope *slope, const double *factors, bool dividing) {
    for (int64_t i = 0; i < (int64_t)slope->rows * slope->columns; i++)
        slope->values[i] *=
            dividing ? 1 / factors[i % slope->columns] : factors[i % slope->columns];
}

/* Zeroes the columns past the last that both have. */
static void match_ranks(const htlr_slope slopes[2]) {
    const int columns = slopes->columns;
    int ranks[2] = {0};
    for (int side = 0; side < 2; side++)
        for (int64_t i = 0; i < (int64_t)slopes[side].rows * columns; i++)
            ranks[side] = slopes[side].values[i] != 0 ? (int)htlr_max(ranks[side], i % columns + 1)
                                                      : ranks[side];
    const int64_t rank = htlr_min(ranks[0], ranks[1]);
    for (int side = 0; side < 2; side++)
        for (int64_t i = 0; i < slopes[side].rows; i++)
            memset(slopes[side].values + i * columns + rank, 0, (columns - rank) * sizeof(double));
}

/* The core is slopes[HTLR_TARGETS] times the transpose of slopes[HTLR_SOURCES]. While they are
 * trimmed, both have the singular values. */
static htlr_status factor_core(forge *f, double energy, htlr_arena *arena, htlr_slope slopes[2]) {
    const int outputs = f->bases[HTLR_TARGETS].rank, inputs = f->bases[HTLR_SOURCES].rank;
    double *vectors = NULL;
    int rank = 0;
    HTLR_TRY(htlr_leading_vectors(outputs, inputs, f->core, HTLR_FACTORING_PART * sqrt(energy),
                                  arena, &rank, &vectors));
    double *right = HTLR_TAKE(arena, (inputs + 1) * (int64_t)rank, double),
           *values = right + (int64_t)inputs * rank;
    HTLR_TRY(arena->status);
    slopes[HTLR_SOURCES] = (htlr_slope){inputs, rank, right};
    slopes[HTLR_TARGETS] = (htlr_slope){outputs, rank, f->half};
    htlr_gemm(false, true, outputs, rank, inputs, f->core, vectors, f->half);
    for (int64_t j = 0; j < rank; j++) {
        for (int64_t i = 0; i < outputs; i++)
            values[j] += f->half[i * rank + j] * f->half[i * rank + j];
        values[j] = sqrt(values[j]) + DBL_MIN;
        for (int64_t i = 0; i < inputs; i++)
            right[i * rank + j] = vectors[j * inputs + i];
    }
    scale_columns(&slopes[HTLR_SOURCES], values, false);
    HTLR_TRY(htlr_trim_slopes(2, slopes, energy));
    match_ranks(slopes);
    scale_columns(&slopes[HTLR_SOURCES], values, true);
    return HTLR_OK;
}

static int depth_of(const htlr_staircase *stairs) {
    int depth = 0;
    for (int step = 0; step < stairs->steps; step++)
        depth = (int)htlr_max(depth, stairs->depths[step]);
    return depth;
}

static htlr_status make_core(forge *f, int offset, int part) {
    const double energy = f->allowed * f->allowed / f->cloud->shape.reals;
    const htlr_slope whole = {f->bases[HTLR_TARGETS].rank, f->bases[HTLR_SOURCES].rank, f->core};
    const bool factored = htlr_min(whole.rows, whole.columns) > 3 * HTLR_STEP;
    htlr_arena scratch = {0}, *arena = &f->cloud->blocks.arena;
    htlr_slope slopes[2] = {{0}};
    project_block(f, part);
    htlr_status status =
        factored ? factor_core(f, energy, &scratch, slopes) : htlr_trim_slopes(1, &whole, energy);
    for (int taker = 0; taker < 2 && status == HTLR_OK; taker++) {
        htlr_core *core = &f->made->cores[taker][offset][part];
        if (factored)
            status = htlr_pack_slope(&slopes[!taker], true, arena, &core->first);
        if (status == HTLR_OK)
            status = htlr_pack_slope(factored ? &slopes[taker] : &whole,
                                     !factored && taker == HTLR_SOURCES, arena, &core->second);
        f->inner = (int)htlr_max(f->inner, core->first.steps * HTLR_STEP);
        f->extents[!taker] =
            (int)htlr_max(f->extents[!taker], depth_of(factored ? &core->first : &core->second));
    }
    htlr_arena_release(&scratch);
    return status;
}

static htlr_status make_offset(forge *f, int offset, int opposite) {
    htlr_cores *made = f->made;
    HTLR_TRY(sample_block(f, offset));
    for (int part = 0; part < f->cloud->shape.reals; part++) {
        HTLR_TRY(make_core(f, offset, part));
        made->works[offset] +=
            f->cloud->shape.reals * htlr_core_work(&made->cores[HTLR_TARGETS][offset][part]);
        for (int side = 0; side < 2 && f->mirrored; side++)
            made->cores[side][opposite][part] = made->cores[!side][offset][part];
    }
    made->works[f->mirrored ? opposite : offset] = made->works[offset];
    return htlr_cloud_afford(f->cloud, 0);
}

static htlr_status pack_basis(forge *f, int side) {
    const htlr_node_basis *basis = &f->bases[side];
    htlr_arena *arena = &f->cloud->blocks.arena;
    const int size = f->level->size, rank = f->extents[side];
    const htlr_slope slope = {rank, size, HTLR_TAKE(&f->scratch, (int64_t)rank * size, double)};
    HTLR_TRY(f->scratch.status);
    for (int component = 0; component < basis->length / size; component++) {
        for (int64_t i = 0; i < rank; i++)
            memcpy(slope.values + i * size, basis->vectors + i * basis->length + component * size,
                   size * sizeof(double));
        scale_columns(&slope, basis->roots, true);
        HTLR_TRY(htlr_pack_slope(&slope, false, arena, &f->made->compress[side][component]));
        HTLR_TRY(htlr_pack_slope(&slope, true, arena, &f->made->expand[side][component]));
    }
    return HTLR_OK;
}

static void count_work(const forge *f) {
    htlr_cores *made = f->made;
    double blocks = 0;
    made->rank = (int)htlr_max(f->extents[0], f->extents[1]);
    made->stride = (int)htlr_ceil_div(htlr_max(made->rank, f->inner), HTLR_STEP) * HTLR_STEP;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++)
        if (f->level->verdicts[offset] == HTLR_SMOOTH) {
            made->work += htlr_offset_frequency(f->cloud->tree.dim, offset) * made->works[offset];
            blocks += htlr_offset_frequency(f->cloud->tree.dim, offset);
        }
    made->work /= blocks;
}

static htlr_status forge_cores(forge *f, int level) {
    const htlr_cloud *cloud = f->cloud;
    const uint8_t *verdicts = f->level->verdicts;
    HTLR_TRY(htlr_evaluator_begin(&cloud->kernel, &f->scratch, &f->evaluator));
    for (int side = 0; side < 2; side++)
        if (side && f->mirrored)
            f->bases[side] = f->bases[0];
        else
            HTLR_TRY(htlr_find_basis(cloud, level, side, HTLR_SKELETON_PART * f->allowed,
                                     &f->evaluator, &f->scratch, &f->bases[side]));
    if (!f->bases[0].rank || !f->bases[1].rank)
        return HTLR_OK;
    const int64_t rank = htlr_max(f->bases[0].rank, f->bases[1].rank);
    f->x = HTLR_TAKE(&f->scratch, 3 * rank, double);
    f->block = HTLR_TAKE(
        &f->scratch,
        f->bases[0].points.count * f->bases[1].points.count * htlr_planes(cloud->shape), double);
    f->core = HTLR_TAKE(&f->scratch, rank * rank, double);
    f->half = HTLR_TAKE(&f->scratch, rank * rank, double);

    f->made = HTLR_TAKE(&f->cloud->blocks.arena, 1, htlr_cores);
    HTLR_TRY(f->made ? f->scratch.status : HTLR_ERROR_MEMORY);
    for (int offset = 0, opposite = htlr_offset_count(cloud->tree.dim) - 1; opposite >= 0;
         offset++, opposite--)
        if (f->mirrored ? offset > opposite &&
                              (verdicts[offset] == HTLR_SMOOTH || verdicts[opposite] == HTLR_SMOOTH)
                        : verdicts[offset] == HTLR_SMOOTH)
            HTLR_TRY(make_offset(f, offset, opposite));
    if (f->mirrored)
        f->extents[0] = f->extents[1] = (int)htlr_max(f->extents[0], f->extents[1]);
    HTLR_TRY(pack_basis(f, HTLR_SOURCES));
    HTLR_TRY(pack_basis(f, HTLR_TARGETS));
    count_work(f);
    f->level->cores = f->made;
    f->level->factor = f->level->scale;
    return HTLR_OK;
}

static htlr_status make_level(htlr_cloud *cloud, int level) {
    const int64_t before = cloud->blocks.arena.bytes;
    forge f = {.cloud = cloud,
               .level = &cloud->blocks.levels[level],
               .step = htlr_cluster_side(&cloud->tree, level),
               .allowed = HTLR_TRIMMING_PART * cloud->blocks.levels[level].tolerance,
               .mirrored = htlr_kernel_is(&cloud->kernel, HTLR_KERNEL_SYMMETRIC)};
    const htlr_status status = forge_cores(&f, level);
    f.level->bytes += (double)(cloud->blocks.arena.bytes - before);
    cloud->evaluations += f.evaluator.evaluations;
    htlr_arena_release(&f.scratch);
    return status;
}

/* ---- Which levels ---- */

/* A homogeneous kernel's blocks on one level are multiples of those on another. */
static htlr_status borrow(htlr_cloud *cloud, int lender, int level) {
    enum { PAIRS = 16 };
    const htlr_point_level *from = &cloud->blocks.levels[lender];
    htlr_point_level *to = &cloud->blocks.levels[level];
    const int dim = cloud->tree.dim, count = PAIRS * htlr_planes(cloud->shape);
    double x[3 * PAIRS], y[3 * PAIRS] = {0}, values[2][PAIRS * HTLR_MAX_PLANES];
    if (!from->cores || to->cores || from->basis.order != to->basis.order ||
        from->tolerance != to->tolerance)
        return HTLR_OK;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++)
        if (to->verdicts[offset] == HTLR_SMOOTH && from->verdicts[offset] != HTLR_SMOOTH)
            return HTLR_OK;
    for (int which = 0; which < 2; which++) {
        for (int i = 0; i < dim * PAIRS; i++)
            x[i] = htlr_cluster_side(&cloud->tree, which ? level : lender) *
                   (i / PAIRS == i % PAIRS % dim ? 1 + 3 * (i % PAIRS) / (PAIRS - 1.0)
                                                 : 2 * htlr_random_uniform(SEED, i) - 1) *
                   (i % 2 ? 1 : -1);
        HTLR_TRY(htlr_kernel_sample(&cloud->kernel, PAIRS, x, y, values[which]));
        htlr_scale(count, 1 / (which ? to : from)->scale, values[which]);
    }
    const double ratio = htlr_inner_product(count, values[0], values[1]) /
                         htlr_inner_product(count, values[0], values[0]);
    htlr_scale(count, ratio, values[0]);
    if (fabs(ratio) < 1.2 && htlr_nearly_equal(count, values[0], values[1])) {
        to->cores = from->cores;
        to->factor = from->factor * ratio * (to->scale / from->scale);
    }
    return HTLR_OK;
}

/* Without cores, a block costs the product of its two sets' sizes. A basis has about 3 order^(dim -
 * 1) vectors for each channel. */
static bool repays(const htlr_cloud *cloud, int l) {
    const htlr_point_level *level = &cloud->blocks.levels[l];
    const double *sources = cloud->tree.tallies[l][HTLR_SOURCES],
                 *targets = cloud->tree.tallies[l][HTLR_TARGETS];
    const double size = level->size, rank = fmin(size, 3 * size / level->basis.order) *
                                            htlr_widest(cloud->shape) / cloud->shape.reals;
    double offsets = 0, blocks = 0;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++)
        if (level->verdicts[offset] == HTLR_SMOOTH) {
            offsets++;
            blocks += htlr_offset_frequency(cloud->tree.dim, offset);
        }
    const double direct = targets[0] *
                          (cloud->tree.repetition ? blocks : fmin(blocks, sources[0])) / 2 *
                          cloud->pair_work * fmin(size, sources[1] / sources[0]) *
                          fmin(size, targets[1] / targets[0]);
    return offsets > 0 &&
           PRODUCTS * direct >
               offsets * rank * rank * (3 * rank * cloud->shape.reals + cloud->pair_work);
}

htlr_status htlr_make_cores(htlr_cloud *cloud) {
    for (int level = cloud->tree.depth; level >= htlr_first_far(&cloud->tree) && cloud->invariant;
         level--) {
        if (cloud->blocks.levels[level].cores || !repays(cloud, level))
            continue;
        HTLR_TRY(make_level(cloud, level));
        for (int other = htlr_first_far(&cloud->tree); other <= cloud->tree.depth; other++)
            HTLR_TRY(borrow(cloud, level, other));
    }
    return HTLR_OK;
}
