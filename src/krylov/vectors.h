/* Distributed vectors, real or complex, and the threaded loops that Krylov methods run on them. */
#ifndef HTLR_KRYLOV_VECTORS_H
#define HTLR_KRYLOV_VECTORS_H

#include <complex.h>

#include "parallel/placement.h"

typedef struct htlr_space {
    const htlr_placement *placement;
    int reals;      /* doubles in an entry */
    int64_t length; /* doubles on this rank */
} htlr_space;

/* Local. out = alpha x + beta y. A term whose factor is zero is not read, and out may be either. */
void htlr_combine(const htlr_space *space, double alpha, const double *x, double beta,
                  const double *y, double *out);

/* Local. out = 2^shift x, even where 2^shift is no double. out may be x. */
void htlr_shift_exponents(const htlr_space *space, int shift, const double *x, double *out);

/* Collective. The real part of x^H y, each entry weighted if `weights` is not NULL. */
htlr_status htlr_dot(const htlr_space *space, const double *weights, const double *x,
                     const double *y, double *dot);

/* Collective. Right whenever the norm is a double. */
htlr_status htlr_norm(const htlr_space *space, const double *x, double *norm);

/* Collective. The largest magnitude of a part, or infinity if one is not finite. */
htlr_status htlr_largest(const htlr_space *space, const double *x, double *largest);

typedef struct htlr_basis_view {
    int count;
    double *const *vectors;
} htlr_basis_view;

/* Local. w = scale (w - the sum of factors[j] basis[j]). */
void htlr_subtract_basis(const htlr_space *space, htlr_basis_view basis,
                         const double complex *factors, double scale, double *w);

/* Collective, in one pass and one reduction. Subtracts as above unless `factors` is NULL; then
 * dots[j] = basis[j]^H w, and dots[count] = w^H w. */
htlr_status htlr_project(const htlr_space *space, htlr_basis_view basis,
                         const double complex *factors, double *w, double complex *dots);

#endif
