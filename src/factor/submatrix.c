#include "factor/submatrix.h"

#include <string.h>

#include "exact/near.h"
#include "parallel/collective.h"

enum { LEFT, RIGHT, OWN, BLOCKS, MOST = HTLR_MOST_NEIGHBOURS + 1 };

/* In periods, from the first node of a set. */
static const double CLOSE = 0.15;

static double *block_of(const htlr_submatrices *s, int64_t node, int which) {
    return s->blocks + (node * BLOCKS + which) * s->side * s->side * s->reals;
}

/* ---- Fetching the blocks ---- */

/* vectors[row] gets that row of each local unknown's block. */
static htlr_status list_blocks(htlr_operator *op, int which, int reals, double *vectors) {
    const int side = htlr_operator_rows(op);
    const int64_t length = htlr_operator_length(op);
    for (int64_t i = 0; i < op->unknowns->local_size; i++) {
        double complex block[HTLR_MAX_SIDE * HTLR_MAX_SIDE];
        double weight = 1;
        if (which == OWN)
            HTLR_TRY(htlr_diagonal_block(op, i, block));
        if (which == RIGHT)
            op->unknowns->volumes(op->unknowns, i, 1, &weight);
        const htlr_field *field = &op->fields[which == LEFT ? HTLR_LEFT : HTLR_RIGHT];
        for (int row = 0; row < side; row++)
            for (int column = 0; column < side; column++)
                htlr_store(vectors, reals, row * length + i * side + column,
                           which == OWN ? block[row * side + column]
                                        : weight * htlr_field_entry(field, i, row, column));
    }
    return HTLR_OK;
}

static void take_row(const htlr_submatrices *s, const htlr_gatherer *g, int which, int row) {
    for (int64_t i = 0; i < g->nodes; i++)
        for (int k = 0; k < s->side * s->reals; k++)
            block_of(s, i, which)[row * s->side * s->reals + k] =
                g->values[k % s->reals * g->stride + i * s->side + k / s->reals];
}

static htlr_status fetch_near(htlr_operator *op, int64_t count, htlr_arena *arena,
                              htlr_submatrices *s) {
    s->sites = HTLR_TAKE(arena, count, htlr_site);
    HTLR_TRY(htlr_agree(op->placement.comm, arena->status));
    for (int64_t i = 0; i < count; i++)
        s->sites[i].index = s->nodes[i].index;
    return htlr_exact_fetch_near(op, count, s->sites, arena);
}

htlr_status htlr_submatrices_create(htlr_operator *op, const htlr_pattern *pattern,
                                    const htlr_gatherer *gatherer, htlr_arena *arena,
                                    htlr_submatrices *submatrices) {
    const int side = htlr_operator_rows(op), reals = htlr_scalar_reals(htlr_operator_scalar(op));
    const int64_t length = htlr_operator_length(op) * reals;
    *submatrices =
        (htlr_submatrices){op,
                           pattern->nodes,
                           side,
                           reals,
                           HTLR_TAKE(arena, pattern->count * BLOCKS * side * side * reals, double),
                           NULL};
    double *vectors = HTLR_TAKE(arena, side * length, double);
    HTLR_TRY(htlr_agree(op->placement.comm, arena->status));
    for (int which = 0; which < BLOCKS; which++) {
        HTLR_TRY(htlr_agree(op->placement.comm, list_blocks(op, which, reals, vectors)));
        for (int row = 0; row < side; row++) {
            HTLR_TRY(htlr_gather(gatherer, reals, vectors + row * length));
            take_row(submatrices, gatherer, which, row);
        }
    }
    htlr_arena_drop(arena, vectors);
    return htlr_has_near_pairs(op) ? fetch_near(op, pattern->count, arena, submatrices) : HTLR_OK;
}

/* ---- Entries ---- */

htlr_status htlr_submatrix_begin(const htlr_submatrices *submatrices, int most, htlr_arena *arena,
                                 htlr_submatrix *submatrix) {
    const int64_t size = (int64_t)most * submatrices->side;
    submatrix->values = HTLR_TAKE(arena, size * size * submatrices->reals, double);
    submatrix->entries = HTLR_TAKE(arena, size * size * submatrices->reals, double);
    return htlr_evaluator_begin(&submatrices->op->kernel, arena, &submatrix->evaluator);
}

/* Moves points to their images nearest the first. False if they are then not close together. */
static bool draw_together(const htlr_repetition *r, int count, double *x) {
    bool close = true;
    for (int k = 0; k < 3; k++)
        for (int p = 1; p < count && r->periods[k] > 0; p++) {
            const double turns = (x[k * MOST + p] - x[k * MOST]) / r->periods[k];
            x[k * MOST + p] -= round(turns) * r->periods[k];
            close &= fabs(turns - round(turns)) <= CLOSE;
        }
    return close;
}

