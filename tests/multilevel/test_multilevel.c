/* The multilevel preconditioner: how many iterations it leaves, and what kind of map it is. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static htlr_solver *survivor;

/* Consumes the operator. */
static void assert_solves_within(htlr_operator *op, htlr_solve_method method, htlr_scalar scalar,
                                 int levels, int iterations) {
    htlr_solver *solver = solver_for(op, method, HTLR_PRECONDITIONER_AUTO);
    double *f = model_vectors(op, scalar, 0, 1), *u = model_vectors(op, scalar, 1, 1);
    assert_ok(htlr_solve(solver, scalar, 1, f, u));
    assert_int_equal(htlr_solver_levels(solver), levels);
    assert_in_range(htlr_solver_iterations(solver), 1, iterations);
    assert_at_most(residual_of(op, scalar, f, u), 1e-8);
    free(f);
    free(u);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

static void first_kind_equations_take_few_iterations(void **state) {
    const struct {
        equation e;
        htlr_solve_method method;
        int levels;
    } cases[] = {
        {{"laplace", 2, {128, 128}, 1e-8, 0}, HTLR_GMRES, 3},
        {{"laplace", 2, {121, 90}, 1e-8, 0}, HTLR_CG, 3},
        {{"laplace", 2, {3, 401}, 1e-8, 0}, HTLR_GMRES, 2},
        {{"laplace", 2, {5, 3}, 1e-8, 0}, HTLR_CG, 1},
        {{"laplace", 3, {13, 18, 9}, 1e-6, 0}, HTLR_GMRES, 2},
        {{"yukawa:kappa=3", 1, {3001}, 1e-12, 0}, HTLR_CG, 3},
        {{"helmholtz:k=9", 2, {41, 37}, 1e-7, 0}, HTLR_GMRES, 2},
    };
    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        htlr_operator *op = equation_operator(&cases[i].e);
        assert_solves_within(op, cases[i].method, htlr_operator_scalar(op), cases[i].levels, 12);
    }
}

/* Plain CG takes about a thousand. Without the raised diagonal, its coarse grids are indefinite. */
static void a_gaussian_process_is_tamed(void **state) {
    const equation e = {"matern:nu=1.5,length=0.1", 2, {128, 128}, 1e-9, 1e-6};
    (void)state;
    assert_solves_within(equation_operator(&e), HTLR_CG, HTLR_REAL, 3, 60);
}

static void the_second_kind_is_left_alone(void **state) {
    const equation e = {"laplace", 2, {64, 64}, 1e-6, 1};
    (void)state;
    assert_solves_within(equation_operator(&e), HTLR_GMRES, HTLR_REAL, 0, 10);
}

/* A range of the indices for each rank, in reverse order. */
static htlr_operator *operator_on_ranges(htlr_problem *problem, int64_t size, double diagonal) {
    const int part = world_size() - 1 - world_rank();
    const int64_t first = size * part / world_size();
    assert_ok(
        htlr_problem_set_local_range(problem, first, size * (part + 1) / world_size() - first));
    return operator_from(problem, MPI_COMM_WORLD, diagonal);
}

static void set_rough_field(htlr_operator *op, htlr_coefficient which, htlr_scalar scalar,
                            double scale) {
    double *values = model_vectors(op, scalar, 7 + which, 1);
    for (int64_t i = 0; i < length_of(op, scalar); i++)
        values[i] = scale * (0.6 + values[i]);
    assert_ok(htlr_operator_set_coefficient(op, which, scalar, values));
    free(values);
}

