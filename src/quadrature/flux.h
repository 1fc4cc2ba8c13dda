/* A cell's own block under a built-in kernel with a delta term, (k^2 I + grad grad) G. By the
 * divergence theorem its entry (j, j) is k^2 times the integral of G, plus the flux F_j of grad G
 * through the two faces across axis j. G's own equation makes the first term -1 less all fluxes. */
#ifndef HTLR_QUADRATURE_FLUX_H
#define HTLR_QUADRATURE_FLUX_H

#include "geometry/grid.h"
#include "kernel/kernel.h"

bool htlr_has_delta(const htlr_kernel *kernel);

/* The integral over a cell, seen from its centre. */
void htlr_integrate_by_fluxes(const htlr_kernel *kernel, const htlr_grid *grid, double *entry);

#endif
