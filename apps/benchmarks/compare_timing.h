/* Timing for the comparison. Rivals take turns, so that a noisy machine slows them alike. */
#ifndef HTLR_BENCHMARKS_COMPARE_TIMING_H
#define HTLR_BENCHMARKS_COMPARE_TIMING_H

#include "fftw_convolution.h"
#include "htlr/htlr.h"

/* Ends the job with the library's message unless the status is HTLR_OK. */
void require(htlr_status status);

/* Standard normal numbers on huge pages, as a tuned host would hold them. For free(). */
double *normal_vector(int64_t count);

/* One product: by `op` on `vectors` vectors, or else by `fft`. */
typedef struct runner {
    MPI_Comm comm; /* MPI_COMM_NULL on a rank that sits this one out */
    htlr_operator *op;
    fft_convolution *fft;
    int vectors;
    const double *x;
    double *y;
    double seconds; /* the best so far; 0 before the first */
} runner;

/* Collective over `all`. A rank that sits a runner out sleeps meanwhile. */
void race(MPI_Comm all, int rounds, int count, runner *runners);

/* A barrier that leaves the core free while it waits. */
void rest(MPI_Comm comm);

/* The best rate of a 512^3 dgemm, in flop/s, on as many threads as the BLAS has. */
double dgemm_rate(void);

#endif
