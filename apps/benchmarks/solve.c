/* Times to solution, as ratios within one run: to a product with the same operator, and to the same
 * method with no preconditioner. The residual has a tolerance of 1e-8.
 *
 *     htlr-solve-benchmark [laplace2d] [laplace3d] [scattering] [gaussian-process]
 *                          [triangles] [kriging] [tetrahedra] */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <htlr/htlr.h>

#include "solve_meshes.h"

/* Of K. Integrals over pairs of cells get the second, as they are dear. */
static const double TOLERANCE = 1e-10, LOOSE_TOLERANCE = 1e-5;

typedef struct equation {
    htlr_operator *op;
    int64_t size;
    double *f, *u; /* with room for complex entries */
} equation;

typedef struct timing {
    double setup, solve;
    long iterations;
} timing;

static void must(htlr_status status) {
    if (status == HTLR_OK)
        return;
    (void)fprintf(stderr, "htlr-solve-benchmark: %s\n", htlr_error_message());
    MPI_Abort(MPI_COMM_WORLD, 1);
}

static double *new_array(int64_t count) {
    double *array = calloc(count + 1, sizeof *array);
    if (!array) {
        (void)fputs("htlr-solve-benchmark: out of memory\n", stderr);
        MPI_Abort(MPI_COMM_WORLD, 1);
        abort();
    }
    return array;
}

static double now(void) {
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime();
}

static htlr_problem *new_problem(void) {
    htlr_problem *problem = NULL;
    must(htlr_problem_create(&problem));
    return problem;
}

/* Consumes the problem, which has its unknowns. f is uniform noise, which has every frequency. */
static equation complete(htlr_problem *problem, const char *kernel, double diagonal,
                         double tolerance) {
    equation e = {0};
    must(htlr_problem_set_kernel(problem, kernel));
    must(htlr_problem_set_tolerance(problem, tolerance));
    must(htlr_problem_set_threads(problem, 1));
    must(htlr_operator_create(MPI_COMM_WORLD, problem, &e.op));
    must(htlr_operator_set_constant(e.op, HTLR_DIAG, diagonal, 0));
    htlr_problem_destroy(problem);

    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    unsigned short state[3] = {1, 2, (unsigned short)rank};
    e.size = htlr_operator_local_size(e.op);
    e.f = new_array(2 * e.size);
    e.u = new_array(2 * e.size);
    for (int64_t i = 0; i < 2 * e.size; i++)
        e.f[i] = erand48(state) - 0.5;
    return e;
}

static equation make_equation(int dim, int64_t side, const char *kernel, double diagonal) {
    htlr_problem *problem = new_problem();
    must(htlr_problem_set_grid(problem, dim, (int64_t[]){side, side, side}));
    return complete(problem, kernel, diagonal, TOLERANCE);
}

static void release(equation *e) {
    htlr_operator_destroy(e->op);
    free(e->f);
    free(e->u);
}

static double time_product(const equation *e) {
    double best = INFINITY;
    for (int run = 0; run < 4; run++) {
        const double start = now();
        must(htlr_apply(e->op, e->f, e->u));
        best = fmin(best, now() - start);
    }
    return best;
}

/* Each run has a new solver, and pays for its own set-up. Keeps the quicker in `best`. */
static void time_solve(const equation *e, htlr_solve_method method,
                       htlr_preconditioner preconditioner, timing *best) {
    htlr_solver *solver = NULL;
    must(htlr_solver_create(e->op, &solver));
    must(htlr_solver_set_method(solver, method));
    must(htlr_solver_set_preconditioner(solver, preconditioner));
    const double start = now();
    must(htlr_solver_setup(solver));
    const double ready = now();
    must(htlr_solve(solver, htlr_operator_scalar(e->op), 1, e->f, e->u));
    const timing run = {ready - start, now() - ready, (long)htlr_solver_iterations(solver)};
    if (!best->iterations || run.setup + run.solve < best->setup + best->solve)
        *best = run;
    htlr_solver_destroy(solver);
}

static const char *verdict(bool met) {
    return met ? "met" : "MISSED";
}

static void first_kind(FILE *out, int dim, int64_t smallest) {
    for (int64_t side = smallest; side <= 4 * smallest; side *= 2) {
        equation e = make_equation(dim, side, "laplace", 0);
        timing t = {0};
        const double product = time_product(&e);
        for (int run = 0; run < (side == smallest ? 3 : 1); run++)
            time_solve(&e, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO, &t);
        const double products = (t.setup + t.solve) / product;
        (void)fprintf(out,
                      "Laplace %ld^%d: %ld iterations, %.3f s = %.0f + %.0f = %.0f products "
                      "(at most 20 and 150: %s)\n",
                      (long)side, dim, t.iterations, t.setup + t.solve, t.setup / product,
                      t.solve / product, products, verdict(t.iterations <= 20 && products <= 150));
        release(&e);
    }
}

static void against_plain(FILE *out, const char *name, equation *e, htlr_solve_method method,
                          int runs, double target) {
    timing automatic = {0}, plain = {0};
    for (int run = 0; run < runs; run++) {
        time_solve(e, method, HTLR_PRECONDITIONER_AUTO, &automatic);
        time_solve(e, method, HTLR_PRECONDITIONER_NONE, &plain);
    }
    const double seconds = automatic.setup + automatic.solve;
    (void)fprintf(out,
                  "%s: %ld iterations, %.3f s; plain: %ld, %.3f s; %.2f times as fast "
                  "(target: %g)\n",
                  name, automatic.iterations, seconds, plain.iterations, plain.setup + plain.solve,
                  (plain.setup + plain.solve) / seconds, target);
    release(e);
}

