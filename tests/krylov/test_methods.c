/* GMRES and CG, beside the dense method: their solutions, options and results. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static const equation SECOND_KIND = {"yukawa:kappa=2", 2, {19, 22}, 1e-12, 0.002};

/* f = A x for the first `vectors` of the model's vectors, summed entry by entry. */
static double *dense_products(const model *m, const htlr_operator *op, htlr_scalar scalar,
                              int64_t vectors) {
    const int64_t size = htlr_operator_local_size(op);
    double *f = model_vectors(op, scalar, 0, vectors);
    for (int64_t i = 0; i < size * vectors; i++) {
        int64_t row = 0;
        double complex sum = 0;
        assert_ok(htlr_operator_indices(op, i % size, 1, &row));
        for (int64_t j = 0; j < model_size(m); j++)
            sum += model_entry(m, row, j) * model_value(scalar, i / size, j);
        if (scalar == HTLR_COMPLEX)
            ((double complex *)f)[i] = sum;
        else
            f[i] = creal(sum);
    }
    return f;
}

static void solutions_are_those_of_the_dense_matrix(void **state) {
    const model models[] = {
        {2, {9, 7}, false, OWN_LAYOUT, {REAL_CONSTANT, REAL_FIELD, UNSET}, 1},
        {3, {3, 5, 4}, true, SCATTERED, {COMPLEX_FIELD, REAL_FIELD, COMPLEX_FIELD}, 1},
        {1, {23}, false, SLABS, {REAL_FIELD, UNSET, COMPLEX_CONSTANT}, 1},
        {1, {1}, false, RANGES, {UNSET, UNSET, UNSET}, 1},
    };
    (void)state;
    for (size_t i = 0; i < sizeof models / sizeof *models; i++) {
        htlr_operator *op = model_operator(&models[i], MPI_COMM_WORLD);
        for (int variant = 2 * (int)htlr_operator_scalar(op); variant < 4; variant++) {
            const htlr_scalar scalar = variant / 2 ? HTLR_COMPLEX : HTLR_REAL;
            htlr_solver *solver =
                solver_for(op, variant % 2 ? HTLR_DENSE : HTLR_GMRES, HTLR_PRECONDITIONER_NONE);
            double *x = model_vectors(op, scalar, 0, 2),
                   *f = dense_products(&models[i], op, scalar, 2);
            assert_ok(htlr_solver_set_tolerance(solver, 1e-12));
            assert_ok(htlr_solve(solver, scalar, 2, f, f));
            assert_at_most(relative_distance(2 * length_of(op, scalar), f, x), 1e-9);
            assert_true(htlr_solver_converged(solver));
            free(x);
            free(f);
            htlr_solver_destroy(solver);
        }
        htlr_operator_destroy(op);
    }
}

/* b = conj(c) keeps the operator Hermitian. */
static void cg_takes_a_hermitian_operator(void **state) {
    htlr_operator *op = equation_operator(&SECOND_KIND);
    attempt a = begin_attempt(op, HTLR_COMPLEX, HTLR_CG, HTLR_PRECONDITIONER_AUTO);
    (void)state;
    assert_ok(htlr_operator_set_coefficient(op, HTLR_LEFT, HTLR_COMPLEX, a.u));
    assert_ok(htlr_operator_set_coefficient(op, HTLR_RIGHT, HTLR_COMPLEX, a.u));
    assert_refused(htlr_solver_setup(a.solver), HTLR_ERROR_CONVERGENCE, "not Hermitian");
    for (int64_t i = 1; i < length_of(op, HTLR_COMPLEX); i += 2)
        a.u[i] = -a.u[i];
    assert_ok(htlr_operator_set_coefficient(op, HTLR_RIGHT, HTLR_COMPLEX, a.u));
    assert_ok(htlr_solve(a.solver, HTLR_COMPLEX, 1, a.f, a.u));
    assert_at_most(residual_of(op, HTLR_COMPLEX, a.f, a.u), 1e-8);
    htlr_operator_destroy(op);
    end_attempt(&a);
}

