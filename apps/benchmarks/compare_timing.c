#include "compare_timing.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { HUGE_PAGE = 2 << 20 };

void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *, size_t, size_t);

_Noreturn static void give_up(const char *why) {
    (void)fprintf(stderr, "htlr-compare: %s\n", why);
    MPI_Abort(MPI_COMM_WORLD, 1);
    abort();
}

void require(htlr_status status) {
    if (status != HTLR_OK)
        give_up(htlr_error_message());
}

double *normal_vector(int64_t count) {
    const size_t bytes = (count * sizeof(double) / HUGE_PAGE + 1) * HUGE_PAGE;
    double *values = aligned_alloc(HUGE_PAGE, bytes);
    if (!values)
        give_up("out of memory");
    (void)madvise(values, bytes, MADV_HUGEPAGE);
    for (int64_t i = 0; i < count; i++)
        values[i] = sqrt(-2 * log(1 - drand48())) * cos(2 * M_PI * drand48());
    return values;
}

void rest(MPI_Comm comm) {
    MPI_Request request = MPI_REQUEST_NULL;
    int done = 0;
    MPI_Ibarrier(comm, &request);
    while (MPI_Test(&request, &done, MPI_STATUS_IGNORE) == MPI_SUCCESS && !done)
        usleep(2000);
}

/* Three products in a row, as in a solver: the first finds the caches full of the rival's data. */
static void run(runner *r) {
    for (int repeat = 0; repeat < 3; repeat++) {
        MPI_Barrier(r->comm);
        const double start = MPI_Wtime();
        if (r->op)
            require(htlr_apply_general(r->op, HTLR_FORWARD, HTLR_REAL, r->vectors, NULL, r->x, NULL,
                                       r->y));
        else
            fft_convolution_apply(r->fft, r->x, r->y);
        MPI_Barrier(r->comm);
        r->seconds = fmin(r->seconds > 0 ? r->seconds : INFINITY, MPI_Wtime() - start);
    }
}

void race(MPI_Comm all, int rounds, int count, runner *runners) {
    for (int turn = 0; turn < rounds * count; turn++) {
        if (runners[turn % count].comm != MPI_COMM_NULL)
            run(&runners[turn % count]);
        rest(all);
    }
}

double dgemm_rate(void) {
    const int n = 512;
    const int64_t size = (int64_t)n * n;
    const double one = 1, zero = 0;
    double *a = normal_vector(3 * size), best = INFINITY;
    for (int repeat = 0; repeat < 50; repeat++) {
        const double start = MPI_Wtime();
        dgemm_("N", "N", &n, &n, &n, &one, a, &n, a + size, &n, &zero, a + 2 * size, &n, 1, 1);
        best = fmin(best, MPI_Wtime() - start);
    }
    free(a);
    return 2.0 * n * n * n / best;
}
