#include "mesh/pair_mean.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"

enum {
    TILE = 16,            /* points of one rule that meet all of the other at once */
    MOST_RAISES = 1 << 14 /* of the rules, for the kernel's sake, in one pair of simplices */
};

/* For a singular kernel, a rule of degree d errs by about (CONVERGENCE[dim] radius / distance)^(d +
 * 1). */
static const double CONVERGENCE[4] = {0, 0.5, 0.42, 0.36};

/* Parts that need no more than this are not halved, even if they touch. */
static const double LOOSEST = 0.03;

/* A lower rule shows the error only roughly, so it overrules the geometry only by this factor. */
static const double SLACK = 10;

/* Of one pair of simplices. */
typedef struct integral {
    htlr_integrator *integrator;
    const htlr_kernel *kernel;
    int planes, highest_degree;
    const htlr_simplex *whole;   /* that pair */
    const htlr_contact *contact; /* or NULL */
    double weight;               /* its share of the cells' pair */
    double span;                 /* its size */
    double floor; /* a size of the kernel beside which errors do not matter; -1 until needed */
    int raises;
    double *mean;
} integral;

htlr_status htlr_integrator_begin(const htlr_kernel *kernel, double precision, htlr_arena *arena,
                                  htlr_integrator *integrator) {
    integrator->precision = precision;
    integrator->block = HTLR_TAKE(
        arena, (int64_t)TILE * HTLR_MOST_SIMPLEX_POINTS * htlr_kernel_planes(kernel), double);
    return htlr_evaluator_begin(kernel, arena, &integrator->evaluator);
}

/* ---- One pair of rules ---- */

typedef struct sum {
    double value[HTLR_MAX_PLANES], magnitude;
} sum;

static htlr_status add_product(const integral *g, const htlr_simplex pair[2],
                               const htlr_simplex_rule *const rules[2], double weight, sum *s) {
    const bool flipped = rules[0]->count > rules[1]->count;
    const htlr_simplex_rule *few = rules[flipped], *many = rules[!flipped];
    double points[3 * HTLR_MOST_SIMPLEX_POINTS], others[3 * HTLR_MOST_SIMPLEX_POINTS];
    htlr_place_rule(few, &pair[flipped], points);
    htlr_place_rule(many, &pair[!flipped], others);
    for (int first = 0; first < few->count; first += TILE) {
        const int64_t size = htlr_min(TILE, few->count - first);
        const double *values = g->integrator->block;
        HTLR_TRY(htlr_evaluate_block(
            &g->integrator->evaluator, flipped, (htlr_point_set){size, few->count, points + first},
            (htlr_point_set){many->count, many->count, others}, g->integrator->block));
        for (int i = first; i < first + size; i++)
            for (int plane = 0; plane < g->planes; plane++, values += many->count) {
                double term = 0;
#pragma omp simd reduction(+ : term)
                for (int j = 0; j < many->count; j++)
                    term += values[j] * many->weights[j];
                term *= weight * few->weights[i];
                s->value[plane] += term;
                s->magnitude += fabs(term);
            }
    }
    return HTLR_OK;
}

static htlr_simplex shrunk(htlr_simplex simplex, htlr_point apex, double t) {
    for (int v = 0; v <= simplex.dim; v++)
        simplex.vertex[v] = htlr_point_step(apex, t, htlr_point_minus(simplex.vertex[v], apex));
    return simplex;
}

/* The mean over the pair, or with a contact over the cone to it. */
static htlr_status apply_rules(const integral *g, const htlr_simplex pair[2], const int levels[2],
                               sum *s) {
    const htlr_contact *contact = g->contact;
    const htlr_simplex_rule *const rules[2] = {
        htlr_simplex_rule_of(&g->integrator->book, pair[0].dim, levels[0]),
        htlr_simplex_rule_of(&g->integrator->book, pair[1].dim, levels[1])};
    memset(s->value, 0, g->planes * sizeof *s->value);
    s->magnitude = 0;
    if (!contact)
        return add_product(g, pair, rules, 1, s);
    const int count = contact->across->count;
    double x[3 * HTLR_MOST_SIMPLEX_POINTS];
    htlr_place_rule(contact->across, &contact->face, x);
    for (int i = 0; i < count; i++)
        for (int n = 0; n < contact->ray.count; n++) {
            const htlr_point apex = {{x[i], x[count + i], x[2 * count + i]}};
            const double t = contact->ray.nodes[n];
            HTLR_TRY(
                add_product(g, (htlr_simplex[]){shrunk(pair[0], apex, t), shrunk(pair[1], apex, t)},
                            rules, contact->across->weights[i] * contact->ray.weights[n], s));
        }
    return HTLR_OK;
}

