/* An invariant kernel averaged over the source's cell, or over the target's too. That is another
 * invariant kernel: the convolution of k along each axis with a box, or with a tent.
 *
 * Every value is a sum with positive weights, so no digits are lost at a distance. */
#ifndef HTLR_QUADRATURE_AVERAGE_H
#define HTLR_QUADRATURE_AVERAGE_H

#include "base/arena.h"
#include "geometry/grid.h"
#include "kernel/kernel.h"

typedef struct htlr_average htlr_average;

/* `cells` is 1 or 2. Each value is within half the tolerance. Without `own`, nobody will ask for a
 * cell's action on itself, and the kernel may be steeper. The average lives in the arena. */
htlr_status htlr_average_create(const htlr_kernel *kernel, const htlr_grid *grid, int cells,
                                double tolerance, bool own, htlr_arena *arena,
                                htlr_average **average);

/* As htlr_kernel_evaluate, but that x may be y. Threads may share the average. Fails with
 * HTLR_ERROR_ACCURACY on a kernel that is too rough. `rough` values are good to about a percent,
 * and cost a fifth or less. */
htlr_status htlr_average_values(htlr_average *average, bool rough, int64_t count, const double *x,
                                const double *y, double *values);

#endif
