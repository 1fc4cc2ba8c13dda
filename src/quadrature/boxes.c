#include "quadrature/boxes.h"

#include <math.h>
#include <string.h>

#include "quadrature/series.h"

enum {
    CUT_ABOVE = 13, /* an order at which two boxes are cheaper */
    LEAST_SHELLS = 20,
    MOST_SHELLS = 50,
    MOST_CUTS = 160
};

/* Of the error of the whole so far, for one small box. */
static const double BOX_SHARE = 1.0 / 32;
static const double ROUNDING = 4e-15;

typedef struct integrator {
    htlr_cubature *cubature;
    int dim, planes;
    htlr_box_goal goal;
    int64_t last_cost;
    double guess;     /* the precision for which orders are suggested */
    double magnitude; /* so far */
    /* Errors of boxes add up as far as they have one sign, and otherwise in squares. */
    double drift[HTLR_MAX_PLANES], scatter;
    double sums[2][HTLR_MAX_RULE_SUMS], value[HTLR_MAX_PLANES], error[HTLR_MAX_PLANES];
} integrator;

/* ---- Geometry ---- */

static double gap_of(const htlr_box *box, int k) {
    const double *ends = box->spans[k].ends;
    return ends[0] > 0 ? ends[0] : ends[1] < 0 ? -ends[1] : 0;
}

static bool holds_zero(int dim, const htlr_box *box) {
    for (int k = 0; k < dim; k++)
        if (gap_of(box, k) > 0)
            return false;
    return true;
}

/* Gauss's error falls as the power -2 p of the size of the largest ellipse about the span that is
 * free of zeros of r^2. */
int htlr_suggest_orders(int dim, double precision, htlr_box *box) {
    const float digits = 0.5F * logf((float)(10 / precision));
    double gaps[3] = {0}, most = CUT_ABOVE;
    int worst = -1;
    for (int k = 0; k < dim && k < 3; k++)
        gaps[k] = gap_of(box, k) * box->steps[k];
    for (int k = 0; k < dim && k < 3; k++) {
        const double *ends = box->spans[k].ends, a = gaps[(k + 1) % 3], b = gaps[(k + 2) % 3];
        const double aside = (a * a + b * b) / (box->steps[k] * box->steps[k]);
        const double axis = (sqrt(ends[0] * ends[0] + aside) + sqrt(ends[1] * ends[1] + aside)) /
                            (ends[1] - ends[0]);
        const double excess = axis > 1 ? axis - 1 + sqrt(axis * axis - 1) : 0;
        const double order = digits / (excess < 0.01 ? excess : logf((float)(1 + excess)));
        box->orders[k] = order < CUT_ABOVE ? 1 + (int)order : CUT_ABOVE;
        worst = order > most ? k : worst;
        most = order > most ? order : most;
    }
    return worst;
}

bool htlr_raise_orders(int dim, htlr_box *box) {
    for (int k = 0; k < dim; k++)
        if (box->orders[k] + 1 + box->orders[k] / 5 > HTLR_MAX_PAIR_ORDER)
            return false;
    for (int k = 0; k < dim; k++)
        box->orders[k] += 1 + box->orders[k] / 5;
    return true;
}

/* The part of a linear span between two points. */
static htlr_box_axis part_of(const htlr_box_axis *span, double from, double to) {
    const double *ends = span->ends, *weights = span->weights, length = ends[1] - ends[0];
    htlr_box_axis part = {.ends = {fmin(from, to), fmax(from, to)}};
    for (int i = 0; i < 2; i++)
        part.weights[i] = weights[0] * ((ends[1] - part.ends[i]) / length) +
                          weights[1] * ((part.ends[i] - ends[0]) / length);
    return part;
}

static bool straddles_zero(const htlr_box_axis *span) {
    return span->ends[0] < 0 && span->ends[1] > 0;
}

/* A kernel is likelier to have a kink where a coordinate is 0 than anywhere else. */
static htlr_box half_of(const htlr_box *box, int k, int side) {
    const htlr_box_axis *span = &box->spans[k];
    const double middle = 0.5 * (span->ends[0] + span->ends[1]);
    htlr_box half = *box;
    if (span->tent) {
        half.spans[k] = (htlr_box_axis){{middle, middle}, {1, 1}, false};
        half.spans[k].ends[side] = span->ends[side];
        half.spans[k].weights[side] = 0;
    } else {
        half.spans[k] = part_of(span, span->ends[side], straddles_zero(span) ? 0 : middle);
    }
    return half;
}

