/* Solving for each right-hand side, and saying why a solve failed. */
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "machine/blas.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"
#include "solve/singular.h"
#include "solve/solver.h"

/* |A| |u| / |f| from which the solution of a first-kind equation with a smooth kernel is set by the
 * quadrature's error on the diagonal, and not by the kernel. */
static const double MEANINGLESS_GROWTH = 1e6;

/* A residual against the exact matrix at which a solution says little, and the rows that show it.
 */
static const double POOR_RESIDUAL = 0.01;
enum { CHECKED_ROWS = 32 };

typedef struct session {
    htlr_solver *solver;
    htlr_space space;
    bool monitored;
    bool halted;          /* the remaining right-hand sides get no iterations */
    double *f;            /* the one in hand, scaled so that its squares stay in range */
    htlr_failure failure; /* the first */
} session;

static htlr_status check_call(htlr_solver *solver, htlr_scalar scalar, int64_t vectors,
                              const double *in, const double *out) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    const htlr_argument arguments[] = {{"whether the vectors are complex", scalar},
                                       {"the number of vectors", (double)vectors}};
    HTLR_TRY(htlr_solver_compare(
        solver, htlr_operator_check_vectors(solver->op, HTLR_FORWARD, scalar, vectors, in, out)));
    return HTLR_CONSENT(solver->op->placement.comm, HTLR_OK, arguments);
}

/* ---- Diagnosis ---- */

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

/* Collective. A small residual with K can be a large one with the exact matrix, by up to K's
 * tolerance times the growth. Where that is much, some rows of it are measured. */
static htlr_status look_at_exact_residual(const session *s, const double *f, const double *u,
                                          double growth) {
    htlr_solver *solver = s->solver;
    const double tolerance = solver->op->method.tolerance,
                 poor = fmax(POOR_RESIDUAL, 3 * solver->tolerance);
    double residual = 0;
    if (solver->method == HTLR_DENSE || solver->warning[0] || !(tolerance * growth > poor))
        return HTLR_OK;
    HTLR_TRY(htlr_check(solver->op, HTLR_FORWARD, s->space.reals == 2 ? HTLR_COMPLEX : HTLR_REAL, 1,
                        u, f, CHECKED_ROWS, &residual));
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

/* ---- Solving ---- */

/* Takes over the history if it is the longest. */
static void keep_results(htlr_solver *solver, htlr_krylov *krylov) {
    solver->residual = fmax(solver->residual, krylov->residual);
    if (!solver->history || krylov->iterations > solver->iterations) {
        const htlr_arena former = solver->results;
        solver->results = krylov->arena;
        solver->history = krylov->history;
        solver->iterations = krylov->iterations;
        krylov->arena = former;
    }
}

/* An operator that the method cannot solve ends like any other failure to converge, with results
 * that describe u. */
static htlr_status prepare(session *s) {
    const htlr_status status = s->halted ? HTLR_OK : htlr_solver_prepare(s->solver);
    if (status != HTLR_ERROR_CONVERGENCE)
        return status;
    htlr_failure_record(&s->failure, status);
    s->halted = true;
    return HTLR_OK;
}

/* The balanced solution, whose largest part is `largest`, is to be multiplied by 2^shift. */
static htlr_status require_range(const htlr_krylov *krylov, double largest, int shift) {
    const double result = ldexp(largest, shift);
    if (krylov->ending != HTLR_CONVERGED || largest == 0 ||
        (isfinite(result) && result >= fmin(DBL_MIN, DBL_TRUE_MIN / krylov->tolerance)))
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "the solution is about 1e%+.0f, which double precision cannot hold; scale the "
                     "right-hand side or the coefficients",
                     log10(largest) + shift * log10(2));
}

/* Solves (4^-balance A) (2^-shift u) = 2^-exponent f, in which all three are of moderate size. */
static htlr_status iterate(session *s, const double *f, double largest, htlr_krylov *krylov,
                           double *u, double *growth) {
    const htlr_setup *setup = &s->solver->setup;
    const bool guessed = s->solver->use_guess;
    const int exponent = ilogb(largest), shift = exponent - 2 * setup->balance;
    double norms[2] = {0, 0};
    htlr_shift_exponents(&s->space, -exponent, f, s->f);
    if (guessed)
        htlr_shift_exponents(&s->space, -shift, u, u);
    else
        htlr_combine(&s->space, 0, NULL, 0, NULL, u);
    htlr_status status = htlr_setup_iteration(setup)(krylov, s->f, guessed, u);
    if (status == HTLR_OK)
        status = htlr_norm(&s->space, s->f, &norms[0]);
    if (status == HTLR_OK)
        status = htlr_norm(&s->space, u, &norms[1]);
    if (status == HTLR_OK)
        status = htlr_largest(&s->space, u, &largest);
    *growth = ldexp(setup->survey.strength, -2 * setup->balance) * norms[1] / norms[0];
    htlr_shift_exponents(&s->space, shift, u, u);
    HTLR_TRY(status);
    HTLR_TRY(require_range(krylov, largest, shift));
    if (krylov->ending != HTLR_CONVERGED || !s->solver->op->scattered)
        return HTLR_OK;
    /* f itself is gone if u is the same array. */
    htlr_shift_exponents(&s->space, exponent, s->f, s->f);
    return look_at_exact_residual(s, s->f, u, *growth);
}

