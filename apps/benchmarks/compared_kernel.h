/* A kernel of the comparison, on the unit square or cube. */
#ifndef HTLR_BENCHMARKS_COMPARED_KERNEL_H
#define HTLR_BENCHMARKS_COMPARED_KERNEL_H

#include <complex.h>
#include <stdbool.h>

#include "htlr/problem.h"

typedef struct compared_kernel {
    const char *name;
    const char *built_in; /* for htlr_problem_set_kernel; NULL for a callback */
    htlr_kernel_fn callback;
    unsigned declarations; /* of a built-in kernel, only whether it is complex */
    /* FFTW's entries, from r = |x - y| and d1 = x1 - y1. NULL if an FFT cannot apply it. */
    double complex (*closed_form)(int dim, double r, double d1);
    bool odd; /* in d1 */
} compared_kernel;

#endif
