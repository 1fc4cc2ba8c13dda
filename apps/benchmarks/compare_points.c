#include "compare_points.h"

#include <math.h>
#include <stdio.h>

#include "compare_timing.h"
#include "invariant_kernels.h"

static void in_a_box(int dim, const double *uniform, double *point) {
    for (int k = 0; k < dim && k < 3; k++)
        point[k] = uniform[k];
}

/* With no outer limit. */
static void in_a_plummer_sphere(int dim, const double *uniform, double *point) {
    const double radius = 1 / sqrt(pow(uniform[0], -2.0 / 3) - 1), z = 2 * uniform[1] - 1,
                 across = radius * sqrt(1 - z * z), angle = 2 * M_PI * uniform[2];
    in_a_box(dim, (double[]){across * cos(angle), across * sin(angle), radius * z}, point);
}

const compared_kernel uniform_points = {
    .name = "uniform", .built_in = "laplace", .scatter = in_a_box};
const compared_kernel plummer_points = {
    .name = "plummer", .built_in = "laplace", .scatter = in_a_plummer_sphere};

/* The unit is taken on 128^3 or 2048^2, unless the row has been shrunk below a million points. */
static bool on_points(const setting *s) {
    enum { ONE, ALL, FFTW, GRID, RUNNERS, ROUNDS = 2 };
    const int64_t side = (int64_t)(s->dim == 3 ? fmin(128, 1.28 * (double)s->side)
                                               : fmin(2048, 2.048 * (double)s->side));
    const setting grid = {&laplace_kernel, side, s->dim, s->tolerance, NULL};
    runner r[RUNNERS] = {{.comm = MPI_COMM_NULL}, {.comm = MPI_COMM_NULL}, {.comm = MPI_COMM_NULL}};
    int rank = 0, ranks = 1;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    bool well = rank || (start_htlr(MPI_COMM_SELF, s, 1, &r[ONE]) &&
                         start_htlr(MPI_COMM_SELF, &grid, 1, &r[GRID]));
    if (well && rank == 0)
        start_fftw(MPI_COMM_SELF, &grid, false, r[GRID].op, &r[FFTW]);
    rest(MPI_COMM_WORLD);
    MPI_Bcast(&well, 1, MPI_C_BOOL, 0, MPI_COMM_WORLD);
    well = well && (ranks == 1 || start_htlr(MPI_COMM_WORLD, s, 1, &r[ALL]));
    if (well)
        race(MPI_COMM_WORLD, ROUNDS, GRID, r);
    if (well && rank == 0) {
        const double time = r[ONE].seconds / unknowns(s), unit = r[FFTW].seconds / unknowns(&grid);
        printf("| %s, %.3g in %dD | %.0e | %.0f | %.1f | %.1f | %.1f | %.0f | %.2f | %.0e |\n",
               s->kernel->name, unknowns(s), s->dim, s->tolerance, time * 1e9, unit * 1e9,
               time / unit, r[ONE].build_seconds / r[ONE].seconds, r[ONE].peak_bytes / unknowns(s),
               ranks > 1 ? r[ONE].seconds / r[ALL].seconds : 1, error_of(&r[ONE], r[ONE].op));
    } else if (rank == 0) {
        print_absence(s, "refused", htlr_error_message());
    }
    release(RUNNERS, r);
    return well;
}

const table point_table = {"Times are ns a point, on one core. The peak is that of construction "
                           "and a product, vectors apart.",
                           "htlr | FFTW on a grid | in units of FFTW | build, in products | peak, "
                           "bytes a point | ranks against 1 | error",
                           on_points, true};
