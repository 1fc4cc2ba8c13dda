/* --points, --weights and --targets. Each rank takes one run of a file. */
#ifndef HTLR_COMMAND_INPUT_POINTS_H
#define HTLR_COMMAND_INPUT_POINTS_H

#include "input/source.h"
#include "options.h"

/* Collective. Gives the problem its points and their weights. */
htlr_status points_describe(const options *opts, htlr_problem *problem, vector_space *space);

/* Collective. Gives it its targets, which have `dim` coordinates. */
htlr_status targets_describe(const options *opts, int dim, htlr_problem *problem,
                             vector_space *space);

#endif
