#include "solve/diagnosis.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

/* |A| |u| / |f| from which the solution of a first-kind equation with a smooth kernel is set by the
 * quadrature's error on the diagonal, and not by the kernel. */
static const double MEANINGLESS_GROWTH = 1e6;

/* A residual against the exact matrix at which a solution says little, and the rows that show it.
 */
static const double POOR_RESIDUAL = 0.01;
enum { CHECKED_ROWS = 32 };

/* Past about this ratio of a cell's sides, a neighbour's point value outweighs the cell's own mean,
 * and the matrix of a first-kind equation is indefinite. */
static bool has_long_cells(const htlr_operator *op) {
    double least = INFINITY, most = 0;
    for (int axis = htlr_grid_first_axis(&op->grid); axis < HTLR_AXES; axis++) {
        least = fmin(least, op->grid.step[axis]);
        most = fmax(most, op->grid.step[axis]);
    }
    return op->unknowns->coarsens && op->rule.quadrature != HTLR_QUADRATURE_GALERKIN &&
           most > 2.5 * least;
}

static const char *advise_on_scattered(const htlr_solver *solver) {
    const htlr_operator *op = solver->op;
    if (solver->preconditioner == HTLR_PRECONDITIONER_NONE && solver->method != HTLR_DENSE)
        return "try the preconditioner";
    if (solver->setup.survey.least_diagonal > 0)
        return "try a larger diagonal term, a longer restart, or the dense method";
    if (op->unknowns->have_extent && op->rule.quadrature != HTLR_QUADRATURE_GALERKIN)
        return "try the quadrature galerkin, or a diagonal term: on long or uneven cells a "
               "first-kind operator is otherwise indefinite";
    return "the operator may be singular or nearly so: try a diagonal term, and look for points "
           "that coincide";
}

static const char *advise_on_speed(const htlr_solver *solver) {
    if (solver->op->scattered)
        return advise_on_scattered(solver);
    if (solver->setup.survey.least_diagonal == 0 && has_long_cells(solver->op))
        return "try the quadrature galerkin, cells with equal sides, or the dense method: long "
               "cells make this operator indefinite";
    if (solver->preconditioner == HTLR_PRECONDITIONER_NONE && solver->method != HTLR_DENSE &&
        !htlr_kernel_is_matrix(&solver->op->kernel))
        return "try the preconditioner";
    return solver->setup.survey.least_diagonal == 0
               ? "the operator may be singular or nearly so: try a diagonal term, or the dense "
                 "method on a coarser grid"
               : "try a larger diagonal term, a longer restart, or the dense method on a coarser "
                 "grid";
}

static htlr_status explain(const htlr_solver *solver, const htlr_krylov *krylov, double growth) {
    const bool singular = solver->setup.survey.flat && solver->setup.survey.most_diagonal == 0 &&
                          growth > MEANINGLESS_GROWTH;
    char reached[128];
    (void)snprintf(reached, sizeof reached,
                   "the residual is %.2e after %" PRId64 " iterations, and %g was asked for",
                   krylov->residual, krylov->iterations, krylov->tolerance);
    if (krylov->ending == HTLR_STOPPED)
        return HTLR_FAIL(HTLR_ERROR_INTERRUPTED, "the solve was stopped: %s", reached);
    if (krylov->ending == HTLR_INDEFINITE || krylov->ending == HTLR_INDEFINITE_PRECONDITIONER)
        return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                         "CG did not converge: %s is not positive definite (%s); try gmres, or a "
                         "larger diagonal term and a tighter tolerance for K",
                         krylov->ending == HTLR_INDEFINITE ? "the operator"
                                                           : "the operator or its preconditioner",
                         reached);
    if (singular)
        return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                         "the operator is singular for all purposes: with a smooth kernel and no "
                         "diagonal term, |u| is %.1e times |f| / |A| and means nothing (%s); try a "
                         "diagonal term of about %.0e or more",
                         growth, reached, solver->setup.survey.strength / MEANINGLESS_GROWTH);
    if (krylov->ending == HTLR_CONVERGED)
        return HTLR_OK;
    if (krylov->ending == HTLR_AT_ROUNDING)
        return HTLR_FAIL(HTLR_ERROR_CONVERGENCE, "the solve stagnated: %s; %s", reached,
                         krylov->residual < 1e-6
                             ? "rounding allows no better, so try a looser residual"
                             : "the operator is singular or nearly so: try a diagonal term, and "
                               "look for zeros in the coefficients");
    return HTLR_FAIL(HTLR_ERROR_CONVERGENCE, "the solve %s: %s; %s%s%s%s",
                     krylov->ending == HTLR_STALLED ? "stagnated" : "did not converge", reached,
                     krylov->ending == HTLR_STALLED ? "" : "allow more iterations, or else ",
                     advise_on_speed(solver),
                     solver->setup.why_plain[0] ? ". It ran with no preconditioner: " : "",
                     solver->setup.why_plain);
}

/* Adds to the message of a failure what is known to cause it on scattered unknowns. */
static htlr_status add_cause(const htlr_solver *solver, double growth, htlr_status status) {
    const htlr_survey *survey = &solver->setup.survey;
    const double tolerance = solver->op->method.tolerance, error = tolerance * survey->strength;
    if (status != HTLR_ERROR_CONVERGENCE || !solver->op->scattered)
        return status;
    if (survey->hollow)
        return HTLR_FAIL(status, "%s. The likely cause is that " HTLR_HOLLOW, htlr_error_message());
    if (solver->method == HTLR_DENSE)
        return status;
    if (survey->least_diagonal > 0 && error > survey->least_diagonal)
        return HTLR_FAIL(
            status,
            "%s. The tolerance of K, %g, is too loose for the diagonal term: it allows "
            "an error of %.1e beside %.1e. Try a tolerance (--tol) of %.0e",
            htlr_error_message(), tolerance, error, survey->least_diagonal,
            0.1 * survey->least_diagonal / survey->strength);
    if (tolerance * growth > 1)
        return HTLR_FAIL(
            status, "%s. The tolerance of K, %g, may be too loose: |u| is %.1e times |f| / |A|",
            htlr_error_message(), tolerance, growth);
    return status;
}

htlr_status htlr_diagnose(const htlr_solver *solver, const htlr_krylov *krylov, double growth) {
    return add_cause(solver, growth, explain(solver, krylov, growth));
}

htlr_status htlr_look_at_exact_residual(htlr_solver *solver, int reals, const double *f,
                                        const double *u, double growth) {
    const double tolerance = solver->op->method.tolerance,
                 poor = fmax(POOR_RESIDUAL, 3 * solver->tolerance);
    double residual = 0;
    if (solver->method == HTLR_DENSE || solver->warning[0] || !(tolerance * growth > poor))
        return HTLR_OK;
    HTLR_TRY(htlr_check(solver->op, HTLR_FORWARD, reals == 2 ? HTLR_COMPLEX : HTLR_REAL, 1, u, f,
                        CHECKED_ROWS, &residual));
    if (residual > poor)
        (void)snprintf(
            solver->warning, sizeof solver->warning,
            "the tolerance of K, %g, is too loose for %s: against the exact matrix the "
            "residual is about %.1e, so u may be far off. Try a tolerance (--tol) of %.0e",
            tolerance,
            solver->setup.survey.least_diagonal > 0 ? "the diagonal term" : "this equation",
            residual, 0.1 / growth);
    return HTLR_OK;
}
