/* htlr against FFTW, and against itself on more cores. Prints the tables of docs/performance.md.
 *
 *     OPENBLAS_NUM_THREADS=1 mpirun -n 2 --bind-to none htlr-compare [targets] [others] [general]
 * [scaling]
 *
 * Only `scaling` uses more than rank 0. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "compare_timing.h"

enum { ROUNDS = 6, CHECKED_ROWS = 50 };

typedef struct setting {
    int dim;
    int64_t side;
    const char *kernel; /* "laplace", "gaussian", or NULL for the general one */
    double tolerance;
    const char *simd; /* NULL for the best */
} setting;

static double unknowns(const setting *s) {
    return pow((double)s->side, s->dim);
}

static double nanoseconds(const setting *s, const runner *r) {
    return r->seconds * 1e9 / unknowns(s);
}

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    require(htlr_operator_figure(op, which, &value));
    return value;
}

/* exp(-r / (0.1 (2 + x1 + y2))) */
static int general_kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                          double *values) {
    (void)context;
    (void)dim;
    for (int64_t i = 0; i < count; i++) {
        const double d1 = x[i] - y[i], d2 = x[count + i] - y[count + i];
        values[i] = exp(-sqrt(d1 * d1 + d2 * d2) / (0.1 * (2 + x[i] + y[count + i])));
    }
    return 0;
}

/* The matrix entry for FFTW, from closed forms. The Gaussian's cell integral is a product of error
 * functions. */
static double entry(void *context, const int64_t *offset) {
    const setting *s = context;
    const double h = 1 / (double)s->side, volume = pow(h, s->dim), variance = s->dim;
    double r = 0;
    for (int k = 0; k < s->dim; k++)
        r = hypot(r, h * (double)offset[k]);
    if (s->kernel && strcmp(s->kernel, "gaussian") == 0)
        return r > 0 ? volume * exp(-r * r / (2 * variance))
                     : pow(sqrt(2 * M_PI * variance) * erf(h / sqrt(8 * variance)), s->dim);
    if (s->dim == 2)
        return volume * (r > 0 ? -log(r) : 1.0611754268825 - log(h)) / (2 * M_PI);
    return volume * (r > 0 ? 1 / r : 2.3800773639796 / h) / (4 * M_PI);
}

/* Both take the slabs that FFTW-MPI wants. */
static runner fftw_runner(MPI_Comm comm, const setting *s, int64_t *first, int64_t *count) {
    const int64_t shape[] = {s->side, s->side, s->side}, plane = (int64_t)unknowns(s) / s->side;
    runner r = {.comm = comm, .fft = fft_convolution_create(comm, s->dim, shape, entry, (void *)s)};
    if (!r.fft)
        MPI_Abort(comm, 1);
    fft_convolution_slab(r.fft, first, count);
    *first *= plane;
    *count *= plane;
    r.y = normal_vector(*count);
    return r;
}

static runner htlr_runner(MPI_Comm comm, const setting *s, int threads, int64_t first,
                          int64_t count, double *construct_seconds) {
    const int64_t shape[] = {s->side, s->side, s->side};
    runner r = {.comm = comm, .vectors = 1, .y = normal_vector(count)};
    htlr_problem *problem = NULL;
    require(htlr_problem_create(&problem));
    require(htlr_problem_set_grid(problem, s->dim, shape));
    require(s->kernel ? htlr_problem_set_kernel(problem, s->kernel)
                      : htlr_problem_set_kernel_callback(problem, general_kernel, NULL, 0));
    require(htlr_problem_set_tolerance(problem, s->tolerance));
    require(htlr_problem_set_threads(problem, threads));
    require(htlr_problem_set_local_range(problem, first, count));
    if (s->simd)
        setenv("HTLR_SIMD", s->simd, 1);
    const double start = MPI_Wtime();
    require(htlr_operator_create(comm, problem, &r.op));
    *construct_seconds = MPI_Wtime() - start;
    if (s->simd)
        unsetenv("HTLR_SIMD");
    htlr_problem_destroy(problem);
    return r;
}

static void release(int count, runner *runners) {
    for (runner *r = runners; r < runners + count; r++) {
        htlr_operator_destroy(r->op);
        if (r->fft)
            fft_convolution_destroy(r->fft);
        free(r->y);
    }
}

