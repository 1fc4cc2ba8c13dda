#include "quadrature/average.h"

#include <math.h>
#include <stdatomic.h>
#include <string.h>

#include "base/numbers.h"
#include "quadrature/boxes.h"
#include "quadrature/series.h"

enum {
    KEPT_VALUES = 1 << 17,
    GROUP = 32, /* offsets whose rules share calls of the kernel */
    GROUP_VALUES = 4 * HTLR_MAX_RULE_SUMS,
    ROUNDS = 4,       /* of rising orders for a group */
    ATTEMPTS = 3,     /* at one offset */
    BUDGET = 1 << 25, /* kernel values for each of those */
};

/* The tolerance is relative to a value, unless the kernel cancels to less than this of its size. */
static const double CANCELLATION = 1e-3;
static const double ROUNDING = 1e-15;
static const double ROUGH = 0.03; /* the error of the open rule; a blend is far closer */

enum { EMPTY, CLAIMED, READY };

struct htlr_average {
    htlr_kernel kernel;
    int cells, planes;
    double steps[3];
    double precision, floor;
    htlr_pair_table table;

    /* The nearest offsets cost the most and recur the most, so they are kept once found. */
    int64_t reach[3];
    atomic_char *states;
    double *kept;
};

/* ---- Set-up ---- */

/* Roughly the largest value of the average, from along a ray. */
static htlr_status find_scale(const htlr_average *a, const htlr_grid *grid, bool own,
                              double *scale) {
    static const double RAY[] = {0.81, 0.47, 0.35};
    const int dim = grid->dim;
    double least = INFINITY, farthest = INFINITY;
    for (int k = 0; k < dim && k < 3; k++) {
        least = fmin(least, a->steps[k]);
        farthest = fmin(farthest, a->steps[k] * (double)grid->cells[HTLR_AXES - dim + k]);
    }
    *scale = 0;
    for (int power = own ? -20 : -2; ldexp(least, power) <= farthest; power++) {
        double x[3] = {0}, y[3] = {0}, value[HTLR_MAX_PLANES], share = 1;
        for (int k = 0; k < dim && k < 3; k++) {
            x[k] = RAY[k] * ldexp(least, power);
            share *= fmin(ldexp(least, power) / a->steps[k], 1);
        }
        HTLR_TRY(htlr_kernel_evaluate(&a->kernel, 1, x, y, value));
        *scale = fmax(*scale, share * htlr_entry_size(a->planes, value));
    }
    return HTLR_OK;
}

/* Returns how many offsets are kept. */
static int64_t choose_reach(htlr_average *a, const htlr_grid *grid) {
    int64_t size = 1;
    for (int64_t former = 0; size > former;) {
        former = size;
        for (int k = 0; k < grid->dim && k < 3; k++) {
            const int64_t grown = size / (2 * a->reach[k] + 1) * (2 * a->reach[k] + 3);
            if (a->reach[k] < grid->cells[HTLR_AXES - grid->dim + k] &&
                grown * a->planes <= KEPT_VALUES) {
                a->reach[k]++;
                size = grown;
            }
        }
    }
    return size;
}

htlr_status htlr_average_create(const htlr_kernel *kernel, const htlr_grid *grid, int cells,
                                double tolerance, bool own, htlr_arena *arena,
                                htlr_average **average) {
    htlr_average *a = *average = HTLR_TAKE(arena, 1, htlr_average);
    double scale = 0;
    if (!a)
        return HTLR_ERROR_MEMORY;
    a->kernel = *kernel;
    a->cells = cells;
    a->planes = htlr_kernel_planes(kernel);
    a->precision = tolerance / 10;
    memcpy(a->steps, grid->step + htlr_grid_first_axis(grid), grid->dim * sizeof *a->steps);
    for (int tent = 0; tent < cells; tent++)
        htlr_list_pairs(tent, a->table.pairs[tent]);
    /* A tail that fades away is not followed to the last digit: a whole row of such errors is still
     * within the tolerance. */
    HTLR_TRY(find_scale(a, grid, own, &scale));
    a->floor = fmax(0.01 * a->precision * scale / (double)htlr_grid_size(grid), 1e-290);
    const int64_t size = choose_reach(a, grid);
    a->states = HTLR_TAKE(arena, size, atomic_char);
    a->kept = HTLR_TAKE(arena, size * a->planes, double);
    return arena->status;
}

