/* Bad input gets one status and one message on every rank, whichever rank gave it. */
#include <math.h>
#include <stdlib.h>

#include "operator/model.h"

static const model PLAIN = {2, {8, 6}, false, OWN_LAYOUT, {UNSET, UNSET, UNSET}, 1};

static bool is_last(void) {
    return world_rank() == world_size() - 1;
}

static htlr_problem *plain_problem(void) {
    return model_problem(&PLAIN, MPI_COMM_WORLD);
}

/* Consumes the problem. */
static htlr_status create(htlr_problem *problem) {
    htlr_operator *op = NULL;
    const htlr_status status = htlr_operator_create(MPI_COMM_WORLD, problem, &op);
    assert_int_equal(op != NULL, status == HTLR_OK);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    return status;
}

#define assert_bad(call, words) assert_refused(call, HTLR_ERROR_ARGUMENT, words)

static void impossible_options_are_refused(void **state) {
    const int64_t huge = (int64_t)1 << 40;
    htlr_problem *p = plain_problem();
    (void)state;
    assert_bad(htlr_problem_set_grid(p, 4, (int64_t[]){1, 1, 1, 1}), "1, 2 or 3");
    assert_bad(htlr_problem_set_grid(p, 2, (int64_t[]){4, 0}), "0 cells along x2");
    assert_refused(htlr_problem_set_grid(p, 2, (int64_t[]){huge, huge}), HTLR_ERROR_TOO_LARGE,
                   "overflow");
    assert_bad(htlr_problem_set_box(p, 1, (double[]){1}, (double[]){1}), "ascend");
    assert_bad(htlr_problem_set_box(p, 1, (double[]){NAN}, (double[]){1}), "finite");
    assert_bad(htlr_problem_set_tolerance(p, 1e-13), "from 1e-12 to 1e-2");
    assert_bad(htlr_problem_set_tolerance(p, NAN), "tolerance");
    assert_bad(htlr_problem_set_fixed_rank(p, 0, 4, HTLR_WEAK), "Tucker rank");
    assert_bad(htlr_problem_set_fixed_rank(p, 4, -1, HTLR_WEAK), "leaf side");
    assert_bad(htlr_problem_set_eta(p, 0), "eta");
    assert_bad(htlr_problem_set_threads(p, -1), "threads");
    assert_bad(htlr_problem_set_kernel(p, "lapalce"), "unknown kernel");
    assert_bad(htlr_problem_set_local_range(p, INT64_MAX, INT64_MAX), "no grid holds");
    assert_ok(create(p));

    assert_ok(htlr_problem_create(&p));
    assert_bad(create(p), "no grid");
    assert_bad(create(is_last() ? NULL : plain_problem()), "problem is NULL");
    p = plain_problem();
    assert_ok(htlr_problem_set_box(p, 1, (double[]){0}, (double[]){1}));
    assert_bad(create(p), "the box has 1 dimensions, and the grid has 2");
    p = plain_problem();
    assert_ok(htlr_problem_set_box(p, 2, (double[]){1e15, 0}, (double[]){1e15 + 1, 1}));
    assert_bad(create(p), "cannot be told apart");
}

static void what_cannot_fit_is_refused(void **state) {
    htlr_problem *p = plain_problem();
    (void)state;
    assert_ok(htlr_problem_set_grid(p, 2, (int64_t[]){10000000, 10000000}));
    assert_refused(create(p), HTLR_ERROR_TOO_LARGE, "vectors alone need");
    p = plain_problem();
    assert_ok(htlr_problem_set_memory_limit(p, is_last() ? 1000 : 0));
    assert_refused(create(p), HTLR_ERROR_TOO_LARGE, "will not fit");
}