/* ---- Simplices that lie apart ---- */

static double radius_of(const htlr_simplex *simplex, htlr_point centre) {
    double square = 0;
    for (int v = 0; v <= simplex->dim; v++) {
        const double next = htlr_squared_distance(simplex->vertex[v], centre);
        square = next > square ? next : square;
    }
    return sqrt(square);
}

typedef struct spacing {
    double radii[2], distance, span;
} spacing;

static spacing spacing_of(const htlr_simplex pair[2]) {
    const htlr_point centres[2] = {htlr_simplex_centre(&pair[0]), htlr_simplex_centre(&pair[1])};
    spacing s = {{radius_of(&pair[0], centres[0]), radius_of(&pair[1], centres[1])},
                 sqrt(htlr_squared_distance(centres[0], centres[1])),
                 0};
    s.span = s.distance + s.radii[0] + s.radii[1];
    return s;
}

static int degree_of(const integral *g, const htlr_simplex *simplex, int level) {
    return htlr_simplex_rule_of(&g->integrator->book, simplex->dim, level)->degree;
}

/* The level of the rule for one of them, or -1 if the other is too close for any. */
static int suggest_level(const integral *g, const htlr_simplex *simplex, double radius,
                         double distance, double precision) {
    const double rate = CONVERGENCE[simplex->dim] * radius / distance;
    double error = rate;
    if (!simplex->dim || precision >= LOOSEST)
        return 1;
    for (int level = 1, degree = 0; level < HTLR_SIMPLEX_RULES && radius < 1.5 * distance;
         level++) {
        for (const int next = degree_of(g, simplex, level); degree < next; degree++)
            error *= rate;
        if (degree > g->highest_degree)
            break;
        if (error <= precision)
            return level;
    }
    return -1;
}

/* Of the larger simplex: a tenth of the mean of |k| from its centre, over ever smaller copies. */
static htlr_status find_floor(integral *g) {
    enum { COPIES = 8 };
    const spacing s = spacing_of(g->whole);
    const htlr_simplex *larger = &g->whole[s.radii[1] > s.radii[0]];
    const htlr_simplex centre = {0, {htlr_simplex_centre(larger)}};
    const htlr_simplex_rule *const rules[2] = {
        htlr_simplex_rule_of(&g->integrator->book, 0, 0),
        htlr_simplex_rule_of(&g->integrator->book, larger->dim, 1)};
    sum total = {0};
    for (int copy = 0; copy < COPIES; copy++)
        HTLR_TRY(add_product(
            g, (htlr_simplex[]){centre, shrunk(*larger, centre.vertex[0], ldexp(1, -copy))}, rules,
            ldexp(0.1, -copy * larger->dim), &total));
    g->floor = total.magnitude;
    return HTLR_OK;
}

/* Errors fall geometrically with the degree, so that of a rule is a power of that of a lower one.
 */
static htlr_status confirm(integral *g, const sum *lower, const sum *higher, double power,
                           double precision, bool *confirmed) {
    double difference = 0;
    for (int plane = 0; plane < g->planes; plane++)
        difference += fabs(higher->value[plane] - lower->value[plane]);
    const double size = higher->magnitude, allowed = SLACK * precision;
    *confirmed = difference <= allowed * size || difference <= pow(allowed, 1 / power) * size;
    if (*confirmed)
        return HTLR_OK;
    if (g->floor < 0)
        HTLR_TRY(find_floor(g));
    *confirmed = difference * fmin(1, pow(difference / size, power - 1)) <= precision * g->floor;
    return HTLR_OK;
}

