#include "compare_timing.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *, size_t, size_t);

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
        require(multiply(r));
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

static double measure_dgemm(void) {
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

double dgemm_rate(void) {
    static double rate;
    if (rate == 0)
        rate = measure_dgemm();
    return rate;
}

double seconds_per_evaluation(const setting *s) {
    enum { BATCH = 512, BATCHES = 100, ROUNDS = 20 };
    double x[3 * BATCH], y[3 * BATCH], values[BATCH], best = INFINITY;
    for (int i = 0; i < 3 * BATCH; i++) {
        x[i] = drand48();
        y[i] = drand48();
    }
    for (int round = 0; round < ROUNDS; round++) {
        const double start = MPI_Wtime();
        for (int batch = 0; batch < BATCHES; batch++)
            s->kernel->callback(NULL, s->dim, BATCH, x, y, values);
        best = fmin(best, MPI_Wtime() - start);
    }
    return best / BATCH / BATCHES;
}
