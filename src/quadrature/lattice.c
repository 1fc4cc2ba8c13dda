/* E of a monomial is found with a smooth window w around it, which is flat about 0 and so wide that
 * the lattice resolves it. No integral is needed. With S(h) for the sum at the spacing h,
 *
 *     E(h) = S(h / 2) - S(h) + E(h / 2),
 *
 * and E(h / 2) may take a window of half the width. So E is a series whose terms cost the same. */
#include "quadrature/lattice.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "quadrature/series.h"

enum {
    POWERS = 6,
    REACH = HTLR_MAX_TAP_REACH,
    MOST_MONOMIALS = 56,
    LEAST_TERMS = 3,
    MOST_TERMS = 48,
    MOST_DOUBLINGS = 12, /* from the spacing of an axis to the longest */
    MOST_NODES = 2 * 24 * (MOST_DOUBLINGS + 10),
    LINES = 8 /* in a call of the kernel */
};

/* Stirling's interpolation: u(t) is the sum over m of a polynomial times a difference at 0. */
static const double POLYNOMIALS[POWERS][POWERS] = {{1},
                                                   {0, 1},
                                                   {0, 0, 1.0 / 2},
                                                   {0, -1.0 / 6, 0, 1.0 / 6},
                                                   {0, 0, -1.0 / 24, 0, 1.0 / 24},
                                                   {0, 4.0 / 120, 0, -5.0 / 120, 0, 1.0 / 120}};
static const double DIFFERENCES[POWERS][2 * REACH + 1] = {
    {0, 0, 0, 1, 0, 0, 0},       {0, 0, -0.5, 0, 0.5, 0, 0}, {0, 0, 1, -2, 1, 0, 0},
    {0, -0.5, 1, 0, -1, 0.5, 0}, {0, 1, -4, 6, -4, 1, 0},    {-0.5, 2, -2.5, 0, 2.5, -2, 0.5}};

/* A sum along one axis, in cells. Its weights include the window and each power of the node. */
typedef struct axis_sum {
    int count;
    double nodes[MOST_NODES], weights[POWERS][MOST_NODES];
} axis_sum;

typedef struct corrector {
    const htlr_kernel *kernel;
    const htlr_grid *grid;
    int planes, degree, count;
    htlr_index powers[MOST_MONOMIALS];
    double edge, radius;          /* of the window's flank and its middle, in spacings */
    double sizes[MOST_MONOMIALS]; /* of the monomials within it */
    axis_sum sums[2][HTLR_AXES];  /* S(h) and S(h / 2) */
    htlr_entry_series moments[MOST_MONOMIALS];
    double noises[MOST_MONOMIALS];
    long double term[MOST_MONOMIALS][HTLR_MAX_PLANES]; /* its sums cancel by 1e3 and more */
    double magnitude;                                  /* of the term's sums for the constant */
    double x[HTLR_AXES * LINES * MOST_NODES], y[HTLR_AXES * LINES * MOST_NODES];
    double *values;
} corrector;

/* ---- The singularity ---- */

/* How much k differs between some points at a distance r and one at half that. A constant is no
 * singularity, and a logarithm then counts as the power 0. */
static htlr_status measure_variation(const corrector *c, double r, double *variation) {
    enum { POINTS = 9 };
    const int dim = c->kernel->dim;
    double x[HTLR_AXES * POINTS], size = 0;
    for (int k = 0; k < dim; k++)
        for (int i = 0; i < POINTS; i++)
            x[k * POINTS + i] =
                (i ? r : r / 4) * (1 + htlr_random_uniform(k, i)) * (i >> k & 1 ? -1 : 1);
    HTLR_TRY(htlr_kernel_evaluate(c->kernel, POINTS, x, c->y, c->values));
    *variation = 0;
    for (int i = c->planes; i < POINTS * c->planes; i++) {
        *variation += fabs(c->values[i] - c->values[i % c->planes]);
        size += fabs(c->values[i]);
    }
    *variation = *variation > 1e-13 * size ? *variation : 0;
    return HTLR_OK;
}

