/* The rival on a uniform grid: y[i] = sum over j of kernel(i - j) x[j], by zero-padded FFTs.
 * FFTW is GPL, so only benchmarks link this.
 *
 * The last axis is transformed first, real-to-complex unless the form is complex. Each of its
 * frequencies then leaves a line (2D) or a plane (3D) that is transformed, multiplied and
 * transformed back while it is in cache. Lines of zeros are never transformed, and a spectrum's
 * mirror images are never stored. Across ranks, FFTW-MPI transposes once each way. Each component
 * of a field is transformed once, whatever the kernel's shape. */
#ifndef HTLR_BENCHMARKS_FFTW_CONVOLUTION_H
#define HTLR_BENCHMARKS_FFTW_CONVOLUTION_H

#include "fftw_form.h"

/* Collective; MPI_COMM_SELF gives the serial code. dim is 2 or 3. Plans with FFTW_MEASURE and
 * transforms the kernel. NULL, on every rank, if the shape or the form is impossible, or memory
 * runs out. */
fft_convolution *fft_convolution_create(MPI_Comm comm, int dim, const int64_t *shape, fft_form form,
                                        fft_kernel_fn kernel, const void *context);
void fft_convolution_destroy(fft_convolution *convolution);

/* Collective. x and y may be the same. */
void fft_convolution_apply(fft_convolution *convolution, const void *x, void *y);

#endif
