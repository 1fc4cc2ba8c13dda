/* Shapes that do not fit a matrix kernel. */
#include "operator/bench.h"
#include "operator/matrix_formulas.h"

static void refuse(htlr_problem *problem, htlr_status status, const char *words) {
    htlr_operator *op = NULL;
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), status, words);
    htlr_problem_destroy(problem);
}

static void wrong_shapes_are_refused_with_both(void **state) {
    system_trial s = {
        {{6, 5}, .name = "laplace-gradient", .tolerance = 1e-4}, 2, 1, gradient, NULL};
    double values[4 * 30] = {0};
    htlr_solver *solver = NULL;
    (void)state;
    bench b = open_bench(&s, true);
    assert_refused(htlr_operator_set_constant(b.op, HTLR_DIAG, 1, 0), HTLR_ERROR_ARGUMENT,
                   "is 1 x 1, but with a kernel of 2 x 1 it must be 2 x 1");
    assert_refused(htlr_operator_set_blocks(b.op, HTLR_LEFT, HTLR_REAL, 3, 3, 1, values),
                   HTLR_ERROR_ARGUMENT, "is 3 x 3, but with a kernel of 2 x 1 it must be 2 x 2");
    assert_refused(htlr_apply(b.op, values, values), HTLR_ERROR_ARGUMENT,
                   "in place needs a square");
    assert_refused(htlr_operator_diagonal(b.op, values), HTLR_ERROR_ARGUMENT, "this one is 2 x 1");
    assert_refused(htlr_solver_create(b.op, &solver), HTLR_ERROR_ARGUMENT,
                   "a solve needs a square");
    close_bench(&b);

    htlr_problem *problem = system_problem(&s);
    assert_refused(htlr_problem_set_kernel_shape(problem, 10, 1), HTLR_ERROR_ARGUMENT, "10 x 1");
    assert_ok(htlr_problem_set_self(problem, 1, 0));
    refuse(problem, HTLR_ERROR_ARGUMENT, "can only be 0");
    s.columns = 2;
    refuse(system_problem(&s), HTLR_ERROR_ARGUMENT,
           "said to be 2 x 2, but laplace-gradient is 2 x 1");
    s = (system_trial){{{6}, .name = "stokes", .tolerance = 1e-4}, 1, 1, stokes, NULL};
    refuse(system_problem(&s), HTLR_ERROR_ARGUMENT, "stokes needs 2 or 3 dimensions");
    s = (system_trial){{{6, 5}, .declarations = SYMMETRIC, .tolerance = 1e-4}, 2, 3, swirl, NULL};
    refuse(system_problem(&s), HTLR_ERROR_ARGUMENT, "is 2 x 3, and its transpose is 3 x 2");
    s.columns = 2;
    refuse(system_problem(&s), HTLR_ERROR_KERNEL,
           "declared symmetric, but is not: its entry (1, 2)");
    problem = system_problem(&s);
    assert_ok(htlr_problem_set_kernel_shape(problem, 3, 3));
    refuse(problem, HTLR_ERROR_KERNEL, "declared real and 3 x 3, but wrote 1536 numbers");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(wrong_shapes_are_refused_with_both),
    };
    return RUN_ON_ALL_RANKS(tests);
}
