/* The kernel that the options name: built in, an expression, or a plugin. */
#ifndef HTLR_COMMAND_KERNEL_H
#define HTLR_COMMAND_KERNEL_H

#include "htlr/problem.h"

#include "expression/expression.h"
#include "input/source.h"
#include "options.h"

/* Collective. `formula` is set for an expression, and must outlive the operator. */
htlr_status choose_kernel(const options *opts, const domain *space, const vector_space *unknowns,
                          htlr_problem *problem, expression **formula);

#endif
