/* Whatever the quadrature and the back end, products, checks, plans and solves mean the matrix of
 * the entries. test_averages.py and test_orders.py test those. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "support/trial.h"

typedef struct ruled {
    htlr_quadrature quadrature;
    const char *backend;
    trial trial;
} ruled;

static double complex gradient(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y);
    return (x[0] - y[0]) / (dim == 2 ? r * r : r * r * r);
}

static double complex dipole(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y), cosine = (x[2] - y[2]) / r;
    return (dim * cosine * cosine - 1) / (r * r * r);
}

static htlr_problem *problem_of(const ruled *r) {
    htlr_problem *problem = trial_problem(&r->trial);
    assert_ok(htlr_problem_set_quadrature(problem, r->quadrature));
    return problem;
}

static htlr_operator *operator_of(const ruled *r) {
    htlr_problem *problem = problem_of(r);
    htlr_operator *op = NULL;
    if (r->backend)
        setenv("HTLR_BACKEND", r->backend, 1);
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    unsetenv("HTLR_BACKEND");
    htlr_problem_destroy(problem);
    return op;
}

/* A column or a row from the corner, and one from within. */
static void compare_with_entries(const trial *t, htlr_operator *op, htlr_mode mode, double bound) {
    const int64_t size = trial_size(t), chosen[] = {0, size / 2 + size / 7};
    const int reals = htlr_operator_scalar(op) == HTLR_COMPLEX ? 2 : 1;
    double complex *x = calloc(size, sizeof *x), *expected = calloc(size, sizeof *x);
    int64_t *all = calloc(2 * size, sizeof *all), *one = all + size;
    double *entries = calloc(2 * size, sizeof *entries);
    for (int k = 0; k < 2; k++) {
        x[chosen[k]] = 1;
        for (int64_t i = 0; i < size; i++) {
            all[i] = i;
            one[i] = chosen[k];
        }
        assert_ok(mode == HTLR_FORWARD ? htlr_operator_entries(op, size, all, one, entries)
                                       : htlr_operator_entries(op, size, one, all, entries));
        for (int64_t i = 0; i < size; i++)
            expected[i] += entries[i * reals] + (reals == 2 ? I * entries[2 * i + 1] : 0);
    }
    double complex *y = whole_product(op, MPI_COMM_WORLD, mode, 1, x);
    assert_at_most(relative_error(size, y, expected), bound);
    free(x);
    free(y);
    free(expected);
    free(all);
    free(entries);
}

static const ruled CASES[] = {
    {HTLR_QUADRATURE_GALERKIN, "kronecker", {{21, 20, 19}, .name = "laplace", .tolerance = 1e-8}},
    {HTLR_QUADRATURE_GALERKIN,
     "kronecker",
     {{20, 18, 6}, .upper = {20, 18, 6000}, .name = "laplace", .tolerance = 1e-5}},
    {HTLR_QUADRATURE_CELL,
     "kronecker",
     {{12, 2, 70}, .upper = {12, 100, 7}, .formula = gradient, NULL, INVARIANT, 1e-4}},
    {HTLR_QUADRATURE_GALERKIN,
     "kronecker",
     {{40, 36, 1}, .upper = {40, 36, 0.5}, .formula = dipole, NULL, INVARIANT, 1e-3}},
    {HTLR_QUADRATURE_CELL, "kronecker", {{20, 19, 18}, .name = "helmholtz:k=9", .tolerance = 1e-4}},
    {HTLR_QUADRATURE_GALERKIN,
     "shared",
     {{40, 36}, .formula = skewed, NULL, INVARIANT | COMPLEX, 1e-5, .threads = 2}},
    {HTLR_QUADRATURE_CELL,
     "shared",
     {{70, 30}, .upper = {1, 100}, .name = "laplace", .tolerance = 1e-7}},
    {HTLR_QUADRATURE_GALERKIN, NULL, {{50, 45}, .name = "gaussian:sigma=0.4", .tolerance = 1e-8}},
    {HTLR_QUADRATURE_CELL,
     NULL,
     {{300}, .name = "laplace", .tolerance = 1e-9, .storage = HTLR_STORAGE_PER_BLOCK}},
    {HTLR_QUADRATURE_ORDER6, "kronecker", {{17, 20, 19}, .name = "laplace", .tolerance = 1e-7}},
    {HTLR_QUADRATURE_ORDER6,
     "shared",
     {{40, 2}, .upper = {1, 0.06}, .formula = gradient, NULL, INVARIANT, 1e-8}},
    {HTLR_QUADRATURE_ORDER4, NULL, {{33, 30}, .formula = gradient, NULL, INVARIANT, 1e-6}},
};

