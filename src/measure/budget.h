/* The error that the tolerance allows, and every share into which it is divided. Errors are
 * energies, as in norms.h. */
#ifndef HTLR_MEASURE_BUDGET_H
#define HTLR_MEASURE_BUDGET_H

#include "geometry/tree.h"
#include "measure/norms.h"

enum {
    HTLR_SMALLEST_LEAF = 16, /* cells */
    HTLR_PATCH = 32,         /* the side of the smallest patch on which the tolerance is promised */
    HTLR_MAX_HINTS = 16,
    HTLR_SCATTERED_ANCHORS = 8,
    HTLR_MAX_VIEWS = 2 * ((1 << HTLR_AXES) + HTLR_SCATTERED_ANCHORS + HTLR_MAX_HINTS)
};

/* What an attempt that fell short leaves to the next. A general kernel is measured along a few rows
 * and columns, and these cells add theirs. */
typedef struct htlr_hints {
    int attempts, count;
    htlr_index cells[HTLR_MAX_HINTS];
} htlr_hints;

typedef struct htlr_budget {
    const htlr_builder *builder;
    double tolerance; /* the caller's, halved for each attempt that fell short */
    bool first_attempt;
    int view_count;
    htlr_view views[HTLR_MAX_VIEWS];
    htlr_norms norms;
    /* |K|_2 from below, the diagonal included. For a general kernel it is an estimate. */
    double spectral_norm;
} htlr_budget;

/* Collective. Measures the kernel, and prepares the builder's diagonal. */
htlr_status htlr_budget_measure(htlr_builder *builder, const htlr_hints *hints,
                                htlr_budget *budget);

/* The part of the squared tolerance that the blocks between a level's clusters get. */
double htlr_level_share(const htlr_tree *tree, int level);

/* The energy that the errors of all of a level's blocks may have together, if all were like those
 * at this offset: the errors of a level, each over its interaction's allowance, may add up to 1. */
double htlr_allowance(const htlr_budget *budget, const htlr_tree *tree, int level,
                      htlr_index offset);

/* The same for one level's errors within the smallest patch. */
double htlr_patch_allowance(const htlr_budget *budget);

#endif
