/* A plane wave meets a disc of another refractive index. The total field solves the
 * Lippmann-Schwinger equation
 *
 *     u - k^2 K (q u) = exp(i k x1),      q = index^2 - 1 in the disc, and 0 outside.
 *
 *     mpirun -n 2 scattering [CELLS [FILE]]
 *
 * writes u on CELLS x CELLS to FILE, which is .npy, .csv, .txt or .vti. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <htlr/htlr.h>

#define KERNEL "helmholtz:k=40"
static const double K = 40, INDEX = 1.4, RADIUS = 0.25;

static void must(htlr_status status) {
    if (status == HTLR_OK)
        return;
    (void)fprintf(stderr, "scattering: %s\n", htlr_error_message());
    MPI_Finalize();
    exit(1);
}

/* About the fraction of a cell that lies in the disc. A plain 0 or 1 would cost an order. */
static double filling(double x1, double x2, double side) {
    const double depth = RADIUS - hypot(x1 - 0.5, x2 - 0.5);
    return fmax(0, fmin(1, 0.5 + depth / side));
}

int main(int argc, char **argv) {
    int rank = 0, provided = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    const int64_t cells = argc > 1 ? strtoll(argv[1], NULL, 10) : 256;
    const char *path = argc > 2 ? argv[2] : "scattering.npy";

    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    must(htlr_problem_create(&problem));
    must(htlr_problem_set_grid(problem, 2, (int64_t[]){cells, cells}));
    must(htlr_problem_set_kernel(problem, KERNEL));
    must(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);

    const int64_t size = htlr_operator_local_size(op);
    double *contrast = calloc(size + 1, sizeof *contrast);
    double complex *field = calloc(size + 1, sizeof *field);
    if (!contrast || !field)
        abort();
    for (int64_t i = 0; i < size; i++) {
        double x[2];
        must(htlr_operator_points(op, i, 1, x));
        contrast[i] = (INDEX * INDEX - 1) * filling(x[0], x[1], 1 / (double)cells);
        field[i] = cexp(I * K * x[0]);
    }
    must(htlr_operator_set_constant(op, HTLR_DIAG, 1, 0));
    must(htlr_operator_set_constant(op, HTLR_LEFT, -K * K, 0));
    must(htlr_operator_set_coefficient(op, HTLR_RIGHT, HTLR_REAL, contrast));

    /* The incident field is overwritten by the total one. */
    htlr_solver *solver = NULL;
    must(htlr_solver_create(op, &solver));
    must(htlr_solver_set_tolerance(solver, 1e-6));
    must(htlr_solve(solver, HTLR_COMPLEX, 1, (double *)field, (double *)field));
    must(htlr_write_vectors(op, path, 0, HTLR_COMPLEX, 1, (double *)field));
    if (rank == 0)
        printf("%lld iterations, residual %.1e; wrote %s\n",
               (long long)htlr_solver_iterations(solver), htlr_solver_residual(solver), path);

    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
    free(field);
    free(contrast);
    MPI_Finalize();
    return 0;
}