/* ---- Boxes away from 0 ---- */

static htlr_status apply_pair(integrator *n, const htlr_box *box, double *error) {
    HTLR_TRY(htlr_cubature_add(n->cubature, box, 0, n->sums[0]));
    HTLR_TRY(htlr_cubature_add(n->cubature, box, ~0U, n->sums[1]));
    HTLR_TRY(htlr_cubature_flush(n->cubature));
    *error = htlr_cubature_blend(n->cubature, box, n->sums[0], n->sums[1], n->value, n->error);
    return HTLR_OK;
}

/* Where closing the last open rule changes it the most. */
static htlr_status find_roughest(integrator *n, const htlr_box *box, int *roughest) {
    double most = -1;
    for (int k = 0; k < n->dim; k++) {
        double change = 0;
        HTLR_TRY(htlr_cubature_add(n->cubature, box, ~(1U << k), n->sums[0]));
        HTLR_TRY(htlr_cubature_flush(n->cubature));
        for (int plane = 0; plane < n->planes; plane++)
            change += fabs(n->sums[1][plane] - n->sums[0][plane]);
        *roughest = change > most ? k : *roughest;
        most = fmax(most, change);
    }
    return HTLR_OK;
}

static double allowed_error(const integrator *n, double magnitude) {
    return fmax(n->goal.floor, n->goal.precision * fmax(magnitude, BOX_SHARE * n->magnitude));
}

/* Raises the orders for as long as that gains much. *cut stays negative if it was enough. */
static htlr_status try_orders(integrator *n, htlr_box *box, bool last, int *cut) {
    double error = INFINITY, former = INFINITY;
    do {
        former = error;
        HTLR_TRY(apply_pair(n, box, &error));
        if (last || error <= allowed_error(n, n->sums[0][n->planes]))
            return HTLR_OK;
    } while (error < former / 8 && htlr_raise_orders(n->dim, box));
    return find_roughest(n, box, cut);
}

/* Adds to `total`, whose error is the plain sum. */
static htlr_status add_box(integrator *n, htlr_box box, int cuts, htlr_box_integral *total) {
    const bool last = cuts == MOST_CUTS || n->cubature->cost > n->last_cost;
    int cut = htlr_suggest_orders(n->dim, n->guess, &box);
    cut = cuts < MOST_CUTS ? cut : -1;
    if (cut < 0)
        HTLR_TRY(try_orders(n, &box, last, &cut));
    if (cut >= 0) {
        const int nearer = box.spans[cut].ends[1] <= 0;
        HTLR_TRY(add_box(n, half_of(&box, cut, nearer), cuts + 1, total));
        return add_box(n, half_of(&box, cut, !nearer), cuts + 1, total);
    }
    const double error = htlr_entry_size(n->planes, n->error);
    for (int plane = 0; plane < n->planes; plane++) {
        total->value[plane] += n->value[plane];
        n->drift[plane] += n->error[plane];
    }
    total->magnitude += n->sums[0][n->planes];
    total->error += error;
    n->magnitude += n->sums[0][n->planes];
    n->scatter = hypot(n->scatter, error);
    return HTLR_OK;
}

/* ---- Boxes about 0 ---- */

/* Boxes with a corner at 0: one for each orthant. */
typedef struct corners {
    int count;
    htlr_box boxes[8];
    double side; /* of the cube that they all fill */
} corners;

/* The span's part between two distances from its end at 0. */
static htlr_box_axis span_between(const htlr_box *box, int k, double from, double to) {
    const htlr_box_axis *span = &box->spans[k];
    const double end = span->ends[0] + span->ends[1], reach = fabs(end * box->steps[k]);
    return part_of(span, end * fmin(from / reach, 1), end * fmin(to / reach, 1));
}

