/* The operator around K on points: coefficients, exact entries, transposes, and bad input. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "points/scatter.h"

static double complex noise(uint64_t seed, int64_t i) {
    return htlr_random_uniform(seed, 2 * i) - 0.5 +
           I * (htlr_random_uniform(seed, 2 * i + 1) - 0.5);
}

/* This rank's share of it. */
static double complex *noisy_vector(uint64_t seed, int64_t count, int components) {
    int64_t first = 0, size = 0;
    share_of(count, &first, &size);
    double complex *x = calloc(size * components + 1, sizeof *x);
    for (int64_t i = 0; i < size * components; i++)
        x[i] = noise(seed, first * components + i);
    return x;
}

static void multiply(htlr_operator *op, htlr_mode mode, const double complex *x,
                     double complex *y) {
    assert_ok(
        htlr_apply_general(op, mode, HTLR_COMPLEX, 1, NULL, (const double *)x, NULL, (double *)y));
}

static void set_noise(htlr_operator *op, htlr_coefficient which, int64_t count) {
    double complex *values = noisy_vector(which, count, 1);
    assert_ok(htlr_operator_set_coefficient(op, which, HTLR_COMPLEX, (const double *)values));
    free(values);
}

static double complex inner_product(int64_t count, const double complex *a,
                                    const double complex *b) {
    double complex sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += conj(a[i]) * b[i];
    MPI_Allreduce(MPI_IN_PLACE, &sum, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return sum;
}

/* Row 14 of b K c, as entries and in a product; then the adjoint, and the check of both. */
static void try_coefficients(const scatter *s) {
    htlr_operator *op = build_scatter(s);
    const int rows = htlr_operator_rows(op), columns = htlr_operator_columns(op);
    const int64_t height = s->targets ? s->targets : s->count, row = 14;
    int64_t first = 0, size = 0;
    share_of(height, &first, &size);
    assert_int_equal(htlr_operator_global_targets(op), height);
    assert_int_equal(htlr_operator_local_targets(op), size);
    set_noise(op, HTLR_LEFT, height);
    set_noise(op, HTLR_RIGHT, s->count);
    double complex *x = noisy_vector(5, s->count, columns), *z = noisy_vector(6, height, rows),
                   *y = noisy_vector(0, height, rows), *back = noisy_vector(0, s->count, columns),
                   *exact = exact_row(s, false, row), sum = 0;
    double energy = 0, error = 0;
    multiply(op, HTLR_FORWARD, x, y);
    multiply(op, HTLR_ADJOINT, z, back);
    for (int64_t j = 0; j < s->count * columns; j++) {
        double complex entry = 0;
        exact[j] *= noise(HTLR_LEFT, row) * noise(HTLR_RIGHT, j / columns);
        sum += exact[j] * noise(5, j);
        energy += pow(cabs(exact[j]), 2);
        if (j / columns % (s->count / 3) != row)
            continue;
        assert_ok(htlr_operator_entries(op, 1, (int64_t[]){row * rows}, &j, (double *)&entry));
        assert_at_most(cabs(entry - exact[j]), 1e-14 * cabs(exact[j]));
    }
    if (row >= first && row < first + size)
        assert_at_most(cabs(y[(row - first) * rows] - sum), s->tolerance * sqrt(energy));
    const double complex one = inner_product(size * rows, z, y),
                         other = inner_product(htlr_operator_local_size(op) * columns, back, x);
    assert_at_most(cabs(one - other), 1e-12 * cabs(one));
    assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_COMPLEX, 1, (double *)x, (double *)y, 50, &error));
    assert_true(error > 1e-14 && error < s->tolerance);
    assert_ok(
        htlr_check(op, HTLR_ADJOINT, HTLR_COMPLEX, 1, (double *)z, (double *)back, 50, &error));
    assert_true(error > 1e-14 && error < s->tolerance);
    void *const arrays[] = {x, z, y, back, exact};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        free(arrays[i]);
    htlr_operator_destroy(op);
}

