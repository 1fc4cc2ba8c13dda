/* The linear maps of one level, ready for the apply and the same on every rank. */
#ifndef HTLR_PACK_TRANSFER_H
#define HTLR_PACK_TRANSFER_H

#include "blocks/shared/stencil.h"

/* Bit k of a shape: the cluster is the last along axis k, and is clipped there. */
enum { HTLR_SHAPES = 8 };

typedef struct htlr_maps {
    htlr_region members;
    int member_rows, basis;
    htlr_fold fold;

    /* From folded rows to the cluster's own coefficients, and back. */
    unsigned clipped; /* the axes along which shapes differ */
    htlr_sparse up[HTLR_SHAPES], down[HTLR_SHAPES];
    int64_t transfer_values; /* of both, for a whole cluster */

    /* Whether there are blocks between the members of this level's clusters, and how far apart
     * those clusters can be. */
    bool coupled;
    int64_t reach[HTLR_AXES];
    int source_rows; /* what a cluster gives to its neighbours, in each channel */

    /* Shared blocks: for K, and for its transpose where that differs. */
    int stencil_count;
    htlr_stencil stencils[2];
    int64_t stencil_bytes;

    bool stored; /* coupled, by blocks kept one by one */
} htlr_maps;

/* Fills maps[level] for every level; their arrays come from `arena`. Stencils stay empty on levels
 * where `subdomain` owns no cluster. Refuses what will not fit. */
htlr_status htlr_maps_compile(htlr_scheme *scheme, const htlr_region *subdomain, htlr_arena *arena,
                              htlr_maps *maps);

/* The clusters of `among` that have this shape. */
htlr_region htlr_clusters_of_shape(const htlr_tree *tree, int level, const htlr_maps *maps,
                                   unsigned shape, const htlr_region *among);

#endif