/* Raises the levels while the kernel needs it, but at most twice. */
static htlr_status try_rules(integral *g, const htlr_simplex pair[2], int levels[2], int larger,
                             double precision, sum *result, bool *done) {
    int lower[2];
    sum before;
    for (int side = 0; side < 2; side++)
        lower[side] = (int)htlr_max(0, levels[side] - (pair[side].dim > 1 ? 2 : 1));
    HTLR_TRY(apply_rules(g, pair, levels, result));
    *done = precision >= LOOSEST;
    if (!*done)
        HTLR_TRY(apply_rules(g, pair, lower, &before));
    for (int raises = 0; !*done; raises++) {
        const double power = (degree_of(g, &pair[larger], levels[larger]) + 1.0) /
                             (degree_of(g, &pair[larger], lower[larger]) + 1.0);
        HTLR_TRY(confirm(g, &before, result, power, precision, done));
        if (*done || raises == 2 || levels[larger] == HTLR_SIMPLEX_RULES - 1)
            break;
        if (++g->raises > MOST_RAISES)
            return HTLR_FAIL(
                HTLR_ERROR_ACCURACY,
                "the kernel is too rough to integrate over these cells, or too narrow beside them: "
                "use a finer mesh, a looser tolerance, or the quadrature midpoint");
        before = *result;
        for (int side = 0; side < 2; side++) {
            lower[side] = levels[side];
            levels[side] += levels[side] < HTLR_SIMPLEX_RULES - 1;
        }
        HTLR_TRY(apply_rules(g, pair, levels, result));
    }
    return HTLR_OK;
}

static void halve(const htlr_simplex *simplex, int half, htlr_simplex *part) {
    double longest = -1;
    int ends[2] = {0};
    for (int i = 0; i < simplex->dim; i++)
        for (int j = i + 1; j <= simplex->dim; j++) {
            const double square = htlr_squared_distance(simplex->vertex[i], simplex->vertex[j]);
            if (square > longest) {
                longest = square;
                ends[0] = i;
                ends[1] = j;
            }
        }
    *part = *simplex;
    part->vertex[ends[half]] =
        htlr_point_step(simplex->vertex[ends[0]], 0.5,
                        htlr_point_minus(simplex->vertex[ends[1]], simplex->vertex[ends[0]]));
}

/* A part matters by its share, and as 1 / r by its nearness. One that matters little may err more,
 * which ends the halving where cells touch without sharing their vertices. */
static htlr_status add_apart(integral *g, const htlr_simplex pair[2], double share) {
    const spacing s = spacing_of(pair);
    const double matters = share * g->span / s.span;
    const double precision = g->integrator->precision * (matters < 1 ? pow(matters, -0.75) : 1);
    const int larger = s.radii[1] > s.radii[0];
    int levels[2];
    for (int side = 0; side < 2; side++)
        levels[side] = suggest_level(g, &pair[side], s.radii[side],
                                     s.distance - 0.5 * s.radii[!side], precision);
    if (levels[0] >= 0 && levels[1] >= 0) {
        sum result;
        bool done = false;
        HTLR_TRY(try_rules(g, pair, levels, larger, precision, &result, &done));
        for (int plane = 0; plane < g->planes && done; plane++)
            g->mean[plane] += g->weight * share * result.value[plane];
        if (done)
            return HTLR_OK;
    }
    for (int half = 0; half < 2; half++) {
        htlr_simplex parts[2] = {pair[0], pair[1]};
        halve(&pair[larger], half, &parts[larger]);
        HTLR_TRY(add_apart(g, parts, share / 2));
    }
    return HTLR_OK;
}

/* ---- Simplices that touch ---- */

/* The last `c` vertices of both are shared. The product is two cones from the first of those, to
 * the pairs in which one simplex lacks it. Their volumes are as the dimensions. */
static htlr_status add_cones(integral *g, const htlr_simplex pair[2], int c, double share) {
    if (!c)
        return add_apart(g, pair, share);
    for (int side = 0; side < 2; side++) {
        htlr_simplex base[2] = {pair[0], pair[1]};
        htlr_point *apex = base[side].vertex + base[side].dim + 1 - c;
        if (!base[side].dim--)
            continue;
        memmove(apex, apex + 1, (c - 1) * sizeof *apex);
        HTLR_TRY(add_cones(g, base, c - 1, share * pair[side].dim / (pair[0].dim + pair[1].dim)));
    }
    return HTLR_OK;
}

static void swap_vertices(htlr_simplex *simplex, int i, int j) {
    const htlr_point vertex = simplex->vertex[i];
    simplex->vertex[i] = simplex->vertex[j];
    simplex->vertex[j] = vertex;
}

/* Moves the vertices that they share to the end of both, and counts them. */
static int sort_shared(htlr_simplex pair[2], const spacing *s) {
    const double apart = 1e-10 * fmin(s->radii[0], s->radii[1]);
    int c = 0;
    for (int i = pair[0].dim; i >= 0; i--)
        for (int j = pair[1].dim - c; j >= 0; j--)
            if (htlr_squared_distance(pair[0].vertex[i], pair[1].vertex[j]) <= apart * apart) {
                swap_vertices(&pair[0], i, pair[0].dim - c);
                swap_vertices(&pair[1], j, pair[1].dim - c++);
                break;
            }
    return c;
}