typedef struct diary {
    int64_t calls, stop_at;
    double residuals[200];
} diary;

static int note(void *context, int64_t iteration, double residual) {
    diary *d = context;
    assert_int_equal(iteration, d->calls);
    d->residuals[d->calls++] = residual;
    return iteration == d->stop_at;
}

/* Only the last rank has a monitor. */
static void a_stopped_solve_resumes_from_its_iterate(void **state) {
    htlr_operator *op = equation_operator(&SECOND_KIND);
    double *f = model_vectors(op, HTLR_REAL, 0, 1), *u = model_vectors(op, HTLR_REAL, 1, 1);
    const bool watching = world_rank() == world_size() - 1;
    (void)state;
    for (htlr_solve_method method = HTLR_GMRES; method <= HTLR_CG; method++) {
        htlr_solver *solver = solver_for(op, method, HTLR_PRECONDITIONER_NONE);
        diary d = {.stop_at = 9};
        assert_ok(htlr_solver_set_monitor(solver, watching ? note : NULL, &d));
        assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, u), HTLR_ERROR_INTERRUPTED, "stopped");
        const double reached = residual_of(op, HTLR_REAL, f, u),
                     *history = htlr_solver_history(solver);
        assert_int_equal(htlr_solver_iterations(solver), 9);
        assert_false(htlr_solver_converged(solver));
        assert_at_most(reached, 0.01);
        assert_at_most(fabs(history[9] / reached - 1), 1e-6);
        assert_true(history[0] == 1);
        if (watching)
            assert_memory_equal(history, d.residuals, 10 * sizeof *history);

        d = (diary){.stop_at = -1};
        assert_ok(htlr_solver_set_use_guess(solver, 1));
        assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
        assert_at_most(fabs(htlr_solver_history(solver)[0] / reached - 1), 1e-6);
        assert_at_most(residual_of(op, HTLR_REAL, f, u), 1e-8);
        d.calls = 0;
        assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
        assert_int_equal(htlr_solver_iterations(solver), 0);
        htlr_solver_destroy(solver);
    }
    free(f);
    free(u);
    htlr_operator_destroy(op);
}

/* Zero gives zero, whatever the guess; the others would underflow or overflow when squared. */
static void right_sides_may_have_any_size(void **state) {
    const double scales[] = {0, 1e-290, 1e290};
    htlr_operator *op = equation_operator(&SECOND_KIND);
    const int64_t size = htlr_operator_local_size(op);
    (void)state;
    for (int trial = 0; trial < 9; trial++) {
        const double scale = scales[trial / 3];
        attempt a = begin_attempt(op, HTLR_REAL, trial % 3, HTLR_PRECONDITIONER_AUTO);
        double *scaled = model_vectors(op, HTLR_REAL, 0, 1);
        for (int64_t i = 0; i < size; i++)
            scaled[i] *= scale;
        assert_ok(htlr_solver_set_use_guess(a.solver, scale == 0));
        assert_ok(htlr_solve(a.solver, HTLR_REAL, 1, scaled, a.u));
        assert_true(htlr_solver_converged(a.solver));
        for (int64_t i = 0; i < size && scale > 0; i++)
            a.u[i] /= scale;
        if (scale > 0)
            assert_at_most(residual_of(op, HTLR_REAL, a.f, a.u), 1e-8);
        else
            assert_true(dot(size, a.u, a.u) == 0 && htlr_solver_residual(a.solver) == 0);
        free(scaled);
        end_attempt(&a);
    }
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(solutions_are_those_of_the_dense_matrix),
        cmocka_unit_test(cg_takes_a_hermitian_operator),
        cmocka_unit_test(a_stopped_solve_resumes_from_its_iterate),
        cmocka_unit_test(right_sides_may_have_any_size),
    };
    return RUN_ON_ALL_RANKS(tests);
}
