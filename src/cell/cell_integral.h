/* The diagonal of K: the integral of k(x, .) over the grid cell whose centre is x. The kernel may
 * have an integrable singularity at x, and is never evaluated there. */
#ifndef HTLR_CELL_CELL_INTEGRAL_H
#define HTLR_CELL_CELL_INTEGRAL_H

#include "geometry/grid.h"
#include "kernel/kernel.h"

typedef struct htlr_cell_rule htlr_cell_rule;

/* The cheapest rule whose error is at most `allowance`, or 1e-12 of the integral if that is more.
 * Where the kernel is rough within a cell, or has an allowance and varies with position, a tenth of
 * its tolerance will do too, relative to the cell's own integral. A cell that reaches neither fails
 * with HTLR_ERROR_ACCURACY, here or later, unless both are 0.
 *
 * The rule is chosen on cells that depend on the grid alone, so every rank gets the same. It defers
 * to the kernel's own diagonal. A translation-invariant kernel is integrated once, and the
 * allowance decides only whether the value is refused. */
htlr_status htlr_cell_rule_create(const htlr_kernel *kernel, const htlr_grid *grid,
                                  double allowance, htlr_cell_rule **rule);
void htlr_cell_rule_destroy(htlr_cell_rule *rule);

/* Kernel values spent in choosing the rule and on unusual cells so far, and those that every cell
 * costs. */
int64_t htlr_cell_rule_setup_cost(const htlr_cell_rule *rule);
int64_t htlr_cell_rule_cost(const htlr_cell_rule *rule);

/* One value for each cell. Several threads may share a rule. */
htlr_status htlr_cell_integrals(const htlr_cell_rule *rule, int64_t count, const htlr_index *cells,
                                double *values);

#endif
