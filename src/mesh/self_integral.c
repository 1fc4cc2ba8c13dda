/* A cell is the signed sum of the cones from x to its facets. Over one cone the integral is
 *
 *     dim |cone| * the mean over p in the facet of the integral of k(x, x + t p) t^(dim - 1) dt,
 *
 * for 0 < t < 1. The change t = s^4 takes the singularity out of the rays, and facets are bisected
 * until each part is small beside its distance from x.
 *
 * Three checks send a cell to the adaptive cones instead: two rules that differ on the rays to the
 * corners, two that differ across the facets, and a scan of the longest ray. */
#include "mesh/self_integral.h"

#include <math.h>
#include <string.h>

#include "base/arena.h"
#include "cell/cones.h"
#include "cell/shells.h"
#include "kernel/gauss.h"

enum {
    FACET_ORDER = 8,
    RAY_RULES = 13,
    FIRST_WITNESS = 4, /* the first ray rule that may confirm another; then every second one */
    MAX_RAY_ORDER = 256,
    BATCH = 1024,
    MAX_CUTS = 20, /* of a facet, one after another; only the thinnest sliver needs more */
    SCAN_SHELLS = 6,
    SCAN_PANELS = 8
};

static const int RAY_ORDERS[RAY_RULES] = {4,  6,  8,  12,  16,  24,           32,
                                          48, 64, 96, 128, 192, MAX_RAY_ORDER};

typedef struct rule {
    int order;
    double node[MAX_RAY_ORDER + 1], weight[MAX_RAY_ORDER + 1];
} rule;

/* A weighted sum of kernel values, evaluated a batch at a time. */
typedef struct quadrature {
    const htlr_kernel *kernel;
    rule open, closed;    /* on a facet */
    rule rays[RAY_RULES]; /* each made when it is first needed */
    rule single;          /* one node of a ray */
    const rule *facet, *ray;
    htlr_point centre;
    htlr_status status;
    int count;
    htlr_integral sums[MAX_RAY_ORDER]; /* for each node of the ray's rule */
    int node[BATCH];
    double y[3][BATCH], weight[BATCH];
    double targets[3 * BATCH], sources[3 * BATCH], values[2 * BATCH];
} quadrature;

/* A closed rule, to see a jump beside a corner, less its node at s = 0, where the integrand
 * vanishes. */
static const rule *ray_rule(quadrature *q, int index) {
    const int dim = q->kernel->dim;
    rule *ray = &q->rays[index];
    if (ray->order)
        return ray;
    ray->order = RAY_ORDERS[index];
    htlr_gauss_closed(ray->order + 1, ray->node, ray->weight);
    for (int i = 0; i < ray->order; i++) {
        const double s = ray->node[i + 1];
        ray->node[i] = pow(s, 4);
        ray->weight[i] = ray->weight[i + 1] * dim * 4 * pow(s, 4 * dim - 1);
    }
    return ray;
}

static void flush(quadrature *q) {
    const int count = q->count, reals = htlr_kernel_reals(q->kernel);
    q->count = 0;
    if (!count || q->status != HTLR_OK)
        return;
    for (int k = 0; k < q->kernel->dim && k < 3; k++)
        for (int i = 0; i < count; i++) {
            q->targets[k * count + i] = q->centre.at[k];
            q->sources[k * count + i] = q->y[k][i];
        }
    q->status = htlr_kernel_evaluate(q->kernel, count, q->targets, q->sources, q->values);
    for (int part = 0; part < (reals == 2 ? 2 : 1) && q->status == HTLR_OK; part++)
        for (int i = 0; i < count; i++) {
            const double term = q->weight[i] * q->values[i * reals + part];
            q->sums[q->node[i]].value[part] += term;
            q->sums[q->node[i]].magnitude += fabs(term);
        }
}

static void add_ray(quadrature *q, htlr_point end, double weight) {
    if (q->count + q->ray->order > BATCH)
        flush(q);
    for (int i = 0; i < q->ray->order; i++) {
        const htlr_point y = htlr_point_step(q->centre, q->ray->node[i], end);
        for (int k = 0; k < 3; k++)
            q->y[k][q->count] = y.at[k];
        q->weight[q->count] = weight * q->ray->weight[i];
        q->node[q->count] = i;
        /* A point that rounds to the centre has no weight to speak of. */
        q->count +=
            y.at[0] != q->centre.at[0] || y.at[1] != q->centre.at[1] || y.at[2] != q->centre.at[2];
    }
}

static void add_cone(quadrature *q, const htlr_facet *facet, double volume) {
    const htlr_point *v = facet->vertex;
    const double *node = q->facet->node, *weight = q->facet->weight;
    for (int i = 0; i < q->facet->order; i++) {
        const htlr_point base = htlr_point_step(v[0], node[i], htlr_point_minus(v[1], v[0]));
        if (q->kernel->dim == 2)
            add_ray(q, base, volume * weight[i]);
        for (int j = 0; q->kernel->dim == 3 && j < q->facet->order; j++)
            add_ray(q, htlr_point_step(base, node[i] * node[j], htlr_point_minus(v[2], v[1])),
                    2 * volume * node[i] * weight[i] * weight[j]);
    }
}

