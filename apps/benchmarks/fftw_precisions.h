/* fftw_plan.c, fftw_spectrum.c and fftw_apply.c are compiled once in each precision. */
#ifndef HTLR_BENCHMARKS_FFTW_PRECISIONS_H
#define HTLR_BENCHMARKS_FFTW_PRECISIONS_H

#include "fftw_convolution.h"

/* The functions of fftw_convolution.h, for a possible shape. */
typedef struct fft_precision {
    fft_convolution *(*create)(MPI_Comm comm, int dim, const int64_t *shape, fft_form form,
                               fft_kernel_fn kernel, const void *context);
    void (*destroy)(fft_convolution *convolution);
    void (*apply)(fft_convolution *convolution, const void *x, void *y);
} fft_precision;

extern const fft_precision fft_precision_double, fft_precision_single;

/* The first member of either precision's state. */
struct fft_convolution {
    const fft_precision *precision;
};

static inline int64_t smaller(int64_t a, int64_t b) {
    return a < b ? a : b;
}

#endif
