/* Flaws on the edges of a larger box give a plane. Lines across that plane then meet the surface in
 * points, to which polynomials of rising degree are fitted. */
#include "cell/surface.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "cell/pyramid.h"
#include "tensor/lapack.h"

enum {
    MAX_EDGE_POINTS = 24,
    ROUNDS = 3,
    MAX_POINTS = 4 * 4 + 6 * 6 + 8 * 8, /* round r has 4 + 2 r lines a side */
    MAX_TERMS = (HTLR_SURFACE_DEGREE + 1) * (HTLR_SURFACE_DEGREE + 2) / 2
};

/* How far the edges and the lines reach either way. A sphere of over 1.2 cells' radius that enters
 * the cell meets those edges. The two differ, as a flaw at the very middle of a line may go
 * unnoticed. */
static const double BELOW = -1.5, ABOVE = 1.57;

/* The points may miss the fit by this many times the intervals that hold them. */
static const double MISFIT = 4;

typedef struct finder {
    htlr_vicinity *vicinity;
    int dim;

    htlr_line line;
    double origin[3], direction[3]; /* of the line */

    int edge_count, count;
    double on_edges[MAX_EDGE_POINTS][3];
    struct {
        double u, v, height, weight;
    } points[MAX_POINTS];
} finder;

static double dot(const double a[3], const double b[3]) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

htlr_status htlr_evaluate_nearby(htlr_vicinity *vicinity, int count, double (*points)[3],
                                 double *values) {
    double x[3 * HTLR_LINE_BATCH], y[3 * HTLR_LINE_BATCH];
    for (int axis = 0; axis < vicinity->kernel->dim && axis < 3; axis++)
        for (int i = 0; i < count; i++) {
            x[axis * count + i] = vicinity->centre[axis];
            y[axis * count + i] =
                htlr_step_off(vicinity->centre[axis], points[i][axis] * vicinity->halves[axis]);
        }
    vicinity->evaluations += count;
    return htlr_kernel_evaluate(vicinity->kernel, count, x, y, values);
}

double htlr_surface_level(const htlr_surface *surface, const double p[3],
                          double parts[HTLR_SURFACE_DEGREE + 1]) {
    const double u = dot(surface->frame[0], p), v = dot(surface->frame[1], p);
    double level = dot(surface->frame[2], p), powers[HTLR_SURFACE_DEGREE + 1] = {1};
    for (int d = 1; d <= surface->degree; d++) {
        powers[d] = powers[d - 1] * v;
        double part = surface->terms[d][0];
        for (int j = 1; j <= d; j++)
            part = part * u + surface->terms[d][j] * powers[j];
        level -= parts[d] = part;
    }
    return level;
}

/* ---- Flaws on a line ---- */

static htlr_status along_line(void *context, int count, const double *z, htlr_integral *values) {
    finder *f = context;
    const int64_t reals = htlr_kernel_reals(f->vicinity->kernel);
    double points[HTLR_LINE_BATCH][3], k[2 * HTLR_LINE_BATCH];
    for (int i = 0; i < count; i++)
        for (int axis = 0; axis < 3; axis++)
            points[i][axis] = f->origin[axis] + z[i] * f->direction[axis];
    HTLR_TRY(htlr_evaluate_nearby(f->vicinity, count, points, k));
    for (int64_t i = 0; i < count; i++) {
        const double re = k[i * reals], im = reals == 2 ? k[2 * i + 1] : 0;
        const double size = fabs(re) + fabs(im);
        values[i] = (htlr_integral){{re, im}, size, 4 * DBL_EPSILON * size};
    }
    return HTLR_OK;
}

/* Searches the part of the line that lies in the grid's box, and says whether that is all of it. */
static htlr_status search_line(finder *f, bool *whole) {
    double ends[] = {BELOW, ABOVE};
    for (int axis = 0; axis < f->dim; axis++) {
        const double a = (f->vicinity->lower[axis] - f->origin[axis]) / f->direction[axis];
        const double b = (f->vicinity->upper[axis] - f->origin[axis]) / f->direction[axis];
        ends[0] = fmax(ends[0], fmin(a, b));
        ends[1] = fmin(ends[1], fmax(a, b));
    }
    htlr_integral integral;
    *whole = ends[0] == BELOW && ends[1] == ABOVE;
    f->line.flaws.count = 0;
    return ends[0] < ends[1] ? htlr_integrate_line(&f->line, 2, ends, NULL, &integral) : HTLR_OK;
}

