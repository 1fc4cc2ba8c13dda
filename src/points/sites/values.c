#include "points/sites/values.h"

#include <string.h>

#include "base/numbers.h"

/* A callback gets long batches, as a call may be dear. A built-in kernel's row stays in the cache.
 */
enum { CALLBACK_TILE = 16 };

htlr_status htlr_evaluator_begin(const htlr_kernel *kernel, htlr_arena *arena, htlr_evaluator *e) {
    const int planes = htlr_kernel_planes(kernel), tile = kernel->callback ? CALLBACK_TILE : 1;
    *e = (htlr_evaluator){.kernel = kernel,
                          .family = htlr_builtin_family(kernel->family),
                          .tile = tile,
                          .others = HTLR_TAKE(arena, 3 * HTLR_ROW_SIZE, double),
                          .planes = HTLR_TAKE(arena, tile * planes * HTLR_ROW_SIZE, double),
                          .pairs = HTLR_TAKE(arena, tile * (6 + planes) * HTLR_ROW_SIZE, double)};
    HTLR_TRY(htlr_simd_select(&e->simd));
    return arena->status;
}

static htlr_status call_back(htlr_evaluator *e, bool flipped, htlr_point_set points, int count,
                             int padded) {
    const int64_t pairs = points.count * count, planes = htlr_kernel_planes(e->kernel);
    double *own = e->pairs, *others = own + 3 * pairs, *values = others + 3 * pairs;
    for (int k = 0; k < e->kernel->dim; k++)
        for (int64_t t = 0; t < points.count; t++) {
            const double x = points.x[k * points.stride + t];
            for (int i = 0; i < count; i++)
                own[k * pairs + t * count + i] = x;
            memcpy(others + k * pairs + t * count, e->others + k * HTLR_ROW_SIZE,
                   count * sizeof *others);
        }
    HTLR_TRY(htlr_kernel_between(e->kernel, pairs, flipped ? others : own, flipped ? own : others,
                                 values));
    for (int64_t line = 0; line < points.count * planes; line++) {
        const double *from = values + line / planes * count * planes + line % planes;
        double *to = e->planes + line * HTLR_ROW_SIZE;
        for (int i = 0; i < count; i++)
            to[i] = from[i * planes];
        memset(to + count, 0, (padded - count) * sizeof *to);
    }
    return HTLR_OK;
}

htlr_status htlr_evaluate_tile(htlr_evaluator *e, bool flipped, htlr_point_set points, int count) {
    const htlr_kernel *kernel = e->kernel;
    htlr_point_row row = {.count = (count + 7) & -8, .flipped = flipped, .others = e->others};
    e->evaluations += points.count * count;
    if (kernel->callback)
        return call_back(e, flipped, points, count, row.count);
    for (int k = 0; k < kernel->dim && k < 3; k++)
        row.point[k] = points.x[k * points.stride];
    double *squares = e->pairs;
    int first = e->simd->square_distances(kernel->dim, &row, squares);
    if (htlr_kernel_is(kernel, HTLR_KERNEL_FINITE))
        first = row.count;
    while (first < row.count && squares[first] != 0)
        first++;
    /* A point meets itself once, and perhaps again in the padding. */
    const int end = first >= count - 1 ? row.count : first + 1;
    for (int i = first; i < end; i++)
        squares[i] = 1;
    htlr_builtin_row(&(htlr_builtin){e->family, kernel->parameters, kernel->dim, e->simd}, &row,
                     squares, e->planes);
    for (int i = first; i < end; i++)
        for (int plane = htlr_kernel_planes(kernel) - 1; plane >= 0; plane--)
            e->planes[plane * HTLR_ROW_SIZE + i] = 0;
    return HTLR_OK;
}

htlr_status htlr_evaluate_block(htlr_evaluator *e, bool flipped, htlr_point_set points,
                                htlr_point_set others, double *block) {
    const int64_t planes = htlr_kernel_planes(e->kernel);
    for (int64_t first = 0; first < others.count; first += HTLR_ROW_SIZE) {
        const int count = (int)htlr_min(HTLR_ROW_SIZE, others.count - first);
        for (int k = 0; k < e->kernel->dim; k++) {
            double *to = e->others + k * HTLR_ROW_SIZE;
            memcpy(to, others.x + k * others.stride + first, count * sizeof *to);
            htlr_pad_others(to, count);
        }
        for (int64_t t = 0; t < points.count; t += e->tile) {
            const int64_t tile = htlr_min(e->tile, points.count - t);
            HTLR_TRY(htlr_evaluate_tile(e, flipped, htlr_subset(points, t, tile), count));
            for (int64_t line = 0; line < tile * planes; line++)
                memcpy(block + (t * planes + line) * others.count + first,
                       e->planes + line * HTLR_ROW_SIZE, count * sizeof *block);
        }
    }
    return HTLR_OK;
}
