/* With every axis periodic, a harmonic kernel's K takes constants to zero, and gives only vectors
 * of zero mean. Without a diagonal term the solver then works on K plus a constant. That is
 * regular, and for a right-hand side in the range its solution is the one of K for which c u has
 * zero mean. */
#ifndef HTLR_SOLVE_SINGULAR_H
#define HTLR_SOLVE_SINGULAR_H

#include "operator/operator.h"

/* Collective, for an operator with null components and no diagonal term. HTLR_ERROR_CONVERGENCE if
 * no u has a residual as low as `tolerance`. The largest entry of f is about 1. */
htlr_status htlr_require_in_range(const htlr_operator *op, int reals, const double *f,
                                  double tolerance);

#endif