static htlr_status choose_monomials(corrector *c, int order, double shortest) {
    const int first = htlr_grid_first_axis(c->grid);
    double outer = 0, inner = 0;
    HTLR_TRY(measure_variation(c, ldexp(shortest, -16), &outer));
    HTLR_TRY(measure_variation(c, ldexp(shortest, -17), &inner));
    const double s = c->grid->dim + (inner > 0 && outer > 0 ? log2(outer / inner) : order);
    if (s < 0.02)
        return HTLR_FAIL(HTLR_ERROR_KERNEL,
                         "the quadrature order%d needs a weakly singular kernel, and this one "
                         "grows as r^%.2g in %d dimensions; use the quadrature cell or galerkin, "
                         "or give self",
                         order, s - c->grid->dim, c->grid->dim);
    c->degree = (int)fmax(floor(order - s - 0.01), 0);
    htlr_region all;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        all.lower[axis] = 0;
        all.upper[axis] = axis < first ? 1 : c->degree + 1;
    }
    for (int64_t i = 0; i < htlr_region_size(&all); i++) {
        const htlr_index powers = htlr_region_index(&all, i);
        if (powers.at[0] + powers.at[1] + powers.at[2] <= c->degree)
            c->powers[c->count++] = powers;
    }
    return HTLR_OK;
}

/* ---- The sums ---- */

static double window(const corrector *c, double t) {
    return 0.5 * (erfc((fabs(t) - c->radius) / c->edge) - erfc((fabs(t) + c->radius) / c->edge));
}

/* The window is as wide in space along every axis, since only the longest spacing decides where the
 * lattice resolves k. Along a finer axis k is smooth on the scale of the distance, so each ring
 * between two more windows is summed on a lattice twice as coarse as the last. */
static double weight_at(const corrector *c, int64_t n, int doublings) {
    double weight = 0, inner = 0;
    for (int m = 0; m <= doublings && n % ((int64_t)1 << m) == 0; m++) {
        const double outer = m < doublings ? window(c, ldexp((double)n, -m - 1)) : 1;
        weight += ldexp(outer - inner, m);
        inner = outer;
    }
    return weight;
}

/* `width` is the longest spacing, in cells of this axis. */
static void make_sum(const corrector *c, double spacing, double width, axis_sum *sum) {
    const int doublings = (int)fmax(floor(log2(width)) - 1, 0);
    const double end = 2 * c->radius;
    for (int64_t n = 0, stride = 1; (double)n * spacing <= end * width; n += stride) {
        const double t = (double)n * spacing;
        const double weight = spacing * weight_at(c, n, doublings) * window(c, t / width);
        for (int sign = n ? -1 : 1; sign <= 1; sign += 2, sum->count++) {
            sum->nodes[sum->count] = sign * t;
            for (int power = 0; power < POWERS; power++)
                sum->weights[power][sum->count] = weight * pow(sign * t, power);
        }
        if (stride < (int64_t)1 << doublings && (double)n >= 2 * end * (double)stride &&
            n % (2 * stride) == 0)
            stride *= 2;
    }
}

static void add_line(corrector *c, const axis_sum sums[HTLR_AXES], int line, double factor,
                     const double *values) {
    const int i = line / sums[1].count, j = line % sums[1].count;
    for (int plane = 0; plane < c->planes; plane++) {
        double along[POWERS] = {0}, size = 0;
        for (int n = 0; n < sums[2].count; n++) {
            size += fabs(sums[2].weights[0][n] * values[n * c->planes + plane]);
            for (int power = 0; power < POWERS; power++)
                along[power] += sums[2].weights[power][n] * values[n * c->planes + plane];
        }
        c->magnitude += fabs(factor * sums[0].weights[0][i] * sums[1].weights[0][j]) * size;
        for (int m = 0; m < c->count; m++) {
            const int64_t *powers = c->powers[m].at;
            c->term[m][plane] += factor * sums[0].weights[powers[0]][i] *
                                 sums[1].weights[powers[1]][j] * along[powers[2]];
        }
    }
}

