/* What every back end has to do, alone and taking turns with another. A new one is tested here by
 * being in the list of back ends. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "blocks/choice.h"
#include "operator/operator.h"
#include "support/trial.h"

/* Odd in the first coordinate. */
static double complex slope(int dim, const double x[3], const double y[3]) {
    return (x[0] - y[0]) / pow(distance(x, y), dim - 0.5);
}

static double complex wave(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * cexp((3 * I - 1) * distance(x, y));
}

static const trial trials[] = {
    {{700}, .formula = laplace, .declarations = INVARIANT, .tolerance = 1e-9},
    {{70, 37}, .formula = laplace, .name = "laplace", .tolerance = 1e-7},
    {{40, 57}, .upper = {2, 1}, .formula = slope, .declarations = INVARIANT, .tolerance = 1e-4},
    {{50, 33}, .formula = wave, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-5},
    {{33, 30}, .formula = skewed, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-4},
    {{9, 20, 11}, .formula = laplace, .name = "laplace", .tolerance = 1e-3},
    {{6, 35, 9}, .formula = slope, .declarations = INVARIANT, .tolerance = 1e-3},
    {{45, 38}, .formula = drifting, .tolerance = 1e-4},
    {{900}, .formula = drifting, .tolerance = 1e-9},
    {{37, 41},
     .formula = weighted,
     .declarations = SYMMETRIC,
     .tolerance = 1e-6,
     .rough_diagonal = true},
    {{21, 40},
     .formula = skewed,
     .declarations = COMPLEX,
     .tolerance = 1e-5,
     .rough_diagonal = true},
    {{9, 12, 10}, .formula = drifting, .tolerance = 1e-3, .rough_diagonal = true},
    {{2, 1}, .formula = laplace, .name = "laplace", .tolerance = 1e-6},
};

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

static void check_products(const trial *t, htlr_operator *op) {
    enum { VECTORS = 3 };
    static double complex *direct[sizeof trials / sizeof *trials]; /* one for all back ends */
    const int64_t size = trial_size(t);
    double complex *x = normal_vectors(t, VECTORS, 5), forward = 0, backward = 0;
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    double complex *z = whole_product(op, MPI_COMM_WORLD, HTLR_TRANSPOSE, 1, x + size);
    double complex **expected = &direct[t - trials];
    double scale = 0;
    if (!*expected)
        *expected = direct_product(t, op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    assert_at_most(relative_error(VECTORS * size, y, *expected), t->tolerance);
    for (int64_t i = 0; i < size; i++) {
        forward += x[size + i] * y[i];
        backward += z[i] * x[i];
        scale += cabs(z[i] * x[i]);
    }
    assert_at_most(cabs(forward - backward), 1e-12 * scale);
    free(x);
    free(y);
    free(z);
}

/* x = 2 (K + 1) x - 3 x in place, against K x. */
static void check_update(const trial *t, htlr_operator *op) {
    const int64_t count = htlr_operator_local_size(op) * (t->declarations & COMPLEX ? 2 : 1);
    double *x = calloc(2 * count + 1, sizeof *x), *y = x + count, largest = 1;
    for (int64_t i = 0; i < count; i++)
        x[i] = sin((double)i);
    assert_ok(htlr_apply(op, x, y));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 1, 0));
    assert_ok(htlr_apply_general(op, HTLR_FORWARD, htlr_operator_scalar(op), 1, (double[]){2, 0}, x,
                                 (double[]){-3, 0}, x));
    for (int64_t i = 0; i < count; i++)
        largest = fmax(largest, fabs(y[i]));
    for (int64_t i = 0; i < count; i++)
        assert_at_most(fabs(x[i] - (2 * y[i] - sin((double)i))), 1e-13 * largest);
    free(x);
}

/* The levels are held as asked, and add up to the figures, which the plan foretells. */
static void check_counts(const trial *t, const htlr_operator *op, const char *const names[2]) {
    const int levels = (int)figure(op, HTLR_FIGURE_LEVELS);
    double flops = 0, bytes = 0, share = 0;
    for (int level = 0; level < levels; level++) {
        htlr_level_view view;
        assert_ok(htlr_matrix_view(op->matrix, level, &view));
        assert_string_equal(view.backend, names[(levels - 1 - level) % 2]);
        flops += view.flops;
        bytes += view.bytes;
        share += view.error_share;
    }
    assert_at_most(fabs(flops - figure(op, HTLR_FIGURE_FLOPS)), 1);
    assert_at_most(bytes, figure(op, HTLR_FIGURE_OPERATOR_BYTES));
    assert_at_most(share, 1);

    const htlr_figure exact[] = {HTLR_FIGURE_MAX_NEIGHBOURS, HTLR_FIGURE_MAX_RECEIVED_VALUES,
                                 HTLR_FIGURE_MAX_BASIS};
    double planned[3];
    htlr_problem *problem = trial_problem(t);
    assert_ok(htlr_plan(problem, world_size(), 3, exact, planned));
    htlr_problem_destroy(problem);
    for (int i = 0; i < 3; i++)
        assert_int_equal(planned[i], figure(op, exact[i]));
}

/* Returns the trials that they hold, as bits. The others have to be refused by name. */
static unsigned check_in_turn(const char *first, const char *second) {
    char list[64];
    unsigned held = 0;
    assert_true(snprintf(list, sizeof list, "%s,%s", first, second) < (int)sizeof list);
    setenv("HTLR_BACKEND", list, 1);
    for (const trial *t = trials; t < trials + sizeof trials / sizeof *trials; t++) {
        htlr_problem *problem = trial_problem(t);
        htlr_operator *op = NULL;
        const htlr_status status = htlr_operator_create(MPI_COMM_WORLD, problem, &op);
        htlr_problem_destroy(problem);
        if (status != HTLR_OK) {
            assert_refused(status, HTLR_ERROR_ARGUMENT, "HTLR_BACKEND");
            continue;
        }
        check_counts(t, op, (const char *[]){first, second});
        check_products(t, op);
        check_update(t, op);
        htlr_operator_destroy(op);
        held |= 1U << (t - trials);
    }
    unsetenv("HTLR_BACKEND");
    return held;
}

/* Those of one scheme hold together whatever each holds alone. */
static void each_holds_a_whole_matrix_alone_and_mixed(void **state) {
    enum { MOST = 8 };
    unsigned held[MOST];
    (void)state;
    for (int i = 0; htlr_backends[i]; i++) {
        const htlr_backend *own = htlr_backends[i];
        assert_in_range(i, 0, MOST - 1);
        held[i] = check_in_turn(own->name, own->name);
        assert_true(__builtin_popcount(held[i]) >= 5);
        for (int k = 0; k < i; k++) {
            const htlr_backend *other = htlr_backends[k];
            const unsigned both = held[i] & held[k];
            if (own->propose || other->propose || !both)
                continue;
            assert_int_equal(check_in_turn(own->name, other->name) & both, both);
            assert_int_equal(check_in_turn(other->name, own->name) & both, both);
        }
    }
}

static void an_unknown_name_is_refused(void **state) {
    (void)state;
    htlr_problem *problem = trial_problem(&trials[1]);
    htlr_operator *op = NULL;
    if (world_rank() == world_size() - 1)
        setenv("HTLR_BACKEND", "shared,butterfly", 1);
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), HTLR_ERROR_ARGUMENT,
                   "butterfly");
    unsetenv("HTLR_BACKEND");
    htlr_problem_destroy(problem);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(each_holds_a_whole_matrix_alone_and_mixed),
                                       cmocka_unit_test(an_unknown_name_is_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
