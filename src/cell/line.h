/* Adaptive quadrature in one variable, for an integrand with jumps, kinks and narrow features.
 *
 * A panel has the Clenshaw-Curtis rule, whose nodes include its ends, so that no jump can hide
 * beside one. Its error is the size of the last two Chebyshev coefficients. The worst panel is
 * split: about a jump or a kink where a search finds one, and otherwise in half. */
#ifndef HTLR_CELL_LINE_H
#define HTLR_CELL_LINE_H

#include "base/arena.h"

enum {
    HTLR_MAX_PANEL_ORDER = 17,
    HTLR_LINE_BATCH = 16 * HTLR_MAX_PANEL_ORDER,
    HTLR_MAX_ISLANDS = 3,
    HTLR_MAX_FLAWS = 32
};

typedef struct htlr_integral {
    double value[2];
    double magnitude; /* the integral of |real part| + |imaginary part| */
    double error;     /* an estimate, where the rule gives one */
} htlr_integral;

void htlr_integral_add(htlr_integral *sum, double weight, const htlr_integral *term);
double htlr_integral_distance(const htlr_integral *a, const htlr_integral *b);

/* What a relative error is taken of: the value, unless that has all but cancelled. */
double htlr_integral_size(const htlr_integral *integral);

typedef struct htlr_panel_rule {
    int order;
    double nodes[HTLR_MAX_PANEL_ORDER], weights[HTLR_MAX_PANEL_ORDER];
    double modes[4][HTLR_MAX_PANEL_ORDER]; /* give the last two coefficients, and two midway */
} htlr_panel_rule;

/* `order` is odd. */
void htlr_panel_rule_fill(int order, htlr_panel_rule *rule);

/* At most HTLR_LINE_BATCH values. Each may be an integral itself, with an error of its own. */
typedef htlr_status (*htlr_integrand_fn)(void *context, int count, const double *z,
                                         htlr_integral *values);

/* Points midway between the jumps or kinks of an integrand. */
typedef struct htlr_islands {
    int count;
    double at[HTLR_MAX_ISLANDS];
} htlr_islands;

/* The jumps and kinks that were met, in ascending order: the start and the width of an interval
 * about each. */
typedef struct htlr_flaws {
    int count;
    double at[HTLR_MAX_FLAWS], widths[HTLR_MAX_FLAWS];
} htlr_flaws;

typedef struct htlr_line {
    htlr_integrand_fn integrand;
    void *context;
    const htlr_panel_rule *rule;
    double absolute, relative; /* the larger error will do; the second is of the magnitude */
    int max_splits;
    const int64_t *budget; /* or NULL; no panel is split once this has run out */

    htlr_flaws flaws; /* of the last integral */

    /* Work space, which one integral leaves to the next. */
    htlr_arena *arena;
    struct htlr_line_panel *panels;
    int count;
} htlr_line;

/* From the first of `count` ascending `breaks` to the last. `islands`, unless NULL, brings those of
 * a like integrand, which are sampled however narrow they have become, and takes this one's. */
htlr_status htlr_integrate_line(htlr_line *line, int count, const double *breaks,
                                htlr_islands *islands, htlr_integral *integral);

#endif