/* The sum on the lattice shrunk by `scale`, with y at its nodes and x at 0. */
static htlr_status add_sum(corrector *c, const axis_sum sums[HTLR_AXES], double scale,
                           double factor) {
    const int lines = sums[0].count * sums[1].count, length = sums[2].count;
    for (int first = 0; first < lines; first += LINES) {
        const int count = (int)htlr_min(LINES, lines - first);
        double *x = c->x;
        for (int axis = htlr_grid_first_axis(c->grid); axis < HTLR_AXES; axis++)
            for (int line = first; line < first + count; line++) {
                const int across = axis ? line % sums[1].count : line / sums[1].count;
                for (int n = 0; n < length; n++)
                    *x++ = -scale * c->grid->step[axis] * sums[axis].nodes[axis < 2 ? across : n];
            }
        /* The first node of all is 0, which takes no part. */
        if (!first)
            c->x[0] = scale * c->grid->step[htlr_grid_first_axis(c->grid)];
        HTLR_TRY(htlr_kernel_evaluate(c->kernel, count * length, c->x, c->y, c->values));
        if (!first)
            memset(c->values, 0, c->planes * sizeof *c->values);
        for (int line = 0; line < count; line++)
            add_line(c, sums, first + line, factor, c->values + line * length * c->planes);
    }
    return HTLR_OK;
}

static htlr_status add_term(corrector *c, int depth, double precision, bool *settled) {
    const double scale = ldexp(1, -depth);
    const double volume = htlr_grid_cell_volume(c->grid) * pow(scale, c->grid->dim);
    double size = 0;
    memset(c->term, 0, sizeof c->term);
    c->magnitude = 0;
    HTLR_TRY(add_sum(c, c->sums[0], scale, -volume));
    HTLR_TRY(add_sum(c, c->sums[1], scale, volume));
    for (int m = 0; m < c->count; m++) {
        const int64_t *powers = c->powers[m].at;
        const double shrunk = pow(scale, (double)(powers[0] + powers[1] + powers[2]));
        const double noise = 1e-15 * c->magnitude * c->sizes[m] * shrunk;
        double term[HTLR_MAX_PLANES];
        for (int plane = 0; plane < c->planes; plane++)
            term[plane] = (double)c->term[m][plane] * shrunk;
        htlr_entry_series_add(&c->moments[m], c->planes, term, 0.1 * noise);
        c->noises[m] += noise;
        size = fmax(size, htlr_entry_size(c->planes, c->moments[m].limit));
    }
    *settled = depth + 1 >= LEAST_TERMS && (c->noises[0] > 0 || depth == MOST_TERMS / 2);
    for (int m = 0; m < c->count; m++)
        *settled = *settled && c->moments[m].change <= fmax(precision * size, 0.1 * c->noises[m]);
    return HTLR_OK;
}

static htlr_status find_moments(corrector *c, int order, double tolerance) {
    const int first = htlr_grid_first_axis(c->grid);
    const double precision = tolerance / 100, digits = fmin(8 - log(precision), 36);
    double shortest = INFINITY, longest = 0;
    bool settled = false;
    for (int axis = first; axis < HTLR_AXES; axis++) {
        shortest = fmin(shortest, c->grid->step[axis]);
        longest = fmax(longest, c->grid->step[axis]);
    }
    HTLR_REQUIRE(longest <= ldexp(shortest, MOST_DOUBLINGS),
                 "the quadrature order%d does not go with cells of %.3g to 1; use cell or galerkin",
                 order, longest / shortest);
    HTLR_TRY(choose_monomials(c, order, shortest));
    /* Both the window's spectrum at 2 pi and its slope at 0 are then exp(-digits). */
    c->edge = sqrt(digits) / M_PI;
    c->radius = digits / M_PI;
    for (int m = 0; m < c->count; m++)
        c->sizes[m] = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const double width = longest / c->grid->step[axis];
        for (int halved = 0; halved < 2; halved++)
            if (axis < first)
                c->sums[halved][axis] = (axis_sum){1, {0}, {{1}}};
            else
                make_sum(c, halved ? 0.5 : 1, width, &c->sums[halved][axis]);
        for (int m = 0; m < c->count; m++)
            c->sizes[m] *= pow(0.7 * c->radius * width, (double)c->powers[m].at[axis]);
    }
    for (int depth = 0; depth < MOST_TERMS && !settled; depth++)
        HTLR_TRY(add_term(c, depth, precision, &settled));
    return settled ? HTLR_OK
                   : HTLR_FAIL(HTLR_ERROR_ACCURACY,
                               "the corrections of the quadrature order%d do not converge: the "
                               "kernel must be smooth but for a weak singularity at x = y",
                               order);
}