/* A right-hand side that has no solution fails like any other, but after no iteration. */
static htlr_status check_solvable(session *s, const double *f, double largest,
                                  htlr_krylov *krylov) {
    const htlr_solver *solver = s->solver;
    const htlr_rule *rule = solver->op->kernel.rule;
    if (!rule || !rule->null_components || solver->setup.survey.most_diagonal > 0)
        return HTLR_OK;
    htlr_shift_exponents(&s->space, -ilogb(largest), f, s->f);
    const htlr_status status =
        htlr_require_in_range(solver->op, s->space.reals, s->f, solver->tolerance);
    if (status != HTLR_ERROR_CONVERGENCE)
        return status;
    htlr_failure_record(&s->failure, status);
    krylov->max_iterations = 0;
    return HTLR_OK;
}

static htlr_status solve_one(session *s, const double *f, double *u) {
    htlr_solver *solver = s->solver;
    htlr_krylov krylov = {.space = s->space};
    double largest = 0, growth = 0;
    HTLR_TRY(htlr_largest(&s->space, f, &largest));
    if (largest > 0) {
        HTLR_TRY(prepare(s));
        HTLR_TRY(htlr_setup_krylov(&solver->setup, s->space.reals, &krylov));
    }
    krylov.tolerance = solver->tolerance;
    krylov.max_iterations = s->halted ? 0 : solver->max_iterations;
    krylov.monitored = s->monitored && !s->halted;
    krylov.monitor = s->halted ? NULL : solver->monitor;
    krylov.monitor_context = solver->monitor_context;

    htlr_status status = HTLR_OK;
    if (largest > 0) {
        HTLR_TRY(check_solvable(s, f, largest, &krylov));
        status = iterate(s, f, largest, &krylov, u, &growth);
    } else {
        htlr_combine(&s->space, 0, NULL, 0, NULL, u);
        status = htlr_krylov_report(&krylov, 0);
        krylov.ending = HTLR_CONVERGED;
    }
    if (status == HTLR_OK) {
        /* A stop outranks an earlier failure: the caller has to know that work was left. */
        if (krylov.ending == HTLR_STOPPED)
            s->failure.status = HTLR_OK;
        htlr_failure_record(&s->failure,
                            add_cause(solver, growth, explain(solver, &krylov, growth)));
        s->halted = s->halted || krylov.ending == HTLR_STOPPED;
        keep_results(solver, &krylov);
    }
    htlr_arena_release(&krylov.arena);
    return status;
}

static htlr_status require_finite(const session *s, int64_t vectors, const double *values,
                                  const char *what) {
    const htlr_space all = {s->space.placement, s->space.reals, s->space.length * vectors};
    double largest = 0;
    HTLR_TRY(htlr_largest(&all, values, &largest));
    HTLR_REQUIRE(isfinite(largest), "the %s holds NaN or infinity", what);
    return HTLR_OK;
}

static htlr_status solve_all(session *s, int64_t vectors, const double *f, double *u) {
    htlr_solver *solver = s->solver;
    const int64_t length = s->space.length;
    double monitored = solver->monitor != NULL;
    HTLR_TRY(htlr_reduce(s->space.placement->comm, s->f ? HTLR_OK : HTLR_ERROR_MEMORY, &monitored,
                         1, MPI_MAX));
    s->monitored = monitored != 0;
    HTLR_TRY(require_finite(s, vectors, f, "right-hand side"));
    if (solver->use_guess)
        HTLR_TRY(require_finite(s, vectors, u, "guess"));
    solver->residual = 0;
    for (int64_t v = 0; v < vectors; v++)
        HTLR_TRY(solve_one(s, length ? f + v * length : s->f, length ? u + v * length : s->f));
    return htlr_failure_raise(&s->failure);
}

htlr_status htlr_solve(htlr_solver *solver, htlr_scalar scalar, int64_t vectors, const double *f,
                       double *u) {
    HTLR_REQUIRE(solver, "the solver is NULL");
    htlr_arena_release(&solver->results);
    solver->history = NULL;
    solver->iterations = 0;
    solver->residual = NAN;
    solver->converged = false;
    solver->warning[0] = '\0';
    HTLR_TRY(check_call(solver, scalar, vectors, f, u));

    const htlr_operator *op = solver->op;
    const int reals = htlr_scalar_reals(scalar);
    htlr_arena arena = {0};
    session s = {.solver = solver,
                 .space = {&op->placement, reals, htlr_operator_length(op) * reals}};
    s.f = HTLR_TAKE(&arena, s.space.length, double);
    htlr_blas_hold();
    const htlr_status status = solve_all(&s, vectors, f, u);
    htlr_blas_release();
    htlr_arena_release(&arena);
    solver->converged = status == HTLR_OK;
    if (!solver->history && status != HTLR_OK)
        solver->residual = NAN;
    return status;
}

static htlr_status precondition_all(htlr_solver *solver, htlr_scalar scalar, int64_t vectors,
                                    const double *r, double *z) {
    HTLR_TRY(htlr_solver_prepare(solver));
    const int reals = htlr_scalar_reals(scalar);
    const int64_t length = htlr_operator_length(solver->op) * reals;
    const htlr_map inverse = htlr_setup_inverse(&solver->setup);
    for (int64_t v = 0; v < vectors; v++) {
        const double *in = length ? r + v * length : NULL;
        double *out = length ? z + v * length : NULL;
        if (inverse.apply)
            HTLR_TRY(inverse.apply(inverse.context, reals, in, out));
        else if (in != out)
            memcpy(out, in, length * sizeof *out);
    }
    return HTLR_OK;
}

htlr_status htlr_precondition(htlr_solver *solver, htlr_scalar scalar, int64_t vectors,
                              const double *r, double *z) {
    HTLR_TRY(check_call(solver, scalar, vectors, r, z));
    htlr_blas_hold();
    const htlr_status status = precondition_all(solver, scalar, vectors, r, z);
    htlr_blas_release();
    return status;
}
