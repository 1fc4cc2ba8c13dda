/* What K has at the nearest offsets beyond the Gaussians. */
#ifndef HTLR_BLOCKS_KRONECKER_NEAR_H
#define HTLR_BLOCKS_KRONECKER_NEAR_H

#include "blocks/kronecker/gaussians.h"
#include "blocks/kronecker/plan.h"
#include "scheme/correction.h"

/* Local. The diagonal alone becomes the `correction`. An average over cells leaves a stencil of
 * three cells along each axis, which joins the plan as a few more products: they ride on the same
 * pass over the cells, where the correction would take one of its own. */
htlr_status htlr_correct_near(htlr_builder *builder, const htlr_fit *fit, htlr_kronecker_plan *plan,
                              htlr_correction *correction);

#endif
