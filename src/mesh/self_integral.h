/* The diagonal of the exact matrix on a mesh: the integral of k(x, .) over the cell whose centroid
 * is x, to about 1e-10. The kernel may have an integrable singularity at x, and is never evaluated
 * there. Where it is rough within a cell, the integral reaches the kernel's tolerance, or fails
 * with HTLR_ERROR_ACCURACY. */
#ifndef HTLR_MESH_SELF_INTEGRAL_H
#define HTLR_MESH_SELF_INTEGRAL_H

#include "kernel/kernel.h"
#include "mesh/cell.h"

/* One value of the kernel's kind for each of the cells first, ..., first + count - 1. */
htlr_status htlr_mesh_self_integrals(const htlr_kernel *kernel, const htlr_mesh_cells *cells,
                                     int64_t first, int64_t count, int threads, double *values);

#endif
