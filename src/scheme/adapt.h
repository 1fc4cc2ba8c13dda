/* The scheme for a tolerance, from the kernel's measured behaviour. From the root down, each
 * interaction is dropped if it is negligible, far if polynomials resolve it, and near otherwise;
 * the descent ends where dense leaves are cheaper than another level. */
#ifndef HTLR_SCHEME_ADAPT_H
#define HTLR_SCHEME_ADAPT_H

#include "measure/budget.h"
#include "scheme/scheme.h"

/* The multiply-adds for each unknown, or their worth in time, that the blocks between the members
 * of a level's clusters would take, with the tree ending where it does. */
typedef double htlr_work_fn(const htlr_scheme *scheme, int level);

/* Collective. `scheme` starts zeroed. */
htlr_status htlr_adapt_scheme(htlr_builder *builder, const htlr_budget *budget, htlr_work_fn *work,
                              htlr_scheme *scheme);

#endif
