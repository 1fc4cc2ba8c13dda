#include "points/cores.h"

#include <string.h>

#include "base/numbers.h"

#include "points/basis.h"
#include "points/shares.h"
#include "tensor/lapack.h"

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
    double *x, *block, *core, *half, *tails;
    int extents[2]; /* of all cores, by side */
    htlr_cores *made;
} forge;

/* ---- Staircases ---- */

/* Of matrix[output * strides[0] + input * strides[1]]. A step ends with its last nonzero. */
static htlr_status pack(htlr_arena *arena, int outputs, int inputs, const double *matrix,
                        const int64_t strides[2], htlr_staircase *stairs) {
    int32_t *depths = HTLR_TAKE(arena, htlr_ceil_div(outputs, HTLR_STEP), int32_t);
    int64_t total = 0;
    if (!depths)
        return HTLR_ERROR_MEMORY;
    *stairs = (htlr_staircase){.depths = depths};
    for (int i = 0; i < outputs; i++)
        for (int j = inputs; j > depths[i / HTLR_STEP]; j--)
            if (matrix[i * strides[0] + (j - 1) * strides[1]] != 0) {
                total += j - depths[i / HTLR_STEP];
                depths[i / HTLR_STEP] = j;
                stairs->steps = i / HTLR_STEP + 1;
            }
    double *values = HTLR_TAKE(arena, total * HTLR_STEP, double);
    stairs->values = values;
    for (int step = 0; values && step < stairs->steps; step++)
        for (int j = 0; j < depths[step]; j++)
            for (int i = step * HTLR_STEP; i < (step + 1) * HTLR_STEP; i++)
                *values++ = i < outputs ? matrix[i * strides[0] + j * strides[1]] : 0;
    return arena->status;
}

/* The depths at which a further input is worth less than `price`. Returns what they leave out. */
static double cut_at(const forge *f, double price, int *depths) {
    const int inputs = f->bases[HTLR_SOURCES].rank;
    double lost = 0;
    for (int step = 0; step * HTLR_STEP < f->bases[HTLR_TARGETS].rank; step++) {
        const double *tails = f->tails + step * (inputs + 1);
        int best = 0;
        for (int j = 1; j <= inputs; j++)
            best = tails[j] + price * j < tails[best] + price * best ? j : best;
        depths[step] = best;
        lost += tails[best];
    }
    return lost;
}

static void trim(forge *f) {
    const int outputs = f->bases[HTLR_TARGETS].rank, inputs = f->bases[HTLR_SOURCES].rank;
    const double allowed = f->allowed * f->allowed;
    int *depths = (int *)f->half;
    memset(f->tails, 0, htlr_ceil_div(outputs, HTLR_STEP) * (inputs + 1) * sizeof *f->tails);
    for (int i = 0; i < outputs; i++) {
        double *tails = f->tails + i / HTLR_STEP * (inputs + 1), tail = 0;
        for (int j = inputs - 1; j >= 0; j--)
            tails[j] += tail += f->core[i * inputs + j] * f->core[i * inputs + j];
    }
    double price = 0x1p-16 * allowed;
    for (int halving = 0; halving < 7; halving++) {
        const double higher = price * exp2(ldexp(8, -halving));
        price = cut_at(f, higher, depths) <= allowed ? higher : price;
    }
    cut_at(f, price, depths);
    for (int i = 0; i < outputs; i++) {
        const int depth = depths[i / HTLR_STEP];
        memset(f->core + i * inputs + depth, 0, (inputs - depth) * sizeof *f->core);
        f->extents[HTLR_SOURCES] = (int)htlr_max(f->extents[HTLR_SOURCES], depth);
        f->extents[HTLR_TARGETS] = (int)htlr_max(f->extents[HTLR_TARGETS], depth ? i + 1 : 0);
    }
}

/* ---- One level ---- */

static htlr_status sample_core(forge *f, int offset) {
    const htlr_node_basis *sources = &f->bases[HTLR_SOURCES], *targets = &f->bases[HTLR_TARGETS];
    const htlr_block_shape shape = f->cloud->shape;
    const int64_t count = targets->points.count, others = sources->points.count;
    const int size = f->level->size;
    for (int k = 0; k < f->cloud->tree.dim; k++)
        for (int64_t i = 0; i < count; i++)
            f->x[k * count + i] = targets->points.x[k * targets->points.stride + i] +
                                  f->step * htlr_offset_along(offset, k);
    HTLR_TRY(htlr_evaluate_block(&f->evaluator, false, (htlr_point_set){count, count, f->x},
                                 sources->points, f->block));
    for (int i = 0; i < targets->rank; i++) {
        const double *row = f->block + targets->places[i] * htlr_planes(shape) * others;
        double *to = f->core + (int64_t)i * sources->rank;
        for (int j = 0; j < sources->rank; j++)
            to[j] = (htlr_planes(shape) == 1 ? row[sources->places[j]]
                                             : htlr_real_form(shape, row + sources->places[j],
                                                              others, targets->skeleton[i] / size,
                                                              sources->skeleton[j] / size)) /
                    f->level->scale;
    }
    htlr_gemm(false, false, targets->rank, sources->rank, sources->rank, f->core, sources->inverse,
              f->half);
    htlr_gemm(true, false, targets->rank, sources->rank, targets->rank, targets->inverse, f->half,
              f->core);
    return HTLR_OK;
}

