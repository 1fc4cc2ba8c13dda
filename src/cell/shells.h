/* The reference rule for a cell's integral: shells 2^-(n + 1) < t < 2^-n of the pyramids, inwards
 * until they fade. It finds a feature of any width at the centre. Where the shells outlast the
 * precision of the coordinates, as those of r^-1.5 do, their sum is extrapolated. */
#ifndef HTLR_CELL_SHELLS_H
#define HTLR_CELL_SHELLS_H

#include "cell/pyramid.h"

enum { HTLR_MAX_SHELLS = 64 };

/* The error of a point in a cell, relative to the cell's least width. */
double htlr_cell_rounding(const double *centre, double narrowest);

/* How many shells that leaves distinct. */
int htlr_shells_within(double rounding);

typedef struct htlr_shell_series {
    htlr_status (*integrate)(void *context, int shell, htlr_integral *integral);
    void *context;
    int first, most; /* the outermost shell, and the most to take */
    double rounding;
    double allowance; /* an absolute error that does not matter */
} htlr_shell_series;

/* The error is that of the shells, and what rounding and extrapolation add. `centre` has three
 * entries. Fails with HTLR_ERROR_KERNEL where the integral diverges. */
htlr_status htlr_sum_shells(const htlr_kernel *kernel, const double *centre,
                            const htlr_shell_series *series, htlr_integral *sum);

typedef struct htlr_shell_rule {
    htlr_face_rule face;
    htlr_ray_rule ray; /* across the outermost shell */
    double allowance, narrowest;
} htlr_shell_rule;

/* Starts zeroed. Given to a finer rule, it spares the shells on which the last two agreed, and
 * those far below the allowance. */
typedef struct htlr_shell_sum {
    htlr_integral integral; /* its error leaves out that of the rule */
    int count;
    htlr_integral shells[HTLR_MAX_SHELLS];
    bool settled[HTLR_MAX_SHELLS];
} htlr_shell_sum;

/* Adds to `evaluations`. */
htlr_status htlr_integrate_shells(const htlr_kernel *kernel, const htlr_shell_rule *rule,
                                  const double *centre, htlr_shell_sum *sum, int64_t *evaluations);

#endif
