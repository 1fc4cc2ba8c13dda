/* What K costs, and what it refuses. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "support/trial.h"

static double figure_of(const htlr_operator *op, htlr_figure figure) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, figure, &value));
    return value;
}

static double built_figure(const trial *t, htlr_figure figure) {
    htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
    const double value = figure_of(op, figure);
    htlr_operator_destroy(op);
    return value;
}

static void plan(const trial *t, int ranks, int count, const htlr_figure *figures, double *values) {
    htlr_problem *problem = trial_problem(t);
    assert_ok(htlr_plan(problem, ranks, count, figures, values));
    htlr_problem_destroy(problem);
}

static double planned_figure(const trial *t, int ranks, htlr_figure figure) {
    double value = 0;
    plan(t, ranks, 1, &figure, &value);
    return value;
}

static void check_refusal(const trial *t, int64_t memory_limit, htlr_status status,
                          const char *words) {
    htlr_problem *problem = trial_problem(t);
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_set_memory_limit(problem, memory_limit));
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), status, words);
    assert_null(op);
    htlr_problem_destroy(problem);
}

/* A thousandth of what the paper's blocks take at these sizes. */
static void pooled_storage_is_small(void **state) {
    (void)state;
    const trial trials[] = {{{8192, 8192}, .name = "gaussian", .tucker_rank = 8, 16, HTLR_WEAK},
                            {{4096, 4096}, .name = "laplace", .tucker_rank = 8, 16, HTLR_STRONG},
                            {{512, 512, 512}, .name = "gaussian", .tucker_rank = 4, 4, HTLR_WEAK},
                            {{128, 128, 128}, .name = "laplace", .tucker_rank = 4, 4, HTLR_STRONG}};
    const double bounds[] = {170e6, 370e6, 590e6, 210e6};
    for (int i = world_rank(); i < 4; i += world_size())
        assert_at_most(planned_figure(&trials[i], 1, HTLR_FIGURE_OPERATOR_BYTES), bounds[i]);
}

static void a_rank_does_not_grow_with_the_grid(void **state) {
    (void)state;
    const trial small = {{512, 512, 512}, .name = "laplace", .tolerance = 3e-4};
    const trial large = {{2048, 2048, 2048}, .name = "laplace", .tolerance = 3e-4};
    const trial uneven = {{1000, 1000, 600}, .name = "laplace", .tolerance = 1e-6};
    const htlr_figure figures[] = {HTLR_FIGURE_MAX_BYTES_PER_RANK, HTLR_FIGURE_MAX_RECEIVED_VALUES};
    if (world_rank() == 0) {
        double of_small[2] = {0}, of_large[2] = {0};
        plan(&small, 64, 2, figures, of_small);
        plan(&large, 4096, 2, figures, of_large);
        for (int i = 0; i < 2; i++)
            assert_at_most(of_large[i], 1.25 * of_small[i]);
    }
    if (world_rank() == world_size() - 1)
        assert_at_most(planned_figure(&uneven, 112, HTLR_FIGURE_IMBALANCE), 1.1);
}

static void idle_ranks_are_planned_at_once(void **state) {
    (void)state;
    const trial t = {{8, 8}, .name = "laplace", .tucker_rank = 8, 16, HTLR_STRONG};
    assert_at_most(fabs(planned_figure(&t, 2000000000, HTLR_FIGURE_IMBALANCE) - 2e9), 1);
}

static double complex ripple(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return cos(3 * distance(x, y)) * (1 + x[0]);
}

/* Dense blocks of the smallest leaves alone would take 72 operations an unknown if pooled, and 576
 * bytes if not. */
static void a_smooth_kernel_has_no_near_field(void **state) {
    (void)state;
    const trial pooled = {{256, 256}, .name = "gaussian", .tolerance = 1e-8};
    const trial general = {{128, 128}, .formula = ripple, .tolerance = 1e-6};
    assert_at_most(built_figure(&pooled, HTLR_FIGURE_FLOPS) / (256 * 256), 40);
    assert_at_most(built_figure(&general, HTLR_FIGURE_OPERATOR_BYTES) / (128 * 128), 300);
}