static void add_facet(quadrature *q, const htlr_facet *facet, double volume, int cuts) {
    const int vertices = q->kernel->dim == 2 ? 2 : 3;
    htlr_point middle = {0};
    double longest = 0;
    int from = 0;
    for (int v = 0; v < vertices; v++) {
        const htlr_point edge =
            htlr_point_minus(facet->vertex[(v + 1) % vertices], facet->vertex[v]);
        middle = htlr_point_step(middle, 1.0 / vertices, facet->vertex[v]);
        if (htlr_point_dot(edge, edge) > longest) {
            longest = htlr_point_dot(edge, edge);
            from = v;
        }
    }
    if (longest <= htlr_point_dot(middle, middle) || cuts == MAX_CUTS) {
        add_cone(q, facet, volume);
        return;
    }
    const int ends[2] = {from, (from + 1) % vertices};
    for (int half = 0; half < 2; half++) {
        htlr_facet part = *facet;
        part.vertex[ends[half]] =
            htlr_point_step(facet->vertex[ends[0]], 0.5,
                            htlr_point_minus(facet->vertex[ends[1]], facet->vertex[ends[0]]));
        add_facet(q, &part, volume / 2, cuts + 1);
    }
}

static void restart(quadrature *q, const rule *facet, const rule *ray) {
    q->facet = facet;
    q->ray = ray;
    memset(q->sums, 0, (size_t)ray->order * sizeof *q->sums);
}

/* Its error is what rounding the points does to a singularity. */
static htlr_integral total(quadrature *q, const htlr_star *star) {
    const double rounding = htlr_cell_rounding(star->centre, star->narrowest);
    htlr_integral sum = {0};
    flush(q);
    for (int i = 0; i < q->ray->order; i++) {
        q->sums[i].error = fmin(1, rounding / q->ray->node[i]) * q->sums[i].magnitude;
        htlr_integral_add(&sum, 1, &q->sums[i]);
    }
    return sum;
}

/* Unequal weights keep the errors of opposite rays from cancelling. */
static htlr_integral sum_corners(quadrature *q, const htlr_star *star, int index) {
    restart(q, NULL, ray_rule(q, index));
    for (int c = 0; c < star->ray_count; c++)
        add_ray(q, (htlr_point){{star->rays[c][0], star->rays[c][1], star->rays[c][2]}},
                sqrt(1 + c));
    return total(q, star);
}

/* The cheapest rule that one of twice the order or more confirms on the rays to the corners, or
 * NULL. A kernel that is narrow beside the cell, or oscillates across it, needs a finer one. */
static const rule *choose_ray_rule(quadrature *q, const htlr_star *star, htlr_goal goal) {
    htlr_integral before = sum_corners(q, star, FIRST_WITNESS - 2);
    for (int r = FIRST_WITNESS; r < RAY_RULES; r += 2) {
        const htlr_integral witness = sum_corners(q, star, r);
        /* Noise, such as that of single precision, may keep even the finest rules apart. */
        const double noise = r == RAY_RULES - 1 ? goal.relative * witness.magnitude : witness.error;
        const double allowed = fmax(1e-11 * witness.magnitude,
                                    fmin(noise, fmin(goal.relative, 1e-7) * witness.magnitude));
        if (htlr_integral_distance(&before, &witness) <= allowed) {
            for (int less = r == FIRST_WITNESS ? 0 : r - 3; less < r - 2; less++) {
                const htlr_integral cheaper = sum_corners(q, star, less);
                if (htlr_integral_distance(&cheaper, &witness) <= allowed)
                    return &q->rays[less];
            }
            return &q->rays[r - 2];
        }
        before = witness;
    }
    return NULL;
}

static htlr_integral sum_facets(quadrature *q, const htlr_star *star, const htlr_facet *facets) {
    for (int f = 0; f < star->cone_count; f++)
        add_facet(q, &facets[f], star->cones[f].volume, 0);
    return total(q, star);
}

/* The error of the facets' rule is taken from the node of the rays that counts most. */
static htlr_integral integrate_smooth(quadrature *q, const htlr_star *star,
                                      const htlr_facet *facets, const rule *ray) {
    restart(q, &q->open, ray);
    htlr_integral integral = sum_facets(q, star, facets);
    int most = 0;
    for (int i = 1; i < ray->order; i++)
        most = q->sums[i].magnitude > q->sums[most].magnitude ? i : most;
    const htlr_integral open = q->sums[most];
    integral.error = 0;
    if (q->kernel->radial || open.magnitude == 0)
        return integral;
    q->single.order = 1;
    q->single.node[0] = ray->node[most];
    q->single.weight[0] = ray->weight[most];
    restart(q, &q->closed, &q->single);
    const htlr_integral closed = sum_facets(q, star, facets);
    integral.error = fmax(0, htlr_integral_distance(&open, &closed) - open.error) *
                     (integral.magnitude / open.magnitude);
    return integral;
}

