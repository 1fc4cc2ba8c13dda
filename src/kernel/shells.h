/* The reference rule for a cell's integral: shells 2^-(n + 1) < t < 2^-n of the pyramids, inwards
 * until they fade. It finds a feature of any width at the centre. Where the shells outlast the
 * precision of the coordinates, as those of r^-1.5 do, their sum is extrapolated. */
#ifndef HTLR_KERNEL_SHELLS_H
#define HTLR_KERNEL_SHELLS_H

#include "kernel/pyramid.h"

typedef struct htlr_shell_rule {
    htlr_face_rule face;
    int order;        /* of the Gauss rule across a shell */
    double allowance; /* an absolute error that does not matter */
    double narrowest; /* the least side of the cell */
} htlr_shell_rule;

typedef struct htlr_shell_sum {
    htlr_integral integral;
    double noise; /* the error that rounding and extrapolation leave, whatever the order */
    int64_t evaluations;
} htlr_shell_sum;

/* `centre` has three entries. Fails with HTLR_ERROR_KERNEL where the integral diverges. */
htlr_status htlr_integrate_shells(const htlr_kernel *kernel, const htlr_shell_rule *rule,
                                  const double *centre, htlr_shell_sum *sum);

#endif
