/* From a fit to levels: each Gaussian goes to the coarsest line that resolves it, where it is a
 * short band along each axis. */
#ifndef HTLR_BLOCKS_KRONECKER_PLANNER_H
#define HTLR_BLOCKS_KRONECKER_PLANNER_H

#include "blocks/kronecker/gaussians.h"
#include "blocks/kronecker/plan.h"

/* What the plan works to. */
typedef struct htlr_plan_request {
    const htlr_grid *grid;
    htlr_block_shape shape;
    htlr_error cutting;  /* allowed for the ends of all bands */
    htlr_error aliasing; /* and for all transfers */
    int averages;        /* as in gaussian_mean.h */
} htlr_plan_request;

/* Local. A plan with at most that many levels. *work is their sum, or infinite if there is none. */
htlr_status htlr_draft_plan(const htlr_plan_request *request, const htlr_fit *fit, int levels,
                            htlr_kronecker_plan *plan, double *work);

/* Local. The best of those. */
htlr_status htlr_plan_levels(const htlr_plan_request *request, const htlr_fit *fit,
                             htlr_kronecker_plan *plan);

#endif
