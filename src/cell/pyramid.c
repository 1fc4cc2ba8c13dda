#include "cell/pyramid.h"

#include <math.h>

#include "base/numbers.h"
#include "kernel/gauss.h"

enum { BATCH = 1024, MAX_PANELS = 24 };

/* Along one axis of a face, from its middle to its edge. */
typedef struct line_rule {
    int order, panels;
    double length;
    const double *nodes, *weights;
} line_rule;

static int count_panels(double length, double height) {
    return (int)fmin(MAX_PANELS, 1 + fmax(0, ceil(log2(length / height) - 0.25)));
}

/* The rule along in-face axis `which` of the face across `axis`: one point where there is none. */
static line_rule line_of(int dim, const double *sides, int axis, int which, int order) {
    if (which >= dim)
        return (line_rule){.order = 1, .panels = 1};
    const double side = sides[(axis + which) % dim];
    return (line_rule){order, count_panels(side, sides[axis]), side / 2, NULL, NULL};
}

static double line_point(const line_rule *line, int i, double *weight) {
    if (line->length == 0)
        return 0;
    const int panel = i / line->order;
    const double upper = ldexp(line->length, panel + 1 - line->panels);
    const double lower = panel ? upper / 2 : 0;
    *weight *= (upper - lower) * line->weights[i % line->order];
    return lower + (upper - lower) * line->nodes[i % line->order];
}

static int count_orthants(const htlr_kernel *kernel) {
    return kernel->radial ? 1 : 1 << kernel->dim;
}

int64_t htlr_face_rule_size(const htlr_kernel *kernel, const double *sides, int order) {
    int64_t count = 0;
    for (int axis = 0; axis < kernel->dim; axis++) {
        const line_rule u = line_of(kernel->dim, sides, axis, 1, order);
        const line_rule v = line_of(kernel->dim, sides, axis, 2, order);
        count += (int64_t)u.order * u.panels * v.order * v.panels;
    }
    return count * count_orthants(kernel);
}

/* Writes the point's image in each orthant, and returns the end. */
static htlr_face_point *reflect(const htlr_kernel *kernel, htlr_face_point point,
                                htlr_face_point *images) {
    const int orthants = count_orthants(kernel);
    point.weight = ldexp(point.weight, kernel->dim) / orthants;
    for (int orthant = 0; orthant < orthants; orthant++) {
        images[orthant] = point;
        for (int k = 0; k < 3; k++)
            images[orthant].offset[k] *= orthant >> k & 1 ? -1 : 1;
    }
    return images + orthants;
}

htlr_status htlr_face_rule_create(const htlr_kernel *kernel, const double *sides, int order,
                                  bool closed, htlr_arena *arena, htlr_face_rule *rule) {
    const int dim = kernel->dim;
    double nodes[HTLR_MAX_GAUSS_ORDER], weights[HTLR_MAX_GAUSS_ORDER];
    rule->count = htlr_face_rule_size(kernel, sides, order);
    htlr_face_point *next = rule->points = HTLR_TAKE(arena, rule->count, htlr_face_point);
    if (!next)
        return HTLR_ERROR_MEMORY;
    (closed ? htlr_gauss_closed : htlr_gauss_legendre)(order, nodes, weights);
    for (int axis = 0; axis < dim; axis++) {
        line_rule u = line_of(dim, sides, axis, 1, order), v = line_of(dim, sides, axis, 2, order);
        u.nodes = v.nodes = nodes;
        u.weights = v.weights = weights;
        for (int i = 0; i < u.order * u.panels; i++)
            for (int j = 0; j < v.order * v.panels; j++) {
                htlr_face_point point = {.weight = sides[axis] / 2};
                point.offset[axis] = sides[axis] / 2;
                point.offset[(axis + 1) % dim] += line_point(&u, i, &point.weight);
                point.offset[(axis + 2) % dim] += line_point(&v, j, &point.weight);
                next = reflect(kernel, point, next);
            }
    }
    return HTLR_OK;
}

