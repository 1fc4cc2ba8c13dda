/* Finds the charge on the unit square that holds it at potential 1. The host has its own
 * decomposition, in strips, and its own conjugate gradients; htlr gives the product and the
 * preconditioner. */
#include <htlr/htlr.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { SIDE = 96, MAX_ITERATIONS = 40 };

static void check(htlr_status status) {
    if (status != HTLR_OK) {
        (void)fprintf(stderr, "%s\n", htlr_error_message());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

static double dot(int64_t n, const double *x, const double *y) {
    double sum = 0;
    for (int64_t i = 0; i < n; i++)
        sum += x[i] * y[i];
    MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return sum;
}

/* Solves A u = f to 1e-8, from u = 0. Returns the iterations, or -1 if they were too few. */
static int conjugate_gradients(htlr_operator *op, htlr_solver *solver, const double *f, double *u) {
    static double r[SIDE * SIDE], z[SIDE * SIDE], p[SIDE * SIDE], ap[SIDE * SIDE];
    const int64_t n = htlr_operator_local_size(op);
    for (int64_t i = 0; i < n; i++) {
        r[i] = f[i];
        u[i] = p[i] = 0;
    }
    const double goal = 1e-8 * sqrt(dot(n, f, f));
    double rz = 1;
    for (int iteration = 0; iteration <= MAX_ITERATIONS; iteration++) {
        if (sqrt(dot(n, r, r)) <= goal)
            return iteration;
        check(htlr_precondition(solver, HTLR_REAL, 1, r, z));
        const double former_rz = rz;
        rz = dot(n, r, z);
        for (int64_t i = 0; i < n; i++)
            p[i] = z[i] + rz / former_rz * p[i];
        check(htlr_apply(op, p, ap));
        const double step = rz / dot(n, p, ap);
        for (int64_t i = 0; i < n; i++) {
            u[i] += step * p[i];
            r[i] -= step * ap[i];
        }
    }
    return -1;
}

int main(int argc, char **argv) {
    int provided = 0, rank = 0, ranks = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);

    const int64_t shape[] = {SIDE, SIDE};
    const int64_t first[] = {0, SIDE * rank / ranks};
    const int64_t count[] = {SIDE, SIDE * (rank + 1) / ranks - first[1]};
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    htlr_solver *solver = NULL;
    check(htlr_problem_create(&problem));
    check(htlr_problem_set_grid(problem, 2, shape));
    check(htlr_problem_set_local_box(problem, 2, first, count));
    check(htlr_problem_set_kernel(problem, "laplace"));
    check(htlr_problem_set_tolerance(problem, 1e-9));
    check(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    check(htlr_solver_create(op, &solver));
    check(htlr_solver_set_method(solver, HTLR_CG)); /* for a symmetric preconditioner */

    static double potential[SIDE * SIDE], density[SIDE * SIDE];
    const int64_t n = count[0] * count[1];
    for (int64_t i = 0; i < n; i++)
        potential[i] = 1;
    const int iterations = conjugate_gradients(op, solver, potential, density);
    const double charge = dot(n, density, potential) / (SIDE * SIDE);
    if (rank == 0 && iterations >= 0)
        printf("%d iterations, charge %.3f\n", iterations, charge);

    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    MPI_Finalize();
    return iterations >= 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