static void ranks_must_agree(void **state) {
    (void)state;
    if (world_size() == 1)
        skip();
    htlr_problem *p = plain_problem();
    assert_ok(htlr_problem_set_tolerance(p, is_last() ? 1e-3 : 1e-4));
    assert_bad(create(p), "disagree on the tolerance: it is 0.0001 on one and 0.001 on another");
    p = plain_problem();
    assert_ok(htlr_problem_set_grid(p, 2, (int64_t[]){8, 6 + is_last()}));
    assert_bad(create(p), "disagree on the grid's cells along x2");
    p = plain_problem();
    assert_ok(htlr_problem_set_kernel(p, is_last() ? "yukawa:kappa=1" : "yukawa:kappa=2"));
    assert_bad(create(p), "disagree on the kernel's first parameter");
    p = plain_problem();
    if (is_last())
        assert_ok(htlr_problem_set_local_range(p, 0, 48));
    assert_bad(create(p), "disagree on whether the caller gives the distribution");

    htlr_operator *op = model_operator(&PLAIN, MPI_COMM_WORLD);
    double x[2 * 48] = {0};
    assert_bad(htlr_apply_general(op, HTLR_FORWARD, HTLR_REAL, 1 + is_last(), NULL, x, NULL, x),
               "disagree on the number of vectors");
    assert_bad(is_last() ? htlr_operator_set_constant(op, HTLR_DIAG, 1, 0)
                         : htlr_operator_set_coefficient(op, HTLR_DIAG, HTLR_REAL, x),
               "disagree on whether the coefficient is a constant");
    htlr_operator_destroy(op);
}

/* Rank 0 holds `first`; the last rank, if it is another, holds `second`. */
static htlr_status create_on_ranges(const int64_t first[2], const int64_t second[2]) {
    const int64_t none[2] = {0, 0};
    const int64_t *range = world_rank() == 0 ? first : (is_last() ? second : none);
    htlr_problem *p = plain_problem();
    assert_ok(htlr_problem_set_local_range(p, range[0], range[1]));
    return create(p);
}

static void gaps_and_overlaps_are_named(void **state) {
    int64_t indices[49];
    (void)state;
    assert_bad(create_on_ranges((int64_t[]){0, 47}, (int64_t[]){0, 0}),
               "gap: no rank holds the global index 47, cell (7, 5)");
    assert_bad(create_on_ranges((int64_t[]){1, 48}, (int64_t[]){0, 1}),
               "rank 0 holds the global index 48, outside");
    if (world_size() == 3) {
        assert_bad(create_on_ranges((int64_t[]){0, 20}, (int64_t[]){19, 29}),
                   "overlap: ranks 0 and 2 both hold the global index 19, cell (3, 1)");
        assert_bad(create_on_ranges((int64_t[]){0, 20}, (int64_t[]){21, 27}), "index 20");
    }
    for (int i = 0; i < 49; i++)
        indices[i] = i < 48 ? 47 - i : 13;
    htlr_problem *p = plain_problem();
    assert_ok(htlr_problem_set_local_indices(p, is_last() ? 49 : 0, indices));
    assert_bad(create(p), "lists the global index 13, cell (2, 1), twice");
    indices[5] = -1;
    p = plain_problem();
    assert_ok(htlr_problem_set_local_indices(p, is_last() ? 48 : 0, indices));
    assert_bad(create(p), "global index -1, outside");
    p = plain_problem();
    assert_ok(htlr_problem_set_local_box(p, 2, (int64_t[]){0, 1}, (int64_t[]){8 * is_last(), 6}));
    assert_bad(create(p), "leaves the grid: along x2");
}

typedef enum trait { HONEST, DRIFTS, LEANS, IS_COMPLEX, IS_NAN, FAILS, IS_DOUBLED } trait;

/* 1 / sqrt(r), but for its trait. */
static int flawed(void *context, int dim, int64_t count, const double *x, const double *y,
                  double *values) {
    const trait flaw = *(const trait *)context;
    (void)dim;
    for (int64_t i = 0; i < count; i++) {
        double value = 1 / sqrt(hypot(x[i] - y[i], x[count + i] - y[count + i]));
        value *= flaw == DRIFTS ? 1 + 1e-5 * (x[i] + y[i]) : 1;
        value *= flaw == LEANS ? 1 + 1e-5 * (x[count + i] - y[count + i]) : 1;
        value *= flaw == IS_NAN ? NAN : 1 + (flaw == IS_DOUBLED);
        values[i] = value;
        if (flaw == IS_COMPLEX)
            values[count + i] = value;
    }
    return flaw == FAILS ? 17 : 0;
}

