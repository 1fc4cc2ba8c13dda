#include "images/expansion.h"

#include <math.h>
#include <string.h>

#include "base/clones.h"
#include "base/numbers.h"
#include "kernel/gauss.h"
#include "tensor/lapack.h"

enum { MOST = HTLR_MAX_EXPANSION_ORDER, LANES = 16, RUN = 4 * LANES };

static const double ROUNDING = 2e-15;

double htlr_gap_beyond(const htlr_unit_cell *cell, const int64_t inner[HTLR_AXES]) {
    double gap = INFINITY;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (cell->periods[axis] > 0)
            gap = fmin(gap, (double)(inner[axis] + 1) * cell->periods[axis] - cell->spans[axis]);
    return gap;
}

/* ---- One axis ---- */

/* The distances at which a panel starts and ends, negative for a mirror image. */
static void panel_ends(const htlr_expansion_axis *axis, int panel, double ends[2]) {
    const int own = panel % axis->panels, sign = panel < axis->panels ? 1 : -1;
    ends[0] = own ? sign * axis->ends[own - 1] : 0;
    ends[1] = sign * axis->ends[own];
}

static void split(double gap, double blur, double from, double to, htlr_expansion_axis *axis) {
    const double middle = 0.5 * (from + to);
    double distance = INFINITY;
    for (int side = -1; side <= 1; side++) {
        const double x = middle + side * blur;
        distance = fmin(distance, fabs(axis->period > 0 ? remainder(x, axis->period) : x));
    }
    if (to - from > 1.01 * fmax(gap, distance - 0.5 * (to - from)) &&
        axis->panels < HTLR_MAX_PANELS) {
        split(gap, blur, from, middle, axis);
        split(gap, blur, middle, to, axis);
    } else {
        /* With no room left the last panel grows, and no series will fit it. */
        axis->panels += axis->panels < HTLR_MAX_PANELS;
        axis->ends[axis->panels - 1] = to;
    }
}

void htlr_lay_panels(double gap, double blur, htlr_expansion_axis *axis) {
    axis->panels = 0;
    split(fmax(gap, 1e-15 * axis->span), blur, 0, axis->span, axis);
}

/* The panel of x, and in *t its place there, from -1 to 1. */
static int locate(const htlr_expansion_axis *axis, double x, double *t) {
    int panel = axis->panels - 1;
    while (panel && fabs(x) < axis->ends[panel - 1])
        panel--;
    const double start = panel ? axis->ends[panel - 1] : 0, width = axis->ends[panel] - start;
    *t = width > 0 ? 2 * (fabs(x) - start) / width - 1 : 0;
    return panel + (x < 0 && !axis->mirrored ? axis->panels : 0);
}

static void list_polynomials(int order, double t, double *values) {
    for (int k = 0; k < order; k++)
        values[k] = k > 1 ? 2 * t * values[k - 1] - values[k - 2] : k ? t : 1;
}

static double node_angle(int order, int i) {
    return M_PI * (i + 0.5) / order;
}

static double node_of(const htlr_expansion_axis *axis, int i) {
    double ends[2];
    panel_ends(axis, i / axis->order, ends);
    return ends[0] +
           (ends[1] - ends[0]) * 0.5 * (1 + cos(node_angle(axis->order, i % axis->order)));
}

/* matrix[node][coefficient] */
static void list_analysis(const htlr_expansion_axis *axis, double *matrix) {
    const int side = htlr_expansion_side(axis), order = axis->order;
    for (int i = 0; i < side; i++)
        for (int k = 0; k < order; k++)
            matrix[i * side + i / order * order + k] =
                (k ? 2.0 : 1.0) / order * cos(k * node_angle(order, i % order));
}

/* Adds `weight` times each of the axis's functions at x to a column of rows `stride` apart. */
static void add_point(const htlr_expansion_axis *axis, bool odd, double x, double weight,
                      int64_t stride, double *column) {
    double t = 0, values[MOST];
    const int panel = locate(axis, x, &t);
    list_polynomials(axis->order, t, values);
    for (int k = 0; k < axis->order; k++)
        column[(panel * axis->order + k) * stride] += (odd && x < 0 ? -weight : weight) * values[k];
}

/* The same for their means about x, over a box or a tent. The rule is exact on each panel. */
static void add_mean(const htlr_expansion_axis *axis, bool odd, double x, int averages,
                     double width, int64_t stride, double *column) {
    const int points = axis->order / 2 + 1;
    double nodes[MOST], weights[MOST];
    htlr_gauss_legendre(points, nodes, weights);
    for (int piece = 0; piece < 2 * axis->panels * averages; piece++) {
        const double start = x + (piece % averages - 0.5 * averages) * width;
        double ends[2];
        panel_ends(axis, piece / averages, ends);
        if (piece / averages % axis->panels == axis->panels - 1)
            ends[1] *= 2; /* rounding may take x a little past the span */
        const double from = fmax(start, fmin(ends[0], ends[1])) - x,
                     to = fmin(start + width, fmax(ends[0], ends[1])) - x;
        for (int i = 0; from < to && i < points; i++) {
            const double at = from + (to - from) * nodes[i];
            add_point(axis, odd, x + at,
                      weights[i] * (to - from) / width * (1 - (averages - 1) * fabs(at) / width),
                      stride, column);
        }
    }
}