/* ---- One offset ---- */

typedef struct offset {
    htlr_box box;
    bool whole;    /* a whole number of cells along each axis, and so an entry of K */
    bool central;  /* 0 along some axis */
    int64_t place; /* among those kept, or -1 */
    double precision;
    double *value;
} offset;

static void locate(const htlr_average *a, int64_t stride, const double *x, const double *y,
                   offset *o) {
    o->whole = true;
    o->central = false;
    o->place = 0;
    o->box.log_unit = 0;
    for (int k = 0; k < a->kernel.dim && k < 3; k++) {
        const double given = (x[k * stride] - y[k * stride]) / a->steps[k], rounded = rint(given);
        const bool whole = fabs(given - rounded) <= 1e-15 * fabs(given);
        const double n = whole ? rounded : given, half = 0.5 * a->cells;
        o->box.spans[k] = (htlr_box_axis){{fabs(n) - half, fabs(n) + half}, {1, 1}, a->cells == 2};
        o->box.steps[k] = n < 0 ? -a->steps[k] : a->steps[k];
        o->whole = o->whole && whole;
        o->central = o->central || n == 0;
        o->place = whole && o->place >= 0 && fabs(n) <= (double)a->reach[k]
                       ? o->place * (2 * a->reach[k] + 1) + (int64_t)n + a->reach[k]
                       : -1;
    }
}

static bool recall(const htlr_average *a, const offset *o) {
    if (o->place < 0 || atomic_load(&a->states[o->place]) != READY)
        return false;
    memcpy(o->value, a->kept + o->place * a->planes, a->planes * sizeof *o->value);
    return true;
}

/* Where the box is its own mirror image, the odd planes of a kernel must come out as 0 and not as
 * the `noise` of their sums. */
static void finish(htlr_average *a, const offset *o, double noise) {
    char expected = EMPTY;
    for (int plane = 0; o->central && plane < a->planes; plane++)
        o->value[plane] = fabs(o->value[plane]) > noise ? o->value[plane] : 0;
    if (o->place < 0 || !atomic_compare_exchange_strong(&a->states[o->place], &expected, CLAIMED))
        return;
    memcpy(a->kept + o->place * a->planes, o->value, a->planes * sizeof *o->value);
    atomic_store(&a->states[o->place], READY);
}

static double allowed_error(const htlr_average *a, const offset *o, const double *value,
                            double magnitude) {
    return fmax(o->precision * fmax(htlr_entry_size(a->planes, value), CANCELLATION * magnitude),
                fmax(a->floor, ROUNDING * magnitude));
}

static htlr_status refuse(const htlr_average *a, const offset *o, const htlr_box_integral *best) {
    double x[3] = {0};
    for (int k = 0; k < a->kernel.dim && k < 3; k++)
        x[k] = (o->box.spans[k].ends[0] + 0.5 * a->cells) * o->box.steps[k];
    const htlr_point_text point = htlr_describe_point(a->kernel.dim, 1, x, 0);
    if (best->diverges)
        return HTLR_FAIL(HTLR_ERROR_KERNEL,
                         "the kernel is not integrable over the cell at x - y = %s, even as a "
                         "principal value; give self (--self), and the quadrature midpoint or cell",
                         point.text);
    return HTLR_FAIL(HTLR_ERROR_ACCURACY,
                     "cannot average the kernel over the cell at x - y = %s: reached about %.1e. "
                     "It has a jump or a kink there, or noise; loosen the tolerance, or use the "
                     "quadrature midpoint",
                     point.text, best->error / best->magnitude);
}

