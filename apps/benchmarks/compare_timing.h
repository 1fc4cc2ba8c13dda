/* Timing for the comparison. Rivals take turns, so that a noisy machine slows them alike. */
#ifndef HTLR_BENCHMARKS_COMPARE_TIMING_H
#define HTLR_BENCHMARKS_COMPARE_TIMING_H

#include "compare_runner.h"

/* Collective over `all`. A rank that sits a runner out sleeps meanwhile. */
void race(MPI_Comm all, int rounds, int count, runner *runners);

/* A barrier that leaves the core free while it waits. */
void rest(MPI_Comm comm);

/* The best rate of a 512^3 dgemm, in flop/s, on as many threads as the BLAS has. Measured once. */
double dgemm_rate(void);

/* Of a kernel's callback alone, on batches that stay in cache. */
double seconds_per_evaluation(const setting *s);

#endif
