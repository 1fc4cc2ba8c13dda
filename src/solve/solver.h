/* A solver's options, what it has set up, and its last results. */
#ifndef HTLR_SOLVE_SOLVER_H
#define HTLR_SOLVE_SOLVER_H

#include "solve/setup.h"

struct htlr_solver {
    htlr_operator *op;
    htlr_solve_method method;
    htlr_preconditioner preconditioner;
    double tolerance;
    int64_t max_iterations;
    int restart;
    bool use_guess;
    htlr_monitor_fn monitor;
    void *monitor_context;

    htlr_setup setup;

    bool converged;
    int64_t iterations;
    double residual;
    double *history;
    char warning[HTLR_MESSAGE_SIZE];
    htlr_arena results;
};

/* Collective. Agrees on `status`, and refuses options that differ between ranks. */
htlr_status htlr_solver_compare(const htlr_solver *solver, htlr_status status);

/* Collective. htlr_setup_update with the solver's options. */
htlr_status htlr_solver_prepare(htlr_solver *solver);

#endif
