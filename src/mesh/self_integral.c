/* A cell is the signed sum of the cones from x to its facets. Over one cone the integral is
 *
 *     dim |cone| * the mean over p in the facet of the integral of k(x, x + t p) t^(dim - 1) dt,
 *
 * for 0 < t < 1. The change t = s^4 takes the singularity out of the rays, and facets are bisected
 * until each part is small beside its distance from x. */
#include "mesh/self_integral.h"

#include <math.h>
#include <string.h>

#include "base/arena.h"
#include "kernel/gauss.h"

enum {
    FACET_ORDER = 8,
    FIRST_RAY_ORDER = 8,
    RAY_RULES = 6, /* each of twice the order of the last */
    MAX_RAY_ORDER = FIRST_RAY_ORDER << (RAY_RULES - 1),
    BATCH = 1024,
    MAX_CUTS = 20 /* of a facet, one after another; only the thinnest sliver needs more */
};

typedef struct rule {
    int order;
    double node[MAX_RAY_ORDER], weight[MAX_RAY_ORDER];
} rule;

/* A weighted sum of kernel values, evaluated a batch at a time. */
typedef struct quadrature {
    const htlr_kernel *kernel;
    rule facet, rays[RAY_RULES]; /* a ray's rule is made when it is first needed */
    const rule *ray;
    htlr_point centre;
    htlr_status status;
    int count;
    double sum[2], magnitude;
    double y[3][BATCH], weight[BATCH];
    double targets[3 * BATCH], sources[3 * BATCH], values[2 * BATCH];
} quadrature;

static const rule *ray_rule(quadrature *q, int index) {
    const int dim = q->kernel->dim;
    rule *ray = &q->rays[index];
    if (ray->order)
        return ray;
    ray->order = FIRST_RAY_ORDER << index;
    htlr_gauss_legendre(ray->order, ray->node, ray->weight);
    for (int i = 0; i < ray->order; i++) {
        const double s = ray->node[i];
        ray->node[i] = pow(s, 4);
        ray->weight[i] *= dim * 4 * pow(s, 4 * dim - 1);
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
            q->sum[part] += term;
            q->magnitude += fabs(term);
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
        /* A point that rounds to the centre has no weight to speak of. */
        q->count +=
            y.at[0] != q->centre.at[0] || y.at[1] != q->centre.at[1] || y.at[2] != q->centre.at[2];
    }
}

static void add_cone(quadrature *q, const htlr_facet *facet, double volume) {
    const htlr_point *v = facet->vertex;
    const double *node = q->facet.node, *weight = q->facet.weight;
    for (int i = 0; i < FACET_ORDER; i++) {
        const htlr_point base = htlr_point_step(v[0], node[i], htlr_point_minus(v[1], v[0]));
        if (q->kernel->dim == 2)
            add_ray(q, base, volume * weight[i]);
        for (int j = 0; q->kernel->dim == 3 && j < FACET_ORDER; j++)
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

static void restart(quadrature *q, const rule *ray) {
    q->ray = ray;
    q->sum[0] = q->sum[1] = q->magnitude = 0;
}

/* The cheapest rule that the next confirms on the rays to the corners. A kernel that is narrow
 * beside the cell, or oscillates across it, needs a finer one. */
static const rule *choose_ray_rule(quadrature *q, const htlr_mesh_cell *cell, htlr_point centroid) {
    double before[2] = {0};
    for (int r = 0; r < RAY_RULES; r++) {
        restart(q, ray_rule(q, r));
        for (int c = 0; c < cell->corners; c++)
            add_ray(q, htlr_point_minus(cell->corner[c], centroid), 1);
        flush(q);
        if (r && fabs(q->sum[0] - before[0]) + fabs(q->sum[1] - before[1]) <= 1e-11 * q->magnitude)
            return &q->rays[r - 1];
        memcpy(before, q->sum, sizeof before);
    }
    return q->ray;
}

static htlr_status integrate(quadrature *q, const htlr_mesh_cell *cell, double *value) {
    htlr_point centroid;
    htlr_facet facets[HTLR_MAX_FACETS];
    const double volume = htlr_mesh_cell_signed_volume(cell, &centroid);
    const int count = htlr_mesh_cell_facets(cell, centroid, facets);
    /* Near zero, short rays keep their digits. */
    q->centre =
        htlr_kernel_is(q->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT) ? (htlr_point){0} : centroid;
    restart(q, choose_ray_rule(q, cell, centroid));
    for (int f = 0; f < count; f++)
        add_facet(q, &facets[f], copysign(1, volume) * htlr_facet_cone(cell->dim, &facets[f]), 0);
    flush(q);
    memcpy(value, q->sum, (size_t)htlr_kernel_reals(q->kernel) * sizeof *value);
    return q->status;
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
            htlr_gauss_legendre(FACET_ORDER, sums[t].facet.node, sums[t].facet.weight);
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