static htlr_status create_with(trait flaw, unsigned declarations) {
    htlr_problem *p = plain_problem();
    assert_ok(htlr_problem_set_kernel_callback(p, flawed, &flaw, declarations));
    return create(p);
}

static void false_claims_are_refused(void **state) {
    const unsigned invariant = HTLR_KERNEL_TRANSLATION_INVARIANT, symmetric = HTLR_KERNEL_SYMMETRIC;
    (void)state;
    assert_ok(create_with(HONEST, invariant | symmetric));
    assert_ok(create_with(DRIFTS, symmetric));
    assert_ok(create_with(LEANS, invariant));
    assert_refused(create_with(DRIFTS, invariant), HTLR_ERROR_KERNEL,
                   "declared translation-invariant");
    assert_refused(create_with(LEANS, symmetric), HTLR_ERROR_KERNEL, "declared symmetric");
    assert_refused(create_with(HONEST, HTLR_KERNEL_FINITE), HTLR_ERROR_KERNEL, "declared finite");
    assert_refused(create_with(IS_COMPLEX, 0), HTLR_ERROR_KERNEL, "declared real");
    assert_refused(create_with(HONEST, HTLR_KERNEL_COMPLEX), HTLR_ERROR_KERNEL, "declared complex");
}

static void a_kernel_that_fails_on_one_rank_fails_all(void **state) {
    (void)state;
    assert_refused(create_with(is_last() ? IS_NAN : HONEST, 0), HTLR_ERROR_KERNEL, "NaN at x = (");
    assert_refused(create_with(is_last() ? FAILS : HONEST, 0), HTLR_ERROR_KERNEL, "returning 17");
    if (world_size() > 1)
        assert_bad(create_with(is_last() ? IS_DOUBLED : HONEST, 0), "disagree on the kernel");
}

static void bad_calls_leave_the_operator_as_it_was(void **state) {
    const model m = {2, {8, 6}, false, RANGES, {REAL_FIELD, UNSET, UNSET}, 1};
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    const int64_t outside = is_last() ? 48 : 0, inside = 3;
    double x[2 * 48] = {0}, value = 0;
    (void)state;
    x[2] = is_last() ? INFINITY : 0;
    assert_bad(htlr_operator_set_coefficient(op, HTLR_DIAG, HTLR_REAL, x),
               "diagonal coefficient is not finite at the global index 2");
    assert_bad(htlr_operator_set_constant(op, HTLR_LEFT, NAN, 0), "left coefficient is not finite");
    assert_bad(htlr_apply(op, is_last() ? NULL : x, x), "vector is NULL");
    assert_bad(htlr_apply_general(op, HTLR_FORWARD, HTLR_REAL, -1, NULL, x, NULL, x), "-1 vectors");
    assert_bad(htlr_operator_entries(op, 1, &outside, &inside, x), "(48, 3) is outside");
    assert_bad(htlr_operator_points(op, 40, 9, x), "were asked for");
    assert_bad(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, x, x, 0, &value), "0 rows");
    assert_ok(htlr_operator_entries(op, 1, &inside, &inside, &value));
    assert_at_most(cabs(value - model_entry(&m, inside, inside)), 1e-13);

    assert_ok(htlr_operator_set_constant(op, HTLR_RIGHT, 0, 1));
    assert_bad(htlr_apply_general(op, HTLR_FORWARD, HTLR_REAL, 1, NULL, x, NULL, x),
               "operator is complex");
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(impossible_options_are_refused),
        cmocka_unit_test(what_cannot_fit_is_refused),
        cmocka_unit_test(ranks_must_agree),
        cmocka_unit_test(gaps_and_overlaps_are_named),
        cmocka_unit_test(false_claims_are_refused),
        cmocka_unit_test(a_kernel_that_fails_on_one_rank_fails_all),
        cmocka_unit_test(bad_calls_leave_the_operator_as_it_was),
    };
    return RUN_ON_ALL_RANKS(tests);
}
