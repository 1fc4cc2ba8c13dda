/* One measurement of the paper's sections 5.2 to 5.4, with its parameters, on one core. It prints
 * one JSON object. Each runs in its own process, so that none inherits another's memory. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "hmatrix.h"
#include "lattice.h"

static const char usage[] =
    "usage: htlr-paper h-matrix|per-block|shared gaussian|laplace BYTES SIDE DIM\n"
    "       htlr-paper mesh gaussian|laplace BYTES SIDE OVERSAMPLE\n"
    "SIDE is a power of two from 16, and BYTES the most memory to take. reproduce.py runs this.\n";

enum { EXIT_USAGE = 2, EXIT_TOO_LARGE = 4 };

typedef struct experiment {
    const char *format, *kernel;
    double memory, oversample;
    hmatrix_setting setting;
    int64_t unknowns;

    htlr_problem *problem;
    htlr_mesh *mesh;
    htlr_operator *op;
    hmatrix *baseline;
    double *x, *y;
    double construct_seconds, transfer_seconds, apply_seconds, bytes;
} experiment;

#define TRY(call)                                                                                  \
    do {                                                                                           \
        const htlr_status tried = (call);                                                          \
        if (tried != HTLR_OK)                                                                      \
            return tried;                                                                          \
    } while (0)

/* Everything runs on one thread, and other jobs on the machine should not count against it. */
static double processor_seconds(void) {
    struct timespec now = {0};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double gaussian(int dim, double squared_distance) {
    return exp(-squared_distance / (2 * dim));
}

static double laplace(int dim, double squared_distance) {
    return (dim == 2 ? -log(squared_distance) : 1 / sqrt(squared_distance)) * (0.25 / M_PI);
}

static bool format_is(const experiment *run, const char *format) {
    return !strcmp(run->format, format);
}

static double number(const char *text) {
    char *end = NULL;
    const double value = strtod(text, &end);
    return *end ? NAN : value;
}

static bool read_arguments(char **arguments, experiment *run) {
    run->format = arguments[0];
    run->kernel = arguments[1];
    run->memory = number(arguments[2]);
    run->oversample = number(arguments[4]);
    const bool on_mesh = format_is(run, "mesh"), singular = !strcmp(run->kernel, "laplace");
    const double side = number(arguments[3]), dim = on_mesh ? 2 : number(arguments[4]);
    if (!(side >= 16 && side <= 65536 && side == exp2(round(log2(side)))) ||
        !(dim == 2 || dim == 3) || !(run->memory > 0 && run->memory < 1e18))
        return false;
    run->setting = (hmatrix_setting){.dim = (int)dim,
                                     .side = (int)side,
                                     .order = dim == 2 ? 8 : 4,
                                     .leaf = dim == 2 ? 16 : 4,
                                     .strong = singular,
                                     .kernel = singular ? laplace : gaussian};
    run->unknowns = (int64_t)pow(side, dim) * (on_mesh ? 2 : 1);
    return (singular || !strcmp(run->kernel, "gaussian")) &&
           (on_mesh || format_is(run, "h-matrix") || format_is(run, "per-block") ||
            format_is(run, "shared"));
}

/* Takes the vectors, and leaves the rest of the memory to the operator. */
static htlr_status prepare(experiment *run) {
    const hmatrix_setting *setting = &run->setting;
    const int64_t shape[3] = {setting->side, setting->side, setting->side};
    run->memory -= (double)run->unknowns * (format_is(run, "mesh") ? 160 : 16);
    if (run->memory < 1)
        return HTLR_ERROR_TOO_LARGE;
    run->x = calloc((size_t)run->unknowns, sizeof(double));
    run->y = calloc((size_t)run->unknowns, sizeof(double));
    if (!run->x || !run->y)
        return HTLR_ERROR_MEMORY;
    TRY(htlr_problem_create(&run->problem));
    TRY(htlr_problem_set_grid(run->problem, setting->dim, shape));
    TRY(htlr_problem_set_kernel(run->problem, run->kernel));
    TRY(htlr_problem_set_fixed_rank(run->problem, setting->order, setting->leaf,
                                    setting->strong ? HTLR_STRONG : HTLR_WEAK));
    TRY(htlr_problem_set_threads(run->problem, 1));
    TRY(htlr_problem_set_memory_limit(run->problem, (int64_t)run->memory));
    return htlr_problem_set_storage(
        run->problem, format_is(run, "per-block") ? HTLR_STORAGE_PER_BLOCK : HTLR_STORAGE_AUTO);
}

static htlr_status construct(experiment *run) {
    htlr_operator_destroy(run->op);
    run->op = NULL;
    const double start = processor_seconds();
    TRY(htlr_operator_create(MPI_COMM_SELF, run->problem, &run->op));
    run->construct_seconds = processor_seconds() - start;
    return htlr_operator_figure(run->op, HTLR_FIGURE_OPERATOR_BYTES, &run->bytes);
}

/* The library's operator lends it the diagonal, and later the direct sums. */
static htlr_status construct_baseline(experiment *run) {
    const int64_t corner = 0;
    run->bytes = hmatrix_bytes(&run->setting);
    if (run->bytes + 28 * (double)run->unknowns > run->memory)
        return HTLR_ERROR_TOO_LARGE;
    TRY(htlr_operator_entries(run->op, 1, &corner, &corner, &run->setting.diagonal));
    const double start = processor_seconds();
    run->baseline = hmatrix_create(&run->setting);
    run->construct_seconds = processor_seconds() - start;
    return run->baseline ? HTLR_OK : HTLR_ERROR_MEMORY;
}

/* The transfer's time is that of the mesh's operator less that of its grid's. */
static htlr_status construct_on_mesh(experiment *run) {
    int64_t shape[2] = {0};
    TRY(jittered_lattice(run->setting.side, &run->mesh));
    TRY(htlr_mesh_grid(run->mesh, run->oversample, shape, NULL, NULL));
    TRY(htlr_problem_set_grid(run->problem, 2, shape));
    TRY(construct(run));
    TRY(construct(run)); /* the first paid for starting the libraries */
    const double grid_seconds = run->construct_seconds;
    TRY(htlr_problem_set_mesh(run->problem, run->mesh, run->oversample));
    TRY(construct(run));
    run->transfer_seconds = run->construct_seconds - grid_seconds;
    for (int64_t i = 0; i < run->unknowns; i++) {
        double point[2] = {0};
        TRY(htlr_operator_points(run->op, i, 1, point));
        run->x[i] = smooth_function(point[0], point[1]);
    }
    return HTLR_OK;
}

/* The best of at least two, and of as many as fit in a third of a second. */
static htlr_status time_applies(experiment *run) {
    const double first = processor_seconds();
    run->apply_seconds = INFINITY;
    for (int count = 0; count < 2 || (count < 20 && processor_seconds() - first < 0.3); count++) {
        const double start = processor_seconds();
        if (run->baseline)
            hmatrix_apply(run->baseline, run->x, run->y);
        else
            TRY(htlr_apply(run->op, run->x, run->y));
        run->apply_seconds = fmin(run->apply_seconds, processor_seconds() - start);
    }
    return HTLR_OK;
}

static htlr_status measure(experiment *run) {
    TRY(prepare(run));
    if (format_is(run, "mesh")) {
        TRY(construct_on_mesh(run));
    } else {
        TRY(construct(run));
        if (format_is(run, "h-matrix"))
            TRY(construct_baseline(run));
        fill_normal(run->unknowns, run->x);
    }
    TRY(time_applies(run));

    /* The paper's 1000 rows, or fewer where their direct sums would outlast all the rest. */
    const int rows = (int)fmax(16, fmin(1000, 1.1e9 / (double)run->unknowns));
    double error = 0;
    TRY(htlr_check(run->op, HTLR_FORWARD, HTLR_REAL, 1, run->x, run->y, rows, &error));
    printf("{\"unknowns\": %.0f, \"construct_seconds\": %g, \"transfer_seconds\": %g, "
           "\"apply_seconds\": %g, \"operator_bytes\": %.0f, \"error\": %g, \"rows\": %d}\n",
           (double)run->unknowns, run->construct_seconds, run->transfer_seconds, run->apply_seconds,
           run->bytes, error, rows);
    return HTLR_OK;
}

int main(int argc, char **argv) {
    experiment run = {0};
    if (argc != 6 || !read_arguments(argv + 1, &run)) {
        (void)fputs(usage, stderr);
        return EXIT_USAGE;
    }
    MPI_Init(&argc, &argv);
    const htlr_status status = measure(&run);
    if (status == HTLR_ERROR_TOO_LARGE)
        (void)fputs("htlr-paper: this does not fit in the memory given\n", stderr);
    else if (status != HTLR_OK)
        (void)fprintf(stderr, "htlr-paper: %s\n",
                      status == HTLR_ERROR_MEMORY ? "out of memory" : htlr_error_message());
    hmatrix_destroy(run.baseline);
    htlr_operator_destroy(run.op);
    htlr_problem_destroy(run.problem);
    htlr_mesh_destroy(run.mesh);
    free(run.x);
    free(run.y);
    MPI_Finalize();
    return status == HTLR_ERROR_TOO_LARGE ? EXIT_TOO_LARGE : status != HTLR_OK;
}