static int uneven_logarithm(void *context, int dim, int64_t count, const double *x, const double *y,
                            double *values) {
    (void)context;
    (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = -(1 + x[i] + y[count + i] / 2) *
                    log(hypot(x[i] - y[i], x[count + i] - y[count + i]) / 2);
    return 0;
}

static void coefficients_layouts_and_general_kernels_are_served(void **state) {
    const equation e = {"laplace", 2, {33, 26}, 1e-8, 0};
    const int64_t size = e.shape[0] * e.shape[1];
    (void)state;
    assert_solves_within(operator_on_ranges(equation_problem(&e), size, 0), HTLR_GMRES,
                         HTLR_COMPLEX, 2, 8);

    htlr_operator *op = operator_on_ranges(equation_problem(&e), size, 0);
    set_rough_field(op, HTLR_LEFT, HTLR_COMPLEX, 3);
    set_rough_field(op, HTLR_RIGHT, HTLR_REAL, 0.1);
    assert_solves_within(op, HTLR_GMRES, HTLR_COMPLEX, 2, 8);

    op = operator_on_ranges(equation_problem(&e), size, 0);
    set_rough_field(op, HTLR_DIAG, HTLR_REAL, 1e-4);
    assert_ok(htlr_operator_set_constant(op, HTLR_LEFT, 1, 0.5));
    assert_solves_within(op, HTLR_GMRES, HTLR_COMPLEX, 2, 8);

    htlr_problem *problem = equation_problem(&e);
    assert_ok(htlr_problem_set_kernel_callback(problem, uneven_logarithm, NULL, 0));
    assert_solves_within(operator_from(problem, MPI_COMM_WORLD, 0), HTLR_GMRES, HTLR_REAL, 2, 8);
}

/* The first gets the symmetric cycle, and the second the sum. */
static void for_cg_it_is_symmetric_and_definite(void **state) {
    const equation equations[] = {{"laplace", 2, {45, 38}, 1e-12, 0},
                                  {"gaussian:sigma=0.1", 2, {70, 61}, 1e-12, 1e-5}};
    (void)state;
    for (int i = 0; i < 2; i++) {
        htlr_operator *op = equation_operator(&equations[i]);
        htlr_solver *solver = solver_for(op, HTLR_CG, HTLR_PRECONDITIONER_MULTILEVEL);
        const int64_t size = htlr_operator_local_size(op);
        double *x = model_vectors(op, HTLR_REAL, 0, 2), *z = model_vectors(op, HTLR_REAL, 0, 2);
        assert_ok(htlr_precondition(solver, HTLR_REAL, 2, z, z));
        const double energy = dot(size, x, z);
        assert_true(energy > 0);
        assert_at_most(fabs(dot(size, x + size, z) - dot(size, x, z + size)), 1e-9 * energy);
        free(x);
        free(z);
        htlr_solver_destroy(solver);
        htlr_operator_destroy(op);
    }
}

/* Against one rank with other threads. The last solver is kept until MPI has ended. */
static void it_is_the_same_on_any_ranks_and_threads(void **state) {
    const equation e = {"laplace", 2, {150, 131}, 1e-12, 0};
    htlr_problem *problem = equation_problem(&e);
    (void)state;
    assert_ok(htlr_problem_set_threads(problem, world_size() == 1 ? 2 : 1));
    htlr_operator *ops[2] = {operator_from(problem, MPI_COMM_SELF, 0), equation_operator(&e)};
    double *z[2];
    for (int i = 0; i < 2; i++) {
        htlr_solver_destroy(survivor);
        survivor = solver_for(ops[i], HTLR_CG, HTLR_PRECONDITIONER_MULTILEVEL);
        z[i] = model_vectors(ops[i], HTLR_REAL, 0, 1);
        assert_ok(htlr_precondition(survivor, HTLR_REAL, 1, z[i], z[i]));
    }
    double *expected = model_vectors(ops[1], HTLR_REAL, 0, 1);
    for (int64_t i = 0, index = 0; i < htlr_operator_local_size(ops[1]); i++) {
        assert_ok(htlr_operator_indices(ops[1], i, 1, &index));
        expected[i] = z[0][index];
    }
    assert_at_most(relative_distance(htlr_operator_local_size(ops[1]), z[1], expected), 1e-9);
    free(expected);
    for (int i = 0; i < 2; i++) {
        free(z[i]);
        htlr_operator_destroy(ops[i]);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(first_kind_equations_take_few_iterations),
        cmocka_unit_test(a_gaussian_process_is_tamed),
        cmocka_unit_test(the_second_kind_is_left_alone),
        cmocka_unit_test(coefficients_layouts_and_general_kernels_are_served),
        cmocka_unit_test(for_cg_it_is_symmetric_and_definite),
        cmocka_unit_test(it_is_the_same_on_any_ranks_and_threads),
    };
    const int failed = RUN_ON_ALL_RANKS(tests);
    htlr_solver_destroy(survivor);
    return failed;
}
