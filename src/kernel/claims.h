/* Spot checks of what a callback declares. */
#ifndef HTLR_KERNEL_CLAIMS_H
#define HTLR_KERNEL_CLAIMS_H

#include "geometry/grid.h"
#include "kernel/kernel.h"

/* Two sums over the sampled values. Ranks with the same kernel find the same, up to rounding. */
typedef struct htlr_fingerprint {
    double sum, magnitude;
} htlr_fingerprint;

/* Samples pairs of cells at all distances, the same on every rank, and fails with
 * HTLR_ERROR_KERNEL on one that belies a declaration by more than the relative `slack`. */
htlr_status htlr_check_claims(const htlr_kernel *kernel, const htlr_grid *grid, double slack,
                              htlr_fingerprint *fingerprint);

#endif
