/* A stencil at work on the packs of one stage. */
#ifndef HTLR_BLOCKS_SHARED_CONVOLVE_H
#define HTLR_BLOCKS_SHARED_CONVOLVE_H

#include "blocks/shared/stencil.h"
#include "pack/sweep.h"

enum { HTLR_MAX_FRESH = 12 };

/* A stage's layout. */
typedef struct htlr_convolution {
    htlr_sweep sweep;
    const htlr_stencil *stencils[2]; /* for K, and for its transpose */
    htlr_neighbours *neighbours[2];  /* for each orbit of each */
    int fresh_count;
    int64_t fresh[HTLR_MAX_FRESH]; /* the packs to prefetch, as offsets from the one in hand */
} htlr_convolution;

/* About the part of the packs of `owned` that have a lane in the strips along each of these axes.
 */
double htlr_share_in_strips(const htlr_extent *extent, const htlr_region *owned, unsigned axes);

/* Completes one that has its packing and its stencils, and gives the stage's sources their strides.
 */
htlr_status htlr_convolution_prepare(const htlr_placement *placement, htlr_arena *arena,
                                     htlr_stage *stage, htlr_convolution *convolution);

#endif
