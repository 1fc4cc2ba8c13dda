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

#include <stdbool.h>
#include <stdint.h>

enum { HTLR_MAX_KEYS = 2 };

/* A positive parameter. One that is optional and not given is 0. */
typedef struct htlr_key {
    const char *name;
    double least, most;
    bool optional;
} htlr_key;

/* The values at `count` squared distances, which it may overwrite. `parameters` are in the order of
 * the keys. */
typedef void (*htlr_profile_fn)(int dim, const double *parameters, int count, double *squares,
                                double *values);

typedef struct htlr_family {
    const char *name, *usage;
    htlr_profile_fn profile;
    bool is_complex;
    int finite_up_to; /* the highest dimension in which it is finite at r = 0 */
    htlr_key keys[HTLR_MAX_KEYS];
} htlr_family;

/* NULL past the last one. */
const htlr_family *htlr_builtin_family(int index);

/* Arrays are those of htlr_kernel_fn. */
void htlr_builtin_values(const htlr_family *family, const double *parameters, int dim,
                         int64_t count, const double *x, const double *y, double *values);

#endif
