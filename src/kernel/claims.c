#include "kernel/claims.h"

#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"

enum { PAIRS = 384, SEED = 0xc1a1 };

/* A NaN that no arithmetic produces. It shows which values a callback wrote. */
static const uint64_t UNWRITTEN = 0x7ff8c1a1c1a1c1a1U;

typedef struct pairs {
    double x[3 * PAIRS], y[3 * PAIRS], *values;
} pairs;

typedef struct trial {
    const htlr_kernel *kernel;
    double slack, largest;
    pairs first, moved;
} trial;

/* Rounded so that sums and differences of coordinates are exact. */
static double snap(const htlr_grid *grid, int axis, double coordinate) {
    const double reach = fabs(grid->origin[axis]) + (double)grid->cells[axis] * grid->step[axis];
    const double quantum = ldexp(1, ilogb(reach) - 50);
    return round(coordinate / quantum) * quantum;
}

/* Pair i has an offset of any scale, in two places. On an axis of one cell, the two points lie
 * within that cell. */
static void choose_pair(const htlr_grid *grid, int i, trial *t) {
    const double scale = htlr_random_uniform(SEED, i);
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < grid->dim; k++, axis++) {
        const uint64_t seed = SEED + 1 + k;
        const double room = (double)grid->cells[axis] - 1;
        const double span =
            fmin(room, floor(htlr_random_uniform(seed, 4 * i) * (1 + pow(room + 1, scale))));
        const double apart = room == 0 ? 0.25 : (k == i % grid->dim ? fmax(span, 1) : span);
        const double offset = snap(grid, axis, apart * grid->step[axis]);
        const bool flipped = htlr_random_bits(seed, 4 * i + 1) & 1;
        for (int copy = 0; copy < 2; copy++) {
            pairs *place = copy ? &t->moved : &t->first;
            const double where = htlr_random_uniform(seed, 4 * i + 2 + copy);
            const double cell = room == 0 ? 0.5 * where - 0.375 : floor(where * (room - apart + 1));
            const double lower = snap(grid, axis, htlr_grid_coordinate(grid, axis, cell));
            place->x[k * PAIRS + i] = flipped ? lower + offset : lower;
            place->y[k * PAIRS + i] = flipped ? lower : lower + offset;
        }
    }
}

/* A callback whose values are larger than declared would write past the end of later batches. */
static htlr_status check_scalar(trial *t) {
    const htlr_block_shape shape = htlr_kernel_shape(t->kernel);
    const int expected = htlr_planes(shape) * PAIRS;
    int written = 0;
    for (int i = 0; i < HTLR_MAX_PLANES * PAIRS; i++)
        memcpy(&t->first.values[i], &UNWRITTEN, sizeof UNWRITTEN);
    HTLR_TRY(htlr_kernel_sample(t->kernel, PAIRS, t->first.x, t->first.y, t->first.values));
    for (int i = 0; i < HTLR_MAX_PLANES * PAIRS; i++) {
        uint64_t bits = 0;
        memcpy(&bits, &t->first.values[i], sizeof bits);
        written += bits != UNWRITTEN;
    }
    if (written == expected)
        return HTLR_OK;
    char size[32] = "";
    if (htlr_numbers(shape) > 1)
        (void)snprintf(size, sizeof size, " and %d x %d", shape.rows, shape.columns);
    return HTLR_FAIL(HTLR_ERROR_KERNEL,
                     "the kernel is declared %s%s, but wrote %d numbers for %d pairs instead of %d",
                     shape.reals == 1 ? "real" : "complex", size, written, PAIRS, expected);
}

/* "it", "its real part", "the real part of its entry (1, 2)" */
static htlr_point_text name_plane(htlr_block_shape shape, int plane) {
    const char *part = plane % 2 ? "imaginary" : "real";
    const int number = plane / shape.reals;
    htlr_point_text name = {"it"};
    if (htlr_numbers(shape) > 1)
        (void)snprintf(name.text, sizeof name.text, "%s%s%sits entry (%d, %d)",
                       shape.reals > 1 ? "the " : "", shape.reals > 1 ? part : "",
                       shape.reals > 1 ? " part of " : "", number / shape.columns + 1,
                       number % shape.columns + 1);
    else if (shape.reals > 1)
        (void)snprintf(name.text, sizeof name.text, "its %s part", part);
    return name;
}