/* As htlr_evaluate_block. `spare` is as large as `values`. */
static htlr_status sum_images(const htlr_operator *op, htlr_point_set points, double *spare,
                              double *values) {
    const int64_t count = points.count, planes = htlr_kernel_planes(&op->kernel);
    for (int64_t p = 0; p < count; p++) {
        double x[3 * MOST], y[3 * MOST];
        for (int k = 0; k < 3; k++)
            for (int q = 0; q < count; q++) {
                x[k * count + q] = points.x[k * points.stride + p];
                y[k * count + q] = points.x[k * points.stride + q];
            }
        HTLR_TRY(htlr_exact_values(op, count, x, y, spare));
        for (int64_t i = 0; i < count * planes; i++)
            values[(p * planes + i % planes) * count + i / planes] = spare[i];
    }
    return HTLR_OK;
}

static void add_near(const htlr_submatrices *s, int64_t count, const int32_t *nodes,
                     double *values) {
    const int planes = htlr_kernel_planes(&s->op->kernel);
    double difference[HTLR_MAX_PLANES];
    for (int p = 0; p < count; p++)
        for (int q = 0; q < count; q++) {
            memset(difference, 0, planes * sizeof *difference);
            htlr_add_near(s->op, &s->sites[nodes[p]], &s->sites[nodes[q]], difference);
            for (int k = 0; k < planes; k++)
                values[(p * planes + k) * count + q] += difference[k];
        }
}

static void dress_reals(const htlr_submatrices *s, int64_t count, const int32_t *nodes,
                        const double *restrict values, double *restrict entries) {
    double rights[MOST];
    for (int q = 0; q < count; q++)
        rights[q] = *block_of(s, nodes[q], RIGHT);
    for (int p = 0; p < count; p++) {
        const double left = *block_of(s, nodes[p], LEFT);
        for (int q = 0; q < count; q++)
            entries[p * count + q] = left * values[p * count + q] * rights[q];
    }
}

/* left k right, for one pair of `count` nodes. The planes of k are `count` apart. */
static void dress_block(const htlr_submatrices *s, int64_t count, const double *left,
                        const double *k, const double *right, double *entries) {
    const int side = s->side, parts = htlr_kernel_reals(&s->op->kernel);
    for (int row = 0; row < side; row++) {
        double complex line[HTLR_MAX_SIDE];
        for (int j = 0; j < side; j++) {
            line[j] = 0;
            for (int i = 0; i < side; i++) {
                const double *value = k + (i * side + j) * parts * count;
                line[j] += htlr_times(htlr_load(left, s->reals, row * side + i),
                                      CMPLX(*value, parts == 2 ? value[count] : 0.0));
            }
        }
        for (int column = 0; column < side; column++) {
            double complex sum = 0;
            for (int j = 0; j < side; j++)
                sum += htlr_times(line[j], htlr_load(right, s->reals, j * side + column));
            htlr_store(entries, s->reals, row * count * side + column, sum);
        }
    }
}

htlr_status htlr_submatrix_fill(const htlr_submatrices *submatrices, int count,
                                const int32_t *nodes, htlr_submatrix *submatrix) {
    const htlr_submatrices *s = submatrices;
    const int64_t run = (int64_t)s->side * s->reals, line = count * run,
                  planes = htlr_kernel_planes(&s->op->kernel);
    double x[3 * MOST], *values = submatrix->values, *entries = submatrix->entries;
    for (int p = 0; p < count; p++)
        for (int k = 0; k < 3; k++)
            x[k * MOST + p] = s->nodes[nodes[p]].x[k];
    const htlr_point_set points = {count, MOST, x};
    const htlr_repetition *repetition = s->op->repetition;
    const bool wide = repetition && !draw_together(repetition, count, x);
    HTLR_TRY(wide ? sum_images(s->op, points, entries, values)
                  : htlr_evaluate_block(&submatrix->evaluator, false, points, points, values));
    for (int64_t row = 0; row < count * planes && repetition && !wide; row++)
        for (int q = 0; q < count; q++)
            values[row * count + q] += repetition->others[row % planes];
    if (s->sites)
        add_near(s, count, nodes, values);
    if (run == 1)
        dress_reals(s, count, nodes, values, entries);
    for (int64_t p = 0; p < count; p++) {
        double *rows = entries + p * s->side * line;
        for (int q = 0; q < count && run > 1; q++)
            dress_block(s, count, block_of(s, nodes[p], LEFT), values + p * planes * count + q,
                        block_of(s, nodes[q], RIGHT), rows + q * run);
        for (int row = 0; row < s->side; row++)
            memcpy(rows + row * line + p * run, block_of(s, nodes[p], OWN) + row * run,
                   run * sizeof *rows);
    }
    return HTLR_OK;
}
