/* The diagonal where the caller gives it. On a coarser grid a cell holds more than the unknown's
 * own cell, and the integral over the rest is added, to a digit or two. */
#ifndef HTLR_QUADRATURE_SELF_H
#define HTLR_QUADRATURE_SELF_H

#include "geometry/grid.h"
#include "kernel/kernel.h"

/* Adds the integral of k(x, .) between two boxes about x, with the sides of these grids' cells. */
htlr_status htlr_add_surroundings(const htlr_kernel *kernel, const htlr_grid *inner,
                                  const htlr_grid *outer, const double *x, double *entry);

#endif