void htlr_ray_rule_fill(int dim, int order, bool closed, int power, double lower, double upper,
                        htlr_ray_rule *rule) {
    rule->count = order;
    (closed ? htlr_gauss_closed : htlr_gauss_legendre)(order, rule->nodes, rule->weights);
    for (int i = 0; i < order; i++) {
        const double stretch = (upper - lower) * pow(rule->nodes[i], power - 1);
        rule->nodes[i] = lower + stretch * rule->nodes[i];
        rule->weights[i] *= power * stretch * pow(rule->nodes[i], dim - 1);
    }
}

/* A run of face points at one t in one cell. */
typedef struct stretch {
    int64_t cell, first;
    int node, count;
} stretch;

typedef struct product_rule {
    const htlr_kernel *kernel;
    const htlr_face_rule *face;
    const htlr_ray_rule *ray;
    const double *centres;
} product_rule;

/* The stretch of at most `room` points that begins at `*cursor`, which moves past it. */
static stretch next_stretch(const product_rule *rule, stretch *cursor, int room) {
    stretch run = *cursor;
    run.count = (int)htlr_min(room, rule->face->count - run.first);
    cursor->first += run.count;
    if (cursor->first == rule->face->count) {
        cursor->first = 0;
        cursor->node = (cursor->node + 1) % rule->ray->count;
        cursor->cell += cursor->node == 0;
    }
    return run;
}

static void place_points(const product_rule *rule, stretch run, int stride, double *x, double *y) {
    const htlr_face_point *points = rule->face->points + run.first;
    const double *centre = rule->centres + 3 * run.cell, t = rule->ray->nodes[run.node];
    for (int k = 0; k < rule->kernel->dim; k++)
        for (int i = 0; i < run.count; i++) {
            x[k * stride + i] = centre[k];
            y[k * stride + i] = htlr_step_off(centre[k], t * points[i].offset[k]);
        }
}

static void add_values(const product_rule *rule, stretch run, const double *values,
                       htlr_integral *integral) {
    const htlr_face_point *points = rule->face->points + run.first;
    const int reals = htlr_kernel_reals(rule->kernel);
    for (int part = 0; part < reals; part++) {
        double sum = 0, magnitude = 0;
        for (int i = 0; i < run.count; i++) {
            sum += points[i].weight * values[i * reals + part];
            magnitude += points[i].weight * fabs(values[i * reals + part]);
        }
        integral->value[part] += rule->ray->weights[run.node] * sum;
        integral->magnitude += rule->ray->weights[run.node] * magnitude;
    }
}

htlr_status htlr_integrate_pyramids(const htlr_kernel *kernel, const htlr_face_rule *face,
                                    const htlr_ray_rule *ray, int64_t count, const double *centres,
                                    htlr_integral *integrals) {
    const product_rule rule = {kernel, face, ray, centres};
    double x[3 * BATCH], y[3 * BATCH], values[2 * BATCH];
    stretch placed = {0}, added = {0};
    for (int64_t cell = 0; cell < count; cell++)
        integrals[cell] = (htlr_integral){0};
    for (int64_t left = count * ray->count * face->count; left > 0; left -= BATCH) {
        const int size = (int)htlr_min(left, BATCH);
        for (int i = 0; i < size;) {
            const stretch run = next_stretch(&rule, &placed, size - i);
            place_points(&rule, run, size, x + i, y + i);
            i += run.count;
        }
        HTLR_TRY(htlr_kernel_evaluate(kernel, size, x, y, values));
        for (int i = 0; i < size;) {
            const stretch run = next_stretch(&rule, &added, size - i);
            add_values(&rule, run, values + i * htlr_kernel_reals(kernel), &integrals[run.cell]);
            i += run.count;
        }
    }
    return HTLR_OK;
}
