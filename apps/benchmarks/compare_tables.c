#include "compare_tables.h"

#include <stdio.h>

#include "compare_timing.h"
#include "invariant_kernels.h"

/* A product with more than MANY_REALS is long enough to need only FEW_ROUNDS. */
enum { ROUNDS = 6, FEW_ROUNDS = 2, MANY_REALS = 1 << 23, MANY_VECTORS = 16 };

void print_heading(const char *name, const table *t) {
    int ranks = 1;
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    printf("\n## %s\n\n", name);
    if (t->all_ranks)
        printf("%d cores. %s\n", ranks, t->caption);
    else
        printf("One core: %s, dgemm at %.0f Gflop/s. %s\n", htlr_simd(), dgemm_rate() / 1e9,
               t->caption);
    if (!t->columns)
        return;
    printf("\n| case | tol | %s |\n| --- | --- | --- |", t->columns);
    for (const char *c = t->columns; *c; c++)
        if (*c == '|')
            printf(" --- |");
    printf("\n");
}

static void print_case(const setting *s) {
    printf("| %s %lld^%d%s%s | %.0e ", s->kernel->name, (long long)s->side, s->dim,
           s->simd ? ", " : "", s->simd ? s->simd : "", s->tolerance);
}

void print_absence(const setting *s, const char *what, const char *why) {
    print_case(s);
    printf("| %s: %s |\n", what, why);
}

static void print_refusal(const setting *s) {
    print_absence(s, "refused", htlr_error_message());
}

static double nanoseconds(const setting *s, const runner *r) {
    return r->seconds * 1e9 / unknowns(s);
}

static double percent_of_dgemm(const runner *r) {
    return 100 * r->flops / r->seconds / dgemm_rate();
}

#define SIZE_COLUMNS "flop an unknown | bytes an unknown | operator, MB | peak, MB"

static void print_size(const setting *s, const runner *r) {
    printf("| %.0f | %.1f | %.2f | %.1f ", r->flops / unknowns(s), r->operator_bytes / unknowns(s),
           r->operator_bytes / 1e6, r->peak_bytes / 1e6);
}

/* ---- Against FFTW ---- */

/* The runners of a row. DOUBLE sits out unless the fair rival is in single precision. */
enum { HTLR, FAIR, DOUBLE, ONE_RANK, THREADS, RUNNERS };

static void start_rivals(const setting *s, runner *r) {
    const bool single_suffices = s->tolerance >= 1e-5;
    start_fftw(r[HTLR].comm, s, single_suffices, r[HTLR].op, &r[FAIR]);
    r[DOUBLE].comm = MPI_COMM_NULL;
    if (single_suffices)
        start_fftw(r[HTLR].comm, s, false, r[HTLR].op, &r[DOUBLE]);
}

static void print_times(const setting *s, const runner *r) {
    print_case(s);
    printf("| %.1f | %.1f | %.2f ", nanoseconds(s, &r[HTLR]), nanoseconds(s, &r[FAIR]),
           r[FAIR].seconds / r[HTLR].seconds);
}

#define LAST_COLUMNS                                                                               \
    "error | FFTW's | its precision | times faster than double | " SIZE_COLUMNS " | FFTW's peak"

/* Collective. Prints LAST_COLUMNS if asked, and returns whether FFTW applied the same matrix. */
static bool end_row(const setting *s, const runner *r, bool print) {
    const bool single = r[FAIR].form.single;
    const double ours = error_of(&r[HTLR], r[HTLR].op), theirs = error_of(&r[FAIR], r[HTLR].op);
    const bool same = theirs < (single ? 1e-5 : 1e-12);
    if (print) {
        printf("| %.0e | %.0e%s | %s | %.2f ", ours, theirs, same ? "" : ", wrong",
               single ? "single" : "double", r[single ? DOUBLE : FAIR].seconds / r[HTLR].seconds);
        print_size(s, &r[HTLR]);
        printf("| %.1f ", r[FAIR].peak_bytes / 1e6);
    }
    return same;
}