static void products_are_those_of_the_entries(void **state) {
    (void)state;
    for (const ruled *r = CASES; r < CASES + sizeof CASES / sizeof *CASES; r++) {
        htlr_operator *op = operator_of(r);
        compare_with_entries(&r->trial, op, HTLR_FORWARD, r->trial.tolerance);
        compare_with_entries(&r->trial, op, HTLR_TRANSPOSE, r->trial.tolerance);
        htlr_operator_destroy(op);
    }
}

static void a_plan_counts_the_rule(void **state) {
    (void)state;
    const htlr_figure figures[] = {HTLR_FIGURE_OPERATOR_BYTES, HTLR_FIGURE_FLOPS};
    const ruled r = {
        HTLR_QUADRATURE_GALERKIN, NULL, {{24, 24, 24}, .name = "laplace", .tolerance = 1e-4}};
    htlr_problem *problem = problem_of(&r);
    htlr_operator *op = operator_of(&r);
    double planned[2], actual = 0;
    assert_ok(htlr_plan(problem, world_size(), 2, figures, planned));
    for (int i = 0; i < 2; i++) {
        assert_ok(htlr_operator_figure(op, figures[i], &actual));
        assert_at_most(fabs(planned[i] / actual - 1), 0.02);
    }
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

/* Solves for a right-hand side of ones, and checks the result by direct sums. */
static int64_t solve(const ruled *r, htlr_solve_method method, double bound) {
    htlr_operator *op = operator_of(r);
    htlr_solver *solver = NULL;
    const int64_t size = htlr_operator_local_size(op);
    double *f = calloc(2 * size + 1, sizeof *f), *u = f + size, error = 0;
    for (int64_t i = 0; i < size; i++)
        f[i] = 1;
    assert_ok(htlr_solver_create(op, &solver));
    assert_ok(htlr_solver_set_method(solver, method));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
    assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, u, f, 20, &error));
    assert_at_most(error, bound);
    const int64_t iterations = htlr_solver_iterations(solver);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    free(f);
    return iterations;
}

static void dense_solves_mean_the_same_matrix(void **state) {
    (void)state;
    for (htlr_quadrature q = HTLR_QUADRATURE_CELL; q <= HTLR_QUADRATURE_ORDER6; q++)
        solve(&(ruled){q, NULL, {{15, 12}, .name = "laplace", .tolerance = 1e-4}}, HTLR_DENSE,
              1e-12);
}

static void galerkin_is_definite_on_long_cells(void **state) {
    (void)state;
    static const trial trials[] = {
        {{20, 20, 20}, .upper = {1, 1, 100}, .name = "laplace", .tolerance = 1e-8},
        {{26, 26, 32}, .upper = {26000, 26000, 32}, .name = "laplace", .tolerance = 1e-8},
        {{64, 64}, .upper = {0.01, 1}, .name = "laplace", .tolerance = 1e-9}};
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++)
        assert_at_most(
            (double)solve(&(ruled){HTLR_QUADRATURE_GALERKIN, NULL, trials[i]}, HTLR_CG, 1e-7), 12);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(products_are_those_of_the_entries),
                                       cmocka_unit_test(a_plan_counts_the_rule),
                                       cmocka_unit_test(dense_solves_mean_the_same_matrix),
                                       cmocka_unit_test(galerkin_is_definite_on_long_cells)};
    return RUN_ON_ALL_RANKS(tests);
}
