/* Solves on points and on a mesh's own cells, against dense ones and across ranks. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "mesh/lattice.h"
#include "operator/operator.h"
#include "solve/equation.h"

enum { MOST = 2000 };

typedef struct cloud {
    const char *kernel; /* or NULL for `lopsided` */
    int dim, size;
    double diagonal, self, tolerance;
    bool weighted, piled, periodic;
    bool dressed;  /* with full, complex b and c */
    bool reversed; /* the caller's order */
    int threads;
} cloud;

/* Complex, 2 x 2, and with no symmetry. */
static int lopsided(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    (void)context, (void)dim;
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < 8; k++)
            values[8 * i + k] =
                (k % 6 ? 0.04 * k : 1) * exp(-fabs(x[i] - y[i]) * (x[i] > y[i] ? 1 + 0.2 * k : 2));
    return 0;
}

static int64_t number_of(const cloud *c, int64_t index) {
    return c->reversed ? c->size - 1 - index : index;
}

/* Rank 1 holds nothing. */
static int64_t start_of(const cloud *c, MPI_Comm comm, int shift) {
    int rank = 0, ranks = 0;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
    return c->size * (rank + shift == 1 ? htlr_min(2, ranks) : rank + shift) / ranks;
}

static void dress(int64_t first, htlr_operator *op) {
    const int64_t side = htlr_operator_rows(op), each = 2 * side * side,
                  count = htlr_operator_local_size(op) * each;
    double *values = calloc(count + 1, sizeof *values);
    for (htlr_coefficient which = HTLR_LEFT; which <= HTLR_RIGHT; which++) {
        for (int64_t i = 0; i < count; i++)
            values[i] = (i % each % (2 * side + 2) ? 0 : 1) +
                        0.4 * htlr_random_uniform(which, first * each + i);
        assert_ok(htlr_operator_set_blocks(op, which, HTLR_COMPLEX, side, side, 0, values));
    }
    free(values);
}

static htlr_operator *operator_on(const cloud *c, MPI_Comm comm) {
    const int64_t first = start_of(c, comm, 0), count = start_of(c, comm, 1) - first;
    double x[3 * MOST], weights[MOST];
    for (int64_t i = 0; i < count; i++) {
        const int64_t number = number_of(c, first + i);
        for (int k = 0; k < c->dim; k++)
            x[i * c->dim + k] =
                htlr_random_uniform(k + 7, c->piled && number % 2 ? number % 10 : number);
        weights[i] = exp(3 * htlr_random_uniform(3, number) - 3);
    }
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_points(problem, c->dim, count, x, c->weighted ? weights : NULL));
    if (c->kernel)
        assert_ok(htlr_problem_set_kernel(problem, c->kernel));
    else
        assert_ok(htlr_problem_set_kernel_callback(problem, lopsided, NULL,
                                                   HTLR_KERNEL_COMPLEX | HTLR_KERNEL_FINITE));
    if (!c->kernel)
        assert_ok(htlr_problem_set_kernel_shape(problem, 2, 2));
    if (c->periodic)
        assert_ok(htlr_problem_set_periodic(problem, c->dim, (int[]){1, 1, 1}));
    if (c->self != 0)
        assert_ok(htlr_problem_set_self(problem, c->self, 0));
    assert_ok(htlr_problem_set_tolerance(problem, c->tolerance > 0 ? c->tolerance : 1e-11));
    assert_ok(htlr_problem_set_threads(problem, c->threads ? c->threads : 1));
    htlr_operator *op = operator_from(problem, comm, c->diagonal);
    if (c->dressed)
        dress(first, op);
    return op;
}

/* Noise, with room for two more vectors after it. */
typedef struct vectors {
    int64_t length;
    double *f, *u, *other;
} vectors;

static vectors vectors_for(const htlr_operator *op, htlr_scalar scalar) {
    const int64_t length = htlr_operator_length(op) * htlr_scalar_reals(scalar);
    double *f = calloc(3 * length + 1, sizeof *f);
    for (int64_t i = 0; i < length; i++)
        f[i] = htlr_random_uniform(world_rank(), i) - 0.5;
    return (vectors){length, f, f + length, f + 2 * length};
}

