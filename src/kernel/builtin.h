/* The built-in kernels. All are functions of r = |x - y|, and the first three are the Green's
 * functions of -Laplacian, -Laplacian + kappa^2 and -Laplacian - k^2:
 *
 *                 1D                        2D                    3D
 *     laplace     -r / 2                    -log(r) / (2 pi)      1 / (4 pi r)
 *     yukawa      exp(-kappa r) / 2 kappa   K0(kappa r) / (2 pi)  exp(-kappa r) / (4 pi r)
 *     helmholtz   i exp(i k r) / (2 k)      (i / 4) H0(k r)       exp(i k r) / (4 pi r)
 *     gaussian    exp(-r^2 / (2 sigma^2))
 *     matern      2 (z / 2)^nu K_nu(z) / Gamma(nu), with z = sqrt(2 nu) r / length */
#ifndef HTLR_KERNEL_BUILTIN_H
#define HTLR_KERNEL_BUILTIN_H

#include "kernel/kernel.h"

/* A kernel's `parameters` are its keys, in the order above. A Gaussian's sigma = 0 stands for
 * sqrt(dim). */
enum { HTLR_LAPLACE, HTLR_GAUSSIAN, HTLR_YUKAWA, HTLR_HELMHOLTZ, HTLR_MATERN, HTLR_FAMILIES };

void htlr_builtin_values(const htlr_kernel *kernel, int64_t count, const double *x, const double *y,
                         double *values);

#endif
