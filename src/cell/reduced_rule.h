/* A rule of a few nodes for the cells of a kernel that varies slowly, by empirical interpolation.
 *
 * The integrands d -> k(x, x + d) of all the cells lie near the span of those of a few: the basis
 * cells. A cell's values at the nodes are fitted by that span, and its integral is the same
 * combination of theirs. There are more nodes than basis cells, and a cell is refused if the fit
 * leaves a residual or needs large coefficients. The nodes include the corners and a point beside
 * the centre, so that any plane through the cell, and any sphere about its centre, parts them. */
#ifndef HTLR_CELL_REDUCED_RULE_H
#define HTLR_CELL_REDUCED_RULE_H

#include "cell/cones.h"

enum { HTLR_MAX_REDUCED_NODES = 80, HTLR_REDUCED_CANDIDATES = 128 };

typedef struct htlr_reduced_rule {
    int count; /* of nodes; 0 where no rule was found */
    double offsets[HTLR_MAX_REDUCED_NODES][3], weights[HTLR_MAX_REDUCED_NODES];
    /* A lower triangle L. The values v are accepted if |L^T v| <= max(1, leniency |integral|). */
    double leniency;
    double check[HTLR_MAX_REDUCED_NODES][2 * HTLR_MAX_REDUCED_NODES];
} htlr_reduced_rule;

/* The cells to learn from, and the full rule that they would otherwise take. */
typedef struct htlr_training {
    const htlr_kernel *kernel;
    const htlr_star *cell;
    int count;
    const double *centres; /* three doubles each */
    double allowance;      /* above 0 */
    double relative;       /* this share of a cell's integral will do too */
    double singularity;    /* r^singularity k is bounded */
    int64_t full_cost;     /* kernel values for a cell that is refused */
    htlr_status (*is_smooth)(void *context, const double *centre, bool *smooth);
    /* Of a smooth cell, to well within the allowance. */
    htlr_status (*integrate)(void *context, const double *centre, htlr_integral *integral);
    void *context;
} htlr_training;

/* Takes HTLR_REDUCED_CANDIDATES kernel values in each cell, beside those of the callbacks. */
htlr_status htlr_reduced_rule_train(const htlr_training *training, htlr_reduced_rule *rule);

/* On `count` cells. Only the integrals that are `accepted` mean anything. */
htlr_status htlr_reduced_rule_apply(const htlr_kernel *kernel, const htlr_reduced_rule *rule,
                                    int count, const double *centres, htlr_integral *integrals,
                                    bool *accepted);

#endif