static void a_symmetric_kernel_keeps_half(void **state) {
    (void)state;
    trial t = {{96, 96}, .formula = weighted, .tolerance = 1e-4};
    setenv("HTLR_BACKEND", "stored", 1);
    const double whole = built_figure(&t, HTLR_FIGURE_OPERATOR_BYTES);
    t.declarations = SYMMETRIC;
    assert_at_most(built_figure(&t, HTLR_FIGURE_OPERATOR_BYTES), 0.62 * whole);
    unsetenv("HTLR_BACKEND");
}

static void what_will_not_fit_is_refused_with_its_size(void **state) {
    (void)state;
    const trial trials[] = {
        {{256, 256}, .formula = drifting, .tolerance = 1e-6, .storage = HTLR_STORAGE_PER_BLOCK},
        {{512, 512},
         .name = "laplace",
         .tucker_rank = 8,
         16,
         HTLR_STRONG,
         0,
         HTLR_STORAGE_PER_BLOCK},
        {{64, 64, 64}, .name = "laplace", .tucker_rank = 16, 16, HTLR_STRONG},
        {{512, 512}, .name = "laplace", .tucker_rank = 4, 512, HTLR_STRONG},
        {{512, 512}, .name = "laplace", .tucker_rank = 1, 1, HTLR_STRONG, 1e-6}};
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++)
        check_refusal(&trials[i], 24 << 20, HTLR_ERROR_TOO_LARGE, "it needs");
    check_refusal(&(trial){{256, 256}, .formula = drifting, .tolerance = 1e-6}, 2 << 20,
                  HTLR_ERROR_TOO_LARGE, "it needs");
    const trial one_leaf = {{256, 256}, .formula = drifting, .tucker_rank = 4, 256, HTLR_STRONG};
    check_refusal(&one_leaf, (int64_t)1 << 40, HTLR_ERROR_TOO_LARGE, "a block of 65536 rows");
}

/* Stored blocks take 16 vectors in one pass, if there is room. */
static void sixteen_vectors_stay_within_the_memory_limit(void **state) {
    enum { VECTORS = 16 };
    const trial t = {{256, 192},
                     .formula = ripple,
                     .tolerance = 1e-4,
                     .storage = HTLR_STORAGE_PER_BLOCK,
                     .rough_diagonal = true};
    double complex *x = normal_vectors(&t, VECTORS, 1);
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    const double least = figure_of(op, HTLR_FIGURE_MAX_BYTES_PER_RANK);
    double complex *expected = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    const double most = figure_of(op, HTLR_FIGURE_MAX_BYTES_PER_RANK), limit = (least + most) / 2;
    (void)state;
    assert_true(most > 1.2 * least);
    htlr_operator_destroy(op);

    htlr_problem *problem = trial_problem(&t);
    assert_ok(htlr_problem_set_memory_limit(problem, (int64_t)limit));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    double complex *got = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    assert_at_most(figure_of(op, HTLR_FIGURE_MAX_BYTES_PER_RANK), limit);
    assert_at_most(relative_error(VECTORS * trial_size(&t), got, expected), 1e-13);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    free(x);
    free(got);
    free(expected);
}

static double calls;

/* Smooth, with a bump in x and y that the first attempt does not see. */
static double complex counted(int dim, const double x[3], const double y[3]) {
    calls++;
    return gaussian(dim, x, y) + exp(-(pow(x[0] - 0.37, 2) + pow(y[0] - 0.87, 2)) / 4e-5);
}

static void count_checks(void *context, const char *activity, double fraction) {
    *(int *)context += fraction == 0 && strcmp(activity, "checking") == 0;
}

