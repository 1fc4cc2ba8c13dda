/* The rival on a uniform grid: y[i] = sum over j of kernel(i - j) x[j], by zero-padded FFTs.
 * FFTW is GPL, so only benchmarks link this.
 *
 * The last axis is transformed first, real-to-complex unless the form is complex. Each of its
 * frequencies then leaves a line (2D) or a plane (3D) that is transformed, multiplied and
 * transformed back while it is in cache. Lines of zeros are never transformed, and a spectrum's
 * mirror images are never stored. Across ranks, FFTW-MPI transposes once each way. */
#ifndef HTLR_BENCHMARKS_FFTW_CONVOLUTION_H
#define HTLR_BENCHMARKS_FFTW_CONVOLUTION_H

#include <complex.h>
#include <mpi.h>
#include <stdbool.h>
#include <stdint.h>

typedef struct fft_convolution fft_convolution;

typedef enum fft_symmetry {
    FFT_ASYMMETRIC,
    FFT_EVEN, /* along every axis */
    FFT_ODD   /* along axis 0, and even along the others */
} fft_symmetry;

typedef struct fft_form {
    bool single;           /* vectors and arithmetic are float, and else double */
    bool is_complex;       /* the kernel is, and vectors are (real, imaginary) pairs */
    fft_symmetry symmetry; /* of the kernel; it is trusted */
} fft_form;

/* The matrix entry for target minus source = `offset`, in cells: dim numbers. */
typedef double complex (*fft_kernel_fn)(const void *context, const int64_t *offset);

/* Collective; MPI_COMM_SELF gives the serial code. dim is 2 or 3. Plans with FFTW_MEASURE and
 * transforms the kernel. NULL, on every rank, if the shape is impossible or memory runs out. */
fft_convolution *fft_convolution_create(MPI_Comm comm, int dim, const int64_t *shape, fft_form form,
                                        fft_kernel_fn kernel, const void *context);
void fft_convolution_destroy(fft_convolution *convolution);

/* With shape[0] = `slices`, this rank's vectors are first <= i_0 < first + count, in C order. */
void fft_convolution_slab(MPI_Comm comm, int64_t slices, int64_t *first, int64_t *count);

/* Collective. x and y may be the same. */
void fft_convolution_apply(fft_convolution *convolution, const void *x, void *y);

#endif