/* ---- Whole tables ---- */

/* One plane, by matrices[axis][in][out], into `to`. Each step moves the first axis to the end. */
static htlr_status transform(const int ins[HTLR_AXES], const int outs[HTLR_AXES],
                             double *const matrices[HTLR_AXES], const double *from, double *to) {
    htlr_arena arena = {0};
    double *first = HTLR_TAKE(&arena, (int64_t)ins[1] * ins[2] * outs[0], double);
    double *second = HTLR_TAKE(&arena, (int64_t)ins[2] * outs[0] * outs[1], double);
    const htlr_status status = arena.status;
    if (status == HTLR_OK) {
        htlr_gemm(true, false, ins[1] * ins[2], outs[0], ins[0], from, matrices[0], first);
        htlr_gemm(true, false, ins[2] * outs[0], outs[1], ins[1], first, matrices[1], second);
        htlr_gemm(true, false, outs[0] * outs[1], outs[2], ins[2], second, matrices[2], to);
    }
    htlr_arena_release(&arena);
    return status;
}

static void list_sides(const htlr_expansion *table, int sides[HTLR_AXES]) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        sides[axis] = htlr_expansion_side(&table->axes[axis]);
}

/* From values at the nodes to coefficients, in place. */
static htlr_status analyse(const htlr_expansion *table, htlr_arena *scratch) {
    double *matrices[HTLR_AXES];
    int sides[HTLR_AXES];
    list_sides(table, sides);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        matrices[axis] = HTLR_TAKE(scratch, sides[axis] * sides[axis], double);
        if (!matrices[axis])
            return HTLR_ERROR_MEMORY;
        list_analysis(&table->axes[axis], matrices[axis]);
    }
    for (int plane = 0; plane < table->planes; plane++) {
        double *data = table->data + plane * htlr_expansion_size(table);
        HTLR_TRY(transform(sides, sides, matrices, data, data));
    }
    return HTLR_OK;
}

static htlr_status fill_table(htlr_fill_fn fill, void *context, htlr_arena *scratch,
                              const htlr_expansion *table) {
    double *nodes[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        nodes[axis] = HTLR_TAKE(scratch, htlr_expansion_side(&table->axes[axis]), double);
        if (!nodes[axis])
            return HTLR_ERROR_MEMORY;
        for (int i = 0; i < htlr_expansion_side(&table->axes[axis]); i++)
            nodes[axis][i] = node_of(&table->axes[axis], i);
    }
    HTLR_TRY(fill(context, nodes, table));
    return analyse(table, scratch);
}

/* peaks[axis][degree], which start as zero: the largest coefficient. Returns the largest of all. */
static double find_peaks(const htlr_expansion *table, double peaks[HTLR_AXES][MOST]) {
    const htlr_expansion_axis *axes = table->axes;
    const int64_t runs = htlr_expansion_side(&axes[2]) / axes[2].order;
    const double *data = table->data;
    double largest = 0;
    for (int64_t run = 0; run < table->planes * htlr_expansion_size(table) / axes[2].order; run++) {
        const int64_t line = run / runs;
        double *first = &peaks[0][line / htlr_expansion_side(&axes[1]) % axes[0].order],
               *second = &peaks[1][line % axes[1].order], own = 0;
        for (int k = 0; k < axes[2].order; k++, data++) {
            peaks[2][k] = fabs(*data) > peaks[2][k] ? fabs(*data) : peaks[2][k];
            own = fabs(*data) > own ? fabs(*data) : own;
        }
        *first = fmax(*first, own);
        *second = fmax(*second, own);
        largest = fmax(largest, own);
    }
    return largest;
}

/* Coefficients fall by the sum of the half axes of the largest ellipse that is free of images. */
static void guess_order(double gap, double ratio, htlr_expansion_axis *axis) {
    htlr_lay_panels(gap, 0, axis);
    const double fall = axis->panels > 1 ? 5 : 1 + 4 * gap / axis->span;
    axis->order = axis->span > 0 ? (int)fmin(2 + ceil(log(fmax(ratio, 1)) / log(fall)), MOST) : 1;
}

