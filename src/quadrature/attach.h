/* How a kernel becomes the entries of K on one grid. A rule is attached to the kernel, so that all
 * who sample or integrate it mean the same matrix. */
#ifndef HTLR_QUADRATURE_ATTACH_H
#define HTLR_QUADRATURE_ATTACH_H

#include "base/arena.h"
#include "geometry/grid.h"
#include "kernel/kernel.h"

/* What the caller asked for. A plain value; zeroed, it is the midpoint rule. */
typedef struct htlr_rule_request {
    htlr_quadrature quadrature;
    bool has_self;
    double self[2];
    htlr_grid grid; /* the caller's, for one of whose cells `self` stands */
} htlr_rule_request;

/* Local. Refuses what does not go together. */
htlr_status htlr_rule_check(const htlr_rule_request *request, const htlr_kernel *kernel,
                            bool on_grid);

/* Local. Replaces kernel->rule with that for `grid`, which is the request's or a coarser one of its
 * box. The rule lives in the arena. It is NULL where the kernel needs none. `tolerance` is 0 with a
 * fixed rank. */
htlr_status htlr_rule_attach(const htlr_rule_request *request, const htlr_grid *grid,
                             double tolerance, htlr_arena *arena, htlr_kernel *kernel);

#endif
