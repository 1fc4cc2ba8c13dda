/* The surface across which k(x, .) jumps or bends, where it passes through or beside x's cell and
 * is smooth on that scale. It is found from values of the kernel alone.
 *
 * Points are measured from x in half sides of the cell, which is then [-1, 1] along each axis. */
#ifndef HTLR_CELL_SURFACE_H
#define HTLR_CELL_SURFACE_H

#include "cell/cones.h"

enum { HTLR_SURFACE_DEGREE = 10 };

typedef struct htlr_vicinity {
    const htlr_kernel *kernel;
    double centre[3], halves[3], volume;
    double lower[3], upper[3]; /* of the grid's box, beyond which the kernel is not known */
    htlr_goal goal;
    const htlr_panel_rule *panels; /* of the highest order */
    int64_t evaluations;
} htlr_vicinity;

/* At most HTLR_LINE_BATCH values, at [point][axis]. */
htlr_status htlr_evaluate_nearby(htlr_vicinity *vicinity, int count, double (*points)[3],
                                 double *values);

/* The points p with n . p = N(a . p, b . p), for a polynomial N with N(0, 0) >= 0. */
typedef struct htlr_surface {
    double frame[3][3]; /* a, b and n; in the plane, b is zero */
    int degree;
    double terms[HTLR_SURFACE_DEGREE + 1][HTLR_SURFACE_DEGREE + 1]; /* [d][j]: of u^(d - j) v^j */
} htlr_surface;

/* Sets *found if there is one such surface, and it is known so well that the rest is a small part
 * of the goal. For two and three dimensions. */
htlr_status htlr_find_surface(htlr_vicinity *vicinity, htlr_surface *surface, bool *found);

/* n . p - N(p) + N(0), which is N(0) on the surface and zero at x. parts[d] becomes the part of
 * N(p) of degree d. */
double htlr_surface_level(const htlr_surface *surface, const double p[3],
                          double parts[HTLR_SURFACE_DEGREE + 1]);

#endif
