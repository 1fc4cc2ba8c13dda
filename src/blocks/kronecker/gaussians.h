/* A radial function as a short sum of Gaussians, which are products over the axes:
 *
 *     R(r) = the sum over j of  w_j Re exp(-a_j r^2) + v_j Im exp(-a_j r^2)
 *
 * The rates a_j are real where that will do, and then v_j = 0. A function that oscillates needs
 * some complex ones, or its weights would be huge and cancel. All of a kernel's functions share
 * their rates, so that their products share bands. */
#ifndef HTLR_BLOCKS_KRONECKER_GAUSSIANS_H
#define HTLR_BLOCKS_KRONECKER_GAUSSIANS_H

#include <complex.h>

#include "blocks/kronecker/radial.h"

enum { HTLR_MAX_GAUSSIANS = 64 };

typedef struct htlr_gaussian {
    double log_size, phase;                      /* of the rate; the phase is 0 for a real one */
    double complex weights[HTLR_MAX_RADIALS][2]; /* w and v; real unless the kernel is complex */
} htlr_gaussian;

typedef struct htlr_gaussians {
    int count;
    htlr_gaussian list[HTLR_MAX_GAUSSIANS];
} htlr_gaussians;

/* The kernel as monomials times Gaussians. */
typedef struct htlr_fit {
    htlr_form form; /* without pieces where there is no fit */
    htlr_gaussians sum;
} htlr_fit;

static inline double complex htlr_gaussian_rate(const htlr_gaussian *gaussian) {
    return cexp(gaussian->log_size + I * gaussian->phase);
}

/* What multiplies a Gaussian's real part in a piece, or its imaginary part. */
static inline double complex htlr_piece_weight(const htlr_piece *piece,
                                               const htlr_gaussian *gaussian, int part) {
    return piece->factor * gaussian->weights[piece->radial][part];
}

/* Local. Adds to `sum`, which may start empty, until its error on the shells is within `allowed`.
 * *fits says whether it came to that. */
htlr_status htlr_fit_gaussians(const htlr_radials *radials, htlr_error allowed, htlr_gaussians *sum,
                               bool *fits);

/* Local. Refits a sum with its Gaussian number `pinned` held at `place` along the curve of its real
 * ones, which run from narrow to wide, and with a few more past it. The sum changes only if it then
 * still fits. */
htlr_status htlr_refit_pinned(const htlr_radials *radials, htlr_error allowed, int pinned,
                              double place, htlr_gaussians *sum, bool *fits);

#endif
