/* Solving for each right-hand side. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "machine/blas.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"
#include "solve/diagnosis.h"
#include "solve/singular.h"
#include "solve/solver.h"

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
    return htlr_look_at_exact_residual(s->solver, s->space.reals, s->f, u, *growth);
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
        htlr_failure_record(&s->failure, htlr_diagnose(solver, &krylov, growth));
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
