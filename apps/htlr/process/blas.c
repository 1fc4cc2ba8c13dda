#include "process/blas.h"

#include <dlfcn.h>
#include <math.h>
#include <mpi.h>
#include <stdlib.h>

void dgemm_(const char *transpose_a, const char *transpose_b, const int *m, const int *n,
            const int *k, const double *alpha, const double *a, const int *lda, const double *b,
            const int *ldb, const double *beta, double *c, const int *ldc, size_t, size_t);

const char *blas_description(void) {
    const char *(*config)(void) = (const char *(*)(void))dlsym(RTLD_DEFAULT, "openblas_get_config");
    return config ? config() : "not OpenBLAS";
}

/* Returns the number before. */
static int set_threads(int threads) {
    int (*get)(void) = (int (*)(void))dlsym(RTLD_DEFAULT, "openblas_get_num_threads");
    void (*set)(int) = (void (*)(int))dlsym(RTLD_DEFAULT, "openblas_set_num_threads");
    const int before = get ? get() : 1;
    if (set)
        set(threads);
    return before;
}

htlr_status blas_measure_rate(double *flops_per_second) {
    enum { SIDE = 512, SIZE = SIDE * SIDE, REPEATS = 12 };
    double *a = aligned_alloc(64, sizeof *a * 3 * SIZE);
    const htlr_status status = agree(a ? HTLR_OK : FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status != HTLR_OK || !a) {
        free(a);
        return status;
    }
    for (int i = 0; i < 3 * SIZE; i++)
        a[i] = (i % 1021) / 1021.0 - 0.5;
    const int side = SIDE, threads = set_threads(1);
    const double one = 1;
    double best = INFINITY;
    for (int repeat = 0; repeat < REPEATS; repeat++) {
        const double started = MPI_Wtime();
        dgemm_("N", "N", &side, &side, &side, &one, a, &side, a + SIZE, &side, &one, a + 2 * SIZE,
               &side, 1, 1);
        best = fmin(best, MPI_Wtime() - started);
    }
    set_threads(threads);
    free(a);
    *flops_per_second = 2.0 * SIDE * SIZE / best / world_size();
    MPI_Allreduce(MPI_IN_PLACE, flops_per_second, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return HTLR_OK;
}