/* Against direct sums. */
static double error_of(htlr_operator *op, const runner *r) {
    double error = 0;
    require(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, r->x, r->y, CHECKED_ROWS, &error));
    return error;
}

static void print_case(const setting *s) {
    printf("| %s %lld^%d%s%s | %.0e ", s->kernel, (long long)s->side, s->dim, s->simd ? ", " : "",
           s->simd ? s->simd : "", s->tolerance);
}

static void against_fftw(size_t count, const setting *settings) {
    const double dgemm = dgemm_rate();
    printf("\nOne core: %s, dgemm at %.0f Gflop/s. Times are ns an unknown.\n\n"
           "| case | tol | htlr | FFTW | times faster | of dgemm's rate | build, s | error | "
           "FFTW's |\n"
           "| --- | --- | --- | --- | --- | --- | --- | --- | --- |\n",
           htlr_simd(), dgemm / 1e9);
    for (const setting *s = settings; s < settings + count; s++) {
        int64_t first = 0, size = 0;
        double built = 0;
        if (s->simd && strcmp(htlr_simd(), "avx512") != 0)
            continue;
        runner r[2] = {fftw_runner(MPI_COMM_SELF, s, &first, &size)};
        r[1] = htlr_runner(MPI_COMM_SELF, s, 1, first, size, &built);
        double *x = normal_vector(size);
        r[0].x = r[1].x = x;
        race(MPI_COMM_SELF, ROUNDS, 2, r);
        print_case(s);
        printf("| %.1f | %.1f | %.2f | %.0f%% | %.2f | %.0e | %.0e |\n", nanoseconds(s, &r[1]),
               nanoseconds(s, &r[0]), r[0].seconds / r[1].seconds,
               100 * figure(r[1].op, HTLR_FIGURE_FLOPS) / r[1].seconds / dgemm, built,
               error_of(r[1].op, &r[1]), error_of(r[1].op, &r[0]));
        (void)fflush(stdout);
        release(2, r);
        free(x);
    }
}

static void targets(void) {
    const setting settings[] = {{2, 2048, "laplace", 1e-7, NULL},
                                {3, 128, "laplace", 3e-4, NULL},
                                {2, 2048, "gaussian", 1e-10, NULL},
                                {3, 128, "gaussian", 1e-5, NULL}};
    against_fftw(sizeof settings / sizeof *settings, settings);
}

static void others(void) {
    const setting settings[] = {
        {2, 2048, "laplace", 1e-7, "avx2"}, {3, 128, "laplace", 3e-4, "avx2"},
        {2, 2048, "laplace", 1e-12, NULL},  {2, 256, "laplace", 1e-7, NULL},
        {3, 128, "laplace", 1e-6, NULL},    {3, 32, "laplace", 3e-4, NULL}};
    against_fftw(sizeof settings / sizeof *settings, settings);
}

/* The callback alone, on batches that stay in cache. */
static double seconds_per_evaluation(void) {
    enum { BATCH = 512, BATCHES = 20000 };
    double points[4 * BATCH], values[BATCH], best = INFINITY;
    const volatile htlr_kernel_fn kernel = general_kernel;
    for (int i = 0; i < 4 * BATCH; i++)
        points[i] = drand48();
    for (int round = 0; round < ROUNDS; round++) {
        const double start = MPI_Wtime();
        for (int batch = 0; batch < BATCHES; batch++)
            kernel(NULL, 2, BATCH, points, &points[(size_t)2 * BATCH], values);
        best = fmin(best, MPI_Wtime() - start);
    }
    return best / BATCH / BATCHES;
}