/* How much the kernel cancels shows only in the result, so another attempt may have to follow.
 * Between the offsets of cells nothing is refused: no entry depends on a value that is rough. */
static htlr_status integrate(htlr_average *a, htlr_cubature *c, const offset *o) {
    htlr_box_goal goal = {o->precision, a->floor, o->whole ? BUDGET : BUDGET / 16};
    htlr_box_integral best, next;
    int64_t start = c->cost;
    HTLR_TRY(htlr_integrate_box(c, &o->box, goal, &best));
    for (int attempt = 1; attempt < ATTEMPTS && !best.diverges; attempt++) {
        const double excess = best.error / allowed_error(a, o, best.value, best.magnitude);
        if (excess <= 5 || c->cost - start > goal.budget)
            break;
        goal.precision /= 2 * excess;
        goal.floor /= 2 * excess;
        start = c->cost;
        HTLR_TRY(htlr_integrate_box(c, &o->box, goal, &next));
        if (next.diverges || next.error >= best.error)
            break;
        best = next;
    }
    if (o->whole && (best.diverges || best.error > 5 * (o->precision * best.magnitude + a->floor)))
        return refuse(a, o, &best);
    memcpy(o->value, best.value, a->planes * sizeof *o->value);
    finish(a, o, fmax(0.1 * best.error, ROUNDING * best.magnitude));
    return HTLR_OK;
}

/* ---- Many ---- */

/* Offsets that may need only one box each. Those that need more are left to `integrate`. */
static htlr_status integrate_group(htlr_average *a, htlr_cubature *c, int count, offset *group) {
    const int dim = a->kernel.dim, length = htlr_rule_sums(a->planes);
    double sums[2 * GROUP_VALUES], error[HTLR_MAX_PLANES];
    for (int round = 1; count; round++) {
        int left = 0;
        for (int i = 0; i < 2 * count; i++)
            HTLR_TRY(htlr_cubature_add(c, &group[i / 2].box, i % 2 ? ~0U : 0, sums + i * length));
        HTLR_TRY(htlr_cubature_flush(c));
        for (int i = 0; i < count; i++) {
            const double *open = sums + 2 * i * length;
            offset *o = &group[i];
            const double doubt =
                htlr_cubature_blend(c, &o->box, open, open + length, o->value, error);
            if (doubt <= allowed_error(a, o, o->value, open[a->planes]))
                finish(a, o, ROUNDING * open[a->planes]);
            else if (round < ROUNDS && htlr_raise_orders(dim, &o->box))
                group[left++] = *o;
            else
                HTLR_TRY(integrate(a, c, o));
        }
        count = left;
    }
    return HTLR_OK;
}

htlr_status htlr_average_values(htlr_average *average, bool rough, int64_t count, const double *x,
                                const double *y, double *values) {
    htlr_average *a = average;
    const int most = (int)htlr_min(GROUP, GROUP_VALUES / htlr_rule_sums(a->planes));
    htlr_cubature c;
    offset group[GROUP];
    int waiting = 0;
    htlr_cubature_begin(&a->kernel, &a->table, &c);
    for (int64_t i = 0; i < count; i++) {
        offset *o = &group[waiting];
        o->value = values + i * a->planes;
        locate(a, count, x + i, y + i, o);
        if (recall(a, o))
            continue;
        o->precision = rough && o->place < 0 ? ROUGH : a->precision;
        if (htlr_suggest_orders(a->kernel.dim, o->precision, &o->box) >= 0) {
            HTLR_TRY(integrate(a, &c, o));
        } else if (++waiting == most) {
            HTLR_TRY(integrate_group(a, &c, waiting, group));
            waiting = 0;
        }
    }
    return integrate_group(a, &c, waiting, group);
}
