/* The peak of a process's resident memory, as Linux counts it. The pages of programs and libraries
 * are left out, since whichever row runs first would pay for them. */
#ifndef HTLR_BENCHMARKS_COMPARE_MEMORY_H
#define HTLR_BENCHMARKS_COMPARE_MEMORY_H

#include <mpi.h>

/* Hands freed memory back, forgets the peak so far, and returns the resident bytes. NaN where the
 * system cannot. */
double memory_mark(void);

/* Collective. The peak above the latest mark, summed over the ranks. */
double memory_peak_since(MPI_Comm comm, double mark);

#endif
