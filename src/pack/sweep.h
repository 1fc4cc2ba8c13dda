/* The two passes over a stage's clusters, on this rank's threads. */
#ifndef HTLR_PACK_SWEEP_H
#define HTLR_PACK_SWEEP_H

#include "level/stage.h"

typedef struct htlr_sweep {
    const htlr_simd_kernels *simd;
    const htlr_placement *placement;
    const htlr_tree *tree;
    int reals, channels;
    bool transposed;
    double block_scale; /* stored entries are K's divided by this */
    double *scratch;    /* htlr_sweep_scratch() doubles for each thread, the most of any level */
    int64_t scratch_size;
} htlr_sweep;

int64_t htlr_sweep_scratch(const htlr_maps *maps, int reals, const htlr_placement *placement);

/* From the members' coefficients, or the cells' values, to the stage's sources and coefficients. */
void htlr_sweep_up(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_array *members);

/* For some owned clusters: the far field from above and the level's own blocks, into the members.
 * `x` is laid out as they are. */
void htlr_sweep_down(const htlr_sweep *sweep, const htlr_stage *stage, const htlr_region *clusters,
                     const htlr_array *members, const htlr_update *update, const double *x);

#endif