/* Consumes the operator. Real ones get complex vectors too. */
static void compare_with_dense(htlr_operator *op, htlr_solve_method last, int most, double error) {
    const vectors v = vectors_for(op, HTLR_COMPLEX);
    htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
    assert_ok(htlr_solve(solver, HTLR_COMPLEX, 1, v.f, v.other));
    for (htlr_solve_method method = HTLR_GMRES; method <= last; method++) {
        assert_ok(htlr_solver_set_method(solver, method));
        assert_ok(htlr_solver_set_preconditioner(solver, HTLR_PRECONDITIONER_FACTOR));
        assert_ok(htlr_solve(solver, HTLR_COMPLEX, 1, v.f, v.u));
        assert_in_range(htlr_solver_iterations(solver), 1, most);
        assert_at_most(relative_distance(v.length, v.u, v.other), error);
        assert_null(htlr_solver_warning(solver));
    }
    free(v.f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

static const char MATERN[] = "matern:nu=1.5,length=0.3";

static void definite_operators_take_few_iterations(void **state) {
    const cloud clouds[] = {{MATERN, 2, 700, 1e-4, .weighted = true, .threads = 2},
                            {MATERN, 1, 500, 1e-4, .periodic = true},
                            {MATERN, 3, 400, 1e-3, .piled = true},
                            {"stokes", 3, 120, .self = 3, .weighted = true}};
    (void)state;
    for (size_t i = 0; i < sizeof clouds / sizeof *clouds; i++)
        compare_with_dense(operator_on(&clouds[i], MPI_COMM_WORLD), HTLR_CG, 12, 1e-5);
}

static void so_do_those_with_no_symmetry(void **state) {
    const cloud clouds[] = {{MATERN, 2, 400, 1e-4, .dressed = true},
                            {"helmholtz:k=5", 2, 400, .self = 1.2},
                            {NULL, 1, 200, .weighted = true, .dressed = true}};
    (void)state;
    for (size_t i = 0; i < sizeof clouds / sizeof *clouds; i++)
        compare_with_dense(operator_on(&clouds[i], MPI_COMM_WORLD), HTLR_GMRES, 12, 1e-5);
}

static htlr_operator *mesh_operator(const lattice *form, htlr_quadrature quadrature,
                                    double tolerance) {
    htlr_mesh *mesh = lattice_mesh(form, NULL);
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_mesh_cells(problem, mesh));
    assert_ok(htlr_problem_set_kernel(problem, "laplace"));
    assert_ok(htlr_problem_set_quadrature(problem, quadrature));
    assert_ok(htlr_problem_set_tolerance(problem, tolerance));
    assert_ok(htlr_problem_set_threads(problem, 1));
    htlr_operator *op = operator_from(problem, MPI_COMM_WORLD, 0);
    htlr_mesh_destroy(mesh);
    return op;
}

static void first_kind_equations_on_meshes_are_solved(void **state) {
    const lattice plane = {.dim = 2, .side = 18, .kind = MIXED, .jitter = 0.1};
    (void)state;
    compare_with_dense(mesh_operator(&plane, HTLR_QUADRATURE_MIDPOINT, 1e-9), HTLR_CG, 10, 1e-5);

    /* The midpoint matrix of these is indefinite, so CG needs the integrals in the factors too. */
    const lattice solid = {.dim = 3, .side = 3, .kind = SIMPLICES, .jitter = 0.2};
    compare_with_dense(mesh_operator(&solid, HTLR_QUADRATURE_GALERKIN, 1e-4), HTLR_CG, 12, 1e-3);

    htlr_operator *op = mesh_operator(&(lattice){.dim = 2, .side = 2}, HTLR_QUADRATURE_CELL, 1e-3);
    htlr_solver *solver = solver_for(op, HTLR_CG, HTLR_PRECONDITIONER_AUTO);
    assert_refused(htlr_solver_setup(solver), HTLR_ERROR_CONVERGENCE, "cell is not symmetric");
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

/* Every unknown then has all its predecessors as neighbours. */
static void on_a_few_points_the_factors_are_the_inverse(void **state) {
    const cloud clouds[] = {{NULL, 1, 12, 0.1, .weighted = true, .dressed = true},
                            {MATERN, 2, 1, 0.1, .dressed = true}};
    (void)state;
    for (int i = 0; i < 2; i++) {
        htlr_operator *op = operator_on(&clouds[i], MPI_COMM_WORLD);
        htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_FACTOR);
        const vectors v = vectors_for(op, HTLR_COMPLEX);
        assert_ok(htlr_apply(op, v.f, v.u));
        assert_ok(htlr_precondition(solver, HTLR_COMPLEX, 1, v.u, v.u));
        assert_at_most(relative_distance(v.length, v.u, v.f), 1e-9);
        free(v.f);
        htlr_solver_destroy(solver);
        htlr_operator_destroy(op);
    }
}

/* By the points' numbers: M f, and then the solution. Returns the iterations. */
static int64_t solve_on(const cloud *c, MPI_Comm comm, double results[2][MOST]) {
    htlr_operator *op = operator_on(c, comm);
    htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO);
    const vectors v = vectors_for(op, HTLR_REAL);
    const int64_t first = start_of(c, comm, 0);
    for (int64_t i = 0; i < v.length; i++)
        v.f[i] = htlr_random_uniform(11, number_of(c, first + i));
    assert_ok(htlr_precondition(solver, HTLR_REAL, 1, v.f, v.other));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, v.f, v.u));
    assert_int_equal(htlr_solver_preconditioner(solver), HTLR_PRECONDITIONER_FACTOR);
    memset(results, 0, 2 * sizeof *results);
    for (int64_t i = 0; i < v.length; i++) {
        results[0][number_of(c, first + i)] = v.other[i];
        results[1][number_of(c, first + i)] = v.u[i];
    }
    MPI_Allreduce(MPI_IN_PLACE, results, 2 * MOST, MPI_DOUBLE, MPI_SUM, comm);
    const int64_t iterations = htlr_solver_iterations(solver);
    free(v.f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    return iterations;
}