static void coefficients_entries_and_exact_adjoints(void **state) {
    (void)state;
    try_coefficients(
        &(scatter){2, COINCIDENT, 4000, "laplace", .tolerance = 1e-5, .weighted = true});
    try_coefficients(&(scatter){2, UNIFORM, 1500, "helmholtz:k=5", .tolerance = 1e-4});
    try_coefficients(
        &(scatter){2, PLUMMER, 2000, "laplace-gradient", .tolerance = 1e-5, .targets = 3000});
    try_coefficients(&(scatter){1, UNIFORM, 2000, .callback = VARYING, .tolerance = 1e-5,
                                .targets = 900, .weighted = true});
}

/* All points of a rank are at its number. */
static htlr_problem *stacked_points(int64_t count, const char *kernel) {
    htlr_problem *problem = NULL;
    double *x = calloc(count + 1, sizeof *x);
    for (int64_t i = 0; i < count; i++)
        x[i] = world_rank() / 2.0;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_points(problem, 1, count, x, NULL));
    assert_ok(htlr_problem_set_kernel(problem, kernel));
    free(x);
    return problem;
}

static void self_replaces_only_the_diagonal(void **state) {
    (void)state;
    enum { COUNT = 20000 };
    htlr_problem *problem = stacked_points(COUNT, "gaussian:sigma=1");
    htlr_operator *op = NULL;
    static double x[COUNT], diagonal[COUNT];
    double expected = 7 - 1 + 2, flops = 0;
    assert_ok(htlr_problem_set_self(problem, 7, 0));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 2, 0));
    for (int i = 0; i < COUNT; i++)
        x[i] = 1;
    for (int rank = 0; rank < world_size(); rank++)
        expected += COUNT * exp(-pow(rank - world_rank(), 2) / 8);
    assert_ok(htlr_apply(op, x, x));
    assert_ok(htlr_operator_diagonal(op, diagonal));
    assert_at_most(fabs(x[5] - expected), 1e-14 * expected);
    assert_true(diagonal[5] == 9);
    assert_ok(htlr_operator_figure(op, HTLR_FIGURE_FLOPS, &flops));
    assert_at_most(flops, 10.0 * COUNT * world_size());
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

static void refuse(htlr_problem *problem, htlr_status status, const char *words) {
    htlr_operator *op = NULL;
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), status, words);
    assert_null(op);
    htlr_problem_destroy(problem);
}

static void bad_problems_fail_on_every_rank(void **state) {
    (void)state;
    const double odd = world_rank() == world_size() - 1 ? NAN : 1, one = 1;
    htlr_problem *problem = stacked_points(1, "laplace");
    assert_refused(htlr_problem_set_points(problem, 4, 1, &one, NULL), HTLR_ERROR_ARGUMENT,
                   "dimension");
    assert_refused(htlr_problem_set_points(problem, 1, 1, NULL, NULL), HTLR_ERROR_ARGUMENT, "NULL");
    assert_refused(htlr_problem_set_local_range(problem, 0, 1), HTLR_ERROR_ARGUMENT, "on points");
    assert_refused(htlr_plan(problem, 2, 0, NULL, NULL), HTLR_ERROR_ARGUMENT, "points");
    assert_ok(htlr_problem_set_points(problem, 1, 1, &odd, NULL));
    refuse(problem, HTLR_ERROR_ARGUMENT, "must be finite");
    assert_ok(htlr_problem_set_points(problem = stacked_points(1, "laplace"), 1, 1, &one, &odd));
    refuse(problem, HTLR_ERROR_ARGUMENT, "weight of point");
    assert_ok(htlr_problem_set_targets(problem = stacked_points(1, "laplace"), 1, &odd));
    refuse(problem, HTLR_ERROR_ARGUMENT, "target ");
    assert_ok(htlr_problem_set_fixed_rank(problem = stacked_points(1, "laplace"), 4, 8, HTLR_WEAK));
    refuse(problem, HTLR_ERROR_ARGUMENT, "fixed rank");
    assert_ok(
        htlr_problem_set_quadrature(problem = stacked_points(1, "laplace"), HTLR_QUADRATURE_CELL));
    refuse(problem, HTLR_ERROR_ARGUMENT, "points");
    refuse(stacked_points(0, "laplace"), HTLR_ERROR_ARGUMENT, "no points");
    refuse(describe_scatter(
               &(scatter){2, UNIFORM, 9000, "laplace", .tolerance = 1e-6, .memory_limit = 300000}),
           HTLR_ERROR_TOO_LARGE, "will not fit");
}

