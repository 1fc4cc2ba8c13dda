/* Which kernels become Kronecker sums, and that those are right on grids of every outline. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "measure/budget.h"
#include "operator/operator.h"
#include "support/trial.h"

static double complex gradient(int dim, const double x[3], const double y[3]) {
    return (x[0] - y[0]) / pow(distance(x, y), dim - 0.1);
}

static double complex shear(int dim, const double x[3], const double y[3]) {
    return (x[0] - y[0]) * (x[1] - y[1]) / pow(distance(x, y), dim);
}

/* Two monomials of different parity, with complex factors. */
static double complex drift(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * (1 + 2 * I * pow(x[1] - y[1], 3));
}

static double complex helmholtz(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * cexp(12 * I * distance(x, y));
}

static double complex standing_wave(int dim, const double x[3], const double y[3]) {
    return creal(helmholtz(dim, x, y));
}

static double complex narrow(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return exp(-pow(distance(x, y) / 0.02, 2));
}

/* These two grow with distance, so a patch holds only their smallest entries. */
static double complex swelling(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return pow(x[0] - y[0], 2) * (x[1] - y[1]) / hypot(0.0192, distance(x, y));
}

static double complex soaring(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return (x[0] - y[0]) * pow(x[1] - y[1], 2) * log(distance(x, y) / 0.0007);
}

/* Radial but for one offset of a 40 x 40 grid. */
static double complex pricked(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) + (hypot(x[0] - y[0] - 0.475, x[1] - y[1] + 0.175) < 0.01);
}

static const char *backend_of(const htlr_operator *op) {
    htlr_level_view view;
    assert_ok(htlr_matrix_view(op->matrix, 0, &view));
    return view.backend;
}

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

/* Some columns and rows, the first and the last among them, weighted at random. */
static void check_columns(const trial *t, htlr_operator *op) {
    const int64_t size = trial_size(t);
    double complex *x = normal_vectors(t, 1, 3);
    for (int64_t i = 1; i + 1 < size; i++)
        x[i] *= htlr_random_bits(4, i) % size < 12;
    for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_TRANSPOSE; mode++) {
        double complex *y = whole_product(op, MPI_COMM_WORLD, mode, 1, x);
        double complex *expected = direct_product(t, op, MPI_COMM_WORLD, mode, 1, x);
        assert_at_most(relative_error(size, y, expected), t->tolerance);
        free(y);
        free(expected);
    }
    free(x);
}

static void every_outline_and_kind_meets_its_tolerance(void **state) {
    (void)state;
    static const trial trials[] = {
        {{37, 41, 45}, .formula = laplace, "laplace", .tolerance = 1e-6, .threads = 3},
        {{30, 26, 33}, .formula = laplace, "laplace", .tolerance = 1e-12},
        {{3, 70, 65}, .upper = {0.05, 1, 1}, .formula = laplace, NULL, INVARIANT, 1e-5},
        {{70, 2, 65}, .upper = {1, 0.03, 1}, .formula = gradient, NULL, INVARIANT, 1e-4},
        {{65, 70, 1}, .upper = {1, 1, 0.01}, .formula = shear, NULL, INVARIANT, 1e-7},
        {{43, 77, 5},
         .upper = {0.6, 1, 0.06},
         .formula = drift,
         NULL,
         INVARIANT | COMPLEX,
         1e-5,
         .threads = 2},
        {{65, 1, 70}, .upper = {1, 0.01, 1}, .formula = gradient, NULL, INVARIANT, 1e-3},
        {{24, 25, 60}, .upper = {1, 1, 100}, .formula = laplace, "laplace", .tolerance = 1e-6},
        {{9, 300, 10}, .upper = {0.1, 1, 0.1}, .formula = laplace, "laplace", .tolerance = 1e-8},
        {{45, 610},
         .upper = {1, 4},
         .formula = drift,
         NULL,
         INVARIANT | COMPLEX,
         1e-6,
         .threads = 2},
        {{33, 32, 31}, .formula = helmholtz, NULL, INVARIANT | COMPLEX, 1e-5},
        {{26, 40, 31}, .formula = standing_wave, NULL, INVARIANT, 1e-4},
        {{200, 150}, .formula = narrow, NULL, INVARIANT, 1e-9},
    };
    const char *const sets[] = {"portable", "avx2", "avx512"};
    setenv("HTLR_BACKEND", "kronecker", 1);
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        setenv("HTLR_SIMD", sets[(i + world_size() / 2) % 3], 1);
        if (!htlr_simd())
            unsetenv("HTLR_SIMD");
        htlr_operator *op = trial_operator(&trials[i], MPI_COMM_WORLD);
        check_columns(&trials[i], op);
        htlr_operator_destroy(op);
    }
    unsetenv("HTLR_SIMD");
    unsetenv("HTLR_BACKEND");
}

static void the_kernel_decides_and_not_its_name(void **state) {
    (void)state;
    static const struct {
        trial trial;
        const char *backend;
    } cases[] = {
        {{{32, 32, 32}, .formula = laplace, "laplace", .tolerance = 1e-6}, "kronecker"},
        {{{32, 32, 32}, .formula = laplace, NULL, INVARIANT, 1e-6}, "kronecker"},
        {{{32, 32, 32}, .formula = gradient, NULL, INVARIANT, 1e-5}, "kronecker"},
        {{{32, 32, 32}, .formula = gaussian, "gaussian", .tolerance = 1e-6}, "shared"},
        {{{40, 40}, .formula = pricked, NULL, INVARIANT, 1e-3}, "shared"},
        {{{40, 40}, .formula = skewed, NULL, INVARIANT | COMPLEX, 1e-3}, "shared"},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        htlr_operator *op = trial_operator(&cases[i].trial, MPI_COMM_WORLD);
        assert_string_equal(backend_of(op), cases[i].backend);
        check_columns(&cases[i].trial, op);
        htlr_operator_destroy(op);
    }
}