/* All that the corners have between two cubes. */
static htlr_status add_shell(integrator *n, const corners *all, double inner, double outer,
                             htlr_box_integral *total) {
    for (const htlr_box *corner = all->boxes; corner < all->boxes + all->count; corner++)
        for (int across = 0; across < n->dim; across++) {
            htlr_box slab = *corner;
            for (int k = 0; k < n->dim; k++)
                slab.spans[k] =
                    span_between(corner, k, k == across ? inner : 0, k < across ? inner : outer);
            if (slab.spans[across].ends[0] < slab.spans[across].ends[1])
                HTLR_TRY(add_box(n, slab, 0, total));
        }
    return HTLR_OK;
}

/* Cuts a box until its parts hold 0 in a corner or not at all, and adds the second kind. */
static htlr_status find_corners(integrator *n, const htlr_box *box, corners *all,
                                htlr_box_integral *total) {
    if (!holds_zero(n->dim, box))
        return add_box(n, *box, 0, total);
    for (int k = 0; k < n->dim; k++)
        if (box->spans[k].tent || straddles_zero(&box->spans[k])) {
            const htlr_box halves[] = {half_of(box, k, 0), half_of(box, k, 1)};
            HTLR_TRY(find_corners(n, &halves[0], all, total));
            return find_corners(n, &halves[1], all, total);
        }
    all->boxes[all->count++] = *box;
    for (int k = 0; k < n->dim; k++) {
        const double *ends = box->spans[k].ends;
        all->side = fmin(all->side, (ends[1] - ends[0]) * fabs(box->steps[k]));
    }
    return HTLR_OK;
}

/* Where k falls as r^-dim, its integral between a small ball and the cube around that is the one of
 * k log2(r) over a shell. */
static htlr_status round_off_cube(integrator *n, corners *all, htlr_box_integral *total) {
    const double inner = ldexp(all->side, -MOST_SHELLS);
    for (int i = 0; i < all->count; i++)
        all->boxes[i].log_unit = inner;
    return add_shell(n, all, inner, 2 * inner, total);
}

static htlr_status add_corners(integrator *n, corners *all, htlr_box_integral *total) {
    htlr_entry_series series = {0};
    double former = 0, shrinking = 0;
    bool settled = false;
    HTLR_TRY(add_shell(n, all, all->side, INFINITY, total));
    for (int depth = 0; depth < MOST_SHELLS && !settled; depth++) {
        htlr_box_integral shell = {0};
        HTLR_TRY(add_shell(n, all, ldexp(all->side, -depth - 1), ldexp(all->side, -depth), &shell));
        htlr_entry_series_add(&series, n->planes, shell.value,
                              2 * shell.error + ROUNDING * shell.magnitude);
        shrinking = shell.magnitude > 0 ? shell.magnitude / former : 0;
        former = shell.magnitude;
        settled = depth >= LEAST_SHELLS && n->magnitude > 0 && shrinking < 1.001 &&
                  series.change <= fmax(allowed_error(n, 0), ROUNDING * n->magnitude);
        n->guess = fmin(fmax(allowed_error(n, 0) / former, n->goal.precision), 0.1);
    }
    total->diverges = shrinking >= 1.001 || isinf(series.change);
    total->magnitude = n->magnitude;
    n->scatter = hypot(n->scatter, total->diverges ? 0 : series.change);
    for (int plane = 0; plane < n->planes; plane++)
        total->value[plane] += series.limit[plane];
    return shrinking > 0.999 && !total->diverges ? round_off_cube(n, all, total) : HTLR_OK;
}

htlr_status htlr_integrate_box(htlr_cubature *c, const htlr_box *box, htlr_box_goal goal,
                               htlr_box_integral *integral) {
    goal.precision = fmax(goal.precision, ROUNDING);
    integrator n = {.cubature = c,
                    .dim = c->kernel->dim,
                    .planes = c->planes,
                    .goal = goal,
                    .last_cost = c->cost + goal.budget,
                    .guess = goal.precision};
    corners all = {.side = INFINITY};
    memset(integral, 0, sizeof *integral);
    HTLR_TRY(find_corners(&n, box, &all, integral));
    if (all.count)
        HTLR_TRY(add_corners(&n, &all, integral));
    integral->error = fmax(n.scatter, htlr_entry_size(n.planes, n.drift));
    return HTLR_OK;
}
