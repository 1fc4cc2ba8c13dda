/* Solves on a mesh, against the dense solve of the mesh's own exact matrix. */
#include <math.h>
#include <stdlib.h>

#include "mesh/lattice.h"
#include "solve/equation.h"

static htlr_operator *mesh_operator(const lattice *form, double oversample, double diagonal) {
    htlr_mesh *mesh = lattice_mesh(form, NULL);
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_mesh(problem, mesh, oversample));
    assert_ok(htlr_problem_set_kernel(problem, "laplace"));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-5));
    assert_ok(htlr_problem_set_threads(problem, 1));
    htlr_operator *op = operator_from(problem, MPI_COMM_WORLD, diagonal);
    htlr_mesh_destroy(mesh);
    return op;
}

/* Room for three vectors, of which the first is smooth. */
static double *smooth_right_side(const htlr_operator *op) {
    double *f = model_vectors(op, HTLR_REAL, 0, 3);
    for (int64_t i = 0; i < htlr_operator_local_size(op); i++) {
        double x[3] = {0};
        assert_ok(htlr_operator_points(op, i, 1, x));
        f[i] = 1 + sin(3 * x[0]) * x[1] + x[2];
    }
    return f;
}

/* Cells of unequal volumes make A symmetric only in their own inner product, which CG has to use.
 * Returns the larger of the two methods' distances from the dense solve. */
static double distance_from_dense(const lattice *form) {
    htlr_operator *op = mesh_operator(form, 3, 0.1);
    const int64_t size = htlr_operator_local_size(op);
    double *f = smooth_right_side(op), distance = 0;
    double *reference = size ? f + size : NULL, *u = size ? reference + size : NULL;
    htlr_solver *solver = solver_for(op, HTLR_DENSE, HTLR_PRECONDITIONER_AUTO);
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, reference));
    for (htlr_solve_method method = HTLR_GMRES; method <= HTLR_CG; method++) {
        assert_ok(htlr_solver_set_method(solver, method));
        assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));
        assert_in_range(htlr_solver_iterations(solver), 2, 12);
        assert_at_most(residual_of(op, HTLR_REAL, f, u), 1e-8);
        distance = fmax(distance, relative_distance(size, u, reference));
    }
    free(f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    return distance;
}

/* The transfer sets the difference, which is of second order in the cells' side. */
static void second_kind_solves_approach_the_dense_one(void **state) {
    lattice forms[] = {{.dim = 2, .side = 8, .kind = MIXED, .jitter = 0.2, .notched = true},
                       {.dim = 3, .side = 2, .kind = SIMPLICES, .jitter = 0.1}};
    (void)state;
    for (int i = 0; i < 2; i++) {
        const double coarse = distance_from_dense(&forms[i]);
        forms[i].side *= 2;
        const double fine = distance_from_dense(&forms[i]);
        assert_at_most(fine, coarse / 2.5);
        assert_at_most(fine, 0.5 / (forms[i].side * forms[i].side));
    }
}

static void a_first_kind_solve_gets_a_message(void **state) {
    const lattice form = {.dim = 2, .side = 10, .kind = SIMPLICES, .jitter = 0.2};
    htlr_operator *op = mesh_operator(&form, 1, 0);
    htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO);
    const int64_t size = htlr_operator_local_size(op);
    double *f = smooth_right_side(op), *u = size ? f + size : NULL;
    (void)state;
    assert_refused(htlr_solve(solver, HTLR_REAL, 1, f, u), HTLR_ERROR_CONVERGENCE, "singular");
    assert_false(htlr_solver_converged(solver));
    assert_true(dot(size, u, u) == 0);
    assert_ok(htlr_solver_set_method(solver, HTLR_DENSE));
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, f, u));

    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, 1, 0));
    assert_ok(htlr_solver_set_method(solver, HTLR_GMRES));
    assert_ok(htlr_solver_set_preconditioner(solver, HTLR_PRECONDITIONER_MULTILEVEL));
    assert_refused(htlr_solver_setup(solver), HTLR_ERROR_ARGUMENT, "cannot serve a mesh");
    free(f);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(second_kind_solves_approach_the_dense_one),
        cmocka_unit_test(a_first_kind_solve_gets_a_message),
    };
    return RUN_ON_ALL_RANKS(tests);
}