static bool against_fftw(const setting *s) {
    runner r[RUNNERS] = {0};
    bool well = start_htlr(MPI_COMM_SELF, s, 1, &r[HTLR]);
    if (well) {
        start_rivals(s, r);
        race(MPI_COMM_SELF, ROUNDS, DOUBLE + 1, r);
        print_times(s, r);
        printf("| %.0f%% | %.2f ", percent_of_dgemm(&r[HTLR]), r[HTLR].build_seconds);
        well = end_row(s, r, true);
        printf("|\n");
    } else {
        print_refusal(s);
    }
    release(RUNNERS, r);
    return well;
}

const table fftw_table = {
    "Times are ns an unknown. A peak is that of construction and a product, vectors apart.",
    "htlr | FFTW | times faster | of dgemm's rate | build, s | " LAST_COLUMNS, against_fftw, false};

static bool on_all_cores(const setting *s) {
    int rank = 0, ranks = 1;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    runner r[RUNNERS] = {[ONE_RANK] = {.comm = MPI_COMM_NULL}, [THREADS] = {.comm = MPI_COMM_NULL}};
    bool well = start_htlr(MPI_COMM_WORLD, s, 1, &r[HTLR]);
    if (well && rank == 0)
        well = start_htlr(MPI_COMM_SELF, s, 1, &r[ONE_RANK]) &&
               start_htlr(MPI_COMM_SELF, s, ranks, &r[THREADS]);
    rest(MPI_COMM_WORLD);
    MPI_Bcast(&well, 1, MPI_C_BOOL, 0, MPI_COMM_WORLD);
    if (well) {
        start_rivals(s, r);
        race(MPI_COMM_WORLD, 2 * ROUNDS, RUNNERS, r);
        if (rank == 0) {
            print_times(s, r);
            printf("| %.2f | %.2f ", r[ONE_RANK].seconds / r[HTLR].seconds,
                   r[ONE_RANK].seconds / r[THREADS].seconds);
        }
        well = end_row(s, r, rank == 0);
        if (rank == 0)
            printf("| %.2f |\n", r[HTLR].build_seconds);
    } else if (rank == 0) {
        print_refusal(s);
    }
    release(RUNNERS, r);
    return well;
}

const table scaling_table = {
    "Times are ns an unknown. Memory is that of all ranks.",
    "htlr | FFTW-MPI | times faster | ranks against 1 | threads against 1 | " LAST_COLUMNS
    " | build, s",
    on_all_cores, true};

/* ---- htlr alone ---- */

static bool alone(const setting *s) {
    runner r = {0};
    const bool well = start_htlr(MPI_COMM_SELF, s, 1, &r);
    if (well) {
        race(MPI_COMM_SELF, r.reals > MANY_REALS ? FEW_ROUNDS : ROUNDS, 1, &r);
        print_case(s);
        printf("| %.1f | %.0f%% | %.2f | %.0e ", nanoseconds(s, &r), percent_of_dgemm(&r),
               r.build_seconds, error_of(&r, r.op));
        print_size(s, &r);
        printf("|\n");
    } else {
        print_refusal(s);
    }
    release(1, &r);
    return well;
}

const table size_table = {"Times are ns an unknown.",
                          "htlr | of dgemm's rate | build, s | error | " SIZE_COLUMNS, alone,
                          false};

/* ---- Periodic axes against open ones ---- */

/* A row for each number of periodic axes. The open operator is built twice, as the first
 * construction of a process also loads the BLAS. */
static bool against_open(const setting *s) {
    runner r[1 + 3] = {0};
    bool well = start_htlr(MPI_COMM_SELF, s, 1, r);
    release(1, r);
    *r = (runner){0};
    for (int axes = 0; well && axes <= s->dim; axes++)
        well = start_periodic(MPI_COMM_SELF, s, 1, axes, &r[axes]);
    if (well)
        race(MPI_COMM_SELF, ROUNDS, 1 + s->dim, r);
    else
        print_refusal(s);
    for (int axes = 1; well && axes <= s->dim; axes++) {
        print_case(s);
        printf("| %d | %.1f | %.2f | %.2f | %.2f | %.1f | %.0e |\n", axes, nanoseconds(s, &r[axes]),
               r[axes].seconds / r->seconds, r[axes].flops / r->flops, r[axes].build_seconds,
               r[axes].build_seconds / r->build_seconds, error_of(&r[axes], r[axes].op));
    }
    release(1 + 3, r);
    return well;
}