static void results_depend_on_neither_ranks_nor_order(void **state) {
    cloud c = {MATERN, 2, MOST, 1e-4, .weighted = true};
    double one[2][MOST], all[2][MOST];
    (void)state;
    const int64_t iterations = solve_on(&c, MPI_COMM_SELF, one);
    c.reversed = true;
    assert_int_equal(solve_on(&c, MPI_COMM_WORLD, all), iterations);
    assert_in_range(iterations, 3, 15);
    assert_at_most(relative_distance(MOST, all[0], one[0]), 1e-13);
    assert_at_most(relative_distance(MOST, all[1], one[1]), 1e-6);
}

typedef struct run {
    htlr_operator *op;
    htlr_solver *solver;
    vectors v;
} run;

static run begin(const cloud *c, htlr_solve_method method) {
    htlr_operator *op = operator_on(c, MPI_COMM_WORLD);
    const run a = {op, solver_for(op, method, HTLR_PRECONDITIONER_AUTO),
                   vectors_for(op, HTLR_REAL)};
    assert_ok(htlr_solver_set_max_iterations(a.solver, 40));
    return a;
}

static htlr_status solve(const run *a) {
    return htlr_solve(a->solver, HTLR_REAL, 1, a->v.f, a->v.u);
}

static void end(const run *a) {
    free(a->v.f);
    htlr_solver_destroy(a->solver);
    htlr_operator_destroy(a->op);
}