static htlr_status make_core(forge *f, int offset, int opposite) {
    const int outputs = f->bases[HTLR_TARGETS].rank, inputs = f->bases[HTLR_SOURCES].rank;
    htlr_staircase(*cores)[HTLR_OFFSETS] = f->made->cores;
    htlr_arena *arena = &f->cloud->blocks.arena;
    HTLR_TRY(sample_core(f, offset));
    trim(f);
    HTLR_TRY(pack(arena, outputs, inputs, f->core, (int64_t[]){inputs, 1},
                  &cores[HTLR_TARGETS][offset]));
    HTLR_TRY(pack(arena, inputs, outputs, f->core, (int64_t[]){1, inputs},
                  &cores[HTLR_SOURCES][offset]));
    for (int side = 0; side < 2 && f->mirrored; side++)
        cores[side][opposite] = cores[!side][offset];
    return htlr_cloud_afford(f->cloud, 0);
}

/* Expansion undoes the negation of the imaginary outputs. */
static htlr_status pack_basis(forge *f, int side) {
    const htlr_node_basis *basis = &f->bases[side];
    htlr_arena *arena = &f->cloud->blocks.arena;
    const int size = f->level->size, rank = f->extents[side];
    double *scaled = HTLR_TAKE(&f->scratch, (int64_t)rank * size, double);
    if (!scaled)
        return HTLR_ERROR_MEMORY;
    for (int channel = 0; channel < basis->length / size; channel++) {
        for (int64_t i = 0; i < (int64_t)rank * size; i++)
            scaled[i] = basis->vectors[i / size * basis->length + channel * size + i % size] /
                        basis->roots[i % size];
        HTLR_TRY(pack(arena, rank, size, scaled, (int64_t[]){size, 1},
                      &f->made->compress[side][channel]));
        htlr_scale((int64_t)rank * size, channel % f->cloud->shape.reals ? -1 : 1, scaled);
        HTLR_TRY(
            pack(arena, size, rank, scaled, (int64_t[]){1, size}, &f->made->expand[side][channel]));
    }
    return HTLR_OK;
}

static void count_work(const forge *f) {
    htlr_cores *made = f->made;
    double blocks = 0;
    made->rank = (int)htlr_max(f->extents[0], f->extents[1]);
    made->stride = (int)htlr_ceil_div(made->rank, HTLR_STEP) * HTLR_STEP;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++)
        if (f->level->verdicts[offset] == HTLR_SMOOTH) {
            const double frequency = htlr_offset_frequency(f->cloud->tree.dim, offset);
            made->work +=
                frequency * (double)htlr_staircase_size(&made->cores[HTLR_TARGETS][offset]);
            blocks += frequency;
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
    f->tails = HTLR_TAKE(&f->scratch, rank * (rank + 1), double);
    f->made = HTLR_TAKE(&f->cloud->blocks.arena, 1, htlr_cores);
    HTLR_TRY(f->made ? f->scratch.status : HTLR_ERROR_MEMORY);
    for (int offset = 0, opposite = htlr_offset_count(cloud->tree.dim) - 1; opposite >= 0;
         offset++, opposite--)
        if (f->mirrored ? offset > opposite &&
                              (verdicts[offset] == HTLR_SMOOTH || verdicts[opposite] == HTLR_SMOOTH)
                        : verdicts[offset] == HTLR_SMOOTH)
            HTLR_TRY(make_core(f, offset, opposite));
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
    const double size = level->size,
                 rank = fmin(size, 3 * size / level->basis.order) * htlr_widest(cloud->shape);
    double offsets = 0, blocks = 0;
    for (int offset = 0; offset < HTLR_OFFSETS; offset++)
        if (level->verdicts[offset] == HTLR_SMOOTH) {
            offsets++;
            blocks += htlr_offset_frequency(cloud->tree.dim, offset);
        }
    const double direct = targets[0] * fmin(blocks, sources[0]) / 2 * cloud->pair_work *
                          fmin(size, sources[1] / sources[0]) * fmin(size, targets[1] / targets[0]);
    return offsets > 0 && PRODUCTS * direct > offsets * rank * rank * (2 * rank + cloud->pair_work);
}

htlr_status htlr_make_cores(htlr_cloud *cloud) {
    for (int level = cloud->tree.depth; level >= HTLR_FIRST_FAR && cloud->invariant; level--) {
        if (cloud->blocks.levels[level].cores || !repays(cloud, level))
            continue;
        HTLR_TRY(make_level(cloud, level));
        for (int other = HTLR_FIRST_FAR; other <= cloud->tree.depth; other++)
            HTLR_TRY(borrow(cloud, level, other));
    }
    return HTLR_OK;
}
