/* The kernels of the comparison that an FFT can apply. */
#ifndef HTLR_BENCHMARKS_INVARIANT_KERNELS_H
#define HTLR_BENCHMARKS_INVARIANT_KERNELS_H

#include "compared_kernel.h"

/* Yukawa's closed form is that of 3D. */
extern const compared_kernel laplace_kernel, gaussian_kernel, yukawa_kernel, matern_1_2_kernel,
    matern_3_2_kernel, dipole_kernel, helmholtz_4pi_kernel, helmholtz_25_kernel,
    helmholtz_100_kernel;

/* laplace-gradient under `cell`, and laplace-hessian under `galerkin`. */
extern const compared_kernel gradient_kernel, hessian_kernel;

#endif