static htlr_status add_simplices(integral *g, const htlr_simplex given[2], double share) {
    htlr_simplex pair[2] = {given[0], given[1]};
    htlr_contact contact;
    const spacing s = spacing_of(pair);
    const int c = s.distance <= 1.001 * (s.radii[0] + s.radii[1]) ? sort_shared(pair, &s) : 0;
    /* Near the origin, short distances keep their digits. */
    const htlr_point origin = pair[0].vertex[pair[0].dim];
    for (int side = 0; side < 2 && htlr_kernel_is(g->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
         side++)
        for (int v = 0; v <= pair[side].dim; v++)
            pair[side].vertex[v] = htlr_point_minus(pair[side].vertex[v], origin);
    if (c)
        HTLR_TRY(htlr_make_contact(g->kernel, &g->integrator->book, g->integrator->precision, pair,
                                   c, &contact));
    g->contact = c ? &contact : NULL;
    g->span = s.span;
    const htlr_status status = add_cones(g, pair, c, share);
    g->contact = NULL;
    return status;
}

/* Whether x is in a triangle or tetrahedron, to rounding, and if so its barycentric coordinates. A
 * triangle's normal stands in for a third edge. */
static bool locate(htlr_point x, const htlr_simplex *simplex, double coordinates[4]) {
    const htlr_point *v = simplex->vertex, offset = htlr_point_minus(x, v[0]);
    htlr_point edges[3] = {htlr_point_minus(v[1], v[0]), htlr_point_minus(v[2], v[0])};
    edges[2] =
        simplex->dim == 3 ? htlr_point_minus(v[3], v[0]) : htlr_point_cross(edges[0], edges[1]);
    const double volume = htlr_point_dot(htlr_point_cross(edges[0], edges[1]), edges[2]);
    bool inside = true;
    coordinates[0] = 1;
    for (int k = 0; k < 3 && inside; k++) {
        coordinates[k + 1] =
            htlr_point_dot(htlr_point_cross(edges[(k + 1) % 3], edges[(k + 2) % 3]), offset) /
            volume;
        coordinates[0] -= k < simplex->dim ? coordinates[k + 1] : 0;
        inside = k < simplex->dim ? coordinates[k + 1] > -1e-12
                                  : fabs(coordinates[k + 1]) * sqrt(volume) <=
                                        1e-10 * sqrt(sqrt(volume)) +
                                            8 * DBL_EPSILON * sqrt(htlr_point_dot(x, x));
    }
    return inside && coordinates[0] > -1e-12;
}

/* A point within a simplex becomes a vertex of its parts. */
static htlr_status add_pieces(integral *g) {
    double coordinates[4];
    if (g->whole[0].dim && g->whole[1].dim)
        return add_simplices(g, g->whole, 1);
    const int solid = g->whole[1].dim > 0;
    const htlr_point point = g->whole[!solid].vertex[0];
    if (!locate(point, &g->whole[solid], coordinates))
        return add_simplices(g, g->whole, 1);
    for (int v = 0; v <= g->whole[solid].dim; v++) {
        htlr_simplex pair[2] = {g->whole[0], g->whole[1]};
        pair[solid].vertex[v] = point;
        if (coordinates[v] > 1e-12)
            HTLR_TRY(add_simplices(g, pair, coordinates[v]));
    }
    return HTLR_OK;
}

htlr_status htlr_pair_mean(htlr_integrator *integrator, const htlr_pieces *x, const htlr_pieces *y,
                           double *mean) {
    const htlr_kernel *kernel = integrator->evaluator.kernel;
    /* Past this degree, halving costs less. */
    const int highest_degree = (int)fmax(5, 1 - 1.3 * log10(integrator->precision));
    memset(mean, 0, htlr_kernel_planes(kernel) * sizeof *mean);
    for (int i = 0; i < x->count; i++)
        for (int j = 0; j < y->count; j++) {
            integral g = {.integrator = integrator,
                          .kernel = kernel,
                          .planes = htlr_kernel_planes(kernel),
                          .highest_degree = highest_degree,
                          .whole = (htlr_simplex[]){x->simplices[i], y->simplices[j]},
                          .weight = x->shares[i] * y->shares[j],
                          .floor = -1,
                          .mean = mean};
            HTLR_TRY(add_pieces(&g));
        }
    return HTLR_OK;
}