/* The longest ray comes first. */
static void describe_cell(const htlr_mesh_cell *cell, htlr_point *centroid, htlr_facet *facets,
                          htlr_star *star) {
    const double volume = htlr_mesh_cell_signed_volume(cell, centroid);
    const double diameter = htlr_mesh_cell_diameter(cell);
    *star = (htlr_star){.volume = fabs(volume),
                        .narrowest = fabs(volume) / pow(diameter, cell->dim - 1),
                        .cone_count = htlr_mesh_cell_facets(cell, *centroid, facets),
                        .ray_count = cell->corners};
    for (int f = 0; f < star->cone_count; f++) {
        htlr_cone *cone = &star->cones[f];
        const htlr_point *v = facets[f].vertex;
        cone->triangle = cell->dim == 3;
        cone->volume = copysign(1, volume) * htlr_facet_cone(cell->dim, &facets[f]);
        memcpy(cone->corner, v[0].at, sizeof cone->corner);
        for (int edge = 0; edge < cell->dim - 1; edge++)
            for (int k = 0; k < 3; k++)
                cone->edges[edge][k] = v[edge + 1].at[k] - v[edge].at[k];
    }
    double longest = 0;
    for (int c = 0; c < cell->corners; c++) {
        const htlr_point ray = htlr_point_minus(cell->corner[c], *centroid);
        const int place = htlr_point_dot(ray, ray) > longest ? 0 : c;
        longest = fmax(longest, htlr_point_dot(ray, ray));
        memmove(star->rays[c], star->rays[0], sizeof ray.at);
        memcpy(star->rays[place], ray.at, sizeof ray.at);
    }
}

static htlr_status integrate(quadrature *q, const htlr_mesh_cell *cell, double *value) {
    const htlr_kernel *kernel = q->kernel;
    htlr_facet facets[HTLR_MAX_FACETS];
    htlr_star star;
    describe_cell(cell, &q->centre, facets, &star);
    /* Near zero, short rays keep their digits. */
    if (htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        q->centre = (htlr_point){0};
    memcpy(star.centre, q->centre.at, sizeof star.centre);

    const htlr_goal goal = htlr_goal_for(kernel, 0);
    const rule *ray = choose_ray_rule(q, &star, goal);
    htlr_integral integral = ray ? integrate_smooth(q, &star, facets, ray) : (htlr_integral){0};
    HTLR_TRY(q->status);
    const double allowed = htlr_goal_error(goal, &integral);
    bool rough = !ray || integral.error > fmax(allowed / 4, 1e-10 * integral.magnitude);
    int64_t evaluations = 0;
    if (!rough && !kernel->radial) {
        htlr_star longest = star;
        longest.ray_count = 1;
        HTLR_TRY(htlr_is_rough(kernel, &longest, (htlr_scan){SCAN_SHELLS, SCAN_PANELS / 2, 12},
                               (htlr_goal){allowed, goal.relative}, &rough, &evaluations));
    }
    if (rough) {
        HTLR_TRY(
            htlr_integrate_cones(kernel, &star, SCAN_PANELS, false, goal, &integral, &evaluations));
        HTLR_TRY(htlr_require_accuracy(kernel, &star, 0, &integral));
    }
    memcpy(value, integral.value, (size_t)htlr_kernel_reals(kernel) * sizeof *value);
    return HTLR_OK;
}

htlr_status htlr_mesh_self_integrals(const htlr_kernel *kernel, const htlr_mesh_cells *cells,
                                     int64_t first, int64_t count, int threads, double *values) {
    threads = count < threads ? 1 : htlr_kernel_threads(kernel, threads);
    htlr_arena arena = {0};
    htlr_failure failure = {0};
    quadrature *sums = HTLR_TAKE(&arena, threads, quadrature);
    htlr_failure_record(&failure, arena.status);
    if (sums) {
#pragma omp parallel for num_threads(threads) schedule(static, 1)
        for (int t = 0; t < threads; t++) {
            sums[t].kernel = kernel;
            sums[t].open.order = FACET_ORDER;
            sums[t].closed.order = FACET_ORDER + 1;
            htlr_gauss_legendre(FACET_ORDER, sums[t].open.node, sums[t].open.weight);
            htlr_gauss_closed(FACET_ORDER + 1, sums[t].closed.node, sums[t].closed.weight);
            for (int64_t i = t; i < count && !htlr_failure_seen(&failure); i += threads) {
                htlr_mesh_cell cell;
                htlr_mesh_cell_get(cells, first + i, &cell);
                htlr_failure_record(
                    &failure, integrate(&sums[t], &cell, values + i * htlr_kernel_reals(kernel)));
            }
        }
    }
    htlr_arena_release(&arena);
    return htlr_failure_raise(&failure);
}
