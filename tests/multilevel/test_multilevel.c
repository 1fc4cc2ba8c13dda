/* The multilevel preconditioner: how many iterations it leaves, and what kind of map it is. */
#include <math.h>
#include <stdlib.h>

#include "multilevel/smoother.h"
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

/* exp(-r (kappa(x) + kappa(y)) / 2) / r */
static int screened(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    (void)context;
    for (int64_t i = 0; i < count; i++) {
        const double kappa = 6 + 2 * (sin(6 * x[i] + x[count + i]) + sin(6 * y[i] + y[count + i]));
        double square = 0;
        for (int k = 0; k < dim; k++)
            square += pow(x[k * count + i] - y[k * count + i], 2);
        values[i] = exp(-kappa * sqrt(square)) / sqrt(square);
    }
    return 0;
}

/* Returns it, and the bytes that it takes on all ranks for each unknown. */
static htlr_smoother *smoother_of(htlr_operator *op, htlr_smoothing smoothing, double *bytes) {
    const int64_t plenty = (int64_t)1 << 40;
    int64_t left = plenty;
    htlr_smoother *smoother = NULL;
    assert_ok(htlr_smoother_create(op, htlr_scalar_reals(htlr_operator_scalar(op)), smoothing,
                                   &left, &smoother));
    *bytes = (double)(plenty - left) / (double)op->unknowns->global_size;
    MPI_Allreduce(MPI_IN_PLACE, bytes, 1, MPI_DOUBLE, MPI_SUM, op->placement.comm);
    return smoother;
}

/* An inverse for each window takes 2,048 bytes an unknown, and 4 iterations. */
static void windows_of_a_general_kernel_share_inverses(void **state) {
    const equation e = {"laplace", 2, {80, 72}, 1e-6, 0};
    htlr_problem *problem = equation_problem(&e);
    double bytes = 0;
    (void)state;
    assert_ok(htlr_problem_set_kernel_callback(problem, screened, NULL, 0));
    htlr_operator *op = operator_from(problem, MPI_COMM_WORLD, 0);
    htlr_smoother_destroy(smoother_of(op, (htlr_smoothing){false, 0}, &bytes));
    assert_at_most(bytes, 50 + 100 * world_size());
    assert_solves_within(op, HTLR_GMRES, HTLR_REAL, 2, 5);
}

/* The identity in a corner. Elsewhere it is of the first kind, with rough and complex b = conj(c).
 */
static htlr_operator *masked_operator(const equation *e, MPI_Comm comm) {
    htlr_operator *op = operator_from(equation_problem(e), comm, 0);
    double *a = model_vectors(op, HTLR_REAL, 0, 1), *b = model_vectors(op, HTLR_COMPLEX, 1, 1);
    const int64_t size = htlr_operator_local_size(op);
    for (int64_t i = 0, index = 0; i < size; i++) {
        assert_ok(htlr_operator_indices(op, i, 1, &index));
        a[i] = index / e->shape[1] < 21 && index % e->shape[1] < 10;
        b[2 * i] = (1 - a[i]) * (2 + b[2 * i]);
        b[2 * i + 1] *= 1 - a[i];
    }
    assert_ok(htlr_operator_set_coefficient(op, HTLR_DIAG, HTLR_REAL, a));
    assert_ok(htlr_operator_set_coefficient(op, HTLR_LEFT, HTLR_COMPLEX, b));
    for (int64_t i = 0; i < size; i++)
        b[2 * i + 1] *= -1;
    assert_ok(htlr_operator_set_coefficient(op, HTLR_RIGHT, HTLR_COMPLEX, b));
    free(a);
    free(b);
    return op;
}

/* Windows that the mask cuts keep their own, and the rest share one between their scalings. */
static void shared_inverses_are_the_same_on_any_ranks(void **state) {
    const equation e = {"laplace", 2, {75, 58}, 1e-8, 0};
    htlr_operator *ops[2] = {masked_operator(&e, MPI_COMM_SELF),
                             masked_operator(&e, MPI_COMM_WORLD)};
    const int64_t length = length_of(ops[1], HTLR_COMPLEX);
    double *images[2], *x = NULL;
    (void)state;
    for (int i = 0; i < 2; i++) {
        double bytes = 0;
        htlr_smoother *smoother = smoother_of(ops[i], (htlr_smoothing){false, 0}, &bytes);
        free(x);
        x = model_vectors(ops[i], HTLR_COMPLEX, 2, 1);
        images[i] = calloc(2 * length_of(ops[i], HTLR_COMPLEX) + 1, sizeof(double));
        assert_ok(htlr_smooth(smoother, false, x, images[i]));
        if (i == 0)
            assert_at_most(bytes, 8192.0 / 4);
        else
            assert_ok(htlr_smooth(smoother, true, images[1], images[1] + length));
        htlr_smoother_destroy(smoother);
    }
    /* x^H S^H S x = |S x|^2 */
    assert_at_most(fabs(dot(length, x, images[1] + length) / dot(length, images[1], images[1]) - 1),
                   1e-9);
    for (int64_t i = 0, index = 0; i < length; i++) {
        assert_ok(htlr_operator_indices(ops[1], i / 2, 1, &index));
        x[i] = images[0][2 * index + i % 2];
    }
    assert_at_most(relative_distance(length, images[1], x), 1e-9);
    free(x);
    free(images[0]);
    free(images[1]);
    htlr_operator_destroy(ops[0]);
    assert_solves_within(ops[1], HTLR_GMRES, HTLR_COMPLEX, 2, 10);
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
        cmocka_unit_test(windows_of_a_general_kernel_share_inverses),
        cmocka_unit_test(shared_inverses_are_the_same_on_any_ranks),
        cmocka_unit_test(for_cg_it_is_symmetric_and_definite),
        cmocka_unit_test(it_is_the_same_on_any_ranks_and_threads),
    };
    const int failed = RUN_ON_ALL_RANKS(tests);
    htlr_solver_destroy(survivor);
    return failed;
}
