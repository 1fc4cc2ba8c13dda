/* How well K stands for the integral. Off its diagonal K is the midpoint rule, so in the row of the
 * middle cell, with centre x, the error for a smooth density is about
 *
 *     | sum over the other cells j of (k(x, x_j) |cell| - integral of k(x, .) over cell j) |
 *
 * relative to the integral of |k(x, .)| over the box. */
#ifndef HTLR_OPERATOR_MIDPOINT_H
#define HTLR_OPERATOR_MIDPOINT_H

#include "geometry/grid.h"
#include "kernel/kernel.h"

/* Local. That error to a digit or two, from a number of kernel values that grows with the logarithm
 * of the grid's sides. It is 0 where the kernel's values give no finite answer. */
htlr_status htlr_midpoint_error(const htlr_grid *grid, const htlr_kernel *kernel, double *error);

#endif
