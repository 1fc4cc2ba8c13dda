/* Multiplying a, b, c and f by numbers changes the solution by a known factor and nothing else,
 * also where their squares are no doubles. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static const equation LAPLACE = {"laplace", 2, {28, 24}, 1e-10, 1e-4};

/* Powers of ten: of b, of c, and of f. a has that of b c. */
typedef struct scales {
    int left, right, data;
} scales;

static const scales SCALES[] = {{160, 0, 0},    {-160, 0, 0},     {290, 0, 300}, {0, -290, -300},
                                {200, -200, 0}, {-250, 100, 100}, {140, 140, 10}};

typedef enum variety { CONSTANT, VARYING, COMPLEX_VARYING, VARIETIES } variety;

/* b = c but for their scales, so that a real operator is symmetric. */
static void set_coefficients(htlr_operator *op, variety kind, scales by) {
    const double factors[] = {[HTLR_DIAG] = LAPLACE.diagonal * pow(10, by.left + by.right),
                              [HTLR_LEFT] = pow(10, by.left),
                              [HTLR_RIGHT] = pow(10, by.right)};
    const htlr_scalar scalar = kind == COMPLEX_VARYING ? HTLR_COMPLEX : HTLR_REAL;
    for (int which = 0; which < 3; which++) {
        double *values = model_vectors(op, scalar, which == HTLR_DIAG ? 5 : 6, 1);
        for (int64_t i = 0; i < length_of(op, scalar); i++)
            values[i] = factors[which] * (1 + values[i] / 8);
        assert_ok(kind == CONSTANT ? htlr_operator_set_constant(op, which, factors[which], 0)
                                   : htlr_operator_set_coefficient(op, which, scalar, values));
        free(values);
    }
}

/* The solution with the scales taken out again. The caller frees it. */
static double *solve_scaled(htlr_solver *solver, htlr_operator *op, variety kind, scales by) {
    const htlr_scalar scalar = kind == COMPLEX_VARYING ? HTLR_COMPLEX : HTLR_REAL;
    double *f = model_vectors(op, scalar, 0, 1), *u = model_vectors(op, scalar, 0, 1);
    set_coefficients(op, kind, by);
    for (int64_t i = 0; i < length_of(op, scalar); i++)
        f[i] *= pow(10, by.data);
    assert_ok(htlr_solve(solver, scalar, 1, f, u));
    for (int64_t i = 0; i < length_of(op, scalar); i++)
        u[i] *= pow(10, by.left + by.right - by.data);
    free(f);
    return u;
}

static void compare_scales(htlr_solve_method method, htlr_preconditioner preconditioner) {
    htlr_operator *op = equation_operator(&LAPLACE);
    htlr_solver *solver = solver_for(op, method, preconditioner);
    assert_ok(htlr_solver_set_tolerance(solver, 1e-11));
    for (variety kind = 0; kind < (method == HTLR_CG ? COMPLEX_VARYING : VARIETIES); kind++) {
        const int64_t length = length_of(op, kind == COMPLEX_VARYING ? HTLR_COMPLEX : HTLR_REAL);
        double *reference = solve_scaled(solver, op, kind, (scales){0, 0, 0});
        const double iterations = (double)htlr_solver_iterations(solver);
        const int levels = htlr_solver_levels(solver);
        for (size_t i = 0; i < sizeof SCALES / sizeof *SCALES; i++) {
            double *u = solve_scaled(solver, op, kind, SCALES[i]);
            assert_at_most(relative_distance(length, u, reference), 1e-8);
            assert_at_most((double)htlr_solver_iterations(solver), 1.1 * iterations + 1);
            assert_int_equal(htlr_solver_levels(solver), levels);
            free(u);
        }
        free(reference);
    }
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

static void plain_iterations_take_any_scale(void **state) {
    (void)state;
    compare_scales(HTLR_GMRES, HTLR_PRECONDITIONER_NONE);
    compare_scales(HTLR_CG, HTLR_PRECONDITIONER_NONE);
}

static void the_preconditioner_takes_any_scale(void **state) {
    (void)state;
    compare_scales(HTLR_GMRES, HTLR_PRECONDITIONER_MULTILEVEL);
    compare_scales(HTLR_CG, HTLR_PRECONDITIONER_AUTO);
}

static void the_dense_solve_takes_any_scale(void **state) {
    (void)state;
    compare_scales(HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
}

static void a_guess_may_have_any_size(void **state) {
    htlr_operator *op = equation_operator(&LAPLACE);
    (void)state;
    for (int trial = 0; trial < 6; trial++) {
        attempt a = begin_attempt(op, HTLR_REAL, trial % 3, HTLR_PRECONDITIONER_AUTO);
        for (int64_t i = 0; i < length_of(op, HTLR_REAL); i++) {
            a.f[i] *= 1e-20;
            a.u[i] *= trial < 3 ? 1e170 : 1e300;
        }
        assert_ok(htlr_solver_set_use_guess(a.solver, 1));
        assert_ok(htlr_solve(a.solver, HTLR_REAL, 1, a.f, a.u));
        assert_at_most(residual_of(op, HTLR_REAL, a.f, a.u), 2e-8);
        end_attempt(&a);
    }
    htlr_operator_destroy(op);
}

static void what_no_double_holds_is_refused(void **state) {
    htlr_operator *op = equation_operator(&LAPLACE);
    (void)state;
    for (int trial = 0; trial < 6; trial++) {
        const int power = trial < 3 ? 200 : -200;
        attempt a = begin_attempt(op, HTLR_REAL, trial % 3, HTLR_PRECONDITIONER_AUTO);
        set_coefficients(op, CONSTANT, (scales){-power, 0, 0});
        for (int64_t i = 0; i < length_of(op, HTLR_REAL); i++)
            a.f[i] = pow(10, power);
        assert_refused(htlr_solve(a.solver, HTLR_REAL, 1, a.f, a.u), HTLR_ERROR_ARGUMENT,
                       power > 0 ? "the solution is about 1e+40" : "the solution is about 1e-39");
        assert_false(htlr_solver_converged(a.solver));
        assert_ok(htlr_operator_set_constant(op, HTLR_LEFT, 1e200, 0));
        assert_ok(htlr_operator_set_constant(op, HTLR_RIGHT, 1e200, 0));
        assert_refused(htlr_solver_setup(a.solver), HTLR_ERROR_ARGUMENT, "operator is too large");
        end_attempt(&a);
    }
    htlr_operator_destroy(op);
}

/* Near the identity, a residual can round to exactly zero. */
static void an_unreachable_residual_is_blamed_on_rounding(void **state) {
    htlr_operator *op = operator_from(equation_problem(&LAPLACE), MPI_COMM_WORLD, 0.01);
    attempt a = begin_attempt(op, HTLR_REAL, HTLR_CG, HTLR_PRECONDITIONER_NONE);
    (void)state;
    assert_ok(htlr_solver_set_tolerance(a.solver, 1e-250));
    assert_refused(htlr_solve(a.solver, HTLR_REAL, 1, a.f, a.u), HTLR_ERROR_CONVERGENCE,
                   "rounding");
    end_attempt(&a);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(plain_iterations_take_any_scale),
        cmocka_unit_test(the_preconditioner_takes_any_scale),
        cmocka_unit_test(the_dense_solve_takes_any_scale),
        cmocka_unit_test(a_guess_may_have_any_size),
        cmocka_unit_test(what_no_double_holds_is_refused),
        cmocka_unit_test(an_unreachable_residual_is_blamed_on_rounding),
    };
    return RUN_ON_ALL_RANKS(tests);
}
