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

/* ---- Where the kernel itself is approximated, offset by offset ---- */

/* Sums over the offsets of an error: its energy in a row; the same within the smallest patch; and
 * its absolute values, which bound its 2-norm. */
typedef struct htlr_error {
    double energy, patch_energy, sum;
} htlr_error;

typedef enum htlr_error_source {
    HTLR_FITTING, /* the kernel by a sum of products over the axes */
    HTLR_CUTTING, /* their factors down to bands */
    HTLR_ALIASING /* on the way to coarser lines and back */
} htlr_error_source;

/* Its part of the squared tolerance, and all that it is allowed. */
double htlr_source_share(htlr_error_source source);
htlr_error htlr_source_allowance(const htlr_budget *budget, htlr_error_source source);

/* Of the aliasing, for the transfer from a level at this height above the cells. */
double htlr_transfer_share(int height);

/* Of a transfer's share, for the frequencies that the next level cannot hold. The filter has the
 * rest. */
static const double HTLR_EXCESS_SHARE = 0.5;

/* A term's claim on the cutting. `width` is relative to the widest term of its level. */
double htlr_cutting_weight(int height, double width);

#endif
