/* Quadrature over a cell about its centre x. The cell is one pyramid for each face, with its apex
 * at x, and a point of it is x + t p for p on the face and 0 < t < 1:
 *
 *     integral = sum over the faces of height * integral of t^(dim - 1) k(x, x + t p) dt dp.
 *
 * That leaves the singularity to the rule in t alone. A face is cut into panels that double in
 * width away from its middle, so flat cells cost only a logarithm more. */
#ifndef HTLR_CELL_PYRAMID_H
#define HTLR_CELL_PYRAMID_H

#include <math.h>

#include "cell/line.h"
#include "kernel/kernel.h"

enum { HTLR_MAX_GAUSS_ORDER = 96 };

typedef struct htlr_face_point {
    double offset[3], weight; /* p in the caller's coordinates, and height * dp */
} htlr_face_point;

typedef struct htlr_face_rule {
    int64_t count;
    htlr_face_point *points;
} htlr_face_rule;

/* Values of t, with the weights of t^(dim - 1) dt. */
typedef struct htlr_ray_rule {
    int count;
    double nodes[HTLR_MAX_GAUSS_ORDER], weights[HTLR_MAX_GAUSS_ORDER];
} htlr_ray_rule;

/* centre + offset, or the next number where rounding would lose the offset. */
static inline double htlr_step_off(double centre, double offset) {
    const double sum = centre + offset;
    return sum != centre || offset == 0 ? sum : nextafter(centre, copysign(INFINITY, offset));
}

/* `order` Gauss points along each panel, which include its ends if the rule is `closed`. A radial
 * kernel gets one orthant, weighted for all. */
int64_t htlr_face_rule_size(const htlr_kernel *kernel, const double *sides, int order);
htlr_status htlr_face_rule_create(const htlr_kernel *kernel, const double *sides, int order,
                                  bool closed, htlr_arena *arena, htlr_face_rule *rule);

/* Gauss points in s, where t = lower + (upper - lower) s^power. */
void htlr_ray_rule_fill(int dim, int order, bool closed, int power, double lower, double upper,
                        htlr_ray_rule *rule);

/* The product rule on `count` cells, whose centres are three doubles each. */
htlr_status htlr_integrate_pyramids(const htlr_kernel *kernel, const htlr_face_rule *face,
                                    const htlr_ray_rule *ray, int64_t count, const double *centres,
                                    htlr_integral *integrals);

#endif
