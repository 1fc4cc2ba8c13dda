/* A solver's life, options and results. */
#include "solve/solver.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "machine/blas.h"
#include "parallel/consensus.h"
#include "solve/prepare.h"

enum { MAX_RESTART = 2000 };

htlr_status htlr_solver_create(htlr_operator *op, htlr_solver **solver) {
    HTLR_REQUIRE(solver, "the place for the solver is NULL");
    *solver = NULL;
    HTLR_REQUIRE(op, "the operator is NULL");
    HTLR_TRY(htlr_operator_check_square(op, "a solve"));
    *solver = calloc(1, sizeof **solver);
    if (!*solver)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    **solver = (htlr_solver){
        .op = op, .tolerance = 1e-8, .max_iterations = 5000, .restart = 100, .residual = NAN};
    return HTLR_OK;
}

void htlr_solver_destroy(htlr_solver *solver) {
    if (!solver)
        return;
    htlr_setup_release(&solver->setup);
    htlr_arena_release(&solver->results);
    free(solver);
}

htlr_status htlr_solver_set_method(htlr_solver *solver, htlr_solve_method method) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_REQUIRE((unsigned)method <= HTLR_DENSE,
                 "the method is %d; it must be HTLR_GMRES, HTLR_CG or HTLR_DENSE", (int)method);
    solver->method = method;
    return HTLR_OK;
}

htlr_status htlr_solver_set_preconditioner(htlr_solver *solver,
                                           htlr_preconditioner preconditioner) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_REQUIRE((unsigned)preconditioner <= HTLR_PRECONDITIONER_FACTOR,
                 "there is no preconditioner number %d", (int)preconditioner);
    solver->preconditioner = preconditioner;
    return HTLR_OK;
}

htlr_status htlr_solver_set_tolerance(htlr_solver *solver, double tolerance) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_REQUIRE(tolerance > 0 && tolerance < 1,
                 "the residual's tolerance is %g; it must lie between 0 and 1", tolerance);
    solver->tolerance = tolerance;
    return HTLR_OK;
}

htlr_status htlr_solver_set_max_iterations(htlr_solver *solver, int64_t iterations) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_REQUIRE(iterations >= 0, "the most iterations cannot be %" PRId64, iterations);
    solver->max_iterations = iterations;
    return HTLR_OK;
}

htlr_status htlr_solver_set_restart(htlr_solver *solver, int iterations) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_REQUIRE(iterations >= 1 && iterations <= MAX_RESTART,
                 "the restart is %d; it must be from 1 to %d", iterations, MAX_RESTART);
    solver->restart = iterations;
    return HTLR_OK;
}

htlr_status htlr_solver_set_use_guess(htlr_solver *solver, int use) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    solver->use_guess = use != 0;
    return HTLR_OK;
}

htlr_status htlr_solver_set_monitor(htlr_solver *solver, htlr_monitor_fn monitor, void *context) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    solver->monitor = monitor;
    solver->monitor_context = context;
    return HTLR_OK;
}

htlr_status htlr_solver_compare(const htlr_solver *solver, htlr_status status) {
    const htlr_argument arguments[] = {
        {"the method", solver->method},
        {"the preconditioner", solver->preconditioner},
        {"the residual's tolerance", solver->tolerance},
        {"the most iterations", (double)solver->max_iterations},
        {"the restart", solver->restart},
        {"whether there is a guess", solver->use_guess},
    };
    return HTLR_CONSENT(solver->op->placement.comm, status, arguments);
}

htlr_status htlr_solver_prepare(htlr_solver *solver) {
    return htlr_setup_update(&solver->setup, solver->op, solver->method, solver->preconditioner,
                             solver->restart);
}

htlr_status htlr_solver_setup(htlr_solver *solver) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    HTLR_TRY(htlr_solver_compare(solver, HTLR_OK));
    htlr_blas_hold();
    const htlr_status status = htlr_solver_prepare(solver);
    htlr_blas_release();
    return status;
}

int64_t htlr_solver_iterations(const htlr_solver *solver) {
    return solver ? solver->iterations : 0;
}

double htlr_solver_residual(const htlr_solver *solver) {
    return solver ? solver->residual : NAN;
}

int htlr_solver_converged(const htlr_solver *solver) {
    return solver && solver->converged;
}

const double *htlr_solver_history(const htlr_solver *solver) {
    return solver ? solver->history : NULL;
}

const char *htlr_solver_warning(const htlr_solver *solver) {
    return solver && solver->warning[0] ? solver->warning : NULL;
}

htlr_preconditioner htlr_solver_preconditioner(const htlr_solver *solver) {
    if (solver && solver->setup.factor)
        return HTLR_PRECONDITIONER_FACTOR;
    return htlr_solver_levels(solver) ? HTLR_PRECONDITIONER_MULTILEVEL : HTLR_PRECONDITIONER_NONE;
}

int htlr_solver_levels(const htlr_solver *solver) {
    return solver && solver->setup.multilevel ? htlr_multilevel_count(solver->setup.multilevel) : 0;
}
