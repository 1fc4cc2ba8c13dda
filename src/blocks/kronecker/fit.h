/* The kernel as monomials times Gaussians: fitted on shells, checked on the grid, and planned. */
#ifndef HTLR_BLOCKS_KRONECKER_FIT_H
#define HTLR_BLOCKS_KRONECKER_FIT_H

#include "blocks/kronecker/plan.h"

/* Collective, with the same results on every rank. The fit's error, which leaves out what is
 * corrected, is within `allowed`. The plan has no levels where there is no such fit. */
htlr_status htlr_fit_kernel(htlr_builder *builder, const htlr_norms *norms, htlr_error allowed,
                            const htlr_plan_request *request, htlr_fit *fit,
                            htlr_kronecker_plan *plan);

#endif