static void general(void) {
    enum { VECTORS = 16 };
    const setting s = {2, 512, NULL, 1e-6, NULL};
    int64_t first = 0, size = 0;
    double built = 0;
    runner r[2] = {fftw_runner(MPI_COMM_SELF, &s, &first, &size)};
    r[1] = htlr_runner(MPI_COMM_SELF, &s, 1, first, size, &built);
    double *x = normal_vector(VECTORS * size), *y = normal_vector(VECTORS * size);
    r[0].x = r[1].x = x;
    runner many = {.comm = MPI_COMM_SELF, .op = r[1].op, .vectors = VECTORS, .x = x, .y = y};
    race(MPI_COMM_SELF, ROUNDS, 2, r);
    race(MPI_COMM_SELF, ROUNDS, 1, &many);
    const double bare = seconds_per_evaluation() * figure(many.op, HTLR_FIGURE_KERNEL_EVALUATIONS);
    printf("\nexp(-r / (0.1 (2 + x1 + y2))) on 512^2 at 1e-6, one core.\n\n| measure | value |\n| "
           "--- | --- |\n");
    printf("| bytes an unknown | %.0f |\n",
           figure(many.op, HTLR_FIGURE_OPERATOR_BYTES) / unknowns(&s));
    printf("| apply | %.0f ns an unknown, %.1f times FFTW on that grid |\n", nanoseconds(&s, &r[1]),
           r[1].seconds / r[0].seconds);
    printf("| %d vectors | %.2f times one |\n", VECTORS, many.seconds / r[1].seconds);
    printf("| construction | %.1f s, %.2f times its bare kernel evaluations |\n", built,
           built / bare);
    printf("| error | %.0e |\n", error_of(many.op, &r[1]));
    release(2, r);
    free(x);
    free(y);
}

static void scale_one(const setting *s, int rank, int ranks) {
    enum { FFTW, RANKS, ALONE, THREADS, RUNNERS };
    int64_t first = 0, count = 0;
    double built = 0, *x = normal_vector((int64_t)unknowns(s));
    runner r[RUNNERS] = {fftw_runner(MPI_COMM_WORLD, s, &first, &count)};
    r[RANKS] = htlr_runner(MPI_COMM_WORLD, s, 1, first, count, &built);
    for (int i = ALONE; i <= THREADS; i++)
        r[i] = rank ? (runner){.comm = MPI_COMM_NULL}
                    : htlr_runner(MPI_COMM_SELF, s, i == ALONE ? 1 : ranks, 0, (int64_t)unknowns(s),
                                  &built);
    for (int i = 0; i < RUNNERS; i++)
        r[i].x = x;
    race(MPI_COMM_WORLD, 2 * ROUNDS, RUNNERS, r);
    const double errors[] = {error_of(r[RANKS].op, &r[RANKS]), error_of(r[RANKS].op, &r[FFTW])};
    if (rank == 0) {
        print_case(s);
        printf("| %.1f | %.1f | %.2f | %.2f | %.2f | %.0e | %.0e |\n", nanoseconds(s, &r[RANKS]),
               nanoseconds(s, &r[FFTW]), r[FFTW].seconds / r[RANKS].seconds,
               r[ALONE].seconds / r[RANKS].seconds, r[ALONE].seconds / r[THREADS].seconds,
               errors[0], errors[1]);
    }
    release(RUNNERS, r);
    free(x);
}

static void scaling(int rank, int ranks) {
    if (rank == 0)
        printf("\n%d cores. Times are ns an unknown.\n\n| case | tol | htlr | FFTW-MPI | times "
               "faster | "
               "ranks against 1 | threads against 1 | error | FFTW's |\n"
               "| --- | --- | --- | --- | --- | --- | --- | --- | --- |\n",
               ranks);
    scale_one(&(setting){2, 2048, "laplace", 1e-7, NULL}, rank, ranks);
    scale_one(&(setting){3, 128, "laplace", 3e-4, NULL}, rank, ranks);
}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*alone)(void);
    } parts[] = {{"targets", targets}, {"others", others}, {"general", general}, {"scaling", NULL}};
    int provided = 0, rank = 0, ranks = 1, known = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    for (size_t part = 0; part < sizeof parts / sizeof *parts; part++) {
        bool wanted = argc == 1;
        for (int i = 1; i < argc; i++) {
            known += strcmp(argv[i], parts[part].name) == 0;
            wanted = wanted || strcmp(argv[i], parts[part].name) == 0;
        }
        if (wanted && !parts[part].alone)
            scaling(rank, ranks);
        else if (wanted && rank == 0)
            parts[part].alone();
        rest(MPI_COMM_WORLD);
    }
    if (known < argc - 1 && rank == 0)
        (void)fprintf(stderr, "htlr-compare: the parts are targets, others, general and scaling\n");
    MPI_Finalize();
    return known < argc - 1 ? 2 : 0;
}