static void a_fit_is_checked_at_every_offset(void **state) {
    (void)state;
    const trial t = {{40, 40}, .formula = pricked, NULL, INVARIANT, 1e-3};
    htlr_problem *problem = trial_problem(&t);
    htlr_operator *op = NULL;
    setenv("HTLR_BACKEND", "kronecker", 1);
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), HTLR_ERROR_ARGUMENT,
                   "HTLR_BACKEND");
    unsetenv("HTLR_BACKEND");
    htlr_problem_destroy(problem);
}

static int64_t cell_of_patch(const trial *t, int64_t row, int64_t column) {
    return ((t->shape[0] - HTLR_PATCH) / 2 + row) * t->shape[1] + (t->shape[1] - HTLR_PATCH) / 2 +
           column;
}

/* The promise on the patch in the middle of a plane, from a lattice of its columns of K. These
 * kernels are odd, and so 0 on the diagonal. */
static void check_patch(const trial *t, htlr_operator *op) {
    enum { SIDE = HTLR_PATCH, STEP = 6 };
    double complex *x = calloc(trial_size(t), sizeof *x);
    double error = 0, norm = 0;
    for (int a = 0; a < SIDE; a += STEP)
        for (int b = 1; b < SIDE; b += STEP) {
            const int64_t source = cell_of_patch(t, a, b);
            x[source] = 1;
            double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
            for (int i = 0; i < SIDE * SIDE; i++) {
                const int64_t target = cell_of_patch(t, i / SIDE, i % SIDE);
                const double entry = target == source ? 0 : creal(trial_entry(t, target, source));
                error = hypot(error, creal(y[target]) - entry);
                norm = hypot(norm, entry);
            }
            x[source] = 0;
            free(y);
        }
    assert_at_most(error, 10 * t->tolerance * norm);
    free(x);
}

/* The first is the sweep's seed 1640, which has a fit that rounding spares. The others may have
 * none, and are then declined. */
static void rounding_does_not_spoil_a_patch(void **state) {
    (void)state;
    const trial trials[] = {
        {{636, 62}, .upper = {2.39, 0.537}, .formula = swelling, NULL, INVARIANT, 1.8e-10},
        {{636, 62}, .upper = {2.39, 0.537}, .formula = swelling, NULL, INVARIANT, 1e-11},
        {{93, 143}, .upper = {0.0223, 0.0338}, .formula = soaring, NULL, INVARIANT, 3e-11}};
    setenv("HTLR_BACKEND", "kronecker", 1);
    for (int i = 0; i < 3; i++) {
        htlr_problem *problem = trial_problem(&trials[i]);
        htlr_operator *op = NULL;
        const htlr_status status = htlr_operator_create(MPI_COMM_WORLD, problem, &op);
        if (i && status != HTLR_OK) {
            assert_refused(status, HTLR_ERROR_ARGUMENT, "HTLR_BACKEND");
        } else {
            assert_ok(status);
            check_columns(&trials[i], op);
            check_patch(&trials[i], op);
        }
        htlr_operator_destroy(op);
        htlr_problem_destroy(problem);
    }
    unsetenv("HTLR_BACKEND");
}

/* Shared cores take 4,477 and 14,155 flop an unknown, and the Helmholtz operators 128 MB and more.
 */
static void it_is_small_and_cheap(void **state) {
    (void)state;
    const trial trials[] = {{{128, 128, 128}, .name = "laplace", .tolerance = 1e-6},
                            {{128, 128, 128}, .name = "laplace", .tolerance = 1e-10},
                            {{64, 64, 64}, .name = "helmholtz:k=12.566", .tolerance = 1e-6},
                            {{128, 128, 128}, .name = "helmholtz:k=26", .tolerance = 1e-6}};
    const double flops[] = {700, 1800, 5000, 6000};
    for (int i = world_rank(); i < 4; i += world_size()) {
        htlr_operator *op = trial_operator(&trials[i], MPI_COMM_SELF);
        assert_at_most(figure(op, HTLR_FIGURE_FLOPS), flops[i] * (double)trial_size(&trials[i]));
        assert_at_most(figure(op, HTLR_FIGURE_OPERATOR_BYTES), 1e6);
        htlr_operator_destroy(op);
    }
}

/* Idle lanes and stale margins hold whatever came before. */
static void a_product_leaves_nothing_behind(void **state) {
    (void)state;
    const trial t = {{35, 29, 27}, .formula = laplace, "laplace", .tolerance = 1e-4};
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double *x = calloc(htlr_operator_local_size(op) + 1, sizeof *x);
    for (int64_t i = 0; i < htlr_operator_local_size(op); i++)
        x[i] = NAN;
    assert_ok(htlr_apply(op, x, x));
    check_columns(&t, op);
    free(x);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_outline_and_kind_meets_its_tolerance),
                                       cmocka_unit_test(the_kernel_decides_and_not_its_name),
                                       cmocka_unit_test(a_fit_is_checked_at_every_offset),
                                       cmocka_unit_test(rounding_does_not_spoil_a_patch),
                                       cmocka_unit_test(it_is_small_and_cheap),
                                       cmocka_unit_test(a_product_leaves_nothing_behind)};
    return RUN_ON_ALL_RANKS(tests);
}
