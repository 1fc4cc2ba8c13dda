/* A solver's options, what it has set up, and its last results. */
#ifndef HTLR_SOLVE_SOLVER_H
#define HTLR_SOLVE_SOLVER_H

#include "solve/dense.h"
#include "solve/krylov.h"
#include "solve/multilevel.h"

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

    /* The set-up holds for these, and for the operator's revision; -1 where there is none. */
    htlr_solve_method set_method;
    htlr_preconditioner set_preconditioner;
    int64_t set_revision;
    htlr_survey survey;
    htlr_dense *dense;
    htlr_multilevel *multilevel;
    char why_plain[HTLR_MESSAGE_SIZE]; /* where a preconditioner was wanted, why there is none */
    double *volumes;                   /* of a mesh's cells, in whose inner product CG works */
    htlr_arena arena;

    bool converged;
    int64_t iterations;
    double residual;
    double *history;
    htlr_arena results;
};

/* Collective. Agrees on `status`, and refuses options that differ between ranks. */
htlr_status htlr_solver_compare(const htlr_solver *solver, htlr_status status);

/* Collective. Sets up unless that is done. HTLR_ERROR_CONVERGENCE says that the method cannot
 * solve this operator. */
htlr_status htlr_solver_prepare(htlr_solver *solver);
void htlr_solver_unprepare(htlr_solver *solver);

/* Collective. The iteration as it is set up, with no monitor, and within the memory that is left.
 */
htlr_status htlr_solver_krylov(const htlr_solver *solver, int reals, htlr_krylov *krylov);

static inline htlr_krylov_fn *htlr_solver_iteration(const htlr_solver *solver) {
    return solver->method == HTLR_CG ? htlr_cg : htlr_gmres;
}

#endif