/* Those of a box that the grid's has clipped lie just inside it. */
static htlr_status search_edges(finder *f) {
    const double inside = 1 - 0x1p-20;
    for (int edge = 0; edge < f->dim << (f->dim - 1); edge++) {
        bool whole = false;
        for (int k = 0; k < f->dim; k++) {
            const int axis = (edge + k) % f->dim;
            f->direction[axis] = !k;
            f->origin[axis] = !k                  ? 0
                              : edge / f->dim & k ? fmin(ABOVE, inside * f->vicinity->upper[axis])
                                                  : fmax(BELOW, inside * f->vicinity->lower[axis]);
        }
        HTLR_TRY(search_line(f, &whole));
        for (int i = 0; i < f->line.flaws.count; i++, f->edge_count++)
            for (int axis = 0; f->edge_count < MAX_EDGE_POINTS && axis < 3; axis++)
                f->on_edges[f->edge_count][axis] =
                    f->origin[axis] + f->line.flaws.at[i] * f->direction[axis];
    }
    return HTLR_OK;
}

/* ---- The plane ---- */

/* Sets `tangent` to the longest difference of two points, less its part along `known`. */
static bool find_tangent(const finder *f, const double known[3], double tangent[3]) {
    double longest = 1e-6;
    bool found = false;
    for (int pair = 0; pair < f->edge_count * f->edge_count; pair++) {
        double d[3];
        for (int axis = 0; axis < 3; axis++)
            d[axis] =
                f->on_edges[pair / f->edge_count][axis] - f->on_edges[pair % f->edge_count][axis];
        const double along = dot(d, known), length = sqrt(fmax(dot(d, d) - along * along, 0));
        for (int axis = 0; length > longest && axis < 3; axis++)
            tangent[axis] = (d[axis] - along * known[axis]) / length;
        found = found || length > longest;
        longest = fmax(longest, length);
    }
    return found;
}

static bool find_plane(const finder *f, htlr_surface *surface) {
    double *a = surface->frame[0], *b = surface->frame[1], *n = surface->frame[2];
    *surface = (htlr_surface){0};
    if (f->edge_count > MAX_EDGE_POINTS || !find_tangent(f, n, a) ||
        (f->dim == 3 && !find_tangent(f, a, b)))
        return false;
    const double *other = f->dim == 3 ? b : (double[]){0, 0, 1};
    for (int k = 0; k < 3; k++)
        n[k] = a[(k + 1) % 3] * other[(k + 2) % 3] - a[(k + 2) % 3] * other[(k + 1) % 3];
    for (int i = 0; i < f->edge_count; i++)
        surface->terms[0][0] += dot(n, f->on_edges[i]) / f->edge_count;
    return true;
}

/* ---- The polynomial ---- */

/* Lines at Chebyshev points over the cell's shadow. An even number of them leaves out x. */
static htlr_status add_points(finder *f, const htlr_surface *plane, int side, bool *single) {
    const int lines = f->dim == 3 ? side * side : side;
    int missed = 0;
    memcpy(f->direction, plane->frame[2], sizeof f->direction);
    for (int i = 0; i < lines && *single; i++) {
        double at[] = {0, 0, plane->terms[0][0]};
        bool whole = false;
        for (int k = 0; k < f->dim - 1; k++) {
            const double *tangent = plane->frame[k];
            at[k] = (fabs(tangent[0]) + fabs(tangent[1]) + fabs(tangent[2])) *
                    cos(M_PI * (2 * (k ? i / side : i % side) + 1) / (2 * side));
        }
        for (int axis = 0; axis < 3; axis++)
            f->origin[axis] = at[0] * plane->frame[0][axis] + at[1] * plane->frame[1][axis] +
                              at[2] * plane->frame[2][axis];
        HTLR_TRY(search_line(f, &whole));
        const htlr_flaws *flaws = &f->line.flaws;
        missed += whole && !flaws->count;
        *single = flaws->count <= 1 && 4 * missed <= lines;
        if (!flaws->count)
            continue;
        f->points[f->count].u = at[0];
        f->points[f->count].v = at[1];
        f->points[f->count].height = at[2] + flaws->at[0] + flaws->widths[0] / 2;
        f->points[f->count++].weight = 1 / flaws->widths[0];
    }
    return HTLR_OK;
}

/* Weighted least squares by Gram and Schmidt's method, a term at a time. */
typedef struct fitting {
    int count, terms;
    double basis[MAX_TERMS][MAX_POINTS], residual[MAX_POINTS];
    double triangle[MAX_TERMS][MAX_TERMS], sums[MAX_TERMS];
} fitting;