static void a_rectangular_operator_has_no_diagonal(void **state) {
    (void)state;
    htlr_operator *op =
        build_scatter(&(scatter){2, UNIFORM, 30, "laplace", .tolerance = 1e-6, .targets = 30});
    double diagonal[30];
    assert_refused(htlr_operator_set_constant(op, HTLR_DIAG, 1, 0), HTLR_ERROR_ARGUMENT,
                   "separate targets");
    assert_refused(htlr_operator_diagonal(op, diagonal), HTLR_ERROR_ARGUMENT, "separate targets");
    htlr_operator_destroy(op);
}

/* It fails once the count of calls that it is given runs out. */
static int fail_when_told(void *context, int dim, int64_t count, const double *x, const double *y,
                          double *values) {
    (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = 1 + x[i] * y[i];
    return --*(int64_t *)context ? 0 : 42;
}

/* Too little memory to store the blocks keeps the callback in the product. A symmetric one fails
 * with sums for the mirror images of its blocks in hand. */
static void a_callback_may_fail_in_a_product(void **state) {
    (void)state;
    enum { COUNT = 9000 };
    htlr_problem *problem = describe_scatter(
        &(scatter){1, UNIFORM, COUNT, "laplace", .tolerance = 1e-6, .memory_limit = 1500000});
    htlr_operator *op = NULL;
    static double x[COUNT], before[COUNT], after[COUNT];
    int64_t calls = 0;
    for (int i = 0; i < COUNT; i++)
        x[i] = 1;
    assert_ok(
        htlr_problem_set_kernel_callback(problem, fail_when_told, &calls, HTLR_KERNEL_SYMMETRIC));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    assert_ok(htlr_apply(op, x, before));
    for (int call = 1; call <= 4; call++) {
        calls = world_rank() == world_size() - 1 ? call : 0;
        assert_refused(htlr_apply(op, x, after), HTLR_ERROR_KERNEL, "42");
        assert_ok(htlr_apply(op, x, after));
        assert_memory_equal(after, before, htlr_operator_local_size(op) * sizeof *after);
    }
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

/* Most rows then hold nothing but the kernel's far tail. */
static void one_point_may_have_all_the_weight(void **state) {
    (void)state;
    enum { COUNT = 2000 };
    for (int dim = 1; dim <= 2; dim++) {
        const scatter s = {dim,      UNIFORM, COUNT, "gaussian:sigma=0.02", .tolerance = 1e-6,
                           .seed = 2};
        htlr_problem *problem = describe_scatter(&s);
        htlr_operator *op = NULL;
        static double points[2 * COUNT], weights[COUNT], x[COUNT];
        double heavy[2] = {0}, sums[2] = {0};
        int64_t first = 0, size = 0;
        share_of(COUNT, &first, &size);
        point_of(&s, false, 7, heavy);
        for (int64_t i = 0; i < size; i++) {
            point_of(&s, false, first + i, points + i * dim);
            weights[i] = first + i == 7 ? -3 : 0;
            x[i] = 1;
        }
        assert_ok(htlr_problem_set_points(problem, dim, size, points, weights));
        assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
        assert_ok(htlr_apply(op, x, x));
        for (int64_t i = 0; i < size; i++) {
            const double r =
                hypot(points[i * dim] - heavy[0], dim == 2 ? points[2 * i + 1] - heavy[1] : 0);
            const double exact = -3 * exp(-0.5 * pow(r / 0.02, 2));
            sums[0] += pow(x[i] - exact, 2);
            sums[1] += exact * exact;
        }
        MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        assert_at_most(sqrt(sums[0] / sums[1]), s.tolerance);
        htlr_operator_destroy(op);
        htlr_problem_destroy(problem);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(coefficients_entries_and_exact_adjoints),
                                       cmocka_unit_test(self_replaces_only_the_diagonal),
                                       cmocka_unit_test(bad_problems_fail_on_every_rank),
                                       cmocka_unit_test(a_rectangular_operator_has_no_diagonal),
                                       cmocka_unit_test(a_callback_may_fail_in_a_product),
                                       cmocka_unit_test(one_point_may_have_all_the_weight)};
    return RUN_ON_ALL_RANKS(tests);
}