static void what_cannot_work_is_named(void **state) {
    (void)state;
    run a = begin(&(cloud){"laplace", 3, 300, .tolerance = 1e-6}, HTLR_GMRES);
    assert_refused(solve(&a), HTLR_ERROR_CONVERGENCE, "its diagonal has zeros");
    assert_ok(htlr_solver_set_method(a.solver, HTLR_CG));
    assert_refused(htlr_solver_setup(a.solver), HTLR_ERROR_CONVERGENCE, "its diagonal has zeros");
    assert_ok(htlr_operator_set_constant(a.op, HTLR_DIAG, 0.1, 0));
    assert_ok(htlr_solver_set_preconditioner(a.solver, HTLR_PRECONDITIONER_FACTOR));
    assert_refused(htlr_solver_setup(a.solver), HTLR_ERROR_CONVERGENCE, "and its neighbours");
    assert_ok(htlr_solver_set_preconditioner(a.solver, HTLR_PRECONDITIONER_MULTILEVEL));
    assert_refused(htlr_solver_setup(a.solver), HTLR_ERROR_ARGUMENT, "cannot serve points");
    end(&a);

    htlr_operator *op = equation_operator(&(equation){"laplace", 1, {16}, 1e-3, 1});
    htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_FACTOR);
    assert_refused(htlr_solver_setup(solver), HTLR_ERROR_ARGUMENT, "cannot serve a grid");
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);

    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_points(problem, 1, world_rank() ? 0 : 2, (double[]){0, 1},
                                      (double[]){1, -1}));
    assert_ok(htlr_problem_set_kernel(problem, MATERN));
    op = operator_from(problem, MPI_COMM_WORLD, 3);
    solver = solver_for(op, HTLR_CG, HTLR_PRECONDITIONER_AUTO);
    assert_refused(htlr_solver_setup(solver), HTLR_ERROR_CONVERGENCE, "unknown 1 is -1");
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

static void a_tolerance_too_loose_for_the_diagonal_is_named(void **state) {
    static const char WIDE[] = "matern:nu=1.5,length=1";
    (void)state;
    run a = begin(&(cloud){WIDE, 2, MOST, 1e-6, .tolerance = 1e-3}, HTLR_CG);
    assert_refused(solve(&a), HTLR_ERROR_CONVERGENCE, "too loose for the diagonal term");
    end(&a);
    a = begin(&(cloud){WIDE, 2, MOST, 1e-4, .tolerance = 2e-6}, HTLR_GMRES);
    assert_ok(solve(&a));
    assert_non_null(htlr_solver_warning(a.solver));
    assert_non_null(strstr(htlr_solver_warning(a.solver), "too loose for the diagonal term"));
    end(&a);
}

static void auto_builds_only_what_pays_and_fits(void **state) {
    (void)state;
    const run a = begin(&(cloud){MATERN, 2, 600, .diagonal = 10}, HTLR_CG);
    assert_ok(solve(&a));
    assert_int_equal(htlr_solver_preconditioner(a.solver), HTLR_PRECONDITIONER_NONE);

    /* The operator's size does not matter. */
    assert_ok(htlr_operator_set_constant(a.op, HTLR_DIAG, 1e-204, 0));
    assert_ok(htlr_operator_set_constant(a.op, HTLR_LEFT, 1e-200, 0));
    assert_ok(solve(&a));
    assert_in_range(htlr_solver_iterations(a.solver), 2, 15);

    a.op->memory_bytes = 150000;
    assert_ok(htlr_operator_set_constant(a.op, HTLR_DIAG, 2e-204, 0));
    assert_refused(solve(&a), HTLR_ERROR_CONVERGENCE, "the preconditioner will not fit");
    assert_ok(htlr_solver_set_preconditioner(a.solver, HTLR_PRECONDITIONER_FACTOR));
    assert_refused(solve(&a), HTLR_ERROR_TOO_LARGE, "the preconditioner will not fit");
    end(&a);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(definite_operators_take_few_iterations),
        cmocka_unit_test(so_do_those_with_no_symmetry),
        cmocka_unit_test(first_kind_equations_on_meshes_are_solved),
        cmocka_unit_test(on_a_few_points_the_factors_are_the_inverse),
        cmocka_unit_test(results_depend_on_neither_ranks_nor_order),
        cmocka_unit_test(what_cannot_work_is_named),
        cmocka_unit_test(a_tolerance_too_loose_for_the_diagonal_is_named),
        cmocka_unit_test(auto_builds_only_what_pays_and_fits),
    };
    return RUN_ON_ALL_RANKS(tests);
}
