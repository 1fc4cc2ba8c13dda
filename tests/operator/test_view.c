/* The rows of the levels, and the clocks of the phases. */
#include <math.h>
#include <stdlib.h>

#include "support/trial.h"

static const trial TRIALS[] = {
    {.shape = {150, 70}, .formula = laplace, .name = "laplace", .tolerance = 1e-4},
    {.shape = {40, 24}, .formula = drifting, .tolerance = 1e-3},
    {.shape = {16, 8, 4},
     .formula = gaussian,
     .name = "gaussian",
     .tucker_rank = 2,
     .leaf_side = 4},
    {.shape = {2}, .formula = laplace, .name = "laplace", .tolerance = 1e-6},
};

enum { COUNT = sizeof TRIALS / sizeof *TRIALS, PHASES = HTLR_PHASE_EXPANSION + 1 };

typedef struct view {
    int levels;
    htlr_level_view rows[HTLR_MOST_LEVELS];
} view;

static view view_of(const htlr_operator *op) {
    view v = {0};
    assert_ok(htlr_operator_view(op, &v.levels, v.rows));
    return v;
}

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

static void check_sums(const trial *t, const htlr_operator *op) {
    const view v = view_of(op);
    const int64_t *leaf = v.rows[v.levels - 1].sides;
    double bytes = 0, flops = 0, basis = 0, share = 0;
    for (const htlr_level_view *row = v.rows; row < v.rows + v.levels; row++) {
        bytes += row->bytes;
        flops += row->flops;
        basis = fmax(basis, row->basis);
        share += row->error_share;
    }
    assert_int_equal(v.levels, figure(op, HTLR_FIGURE_LEVELS));
    assert_at_most(fabs(bytes - figure(op, HTLR_FIGURE_OPERATOR_BYTES)), v.levels);
    assert_at_most(fabs(flops - figure(op, HTLR_FIGURE_FLOPS)), v.levels);
    assert_int_equal(basis, figure(op, HTLR_FIGURE_MAX_BASIS));
    assert_int_equal(leaf[0] * leaf[1] * leaf[2], figure(op, HTLR_FIGURE_LEAF_CELLS));
    assert_at_most(share, t->tolerance > 0 ? 1 : 0);
    for (int k = 0; k < 3; k++)
        assert_true(k < trial_dim(t) ? v.rows[0].sides[k] >= t->shape[k] : v.rows[0].sides[k] == 1);
}

static void rows_add_up_to_the_figures(void **state) {
    (void)state;
    for (const trial *t = TRIALS; t < TRIALS + COUNT; t++) {
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        double *field = calloc(htlr_operator_local_size(op) + 1, sizeof *field);
        check_sums(t, op);
        assert_ok(htlr_operator_set_coefficient(op, HTLR_DIAG, HTLR_REAL, field));
        check_sums(t, op);
        free(field);
        htlr_operator_destroy(op);
    }
}

static void assert_same_levels(const view *a, const view *b) {
    assert_int_equal(a->levels, b->levels);
    for (int level = 0; level < a->levels; level++) {
        assert_string_equal(a->rows[level].backend, b->rows[level].backend);
        assert_memory_equal(a->rows[level].sides, b->rows[level].sides, sizeof a->rows->sides);
        assert_int_equal(a->rows[level].basis, b->rows[level].basis);
        assert_at_most(fabs(a->rows[level].error_share - b->rows[level].error_share), 1e-9);
    }
}

/* The bytes and flops of blocks that are kept one by one are planned from samples. */
static void any_ranks_and_the_plan_have_the_same_levels(void **state) {
    (void)state;
    for (const trial *t = TRIALS; t < TRIALS + COUNT; t++) {
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        htlr_operator *alone = trial_operator(t, MPI_COMM_SELF);
        htlr_problem *problem = trial_problem(t);
        const view shared = view_of(op), whole = view_of(alone);
        view planned = {0};
        assert_ok(
            htlr_plan_view(problem, world_size(), 0, NULL, NULL, &planned.levels, planned.rows));
        assert_same_levels(&shared, &whole);
        assert_same_levels(&shared, &planned);
        for (int level = 0; level < shared.levels && t->name; level++)
            assert_at_most(fabs(planned.rows[level].flops - shared.rows[level].flops), 1);
        htlr_problem_destroy(problem);
        htlr_operator_destroy(alone);
        htlr_operator_destroy(op);
    }
}

static double read_clocks(const htlr_operator *op, double seconds[PHASES]) {
    double sum = 0;
    for (int phase = 0; phase < PHASES; phase++) {
        assert_ok(htlr_operator_phase_seconds(op, (htlr_phase)phase, &seconds[phase]));
        sum += seconds[phase];
    }
    return sum;
}

static void clocks_run_only_when_asked(void **state) {
    const trial t = {.shape = {96, 96},
                     .formula = laplace,
                     .name = "laplace",
                     .tucker_rank = 4,
                     .leaf_side = 8,
                     .admissibility = HTLR_STRONG};
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double *x = calloc(htlr_operator_local_size(op) + 1, sizeof *x), seconds[PHASES];
    (void)state;
    assert_ok(htlr_apply(op, x, x));
    assert_true(read_clocks(op, seconds) == 0);

    assert_ok(htlr_operator_set_timing(op, 1));
    const double started = MPI_Wtime();
    assert_ok(htlr_apply(op, x, x));
    const double elapsed = MPI_Wtime() - started, once = read_clocks(op, seconds);
    assert_at_most(once, elapsed);
    for (int phase = 0; phase < PHASES; phase++)
        assert_true(seconds[phase] > 0 || (phase == HTLR_PHASE_WAITING && seconds[phase] == 0));
    assert_ok(htlr_apply(op, x, x));
    const double twice = read_clocks(op, seconds);
    assert_true(twice > once);

    assert_ok(htlr_operator_set_timing(op, 0));
    assert_ok(htlr_apply(op, x, x));
    assert_true(read_clocks(op, seconds) == twice);
    assert_ok(htlr_operator_set_timing(op, 1));
    assert_true(read_clocks(op, seconds) == 0);
    free(x);
    htlr_operator_destroy(op);
}

static void bad_calls_are_refused(void **state) {
    htlr_operator *op = trial_operator(&TRIALS[COUNT - 1], MPI_COMM_WORLD);
    double seconds = 0;
    view v = {0};
    (void)state;
    assert_refused(htlr_operator_view(op, &v.levels, world_rank() == 0 ? NULL : v.rows),
                   HTLR_ERROR_ARGUMENT, "NULL");
    assert_refused(htlr_operator_phase_seconds(op, (htlr_phase)PHASES, &seconds),
                   HTLR_ERROR_ARGUMENT, "no phase number 5");
    assert_refused(htlr_operator_set_timing(NULL, 1), HTLR_ERROR_ARGUMENT, "NULL");
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_add_up_to_the_figures),
        cmocka_unit_test(any_ranks_and_the_plan_have_the_same_levels),
        cmocka_unit_test(clocks_run_only_when_asked),
        cmocka_unit_test(bad_calls_are_refused),
    };
    return RUN_ON_ALL_RANKS(tests);
}
