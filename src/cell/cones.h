/* The integral of k(x, .) over a cell within which the kernel is rough.
 *
 * The cell is a signed sum of cones with their apex at x, and a point of a cone is x + t p for p on
 * its base and 0 < t < 1. Each variable has adaptive quadrature of its own, with t innermost: a ray
 * meets a jump at a point, which is soon found, and leaves the base with a kink at worst. */
#ifndef HTLR_CELL_CONES_H
#define HTLR_CELL_CONES_H

#include "cell/line.h"
#include "kernel/kernel.h"

enum { HTLR_MAX_CONES = 24, HTLR_MAX_RAYS = 8 };

/* p = corner + u edges[0] + v edges[1], for u and v in [0, 1], as far as the dimension has them. On
 * a triangle, u v takes the place of v. */
typedef struct htlr_cone {
    double corner[3], edges[2][3];
    bool triangle;
    double volume;
} htlr_cone;

typedef struct htlr_star {
    double centre[3];
    double volume, narrowest; /* the second is the cell's least width */
    int cone_count, ray_count;
    htlr_cone cones[HTLR_MAX_CONES];
    /* To the corners: a plane or a sphere about x cuts one of them. */
    double rays[HTLR_MAX_RAYS][3];
} htlr_star;

/* Either error will do. */
typedef struct htlr_goal {
    double absolute, relative;
} htlr_goal;

double htlr_goal_error(htlr_goal goal, const htlr_integral *integral);

/* The goal for a rough cell: a share of the kernel's tolerance, or this `allowance`. */
htlr_goal htlr_goal_for(const htlr_kernel *kernel, double allowance);

/* Fails with HTLR_ERROR_ACCURACY where the error is past both the kernel's tolerance and the
 * `allowance`, unless both are 0. */
htlr_status htlr_require_accuracy(const htlr_kernel *kernel, const htlr_star *star,
                                  double allowance, const htlr_integral *integral);

/* A close look along the rays, shell by shell: shell n is 2^-(n + 1) < t < 2^-n. */
typedef struct htlr_scan {
    int shells;
    int panels; /* of 17 points, across the outermost shell; half as many every two shells */
    int order;  /* of the Gauss rule that a smooth shell must be content with */
} htlr_scan;

/* Whether that rule misses the goal on some ray. Both functions add to `evaluations`. */
htlr_status htlr_is_rough(const htlr_kernel *kernel, const htlr_star *star, htlr_scan scan,
                          htlr_goal goal, bool *rough, int64_t *evaluations);

/* `panels` is that of a scan. A `thorough` integral, for a cell that stands for many, may cost
 * more, and is repeated on finer panels until two results agree. The error may miss the goal. */
htlr_status htlr_integrate_cones(const htlr_kernel *kernel, const htlr_star *star, int panels,
                                 bool thorough, htlr_goal goal, htlr_integral *integral,
                                 int64_t *evaluations);

#endif