/* Takes `vector`'s part along basis vector i from it, and returns that. */
static double project(const fitting *fit, int i, double *vector) {
    const double sum = htlr_inner_product(fit->count, fit->basis[i], vector);
    htlr_add_multiple(fit->count, -sum, fit->basis[i], vector);
    return sum;
}

static double length_of(int count, const double *vector) {
    return sqrt(htlr_inner_product(count, vector, vector));
}

/* False if the points do not tell u^(d - j) v^j from the earlier terms. */
static bool add_term(const finder *f, int d, int j, fitting *fit) {
    const int term = fit->terms++;
    double *column = fit->basis[term];
    for (int k = 0; k < f->count; k++) {
        column[k] = f->points[k].weight;
        for (int power = 0; power < d; power++)
            column[k] *= power < j ? f->points[k].v : f->points[k].u;
    }
    const double before = length_of(f->count, column);
    for (int i = 0; i < term; i++)
        fit->triangle[i][term] = project(fit, i, column);
    const double length = fit->triangle[term][term] = length_of(f->count, column);
    if (!(length > 1e-6 * before))
        return false;
    for (int k = 0; k < f->count; k++)
        column[k] /= length;
    fit->sums[term] = project(fit, term, fit->residual);
    return true;
}

static void read_terms(int dim, fitting *fit, htlr_surface *surface) {
    for (int d = surface->degree, term = fit->terms - 1; d >= 0; d--)
        for (int j = dim == 3 ? d : 0; j >= 0; j--, term--) {
            surface->terms[d][j] = fit->sums[term] / fit->triangle[term][term];
            for (int i = 0; i < term; i++)
                fit->sums[i] -= fit->triangle[i][term] * surface->terms[d][j];
        }
}

/* The lowest degree that fits, with a third of the points to spare. */
static bool fit_points(const finder *f, htlr_surface *surface) {
    fitting fit;
    fit.count = f->count;
    fit.terms = 0;
    for (int k = 0; k < f->count; k++)
        fit.residual[k] = f->points[k].weight * f->points[k].height;
    for (int d = 0; d <= HTLR_SURFACE_DEGREE; d++) {
        for (int j = 0; j <= (f->dim == 3 ? d : 0); j++)
            if (3 * (fit.terms + 1) > 2 * f->count || !add_term(f, d, j, &fit))
                return false;
        if (d && length_of(f->count, fit.residual) <= MISFIT * sqrt(f->count - fit.terms)) {
            surface->degree = d;
            read_terms(f->dim, &fit, surface);
            return true;
        }
    }
    return false;
}

/* The edges lie beyond the points, so this notices only a second surface. */
static bool meets_edges(const finder *f, const htlr_surface *surface) {
    double parts[HTLR_SURFACE_DEGREE + 1];
    for (int i = 0; i < f->edge_count; i++)
        if (fabs(htlr_surface_level(surface, f->on_edges[i], parts) - surface->terms[0][0]) > 0.1)
            return false;
    return true;
}

static void turn_over(htlr_surface *surface) {
    for (int axis = 0; axis < 3; axis++)
        surface->frame[2][axis] *= -1;
    for (int d = 0; d <= surface->degree; d++)
        for (int j = 0; j <= d; j++)
            surface->terms[d][j] *= -1;
}

static htlr_status find(finder *f, htlr_surface *surface, bool *found) {
    HTLR_TRY(search_edges(f));
    bool single = find_plane(f, surface);
    for (int round = 0; round < ROUNDS && single && !*found; round++) {
        HTLR_TRY(add_points(f, surface, 4 + 2 * round, &single));
        *found = single && fit_points(f, surface);
    }
    *found = *found && meets_edges(f, surface);
    if (*found && surface->terms[0][0] < 0)
        turn_over(surface);
    return HTLR_OK;
}

/* A line brackets a flaw to 1/32 of its own goal. A misfit of MISFIT brackets all over the cell
 * then costs an eighth of the cell's. */
htlr_status htlr_find_surface(htlr_vicinity *vicinity, htlr_surface *surface, bool *found) {
    enum { MAX_SPLITS = 24 };
    htlr_arena arena = {0};
    finder f = {.vicinity = vicinity, .dim = vicinity->kernel->dim};

    f.line = (htlr_line){.integrand = along_line,
                         .context = &f,
                         .rule = vicinity->panels,
                         .absolute = vicinity->goal.absolute / vicinity->volume,
                         .relative = vicinity->goal.relative / 2,
                         .max_splits = MAX_SPLITS,
                         .arena = &arena};
    *found = false;
    const htlr_status status = find(&f, surface, found);
    htlr_arena_release(&arena);
    return status;
}
