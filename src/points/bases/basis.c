#include "points/bases/basis.h"

#include <string.h>

#include "base/numbers.h"
#include "points/bases/nodes.h"
#include "tensor/lapack.h"
#include "tensor/range.h"

enum { SEED = 0xba515 };

typedef struct search {
    const htlr_cloud *cloud;
    const htlr_point_level *level;
    int side;
    double step; /* a cluster's side */
    htlr_point_set nodes;
    htlr_arena arena;
    int rows;
    double *samples; /* [rows][length]. Its energy is a block's mean, in units of the scale. */
} search;

/* The nearest blocks, and their nearest parts, decide the basis, and get most of the samples. */
static double pull_of(const search *s, int offset) {
    double square = 0;
    for (int k = 0; k < s->cloud->tree.dim; k++)
        square += htlr_offset_along(offset, k) * htlr_offset_along(offset, k);
    return s->level->verdicts[offset] == HTLR_SMOOTH ? 1 / (square * square) : 0;
}

static void place_samples(const search *s, int count, double *x, double *weights) {
    const int dim = s->cloud->tree.dim;
    double pulls = 0, blocks = 0, reached = 0;
    for (int offset = 0; offset < htlr_offset_count(dim); offset++) {
        pulls += pull_of(s, offset);
        blocks += pull_of(s, offset) > 0 ? htlr_offset_frequency(dim, offset) : 0;
    }
    for (int i = 0, offset = -1; i < count; i++) {
        while (reached < pulls * (i + 0.5) / count)
            reached += pull_of(s, ++offset);
        weights[i] =
            htlr_offset_frequency(dim, offset) / blocks * pulls / pull_of(s, offset) / count;
        for (int k = 0; k < dim; k++) {
            const int along = (s->side == HTLR_SOURCES ? 1 : -1) * htlr_offset_along(offset, k);
            const bool apart = along * along > 1;
            const double u = htlr_random_uniform(SEED + k, i);
            x[k * count + i] = s->step * s->cloud->tree.aspect[k] *
                               (along + (along < 0 ? -1 : 1) * ((apart ? u * u : u) - 0.5));
            weights[i] *= apart ? 2 * u : 1;
        }
    }
}

static htlr_status take_samples(search *s, int count, htlr_evaluator *e,
                                const htlr_node_basis *basis) {
    const htlr_block_shape shape = s->cloud->shape;
    const int size = s->level->size, others = htlr_side_channels(s->cloud, !s->side);
    double *x = HTLR_TAKE(&s->arena, 4 * count + htlr_planes(shape) * size, double);
    s->rows = count * others;
    double *next = s->samples = HTLR_TAKE(&s->arena, (int64_t)s->rows * basis->length, double);
    HTLR_TRY(s->arena.status);
    double *weights = x + 3 * count, *row = weights + count;
    place_samples(s, count, x, weights);
    for (int i = 0; i < count; i++) {
        const double weight = sqrt(weights[i]) / s->level->scale;
        HTLR_TRY(htlr_evaluate_block(e, s->side, (htlr_point_set){1, count, x + i}, s->nodes, row));
        for (int other = 0; other < others; other++)
            for (int own = 0; own < basis->length / size; own++) {
                const int number = s->side ? htlr_number_at(shape, own, other / shape.reals)
                                           : htlr_number_at(shape, other / shape.reals, own);
                const double *plane = row + (number * shape.reals + other % shape.reals) * size;
                for (int node = 0; node < size; node++)
                    *next++ = weight * basis->roots[node] * plane[node];
            }
    }
    return HTLR_OK;
}

static htlr_status find_skeleton(search *s, htlr_arena *arena, htlr_node_basis *basis) {
    const int64_t rank = basis->rank, size = s->level->size;
    double *copy = HTLR_TAKE(&s->arena, rank * basis->length, double);
    int *seen = HTLR_TAKE(&s->arena, size + rank, int);
    double *x = HTLR_TAKE(arena, 3 * rank, double);
    basis->skeleton = HTLR_TAKE(arena, basis->length + rank, int);
    basis->places = HTLR_TAKE(arena, rank, int);
    basis->inverse = HTLR_TAKE(arena, rank * rank, double);
    HTLR_TRY(s->arena.status != HTLR_OK ? s->arena.status : arena->status);
    memcpy(copy, basis->vectors, rank * basis->length * sizeof *copy);
    htlr_choose_columns(basis->rank, basis->length, copy, basis->skeleton);
    basis->points = (htlr_point_set){0, rank, x};
    for (int64_t i = 0; i < rank; i++) {
        const int64_t node = basis->skeleton[i] % size;
        if (!seen[node])
            seen[node] = (int)++basis->points.count;
        basis->places[i] = seen[node] - 1;
        for (int k = 0; k < s->cloud->tree.dim; k++)
            x[k * rank + basis->places[i]] = s->nodes.x[k * size + node];
        for (int64_t j = 0; j < rank; j++)
            copy[j * rank + i] = basis->vectors[j * basis->length + basis->skeleton[i]];
        basis->inverse[i * rank + i] = basis->roots[node];
    }
    return htlr_divide_both(1, basis->rank, basis->rank, copy, seen + size, basis->inverse, NULL)
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ACCURACY,
                           "the kernel's values between two clusters have no basis");
}

static htlr_status search_basis(search *s, int level, double allowed, htlr_evaluator *e,
                                htlr_arena *arena, htlr_node_basis *basis) {
    const int size = s->level->size, order = s->level->basis.order, dim = s->cloud->tree.dim;
    const double origin[3] = {0};
    const htlr_frame frame = htlr_frame_at(&s->cloud->tree, level, origin);
    double *x = HTLR_TAKE(&s->arena, 3 * size, double);
    *basis = (htlr_node_basis){.length = size * htlr_side_channels(s->cloud, s->side) /
                                         s->cloud->shape.reals,
                               .roots = HTLR_TAKE(arena, size, double)};
    if (!x || !basis->roots)
        return HTLR_ERROR_MEMORY;
    s->nodes = htlr_place_nodes(s->level, dim, &frame, origin, x);
    for (int node = 0; node < size; node++) {
        basis->roots[node] = 1;
        for (int k = 0, rest = node; k < dim; k++, rest /= order)
            basis->roots[node] *= sqrt(s->level->weights[rest % order]);
    }
    /* A basis fits other points as it fits its samples only if they far outnumber it. */
    int rows = (int)htlr_min(8 * basis->length + 64, 500 + basis->length);
    for (; !s->rows || 4 * basis->rank > s->rows; rows *= 2) {
        htlr_arena_drop(&s->arena, s->samples);
        HTLR_TRY(take_samples(s, rows / htlr_side_channels(s->cloud, !s->side) + 1, e, basis));
        HTLR_TRY(htlr_leading_vectors(s->rows, basis->length, s->samples, allowed, arena,
                                      &basis->rank, &basis->vectors));
    }

    return basis->rank ? find_skeleton(s, arena, basis) : HTLR_OK;
}

htlr_status htlr_find_basis(const htlr_cloud *cloud, int level, int side, double allowed,
                            htlr_evaluator *e, htlr_arena *arena, htlr_node_basis *basis) {
    search s = {.cloud = cloud,
                .level = &cloud->blocks.levels[level],
                .side = side,
                .step = htlr_cluster_side(&cloud->tree, level)};
    const htlr_status status = search_basis(&s, level, fmax(allowed, 2e-15), e, arena, basis);
    htlr_arena_release(&s.arena);
    return status;
}