static void laplace2d(FILE *out) {
    first_kind(out, 2, 256);
}

static void laplace3d(FILE *out) {
    first_kind(out, 3, 32);
}

/* u - k^2 q K u = k^2 q times a plane wave */
static void scattering(FILE *out) {
    const double k = 25;
    equation e = make_equation(2, 256, "helmholtz:k=25", 1);
    double *points = new_array(2 * e.size);
    must(htlr_operator_points(e.op, 0, e.size, points));
    for (int64_t i = 0; i < e.size; i++) {
        const double q = exp(-40 * (pow(points[i] - 0.5, 2) + pow(points[e.size + i] - 0.5, 2)));
        e.u[i] = -k * k * q;
        e.f[2 * i] = k * k * q * cos(k * points[i]);
        e.f[2 * i + 1] = k * k * q * sin(k * points[i]);
    }
    free(points);
    must(htlr_operator_set_coefficient(e.op, HTLR_LEFT, HTLR_REAL, e.u));
    against_plain(out, "Lippmann-Schwinger 256^2", &e, HTLR_GMRES, 10, 1);
}

static void gaussian_process(FILE *out) {
    equation e = make_equation(2, 512, "matern:nu=1.5,length=0.1", 1e-6);
    against_plain(out, "Gaussian process 512^2", &e, HTLR_CG, 1, 3);
}

static void scattered(FILE *out, const char *name, equation *e, long most) {
    const double size = (double)htlr_operator_global_size(e->op);
    timing t = {0};
    time_solve(e, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO, &t);
    (void)fprintf(
        out, "%s, %.0f unknowns: %ld iterations (at most %ld: %s), %.1f + %.1f us an unknown\n",
        name, size, t.iterations, most, verdict(t.iterations <= most), t.setup / size * 1e6,
        t.solve / size * 1e6);
    release(e);
}

static void on_mesh(FILE *out, const char *name, htlr_mesh *mesh, htlr_quadrature quadrature,
                    long most) {
    htlr_problem *problem = new_problem();
    must(htlr_problem_set_mesh_cells(problem, mesh));
    must(htlr_problem_set_quadrature(problem, quadrature));
    equation e = complete(problem, "laplace", 0,
                          quadrature == HTLR_QUADRATURE_MIDPOINT ? TOLERANCE : LOOSE_TOLERANCE);
    htlr_mesh_destroy(mesh);
    scattered(out, name, &e, most);
}

static void triangles(FILE *out) {
    htlr_mesh *mesh = NULL;
    must(graded_ring(228, 200, &mesh));
    on_mesh(out, "Laplace, triangles graded 200 to 1", mesh, HTLR_QUADRATURE_MIDPOINT, 25);
}

static void tetrahedra(FILE *out) {
    htlr_mesh *mesh = NULL;
    must(graded_cube(12, &mesh));
    on_mesh(out, "Laplace, graded tetrahedra, galerkin", mesh, HTLR_QUADRATURE_GALERKIN, 60);
}

static void kriging(FILE *out) {
    int rank = 0, ranks = 1;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int64_t count = (1000000 + rank) / ranks;
    unsigned short state[3] = {3, 4, (unsigned short)rank};
    double *points = new_array(2 * count);
    for (int64_t i = 0; i < 2 * count; i++)
        points[i] = erand48(state);
    htlr_problem *problem = new_problem();
    must(htlr_problem_set_points(problem, 2, count, points, NULL));
    free(points);
    equation e = complete(problem, "matern:nu=1.5,length=0.1", 1e-4, TOLERANCE);
    scattered(out, "Matern 3/2, random points", &e, 25);
}

static const struct {
    const char *name;
    void (*run)(FILE *out);
} CASES[] = {{"laplace2d", laplace2d},   {"laplace3d", laplace3d},
             {"scattering", scattering}, {"gaussian-process", gaussian_process},
             {"triangles", triangles},   {"kriging", kriging},
             {"tetrahedra", tetrahedra}};

enum { CASE_COUNT = sizeof CASES / sizeof *CASES };

int main(int argc, char **argv) {
    int rank = 0, known = 0;
    bool chosen[CASE_COUNT] = {false};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    for (int i = 1; i < argc; i++)
        for (int c = 0; c < CASE_COUNT; c++)
            if (strcmp(argv[i], CASES[c].name) == 0) {
                chosen[c] = true;
                known++;
            }
    FILE *out = rank == 0 ? stdout : freopen("/dev/null", "w", stdout);
    const bool usable = out && known == argc - 1;
    if (!usable && rank == 0)
        (void)fputs("usage: htlr-solve-benchmark [laplace2d] [laplace3d] [scattering] "
                    "[gaussian-process] [triangles] [kriging] [tetrahedra]\n",
                    stderr);
    if (out)
        (void)setvbuf(out, NULL, _IOLBF, 0);
    for (int c = 0; c < CASE_COUNT && usable; c++)
        if (chosen[c] || argc == 1)
            CASES[c].run(out);
    MPI_Finalize();
    return usable ? 0 : 2;
}
