/* Shared blocks, compiled for the apply.
 *
 * All blocks between the members of two clusters form one matrix M(O), which depends only on the
 * clusters' offset O: dense entries on the last level, and the children's cores above it. Every
 * cluster of the level then takes sum over O of M(O) x(cluster + O): a matrix product, with
 * clusters along the lanes.
 *
 * Offsets that are mirror images form an orbit, and in folded rows their matrices differ only by
 * signs. So the orbit's sources are added and subtracted first, and one matrix serves them all. */
#ifndef HTLR_BLOCKS_SHARED_STENCIL_H
#define HTLR_BLOCKS_SHARED_STENCIL_H

#include "measure/builder.h"
#include "pack/transfer.h"

typedef struct htlr_orbit {
    htlr_index offset;
    unsigned axes;             /* bit g of a neighbour's number reflects the g-th of these */
    int slots[HTLR_MAX_ORBIT]; /* see htlr_neighbours */
} htlr_orbit;

/* Combines the folded rows row, ..., row + rows - 1 of an orbit's sources into the step's input,
 * from its row `to` on. */
typedef struct htlr_gather {
    int32_t orbit, row, rows, to;
} htlr_gather;

/* Some rows of one component of the input, and the columns of the matrices that act on it. */
typedef struct htlr_step {
    int component, gather_count;
    unsigned strip_axes; /* of its orbits; see htlr_extent */
    const htlr_gather *gathers;
    htlr_sparse matrix;
} htlr_step;

/* Each component of the result has its rows, and for a complex kernel twice as many: the products
 * with its imaginary part follow. */
typedef struct htlr_stencil {
    int64_t orbit_count, step_count;
    htlr_orbit *orbits;
    htlr_step *steps;
    /* 2 or 3 where the orbits that join no strips are those of the adjacent clusters, mirrored
     * along every axis. The gathers of such a step then have the same rows, and the slots of
     * combine_adjacent. Otherwise 0. */
    int adjacent_dim;
    int step_rows;                /* the most in a step's input */
    int64_t values;               /* in all matrices */
    double flops[1 << HTLR_AXES]; /* for one cluster, by the steps' strip axes */
} htlr_stencil;

/* At most this much, and this much more while it is being compiled. */
double htlr_stencil_bytes(const htlr_scheme *scheme, int level, double *transient);

htlr_status htlr_stencil_compile(htlr_builder *builder, const htlr_scheme *scheme, int level,
                                 const htlr_fold *fold, bool transposed, htlr_arena *arena,
                                 htlr_stencil *stencil);

#endif
