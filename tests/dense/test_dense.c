/* The dense solve: on a grid of ranks, after new coefficients, and with rows of any size. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static const equation SECOND_KIND = {"yukawa:kappa=2", 2, {19, 22}, 1e-12, 0.002};
static const equation LAPLACE = {"laplace", 2, {28, 24}, 1e-10, 0};

/* Large enough for ScaLAPACK to use a grid of 2 x 2 ranks. */
static void the_three_methods_agree(void **state) {
    const equation e = {"yukawa:kappa=2", 2, {29, 27}, 1e-12, 0.002};
    htlr_operator *op = equation_operator(&e);
    (void)state;
    for (htlr_scalar scalar = HTLR_REAL; scalar <= HTLR_COMPLEX; scalar++) {
        double *f = model_vectors(op, scalar, 0, 1), *u = model_vectors(op, scalar, 1, 1);
        double *reference = model_vectors(op, scalar, 1, 1), error = 1;
        htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_NONE);
        assert_ok(htlr_solve(solver, scalar, 1, f, reference));
        assert_ok(htlr_check(op, HTLR_FORWARD, scalar, 1, reference, f, 1000, &error));
        assert_at_most(error, 1e-13);
        for (htlr_solve_method method = HTLR_GMRES; method <= HTLR_CG; method++) {
            assert_ok(htlr_solver_set_method(solver, method));
            assert_ok(htlr_solver_set_restart(solver, 7));
            assert_ok(htlr_solve(solver, scalar, 1, f, u));
            assert_in_range(htlr_solver_iterations(solver), 8, 60);
            assert_at_most(relative_distance(length_of(op, scalar), u, reference), 1e-7);
            assert_at_most(fabs(htlr_solver_residual(solver) / residual_of(op, scalar, f, u) - 1),
                           1e-5);
        }
        htlr_solver_destroy(solver);
        free(f);
        free(u);
        free(reference);
    }
    htlr_operator_destroy(op);
}

static void new_coefficients_bring_a_new_set_up(void **state) {
    htlr_operator *op = equation_operator(&SECOND_KIND);
    htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
    double *f = model_vectors(op, HTLR_REAL, 0, 1), *u = model_vectors(op, HTLR_REAL, 1, 1);
    (void)state;
    for (int round = 1; round <= 2; round++) {
        assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, round, 0));
        assert_ok(htlr_precondition(solver, HTLR_REAL, 1, f, u));
        assert_at_most(residual_of(op, HTLR_REAL, f, u), 1e-12);
    }
    assert_ok(htlr_solver_set_method(solver, HTLR_GMRES));
    assert_ok(htlr_precondition(solver, HTLR_REAL, 1, f, u));
    assert_int_equal(htlr_solver_levels(solver), 0);
    assert_true(relative_distance(htlr_operator_local_size(op), u, f) == 0);
    free(f);
    free(u);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

/* The residual does not see the small rows, so only the solution can tell. */
static void the_dense_solve_takes_rows_of_very_different_sizes(void **state) {
    htlr_operator *op = equation_operator(&LAPLACE);
    htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
    const int64_t size = htlr_operator_local_size(op);
    double *f = model_vectors(op, HTLR_REAL, 0, 4), *b = f + size, *u = b + size,
           *reference = u + size;
    (void)state;
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, reference));
    for (int64_t i = 0; i < size; i++) {
        b[i] = pow(10, 100 * b[i]);
        f[i] *= b[i];
    }
    assert_ok(htlr_operator_set_coefficient(op, HTLR_LEFT, HTLR_REAL, b));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
    assert_at_most(relative_distance(size, u, reference), 1e-10);
    free(f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_three_methods_agree),
        cmocka_unit_test(new_coefficients_bring_a_new_set_up),
        cmocka_unit_test(the_dense_solve_takes_rows_of_very_different_sizes),
    };
    return RUN_ON_ALL_RANKS(tests);
}
