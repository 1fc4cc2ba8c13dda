/* A stage is one rank's part of one level of the tree: what the apply driver moves between ranks
 * and between levels, and a back end that does the rest.
 *
 * A level's blocks join the *members* of its clusters: their children, or on the last level their
 * cells. So the coefficients of one stage are the members of the stage above. */
#ifndef HTLR_LEVEL_STAGE_H
#define HTLR_LEVEL_STAGE_H

#include "geometry/tree.h"
#include "kernel/shape.h"
#include "level/relay.h"
#include "level/stopwatch.h"
#include "parallel/placement.h"

/* Whose stages are being laid out: this rank's, or for a plan any rank's. */
typedef struct htlr_seat {
    const htlr_placement *placement;
    const htlr_tree *tree;
    const htlr_partition *partition;
    int rank;
    htlr_region subdomain;
} htlr_seat;

typedef struct htlr_stage {
    const struct htlr_backend *backend;
    void *blocks; /* the back end's: the level as it compiled it */
    void *layout; /* the back end's: how this rank holds it */
    int level;
    bool leaf;

    htlr_array sources; /* the members as the blocks read them, other ranks' too */
    htlr_relay halo;    /* of the sources */
    bool scatters;      /* transposed blocks write to other ranks' members, and read no halo */

    htlr_array coefficients; /* the clusters' own: contracted on the way up, then the far field */
    htlr_relay lineage;      /* of those that belong to another rank's stage above */
    htlr_direction ascent, descent;

    int64_t scratch_size; /* doubles for each thread */
} htlr_stage;

/* One batch of channels on its way through the stages. */
typedef struct htlr_pass {
    const htlr_simd_kernels *simd;
    const htlr_placement *placement;
    const htlr_tree *tree;
    htlr_block_shape shape; /* as it is applied: in a transpose, that of the transpose */
    int channels;           /* on the way up: htlr_inputs for each vector */
    bool transposed;
    double *scratch; /* `scratch_size` doubles for each thread, the most that any stage asks for */
    int64_t scratch_size;
    htlr_stopwatch *watch; /* or NULL */
} htlr_pass;

/* The real vectors of one component: the vectors, or of complex ones the parts. */
static inline int htlr_pass_parts(const htlr_pass *pass) {
    return pass->channels / pass->shape.columns;
}

/* The channels on the way down. */
static inline int htlr_pass_results(const htlr_pass *pass) {
    return htlr_pass_parts(pass) * pass->shape.rows;
}

/* The channel of one such part of a component, where a vector has that many components. */
static inline int htlr_channel_of(const htlr_pass *pass, int components, int part, int component) {
    const int reals = pass->shape.reals;
    return (part / reals * components + component) * reals + part % reals;
}

/* Where a stage's results go: members = alpha * result + shift * x + beta * members. `x` is laid
 * out as they are; NULL will do without a shift. */
typedef struct htlr_outlet {
    const htlr_array *members;
    htlr_update update;
    const double *x;
} htlr_outlet;

static inline double *htlr_thread_scratch(const htlr_pass *pass, int thread) {
    return pass->scratch + thread * pass->scratch_size;
}

/* Between two arrays of one row in lines, for all channels of the pass. */
void htlr_copy_lines(const htlr_pass *pass, const htlr_region *region, const htlr_array *from,
                     const htlr_array *to);

/* Leaves join their cells by near blocks, and all other clusters their children by far ones. */
static inline htlr_lap htlr_blocks_lap(const htlr_stage *stage) {
    return stage->leaf ? HTLR_APPLYING_NEAR : HTLR_APPLYING_FAR;
}

#endif
