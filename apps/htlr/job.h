/* The steps that the subcommands share. All are collective.
 *
 * Whatever can be refused cheaply is refused before K is built: job_describe, job_open and
 * job_build come in that order. The job owns all that they make. */
#ifndef HTLR_COMMAND_JOB_H
#define HTLR_COMMAND_JOB_H

#include "htlr/machine.h"
#include "htlr/mesh.h"
#include "htlr/solve.h"

#include "input/source.h"
#include "options.h"

typedef struct job {
    options opts;
    htlr_machine *machine;
    /* On a mesh, the grid that covers it, or only its box. On points, only their dimension. */
    domain grid;
    bool has_grid;
    double oversample;           /* 0 unless products go from a mesh through a grid */
    vector_space space, targets; /* the second only with --targets */
    htlr_mesh *mesh;
    expression *kernel;
    value_shape shape; /* of the kernel's values */
    htlr_problem *problem;
    source coefficients[3], input, guess;
    htlr_operator *op;
    htlr_solver *solver;
    double construct_seconds;
    int levels;
    htlr_level_view view[HTLR_MOST_LEVELS];

    /* The vectors that are given, and those that are sought. */
    htlr_scalar scalar;
    int64_t vectors;
    double *given, *sought;
} job;

/* Finds where the ranks run, and warns if that is badly chosen. */
htlr_status job_place(job *work);

/* Local, after job_place. This rank's. */
int job_threads(const job *work);

/* Makes the problem. */
htlr_status job_describe(job *work);

/* Opens the coefficients, the guess and the vectors that `input` names, and tries the output. */
htlr_status job_open(job *work, option input);

/* Builds the operator, and fills the vectors. */
htlr_status job_build(job *work);

/* sought = mode(A) given, as the options ask, and the slowest rank's time. */
htlr_status job_apply(job *work, double *seconds);

/* With --check, the error of y = mode(A) x. Otherwise NaN. */
htlr_status job_check(job *work, const double *x, const double *y, double *error);

/* Writes `sought` to --out. */
htlr_status job_write(job *work);

/* Begins the report, with what apply, solve and bench have in common. */
htlr_status job_report(job *work, double error);

/* Local, after job_describe. */
void job_report_domain(const job *work);

/* Local. Ends the report, with the view if that was asked for. */
htlr_status job_report_end(const job *work);

void job_release(job *work);

/* The subcommands. */
htlr_status run_apply(job *work);
htlr_status run_solve(job *work);
htlr_status run_bench(job *work);
htlr_status run_plan(job *work);
htlr_status run_info(job *work);

#endif