/* ---- The stencil ---- */

/* The weight at an offset for each unit of E on a monomial. */
static double tap_weight(const corrector *c, htlr_index offset, htlr_index powers) {
    double sum = 0;
    for (int m = 0; m < c->count; m++) {
        double product = 1;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            product *= POLYNOMIALS[c->powers[m].at[axis]][powers.at[axis]] *
                       DIFFERENCES[c->powers[m].at[axis]][REACH + offset.at[axis]];
        sum += product;
    }
    return sum;
}

/* A moment within its noise is one that symmetry makes 0, and gets no taps. */
static void find_tap(const corrector *c, htlr_index offset, double *entry) {
    memset(entry, 0, c->planes * sizeof *entry);
    for (int m = 0; m < c->count; m++) {
        const double weight = tap_weight(c, offset, c->powers[m]);
        for (int plane = 0; plane < c->planes; plane++)
            if (fabs(c->moments[m].limit[plane]) > c->noises[m])
                entry[plane] += weight * c->moments[m].limit[plane];
    }
}

static htlr_status make_stencil(const corrector *c, htlr_arena *arena, double *centre,
                                htlr_near_stencil *stencil) {
    const htlr_region all = {{-REACH, -REACH, -REACH}, {REACH + 1, REACH + 1, REACH + 1}};
    htlr_index *offsets = HTLR_TAKE(arena, HTLR_MAX_TAPS, htlr_index);
    double *entries = HTLR_TAKE(arena, HTLR_MAX_TAPS * c->planes, double);
    HTLR_TRY(arena->status);
    *stencil = (htlr_near_stencil){0, offsets, entries};
    for (int64_t i = 0; i < htlr_region_size(&all); i++) {
        const htlr_index offset = htlr_region_index(&all, i);
        double *entry = htlr_is_zero(offset) ? centre : entries + stencil->count * c->planes;
        bool on_grid = true;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            on_grid = on_grid && (c->grid->periodic[axis] ||
                                  fabs((double)offset.at[axis]) < (double)c->grid->cells[axis]);
        find_tap(c, offset, entry);
        if (on_grid && entry != centre && htlr_entry_size(c->planes, entry) > 0)
            offsets[stencil->count++] = offset;
    }
    return HTLR_OK;
}

htlr_status htlr_correct_lattice(const htlr_kernel *kernel, const htlr_grid *grid, int order,
                                 double tolerance, htlr_arena *arena, double *centre,
                                 htlr_near_stencil *stencil) {
    const int planes = htlr_kernel_planes(kernel);
    htlr_arena scratch = {0};
    corrector *c = HTLR_TAKE(&scratch, 1, corrector);
    double *values = HTLR_TAKE(&scratch, LINES * MOST_NODES * planes, double);
    htlr_status status = c && values ? HTLR_OK : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK) {
        c->kernel = kernel;
        c->grid = grid;
        c->planes = planes;
        c->values = values;
        status = find_moments(c, order, tolerance);
    }
    if (status == HTLR_OK)
        status = make_stencil(c, arena, centre, stencil);
    htlr_arena_release(&scratch);
    return status;
}
