/* Choosing the rule for a scalar kernel. For a translation-invariant one, a sample is the answer.
 *
 * For another, the cheapest product rule that matches the smooth samples serves all the cells; if
 * none does, the shells do. A sentinel watches each cell, and passes those that are unlike the
 * samples to a rule of twice the order, and from there to the rule for a cut cell or the cones.
 *
 * That full rule takes hundreds of values. Where the cells are many and there is an allowance, it
 * trains a reduced rule of about twenty, and is left with the cells that this refuses. */
#ifndef HTLR_CELL_CHOICE_H
#define HTLR_CELL_CHOICE_H

#include "cell/rule.h"

/* Completes a rule that has its kernel, grid, cell and goals. */
htlr_status htlr_choose_cell_rule(htlr_cell_rule *rule);

#endif
