/* The built-in kernels. The scalar ones are functions of r = |x - y|, and the first three are the
 * Green's functions of -Laplacian, -Laplacian + kappa^2 and -Laplacian - k^2:
 *
 *                 1D                        2D                    3D
 *     laplace     -r / 2                    -log(r) / (2 pi)      1 / (4 pi r)
 *     yukawa      exp(-kappa r) / 2 kappa   K0(kappa r) / (2 pi)  exp(-kappa r) / (4 pi r)
 *     helmholtz   i exp(i k r) / (2 k)      (i / 4) H0(k r)       exp(i k r) / (4 pi r)
 *     gaussian    exp(-r^2 / (2 sigma^2))
 *     matern      2 (z / 2)^nu K_nu(z) / Gamma(nu), with z = sqrt(2 nu) r / length
 *
 * kappa and k may be complex. The two are then one kernel, with kappa = -i k.
 *
 * With d = x - y, the others are B(r) d, or A(r) I + B(r) d d^T:
 *
 *     laplace-gradient   grad laplace
 *     laplace-hessian    grad grad laplace
 *     maxwell            (k^2 I + grad grad) helmholtz
 *     stokes             2D: (-I log r + d d^T / r^2) / (4 pi)
 *                        3D: (I / r + d d^T / r^3) / (8 pi) */
#ifndef HTLR_KERNEL_BUILTIN_H
#define HTLR_KERNEL_BUILTIN_H

#include <complex.h>
#include <stdbool.h>
#include <stdint.h>

#include "simd/simd.h"

enum { HTLR_MAX_KEYS = 2 };

/* Which complex values a parameter may take: those at which the kernel does not grow with r. */
typedef enum htlr_half_plane {
    HTLR_ONLY_REAL,
    HTLR_RIGHT_HALF, /* a rate of decay: the real part is not negative */
    HTLR_UPPER_HALF  /* a wavenumber: the imaginary part is not negative */
} htlr_half_plane;

/* A parameter. A real one is positive, and the bounds are on the modulus of a complex one. One that
 * is optional and not given is 0. */
typedef struct htlr_key {
    const char *name;
    double least, most;
    bool optional;
    htlr_half_plane plane;
} htlr_key;

/* Parameters are the real parts in the order of the keys, and from HTLR_MAX_KEYS on the imaginary
 * parts. */
static inline bool htlr_has_complex_parameter(const double *parameters) {
    for (int k = 0; k < HTLR_MAX_KEYS; k++)
        if (parameters[HTLR_MAX_KEYS + k] != 0)
            return true;
    return false;
}

/* A built-in kernel, ready to be evaluated. */
typedef struct htlr_builtin {
    const struct htlr_family *family;
    const double *parameters;
    int dim;
    const htlr_simd_kernels *simd;
} htlr_builtin;

/* The values at `count` squared distances, which it may overwrite. For a vector they are those of
 * B, and for a dyad those of A and then those of B. */
typedef void (*htlr_profile_fn)(const htlr_builtin *kernel, int count, double *squares,
                                double *values);

typedef enum htlr_tensor_form { HTLR_NUMBER, HTLR_VECTOR, HTLR_DYAD } htlr_tensor_form;

/* The harmonic kernels are laplace and those made from it. Where laplace is a weighted integral of
 * exp(-t r^2) over t, each is the same integral of that times t^power (a I + b t d d^T), or for a
 * vector b t d. */
typedef struct htlr_gaussian_form {
    double a, b;
    int power;
} htlr_gaussian_form;

typedef struct htlr_family {
    const char *name, *usage;
    htlr_profile_fn profile;
    bool is_complex;  /* with real parameters too */
    int finite_up_to; /* the highest dimension in which it is finite at r = 0 */
    htlr_key keys[HTLR_MAX_KEYS];
    htlr_tensor_form form;
    /* It is (k^2 I + grad grad) G, for the Green's function of its k or of k = 0, and so holds a
     * delta. */
    bool has_delta;
    htlr_gaussian_form harmonic; /* or zero */
} htlr_family;

/* Whether the values are complex. */
static inline bool htlr_builtin_is_complex(const htlr_family *family, const double *parameters) {
    return family->is_complex || htlr_has_complex_parameter(parameters);
}

/* NULL past the last one. */
const htlr_family *htlr_builtin_family(int index);

/* G(r) and G'(r) / r in 2 or 3 dimensions: of `helmholtz`, or for k = 0 of `laplace`. */
void htlr_green(int dim, double complex k, double r, double complex *value, double complex *slope);

/* Arrays are those of htlr_kernel_fn. */
void htlr_builtin_values(const htlr_builtin *kernel, int64_t count, const double *x,
                         const double *y, double *values);

/* planes[p * HTLR_ROW_SIZE + i] is plane p of the row's i-th value, from the squared distances,
 * which are overwritten. */
void htlr_builtin_row(const htlr_builtin *kernel, const htlr_point_row *row, double *squares,
                      double *planes);

#endif
