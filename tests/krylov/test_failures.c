/* A solve that fails says why and what to try, and keeps its best iterate. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static const equation LAPLACE = {"laplace", 2, {32, 32}, 1e-8, 0};

/* Consumes the solver and the operator. Returns the residual. */
static double assert_fails(htlr_operator *op, htlr_solver *solver, const char *words) {
    double *f = model_vectors(op, HTLR_REAL, 0, 1), *u = model_vectors(op, HTLR_REAL, 1, 1);
    assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, u), HTLR_ERROR_CONVERGENCE, words);
    const double residual = htlr_solver_residual(solver);
    assert_false(htlr_solver_converged(solver));
    assert_at_most(residual, 1);
    assert_at_most(fabs(residual - residual_of(op, HTLR_REAL, f, u)), 1e-6);
    free(f);
    free(u);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    return residual;
}

static void iterations_run_out(void **state) {
    (void)state;
    for (htlr_solve_method method = HTLR_GMRES; method <= HTLR_CG; method++) {
        htlr_operator *op = equation_operator(&LAPLACE);
        htlr_solver *solver = solver_for(op, method, HTLR_PRECONDITIONER_NONE);
        assert_ok(htlr_solver_set_max_iterations(solver, 40));
        assert_at_most(assert_fails(op, solver, "allow more iterations, or else try the precond"),
                       0.1);
    }
}

static void rounding_sets_a_floor(void **state) {
    (void)state;
    for (htlr_solve_method method = HTLR_GMRES; method <= HTLR_DENSE; method++) {
        htlr_operator *op = equation_operator(&LAPLACE);
        htlr_solver *solver = solver_for(op, method, HTLR_PRECONDITIONER_AUTO);
        assert_ok(htlr_solver_set_tolerance(solver, 1e-18));
        assert_at_most(assert_fails(op, solver, "try a looser residual"), 1e-12);
    }
}

static void a_short_restart_stagnates(void **state) {
    const equation indefinite = {"laplace", 2, {32, 32}, 1e-8, -0.0003};
    htlr_operator *op = equation_operator(&indefinite);
    htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_NONE);
    (void)state;
    assert_ok(htlr_solver_set_restart(solver, 1));
    assert_fails(op, solver, "stagnated");
}

static void singular_operators_are_named(void **state) {
    const equation wide = {"gaussian", 2, {32, 32}, 1e-6, 0};
    (void)state;
    for (int dense = 0; dense < 2; dense++) {
        const htlr_solve_method method = dense ? HTLR_DENSE : HTLR_GMRES;
        htlr_operator *op = equation_operator(&wide);
        htlr_solver *solver = solver_for(op, method, HTLR_PRECONDITIONER_AUTO);
        double *f = model_vectors(op, HTLR_REAL, 0, 1);
        assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, f), HTLR_ERROR_CONVERGENCE, "singular");
        assert_false(htlr_solver_converged(solver));
        htlr_solver_destroy(solver);
        htlr_operator_destroy(op);

        /* One row is zero, and then all are. */
        for (int all = 0; all < 2; all++) {
            op = equation_operator(&LAPLACE);
            for (int64_t i = 0; i < htlr_operator_local_size(op); i++)
                f[i] = !all && (i > 0 || world_rank() > 0);
            assert_ok(htlr_operator_set_coefficient(op, HTLR_LEFT, HTLR_REAL, f));
            assert_fails(op, solver_for(op, method, HTLR_PRECONDITIONER_AUTO), "singular");
        }
        free(f);
    }
}

static void cg_needs_a_definite_operator(void **state) {
    const equation indefinite = {"laplace", 2, {32, 32}, 1e-8, -0.0001};
    const model uneven = {2, {9, 7}, false, RANGES, {REAL_CONSTANT, REAL_FIELD, UNSET}, 1};
    (void)state;
    for (int preconditioner = 0; preconditioner < 3; preconditioner++) {
        htlr_operator *op = equation_operator(&indefinite);
        assert_fails(op, solver_for(op, HTLR_CG, preconditioner), "not positive definite");
    }
    htlr_operator *op = model_operator(&uneven, MPI_COMM_WORLD);
    assert_fails(op, solver_for(op, HTLR_CG, HTLR_PRECONDITIONER_AUTO), "not symmetric");
}

/* The residual is small for the K that was built, and not for the exact one. */
static void the_check_shows_a_loose_tolerance(void **state) {
    (void)state;
    for (int tight = 0; tight < 2; tight++) {
        const equation e = {"laplace", 2, {96, 96}, tight ? 1e-12 : 1e-3, 0};
        htlr_operator *op = equation_operator(&e);
        htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO);
        double *f = model_vectors(op, HTLR_REAL, 0, 1), *u = model_vectors(op, HTLR_REAL, 1, 1);
        double error = NAN;
        assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
        assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, u, f, 200, &error));
        assert_true(tight ? error < 2e-8 : error > 1e-4);
        free(f);
        free(u);
        htlr_solver_destroy(solver);
        htlr_operator_destroy(op);
    }
}

static void bad_calls_are_refused(void **state) {
    const equation large = {"gaussian", 2, {1024, 1024}, 1e-2, 1};
    const bool last = world_rank() == world_size() - 1;
    htlr_operator *op = equation_operator(&large);
    htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
    double *f = calloc(htlr_operator_local_size(op), sizeof *f);
    (void)state;
    assert_refused(htlr_solver_setup(solver), HTLR_ERROR_TOO_LARGE, "will not fit in memory");
    assert_refused(htlr_solver_set_tolerance(solver, 0), HTLR_ERROR_ARGUMENT, "between 0 and 1");
    assert_refused(htlr_solver_set_restart(solver, 0), HTLR_ERROR_ARGUMENT, "restart");
    assert_ok(htlr_solver_set_method(solver, last ? HTLR_CG : HTLR_GMRES));
    assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, f), HTLR_ERROR_ARGUMENT,
                   "disagree on the method");
    assert_ok(htlr_solver_set_method(solver, HTLR_GMRES));
    if (f)
        f[5] = last ? NAN : 0;
    assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, f), HTLR_ERROR_ARGUMENT,
                   "right-hand side holds NaN");
    free(f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(iterations_run_out),
        cmocka_unit_test(rounding_sets_a_floor),
        cmocka_unit_test(a_short_restart_stagnates),
        cmocka_unit_test(singular_operators_are_named),
        cmocka_unit_test(cg_needs_a_definite_operator),
        cmocka_unit_test(the_check_shows_a_loose_tolerance),
        cmocka_unit_test(bad_calls_are_refused),
    };
    return RUN_ON_ALL_RANKS(tests);
}
