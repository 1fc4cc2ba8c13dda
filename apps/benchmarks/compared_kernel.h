/* A kernel of the comparison, on the unit square or cube. */
#ifndef HTLR_BENCHMARKS_COMPARED_KERNEL_H
#define HTLR_BENCHMARKS_COMPARED_KERNEL_H

#include <complex.h>
#include <stdbool.h>

#include "fftw_form.h"
#include "htlr/problem.h"

typedef struct compared_kernel {
    const char *name;
    const char *built_in; /* for htlr_problem_set_kernel; NULL for a callback */
    htlr_kernel_fn callback;
    unsigned declarations; /* of a built-in kernel, only whether it is complex */
    /* FFTW's entries, from r = |x - y| and d1 = x1 - y1. NULL for a general or a matrix kernel. */
    double complex (*closed_form)(int dim, double r, double d1);
    fft_symmetry symmetry; /* FFT_EVEN if it is left out */
    htlr_quadrature quadrature;
    /* NULL on a grid. Otherwise there are as many points, each from four uniform numbers. */
    void (*scatter)(int dim, const double *uniform, double *point);
} compared_kernel;

#endif
