/* A given number on the diagonal of K. */
#include <math.h>
#include <stdlib.h>

#include "support/trial.h"

static double complex steep(int dim, const double x[3], const double y[3]) {
    return pow(distance(x, y), -dim - 1);
}

static double complex steep_wave(int dim, const double x[3], const double y[3]) {
    return steep(dim, x, y) * cexp(3 * I * distance(x, y));
}

static double complex steep_and_general(int dim, const double x[3], const double y[3]) {
    return steep(dim, x, y) * (1 + x[0] * y[1]);
}

static htlr_operator *with_self(const trial *t, double complex self) {
    htlr_problem *problem = trial_problem(t);
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_set_self(problem, creal(self), cimag(self)));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

static void it_is_the_diagonal_of_any_kernel(void **state) {
    (void)state;
    static const struct {
        trial trial;
        double complex self;
    } cases[] = {
        {{{14, 15, 16}, .formula = steep, NULL, INVARIANT, 1e-6}, -70},
        {{{30, 25}, .formula = steep_wave, NULL, INVARIANT | COMPLEX, 1e-7}, 30 + 40 * I},
        {{{24, 20}, .formula = steep_and_general, NULL, 0, 1e-5}, 0},
        {{{200}, .formula = gaussian, "gaussian", .tolerance = 1e-9}, 0.25},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const trial *t = &cases[i].trial;
        htlr_operator *op = with_self(t, cases[i].self);
        double complex *diagonal = whole_diagonal(op, MPI_COMM_WORLD), *x = normal_vectors(t, 1, 1);
        for (int64_t j = 0; j < trial_size(t); j++) {
            assert_true(diagonal[j] == cases[i].self);
            x[j] *= j % 37 == 0;
        }
        double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        double complex *expected = direct_product(t, op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        assert_at_most(relative_error(trial_size(t), y, expected), t->tolerance);
        free(diagonal);
        free(x);
        free(y);
        free(expected);
        htlr_operator_destroy(op);
    }
}

static int64_t count_iterations(htlr_operator *op) {
    htlr_solver *solver = NULL;
    double *u = calloc(htlr_operator_local_size(op) + 1, sizeof *u);
    for (int64_t i = 0; i < htlr_operator_local_size(op); i++)
        u[i] = 1;
    assert_ok(htlr_solver_create(op, &solver));
    assert_ok(htlr_solver_set_preconditioner(solver, HTLR_PRECONDITIONER_MULTILEVEL));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, u, u));
    const int64_t iterations = htlr_solver_iterations(solver);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    free(u);
    return iterations;
}

/* With the cell's own integral for self, coarse grids must come out as they do without it. */
static void coarse_grids_add_what_surrounds_the_cell(void **state) {
    (void)state;
    const trial t = {{112, 112}, .formula = laplace, "laplace", .tolerance = 1e-8};
    const double own = (log(112) + 1.0611754268825) / (2 * M_PI * 112 * 112);
    assert_at_most((double)count_iterations(with_self(&t, own)),
                   (double)count_iterations(trial_operator(&t, MPI_COMM_WORLD)));
}

static void bad_values_are_refused(void **state) {
    (void)state;
    const trial t = {{8, 8}, .formula = laplace, "laplace", .tolerance = 1e-4};
    htlr_problem *problem = trial_problem(&t);
    htlr_operator *op = NULL;
    assert_refused(htlr_problem_set_self(problem, NAN, 0), HTLR_ERROR_ARGUMENT, "not finite");
    assert_ok(htlr_problem_set_self(problem, 1, 1));
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), HTLR_ERROR_ARGUMENT,
                   "self is complex");
    assert_ok(htlr_problem_set_self(problem, world_rank(), 0));
    if (world_size() > 1)
        assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), HTLR_ERROR_ARGUMENT,
                       "self");
    htlr_problem_destroy(problem);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(it_is_the_diagonal_of_any_kernel),
                                       cmocka_unit_test(coarse_grids_add_what_surrounds_the_cell),
                                       cmocka_unit_test(bad_values_are_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