const table periodic_table = {"Times are ns an unknown, and ratios are to the open box.",
                              "periodic axes | htlr | ratio | of flops | build, s | ratio | error",
                              against_open, false};

/* ---- Kernels that no FFT can apply ---- */

typedef struct measures {
    double bytes, nanoseconds, kernel_values; /* an unknown */
    double convolutions;                      /* FFTW's on that grid, in double precision */
    double build_seconds, bare_seconds;       /* the second for its kernel values alone */
    double error, peak_bytes;
} measures;

/* Starts and times r, which is to be released. False if the library refuses. */
static bool measure(const setting *s, runner r[2], measures *m) {
    if (!start_htlr(MPI_COMM_SELF, s, 1, r))
        return false;
    const setting yardstick = {&laplace_kernel, s->side, s->dim, s->tolerance, NULL};
    start_fftw(MPI_COMM_SELF, &yardstick, false, r->op, &r[1]);
    race(MPI_COMM_SELF, ROUNDS, 2, r);
    *m = (measures){.bytes = r->operator_bytes / unknowns(s),
                    .nanoseconds = nanoseconds(s, r),
                    .kernel_values = r->kernel_values / unknowns(s),
                    .convolutions = r->seconds / r[1].seconds,
                    .build_seconds = r->build_seconds,
                    .bare_seconds = r->kernel_values * seconds_per_evaluation(s),
                    .error = error_of(r, r->op),
                    .peak_bytes = r->peak_bytes};
    return true;
}

static bool print_many_vectors(runner *r) {
    const double one = r->seconds;
    if (!set_vectors(r, MANY_VECTORS)) {
        printf("| %d vectors | refused: %s |\n", MANY_VECTORS, htlr_error_message());
        return false;
    }
    race(MPI_COMM_SELF, r->reals > MANY_REALS ? FEW_ROUNDS : ROUNDS, 1, r);
    printf("| %d vectors | %.2f times one |\n", MANY_VECTORS, r->seconds / one);
    return true;
}

static bool in_detail(const setting *s) {
    runner r[2] = {0};
    measures m = {0};
    printf("\n%s on %lld^%d at %.0e, one core.\n\n| measure | value |\n| --- | --- |\n",
           s->kernel->name, (long long)s->side, s->dim, s->tolerance);
    bool well = measure(s, r, &m);
    if (well) {
        printf("| bytes an unknown | %.0f |\n", m.bytes);
        printf("| apply | %.0f ns an unknown, %.1f times FFTW on that grid |\n", m.nanoseconds,
               m.convolutions);
        well = print_many_vectors(r);
        printf("| construction | %.1f s, %.2f times its bare kernel evaluations |\n",
               m.build_seconds, m.build_seconds / m.bare_seconds);
        printf("| error | %.0e |\n", m.error);
        printf("| kernel values an unknown | %.0f |\n", m.kernel_values);
        printf("| peak, MB | %.1f |\n", m.peak_bytes / 1e6);
    } else {
        printf("| refused | %s |\n", htlr_error_message());
    }
    release(2, r);
    return well;
}

const table general_table = {"decay is exp(-r / (0.1 (2 + x1 + y2))), as a C callback.", NULL,
                             in_detail, false};

static bool in_brief(const setting *s) {
    runner r[2] = {0};
    measures m = {0};
    const bool well = measure(s, r, &m);
    if (well) {
        print_case(s);
        printf("| %.0f | %.0f | %.1f | %.0f | %.2f | %.1f | %.0e | %.1f |\n", m.bytes,
               m.nanoseconds, m.convolutions, m.kernel_values, m.build_seconds,
               m.build_seconds / m.bare_seconds, m.error, m.peak_bytes / 1e6);
    } else {
        print_refusal(s);
    }
    release(2, r);
    return well;
}

const table varying_table = {"C callbacks. Bytes, ns and kernel values are for an unknown. A "
                             "convolution is FFTW's on that grid, in double precision.",
                             "bytes | ns | convolutions | kernel values | build, s | times its "
                             "bare kernel values | error | peak, MB",
                             in_brief, false};