/* Whether k on the pairs (x, y), or its transpose, is what it was on the first ones. */
static htlr_status check_equal(trial *t, const double *x, const double *y, bool transposed,
                               const char *claim) {
    const htlr_block_shape shape = htlr_kernel_shape(t->kernel),
                           read = transposed ? htlr_transposed(shape) : shape;
    const int dim = t->kernel->dim, planes = htlr_planes(shape);
    const double *before = t->first.values;
    HTLR_TRY(htlr_kernel_evaluate(t->kernel, PAIRS, x, y, t->moved.values));
    for (int i = 0; i < PAIRS * planes; i++) {
        const int plane = i % planes, number = plane / shape.reals;
        const double after =
            t->moved
                .values[i + (htlr_number_at(read, number / shape.columns, number % shape.columns) -
                             number) *
                                shape.reals];
        if (fabs(after - before[i]) <= t->slack * (fabs(before[i]) + 1e-3 * t->largest))
            continue;
        const double *const points[4] = {t->first.x, t->first.y, x, y};
        htlr_point_text texts[4];
        for (int p = 0; p < 4; p++)
            texts[p] = htlr_describe_point(dim, PAIRS, points[p], i / planes);
        return HTLR_FAIL(HTLR_ERROR_KERNEL,
                         "the kernel is declared %s, but is not: %s is %.15g at x = %s, y = %s, "
                         "and %s%.15g at x = %s, y = %s",
                         claim, name_plane(shape, plane).text, before[i], texts[0].text,
                         texts[1].text,
                         transposed && shape.rows > 1 ? "that of its transpose " : "", after,
                         texts[2].text, texts[3].text);
    }
    return HTLR_OK;
}

/* Elsewhere in the box, and then about the origin, where construction evaluates it. */
static htlr_status check_invariance(trial *t) {
    HTLR_TRY(check_equal(t, t->moved.x, t->moved.y, false, "translation-invariant"));
    for (int i = 0; i < t->kernel->dim * PAIRS; i++) {
        t->moved.x[i] -= t->moved.y[i];
        t->moved.y[i] = 0;
    }
    return check_equal(t, t->moved.x, t->moved.y, false, "translation-invariant");
}

static htlr_status check_finite(trial *t) {
    HTLR_TRY(htlr_kernel_sample(t->kernel, PAIRS, t->first.x, t->first.x, t->moved.values));
    const int planes = htlr_kernel_planes(t->kernel);
    for (int i = 0; i < PAIRS * planes; i++)
        if (!isfinite(t->moved.values[i])) {
            const htlr_point_text point =
                htlr_describe_point(t->kernel->dim, PAIRS, t->first.x, i / planes);
            return HTLR_FAIL(HTLR_ERROR_KERNEL,
                             "the kernel is declared finite at x = y, but is not at %s",
                             point.text);
        }
    return HTLR_OK;
}

static htlr_status check_all(trial *t, htlr_fingerprint *fingerprint) {
    const htlr_kernel *kernel = t->kernel;
    HTLR_TRY(check_scalar(t));
    HTLR_TRY(htlr_kernel_evaluate(kernel, PAIRS, t->first.x, t->first.y, t->first.values));
    for (int i = 0; i < PAIRS * htlr_kernel_planes(kernel); i++) {
        t->largest = fmax(t->largest, fabs(t->first.values[i]));
        fingerprint->sum += t->first.values[i] / PAIRS * htlr_random_uniform(SEED - 1, i);
        fingerprint->magnitude += fabs(t->first.values[i]) / PAIRS;
    }
    if (htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        HTLR_TRY(check_invariance(t));
    if (htlr_kernel_is(kernel, HTLR_KERNEL_SYMMETRIC))
        HTLR_TRY(check_equal(t, t->first.y, t->first.x, true, "symmetric"));
    return htlr_kernel_is(kernel, HTLR_KERNEL_FINITE) ? check_finite(t) : HTLR_OK;
}

htlr_status htlr_check_claims(const htlr_kernel *kernel, const htlr_grid *grid, double slack,
                              htlr_fingerprint *fingerprint) {
    htlr_arena arena = {0};
    trial t = {.kernel = kernel, .slack = slack};
    *fingerprint = (htlr_fingerprint){0};
    /* The callback's own arithmetic on coordinates blurs the distance of neighbouring cells. */
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++)
        t.slack += 1e4 * DBL_EPSILON *
                   (fabs(grid->origin[axis]) / grid->step[axis] + (double)grid->cells[axis]);
    for (int i = 0; i < PAIRS; i++)
        choose_pair(grid, i, &t);
    t.first.values = HTLR_TAKE(&arena, (int64_t)PAIRS * HTLR_MAX_PLANES, double);
    t.moved.values = HTLR_TAKE(&arena, (int64_t)PAIRS * htlr_kernel_planes(kernel), double);
    const htlr_status status =
        t.first.values && t.moved.values ? check_all(&t, fingerprint) : HTLR_ERROR_MEMORY;
    htlr_arena_release(&arena);
    return status;
}