static void evaluations_count_every_attempt(void **state) {
    const trial t = {{2000}, .formula = counted, .tolerance = 1e-4, .rough_diagonal = true};
    htlr_problem *problem = trial_problem(&t);
    htlr_operator *op = NULL;
    int attempts = 0;
    (void)state;
    assert_ok(htlr_problem_set_progress(problem, count_checks, &attempts));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    MPI_Allreduce(MPI_IN_PLACE, &calls, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allreduce(MPI_IN_PLACE, &attempts, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
    assert_true(attempts > 1);
    assert_at_most(fabs(figure_of(op, HTLR_FIGURE_KERNEL_EVALUATIONS) - calls), 0.05 * calls);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

/* Rough on a small disc of targets that no anchor is likely to lie in. */
static double complex blemished(int dim, const double x[3], const double y[3]) {
    return gaussian(dim, x, y) * (hypot(x[0] - 0.37, x[1] - 0.61) < 0.03 ? 2 + y[0] : 1);
}

/* One of the lines that look for an interface meets the disc. */
static void a_small_inclusion_is_held(void **state) {
    const trial t = {{48, 48}, .formula = blemished, .tolerance = 1e-6};
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double complex *x = normal_vectors(&t, 1, 1);
    double complex *got = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    double complex *expected = direct_product(&t, op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    (void)state;
    assert_at_most(relative_error(trial_size(&t), got, expected), t.tolerance);
    htlr_operator_destroy(op);
    free(x);
    free(got);
    free(expected);
}

/* More narrow bumps, each at an offset of its own, than repeated attempts can find. */
static double complex speckled(int dim, const double x[3], const double y[3]) {
    double complex value = gaussian(dim, x, y);
    for (int i = 0; i < 12; i++) {
        const double u = x[0] - htlr_random_uniform(1, i), v = y[0] - htlr_random_uniform(2, i);
        value += u * u + v * v < 1e-3 ? exp(-(u * u + v * v) / 1e-5) : 0;
    }
    return value;
}

static void never_misses_its_tolerance_in_silence(void **state) {
    (void)state;
    check_refusal(&(trial){{1024, 1024}, .name = "helmholtz:k=3000", .tolerance = 1e-6}, 0,
                  HTLR_ERROR_ACCURACY, "oscillates");
    check_refusal(&(trial){{3000}, .formula = speckled, .tolerance = 1e-6, .rough_diagonal = true},
                  0, HTLR_ERROR_ACCURACY, "reached about");
}

static double complex minute(int dim, const double x[3], const double y[3]) {
    return 1e-200 * gaussian(dim, x, y);
}

static double complex enormous(int dim, const double x[3], const double y[3]) {
    return 1e200 * gaussian(dim, x, y);
}

static void a_kernel_whose_squares_are_out_of_range_is_refused(void **state) {
    (void)state;
    for (int i = 0; i < 4; i++)
        check_refusal(
            &(trial){
                {40, 40}, .formula = i % 2 ? minute : enormous, NULL, i / 2 ? INVARIANT : 0, 1e-6},
            0, HTLR_ERROR_KERNEL, "constant factor");
}

static double complex spoiled_on_the_last_rank(int dim, const double x[3], const double y[3]) {
    return world_rank() == world_size() - 1 && distance(x, y) > 0.3 ? NAN : gaussian(dim, x, y);
}

static void a_nan_on_one_rank_fails_on_all(void **state) {
    (void)state;
    for (int i = 0; i < 4; i++) {
        const trial t = {{48, 48},
                         .formula = spoiled_on_the_last_rank,
                         NULL,
                         i % 2 ? INVARIANT : 0,
                         i / 2 ? 1e-4 : 0,
                         3,
                         4,
                         HTLR_STRONG};
        check_refusal(&t, 0, HTLR_ERROR_KERNEL, "kernel");
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(pooled_storage_is_small),
        cmocka_unit_test(a_rank_does_not_grow_with_the_grid),
        cmocka_unit_test(idle_ranks_are_planned_at_once),
        cmocka_unit_test(a_smooth_kernel_has_no_near_field),
        cmocka_unit_test(a_symmetric_kernel_keeps_half),
        cmocka_unit_test(what_will_not_fit_is_refused_with_its_size),
        cmocka_unit_test(sixteen_vectors_stay_within_the_memory_limit),
        cmocka_unit_test(evaluations_count_every_attempt),
        cmocka_unit_test(a_small_inclusion_is_held),
        cmocka_unit_test(never_misses_its_tolerance_in_silence),
        cmocka_unit_test(a_kernel_whose_squares_are_out_of_range_is_refused),
        cmocka_unit_test(a_nan_on_one_rank_fails_on_all)};
    return RUN_ON_ALL_RANKS(tests);
}
