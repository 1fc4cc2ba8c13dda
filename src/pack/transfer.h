/* What the back ends that work on packs have in common on one level, the same on every rank: the
 * transfer between a cluster's members and its own coefficients, and how far its blocks reach. */
#ifndef HTLR_PACK_TRANSFER_H
#define HTLR_PACK_TRANSFER_H

#include <stdlib.h>

#include "level/backend.h"
#include "pack/fold.h"

/* Bit k of an outline: the cluster is the last along axis k, and is clipped there. */
enum { HTLR_OUTLINES = 8 };

/* How far a level's near interactions reach, and how they go round the periodic axes.
 *
 * Where clusters do not fill a period, those in a *strip* at either face meet the other's at
 * offsets of nearly the whole axis. The axis is then closed to a ring all the same, with a gap of
 * zeros that no other offset gets across. */
typedef struct htlr_extent {
    int64_t reach[HTLR_AXES];                  /* of the offsets that do not join strips */
    int64_t strips[HTLR_AXES];                 /* their depth, or 0 */
    int64_t gaps[HTLR_AXES], rings[HTLR_AXES]; /* the second with the gap; 0 along an open axis */
} htlr_extent;

/* The axes along which an offset joins the strips. */
static inline unsigned htlr_strip_axes(const htlr_extent *extent, htlr_index offset) {
    unsigned axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        axes |= (unsigned)(extent->strips[axis] && llabs(offset.at[axis]) > extent->reach[axis])
                << axis;
    return axes;
}

typedef struct htlr_transfer {
    htlr_block_shape shape;
    htlr_region members;
    int basis;
    htlr_fold fold;

    /* From folded rows to the cluster's own coefficients, and back. */
    unsigned clipped; /* the axes along which outlines differ */
    htlr_sparse up[HTLR_OUTLINES], down[HTLR_OUTLINES];
    int64_t values; /* of both, for a whole cluster */

    /* Whether there are blocks between the members of this level's clusters, and how far apart
     * those clusters can be. */
    bool coupled;
    htlr_extent extent;
    int source_rows; /* what a cluster gives to its neighbours, in each channel */
} htlr_transfer;

bool htlr_is_coupled(const htlr_scheme *scheme, int level);

/* Of the near interactions of a level that is coupled; otherwise zero. */
htlr_extent htlr_find_extent(const htlr_scheme *scheme, int level);

/* The bytes of a level's transfer, with no work. False unless the level has polynomial bases. */
bool htlr_transfer_estimate(const htlr_scheme *scheme, int level, htlr_estimate *estimate);

/* `by_child` is the fold's. */
htlr_status htlr_transfer_compile(const htlr_simd_kernels *simd, const htlr_scheme *scheme,
                                  int level, bool by_child, htlr_arena *arena,
                                  htlr_transfer *transfer);

/* To contract and expand one cluster, for each input channel. */
double htlr_transfer_flops(const htlr_transfer *transfer);

/* The clusters of `among` that have this outline. */
htlr_region htlr_clusters_of_outline(const htlr_tree *tree, int level,
                                     const htlr_transfer *transfer, unsigned outline,
                                     const htlr_region *among);

#endif