htlr_status htlr_expansion_fit(htlr_fill_fn fill, void *context, double gap, double magnitude,
                               htlr_accuracy accuracy, int64_t most, htlr_arena *arena,
                               htlr_expansion *table) {
    const double expected = fmax(accuracy.tolerance * accuracy.size, 1e-300);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        guess_order(gap, fmin(0.1 * magnitude / expected, 0.1 / ROUNDING), &table->axes[axis]);
    table->data = NULL;
    while (htlr_expansion_size(table) <= most) {
        htlr_arena scratch = {0};
        table->data = HTLR_TAKE(arena, table->planes * htlr_expansion_size(table), double);
        const htlr_status status =
            table->data ? fill_table(fill, context, &scratch, table) : HTLR_ERROR_MEMORY;
        htlr_arena_release(&scratch);
        HTLR_TRY(status);
        double peaks[HTLR_AXES][MOST] = {{0}}, tails[HTLR_AXES];
        const double largest = fmax(find_peaks(table, peaks), magnitude);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            tails[axis] = table->axes[axis].span > 0 ? peaks[axis][table->axes[axis].order - 1] : 0;
        const double allowed = fmax(accuracy.tolerance * accuracy.size, ROUNDING * largest);
        if (fmax(tails[0], fmax(tails[1], tails[2])) <= allowed)
            return HTLR_OK;
        htlr_arena_drop(arena, table->data);
        table->data = NULL;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            int *order = &table->axes[axis].order;
            if (tails[axis] > allowed && *order == MOST)
                return HTLR_OK;
            *order = tails[axis] > allowed ? (int)htlr_min(*order + 1 + *order / 3, MOST) : *order;
        }
    }
    return HTLR_OK;
}

/* [coefficient of `from`][coefficient of `to`] */
static double *map_axis(const htlr_expansion_axis *from, const htlr_expansion_axis *to, bool odd,
                        int averages, double width, htlr_arena *scratch) {
    const int ins = htlr_expansion_side(from), outs = htlr_expansion_side(to);
    double *values = HTLR_TAKE(scratch, ins * outs, double);
    double *analysis = HTLR_TAKE(scratch, outs * outs, double);
    double *matrix = HTLR_TAKE(scratch, ins * outs, double);
    if (scratch->status != HTLR_OK)
        return NULL;
    for (int i = 0; i < outs; i++)
        if (width > 0)
            add_mean(from, odd, node_of(to, i), averages, width, outs, values + i);
        else
            add_point(from, odd, node_of(to, i), 1, outs, values + i);
    list_analysis(to, analysis);
    htlr_gemm(false, false, ins, outs, outs, values, analysis, matrix);
    return matrix;
}

static htlr_status add_planes(const htlr_expansion *from, int averages, const double *widths,
                              htlr_arena *scratch, const htlr_expansion *to) {
    const int64_t size = htlr_expansion_size(to);
    double *maps[2][HTLR_AXES] = {0}, *mapped = HTLR_TAKE(scratch, size, double);
    int ins[HTLR_AXES], outs[HTLR_AXES];
    list_sides(from, ins);
    list_sides(to, outs);
    for (int plane = 0; plane < to->planes; plane++) {
        double *own[HTLR_AXES];
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const int odd = to->odd[plane] >> axis & 1;
            if (!maps[odd][axis])
                maps[odd][axis] =
                    map_axis(&from->axes[axis], &to->axes[axis], odd, averages,
                             widths && to->axes[axis].span > 0 ? widths[axis] : 0, scratch);
            own[axis] = maps[odd][axis];
        }
        HTLR_TRY(scratch->status);
        HTLR_TRY(transform(ins, outs, own, from->data + plane * htlr_expansion_size(from), mapped));
        htlr_add_multiple(size, 1, mapped, to->data + plane * size);
    }
    return HTLR_OK;
}

htlr_status htlr_expansion_add(const htlr_expansion *from, int averages, const double *widths,
                               htlr_arena *arena, htlr_expansion *to) {
    htlr_arena scratch = {0};
    if (!from->data)
        return HTLR_OK;
    if (!to->data)
        to->data = HTLR_TAKE(arena, to->planes * htlr_expansion_size(to), double);
    const htlr_status status =
        to->data ? add_planes(from, averages, widths, &scratch, to) : HTLR_ERROR_MEMORY;
    htlr_arena_release(&scratch);
    return status;
}

htlr_status htlr_expansion_shorten(const htlr_expansion *from, double tolerance, htlr_arena *arena,
                                   htlr_expansion *to) {
    double peaks[HTLR_AXES][MOST] = {{0}};
    const double allowed = from->data ? tolerance * find_peaks(from, peaks) : 0;
    *to = *from;
    to->data = NULL;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int *order = &to->axes[axis].order; *order > 1 && peaks[axis][*order - 1] <= allowed;)
            --*order;
    return htlr_expansion_add(from, 0, NULL, arena, to);
}

