/* The scheme of the Kronecker back end: a fit, its plan, and the tree that deals the plan out. */
#ifndef HTLR_BLOCKS_KRONECKER_PROPOSE_H
#define HTLR_BLOCKS_KRONECKER_PROPOSE_H

#include "blocks/kronecker/plan.h"
#include "measure/budget.h"
#include "scheme/scheme.h"

/* The back end's `propose`. Every level's `plan` is one htlr_kronecker_plan. */
htlr_status htlr_propose_kronecker(htlr_builder *builder, const htlr_budget *budget,
                                   htlr_scheme *scheme);

#endif
