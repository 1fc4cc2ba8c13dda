/* Any number of ranks gives the product of one, and the plan foretells what they hold and send. */
#include <math.h>
#include <stdlib.h>

#include "support/trial.h"

static const trial trials[] = {
    {{100, 68}, .name = "laplace", .tucker_rank = 4, 4, HTLR_STRONG},
    {{24, 20, 17}, .name = "gaussian", .tucker_rank = 2, 4, HTLR_WEAK},
    {{5, 3}, .name = "laplace", .tucker_rank = 2, 4, HTLR_STRONG}, /* more ranks than leaves */
    {{48, 40}, .name = "helmholtz:k=3", COMPLEX, .tucker_rank = 8, 4, HTLR_STRONG},
    {{1}, .name = "gaussian", .tolerance = 1e-6},
    {{700}, .formula = drifting, .tolerance = 1e-8},
    {{90, 150}, .name = "laplace", .tolerance = 1e-4},
    {{50, 33, 70}, .name = "laplace", .tolerance = 1e-5},
    {{20, 18, 37}, .name = "gaussian", .tolerance = 1e-4},
    {{30, 41},
     .formula = skewed,
     .declarations = INVARIANT | COMPLEX,
     .tucker_rank = 3,
     4,
     HTLR_STRONG},
    {{45, 38}, .formula = drifting, .tolerance = 1e-4},
    {{37, 30},
     .formula = weighted,
     .declarations = SYMMETRIC,
     .tolerance = 1e-3,
     .rough_diagonal = true},
};

static void check_plan(const trial *t, const htlr_operator *op) {
    const htlr_figure figures[] = {HTLR_FIGURE_MAX_NEIGHBOURS, HTLR_FIGURE_MAX_RECEIVED_VALUES,
                                   HTLR_FIGURE_MAX_BYTES_PER_RANK, HTLR_FIGURE_IMBALANCE};
    const double slack[] = {0, 0, 0.15, t->name ? 1e-12 : 0.15};
    double planned[4], counted[4];
    for (int i = 0; i < 4; i++)
        assert_ok(htlr_operator_figure(op, figures[i], &counted[i]));
    if (world_rank() != world_size() - 1)
        return;
    htlr_problem *problem = trial_problem(t);
    assert_ok(htlr_plan(problem, world_size(), 4, figures, planned));
    htlr_problem_destroy(problem);
    for (int i = 0; i < 4; i++)
        assert_at_most(fabs(planned[i] - counted[i]), slack[i] * counted[i]);
}

static void agrees_with_one_rank_and_with_the_plan(void **state) {
    (void)state;
    for (const trial *t = trials; t < trials + sizeof trials / sizeof *trials; t++) {
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        htlr_operator *alone = world_rank() ? NULL : trial_operator(t, MPI_COMM_SELF);
        double complex *x = normal_vectors(t, 1, 7);
        check_plan(t, op);
        for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_TRANSPOSE; mode++) {
            double complex *y = whole_product(op, MPI_COMM_WORLD, mode, 1, x);
            double complex *expected =
                alone ? whole_product(alone, MPI_COMM_SELF, mode, 1, x) : NULL;
            if (expected)
                assert_at_most(relative_error(trial_size(t), y, expected), 1e-12);
            free(y);
            free(expected);
        }
        free(x);
        htlr_operator_destroy(alone);
        htlr_operator_destroy(op);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(agrees_with_one_rank_and_with_the_plan)};
    return RUN_ON_ALL_RANKS(tests);
}