/* ---- Values ---- */

/* The series, summed over the first axis for one panel of the second, and then over that too. */
typedef struct partial_sums {
    double at[2];
    int panel;
    double *slab, *line; /* [plane][order 1][side 2] and [plane][side 2] */
} partial_sums;

/* to[i] = the sum over k of the polynomial k at t, times from[k * stride + i] */
FOR_EACH_CPU static void sum_series(int order, double t, const double *from, int64_t stride,
                                    int64_t count, double *to) {
    double polynomials[MOST];
    list_polynomials(order, t, polynomials);
    memcpy(to, from, count * sizeof *to);
    for (int k = 1; k < order; k++)
        htlr_add_multiple(count, polynomials[k], from + k * stride, to);
}

static void move_to_line(const htlr_expansion *table, const double at[2], partial_sums *sums) {
    const htlr_expansion_axis *axes = table->axes;
    const int64_t line = htlr_expansion_side(&axes[2]),
                  layer = htlr_expansion_side(&axes[1]) * line, slab = axes[1].order * line;
    double t[2];
    const int first = locate(&axes[0], at[0], &t[0]), second = locate(&axes[1], at[1], &t[1]);
    const bool moved = at[0] != sums->at[0] || second != sums->panel;
    for (int plane = 0; plane < table->planes && (moved || at[1] != sums->at[1]); plane++) {
        if (moved)
            sum_series(axes[0].order, t[0],
                       table->data + plane * htlr_expansion_size(table) +
                           first * axes[0].order * layer + second * slab,
                       layer, slab, sums->slab + plane * slab);
        sum_series(axes[1].order, t[1], sums->slab + plane * slab, line, line,
                   sums->line + plane * line);
    }
    *sums = (partial_sums){{at[0], at[1]}, second, sums->slab, sums->line};
}

static double sign_of(double x) {
    return (x > 0) - (x < 0);
}

/* Clenshaw's recurrence, for points of one panel side by side. */
FOR_EACH_CPU static void sum_run(const htlr_expansion *table, const partial_sums *sums, int panel,
                                 int count, const double *t, const double *x, double *values) {
    const int order = table->axes[2].order, side = htlr_expansion_side(&table->axes[2]);
    for (int plane = 0; plane < table->planes; plane++) {
        const double *c = sums->line + plane * side + panel * order;
        const unsigned odd = table->odd[plane];
        const double sign =
            (odd & 1 ? sign_of(sums->at[0]) : 1) * (odd & 2 ? sign_of(sums->at[1]) : 1);
        for (int first = 0; first < count; first += LANES) {
            double next[LANES] = {0}, after[LANES] = {0};
            for (int k = order - 1; k; k--) {
#pragma omp simd
                for (int i = 0; i < LANES; i++) {
                    const double own = (c[k] - after[i]) + 2 * t[first + i] * next[i];
                    after[i] = next[i];
                    next[i] = own;
                }
            }
#pragma omp simd
            for (int i = 0; i < LANES; i++)
                next[i] = ((c[0] - after[i]) + t[first + i] * next[i]) * sign;
            for (int i = first; i < count && i < first + LANES; i++)
                values[i * table->planes + plane] = next[i - first] * (odd & 4 ? sign_of(x[i]) : 1);
        }
    }
}

htlr_status htlr_expansion_evaluate(const htlr_expansion *table, int dim, int64_t count,
                                    const double *d, double *values) {
    if (!table->data) {
        memset(values, 0, count * table->planes * sizeof *values);
        return HTLR_OK;
    }
    const int64_t line = (int64_t)table->planes * htlr_expansion_side(&table->axes[2]);
    const double *first = dim > 2 ? d : NULL, *second = dim > 1 ? d + (dim - 2) * count : NULL,
                 *last = d + (dim - 1) * count;
    htlr_arena arena = {0};
    partial_sums sums = {.panel = -1,
                         .line = HTLR_TAKE(&arena, line * (table->axes[1].order + 1), double)};
    if (!sums.line)
        return HTLR_ERROR_MEMORY;
    sums.slab = sums.line + line;
    double t[RUN] = {0};
    for (int64_t i = 0, run = 0; i < count; i += run) {
        const double at[] = {first ? first[i] : 0, second ? second[i] : 0};

        const int panel = locate(&table->axes[2], last[i], t);
        for (run = 1; run < RUN && i + run < count && (!first || first[i + run] == at[0]) &&
                      (!second || second[i + run] == at[1]) &&
                      locate(&table->axes[2], last[i + run], t + run) == panel;)
            run++;
        move_to_line(table, at, &sums);
        sum_run(table, &sums, panel, (int)run, t, last + i, values + i * table->planes);
    }
    htlr_arena_release(&arena);
    return HTLR_OK;
}
