/* Finding the terms of a series, by a cross approximation of the matrix that has a row for each
 * block. The probes of some candidates show which few blocks span the rest. Only those are made
 * whole, and blocks at random then test the result. */
#ifndef HTLR_BLOCKS_BLENDED_REDUCE_H
#define HTLR_BLOCKS_BLENDED_REDUCE_H

#include "blocks/blended/series.h"

/* Where the results go. Threads share them. */
typedef struct htlr_reduction {
    htlr_arena *recipes, *terms;
    htlr_loss *loss; /* gains the worst block */
} htlr_reduction;

/* Local. Completes the series, with a result that depends on nothing but the kernel and the scheme.
 */
htlr_status htlr_reduce_series(const htlr_blender *blender, htlr_sampler *sampler,
                               const htlr_reduction *reduction, htlr_series *series);

#endif
