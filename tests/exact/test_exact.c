/* The product, the entries, the check and the solvers mean one matrix, also where the kernel jumps
 * exactly on a spacing; and the check's norms hold at any scale. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

#include "support/harness.h"

enum { MOST = 160 };

typedef struct setting {
    int dim, reach; /* of the kernel, in cells along the last axis */
    int64_t shape[2];
    double lower[2], upper[2];
} setting;

static const setting SETTINGS[] = {{1, 3, {100}, {0}, {1}},
                                   {1, 1, {70}, {-0.3}, {0.4}},
                                   {1, 7, {90}, {1000.1}, {1001}},
                                   {2, 2, {10, 15}, {0.1, -7}, {1.3, -5.5}}};

static double side_of(const setting *s, int k) {
    return (s->upper[k] - s->lower[k]) / (double)s->shape[k];
}

static int64_t size_of(const setting *s) {
    return s->shape[0] * (s->dim == 2 ? s->shape[1] : 1);
}

/* One-sided along the last axis, so that a transpose shows. */
static int cut_off(void *context, int dim, int64_t count, const double *x, const double *y,
                   double *values) {
    const setting *s = context;
    for (int64_t i = 0; i < count; i++) {
        const double along = x[(dim - 1) * count + i] - y[(dim - 1) * count + i];
        const double side = side_of(s, dim - 1);
        values[i] = along <= s->reach * side && along >= -side &&
                    (dim == 1 || fabs(x[i] - y[i]) <= side_of(s, 0));
    }
    return 0;
}

/* Of 0.5 + K, by counting cells. */
static double entry(const setting *s, int64_t row, int64_t column) {
    const int64_t line = s->shape[s->dim - 1], along = row % line - column % line;
    const bool within = along <= s->reach && along >= -1 && llabs(row / line - column / line) <= 1;
    return 0.5 * (row == column) + within * side_of(s, 0) * (s->dim == 2 ? side_of(s, 1) : 1);
}

static htlr_operator *make_operator(const setting *s) {
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, s->dim, s->shape));
    assert_ok(htlr_problem_set_box(problem, s->dim, s->lower, s->upper));
    assert_ok(htlr_problem_set_kernel_callback(problem, cut_off, (void *)s,
                                               HTLR_KERNEL_TRANSLATION_INVARIANT));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-11));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 0.5, 0));
    htlr_problem_destroy(problem);
    return op;
}

/* x, and y = mode(A) x. Returns the local size. */
static int64_t fill(const setting *s, const htlr_operator *op, htlr_mode mode, double scale,
                    double *x, double *y) {
    const int64_t size = htlr_operator_local_size(op);
    int64_t indices[MOST];
    assert_ok(htlr_operator_indices(op, 0, size, indices));
    for (int64_t i = 0; i < size; i++) {
        x[i] = scale * sin((double)indices[i]);
        y[i] = 0;
        for (int64_t j = 0; j < size_of(s); j++)
            y[i] += scale * sin((double)j) *
                    (mode == HTLR_FORWARD ? entry(s, indices[i], j) : entry(s, j, indices[i]));
    }
    return size;
}

static void compare_entries(const setting *s, htlr_operator *op) {
    int64_t rows[MOST], columns[MOST];
    double values[MOST];
    for (int64_t row = 0; row < size_of(s); row += 7) {
        for (int64_t j = 0; j < size_of(s); j++) {
            rows[j] = row;
            columns[j] = j;
        }
        assert_ok(htlr_operator_entries(op, size_of(s), rows, columns, values));
        for (int64_t j = 0; j < size_of(s); j++)
            assert_at_most(fabs(values[j] - entry(s, row, j)), j == row ? 1e-13 : 0);
    }
}

static void a_cut_off_on_a_spacing_gives_one_matrix(void **state) {
    (void)state;
    for (const setting *s = SETTINGS; s < SETTINGS + sizeof SETTINGS / sizeof *s; s++) {
        htlr_operator *op = make_operator(s);
        double x[MOST], y[MOST], found[MOST], error = 1;
        compare_entries(s, op);
        for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_TRANSPOSE; mode++) {
            const int64_t size = fill(s, op, mode, 1, x, y);
            assert_ok(htlr_apply_general(op, mode, HTLR_REAL, 1, NULL, x, NULL, found));
            for (int64_t i = 0; i < size; i++)
                assert_at_most(fabs(found[i] - y[i]), 1e-11);
            assert_ok(htlr_check(op, mode, HTLR_REAL, 1, x, y, MOST, &error));
            assert_at_most(error, 1e-13);
        }
        htlr_solver *solver = NULL;
        const int64_t size = fill(s, op, HTLR_FORWARD, 1, x, y);
        assert_ok(htlr_solver_create(op, &solver));
        assert_ok(htlr_solver_set_method(solver, HTLR_DENSE));
        assert_ok(htlr_solve(solver, HTLR_REAL, 1, y, found));
        for (int64_t i = 0; i < size; i++)
            assert_at_most(fabs(found[i] - x[i]), 1e-12);
        htlr_solver_destroy(solver);
        htlr_operator_destroy(op);
    }
}

static void the_check_holds_at_any_scale(void **state) {
    static const double scales[] = {1e-300, 1e-170, 1e170, 1.7e308};
    htlr_operator *op = make_operator(SETTINGS);
    (void)state;
    for (size_t n = 0; n < sizeof scales / sizeof *scales; n++) {
        double x[MOST], y[MOST], error = 0;
        const int64_t size = fill(SETTINGS, op, HTLR_FORWARD, scales[n], x, y);
        for (int64_t i = 0; i < size; i++)
            y[i] *= -1.5;
        assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, x, y, MOST, &error));
        assert_at_most(fabs(error - 2.5), 1e-12);
        if (world_rank() == 0)
            y[0] = NAN;
        assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, x, y, MOST, &error));
        assert_true(isnan(error));
    }
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_cut_off_on_a_spacing_gives_one_matrix),
                                       cmocka_unit_test(the_check_holds_at_any_scale)};
    return RUN_ON_ALL_RANKS(tests);
}
