/* The forms of a convolution, and what its precisions share: fftw_plan.c, fftw_spectrum.c and
 * fftw_apply.c are compiled once in each. */
#ifndef HTLR_BENCHMARKS_FFTW_FORM_H
#define HTLR_BENCHMARKS_FFTW_FORM_H

#include <complex.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct fft_convolution fft_convolution;

typedef enum fft_symmetry {
    FFT_ASYMMETRIC,
    FFT_EVEN, /* along every axis */
    FFT_ODD,  /* along axis 0, and even along the others */
    /* Matrix kernels, which are real. A cell's components are adjacent. */
    FFT_VECTOR, /* dim x 1, like d: row i is odd along axis i */
    FFT_DYAD    /* dim x dim and symmetric, like d times its transpose */
} fft_symmetry;

static inline int fft_rows(fft_symmetry symmetry, int dim) {
    return symmetry >= FFT_VECTOR ? dim : 1;
}

static inline int fft_columns(fft_symmetry symmetry, int dim) {
    return symmetry == FFT_DYAD ? dim : 1;
}

typedef struct fft_form {
    bool single;           /* vectors and arithmetic are float, and else double */
    bool is_complex;       /* the kernel is, and vectors are (real, imaginary) pairs */
    fft_symmetry symmetry; /* of the kernel; it is trusted */
} fft_form;

/* The matrix entry for target minus source = `offset`, in cells: dim numbers. */
typedef double complex (*fft_kernel_fn)(const void *context, const int64_t *offset, int row,
                                        int column);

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

/* With shape[0] = `slices`, this rank's vectors are first <= i_0 < first + count, in C order. */
static inline void fft_convolution_slab(MPI_Comm comm, int64_t slices, int64_t *first,
                                        int64_t *count) {
    int rank = 0, ranks = 1;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
    const int64_t most = (slices + ranks - 1) / ranks;
    *first = smaller(rank * most, slices);
    *count = smaller(most, slices - *first);
}

#endif
