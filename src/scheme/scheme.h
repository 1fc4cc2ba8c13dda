/* The scheme: which blocks K has, and in which bases. It is plain data, the same on every rank, and
 * its size does not follow the grid's. It lives only during construction.
 *
 * The block tree is never listed. Whether a pair of clusters is a block depends on its level and
 * offset alone, so a level has one interaction for each offset. A pair exists where its parents'
 * interaction is near. */
#ifndef HTLR_SCHEME_SCHEME_H
#define HTLR_SCHEME_SCHEME_H

#include "base/arena.h"
#include "geometry/tree.h"
#include "scheme/correction.h"
#include "simd/simd.h"
#include "tensor/polynomials.h"

typedef enum htlr_interaction_kind {
    HTLR_NEAR,   /* divided among the children; dense between leaves */
    HTLR_FAR,    /* a Tucker block */
    HTLR_DROPPED /* negligible */
} htlr_interaction_kind;

typedef struct htlr_interaction {
    htlr_index offset; /* source minus target */
    htlr_interaction_kind kind;
    /* Some pairs at this offset lie inside a coarser Tucker or dropped block. The interaction must
     * not be near, or its children would be counted twice. */
    bool covered;
    double terms;      /* that matter on a cluster, before any recompression */
    int order, degree; /* sample points along an axis; the highest total degree kept */
    double allowance;  /* see htlr_allowance; 0 keeps everything */
    /* Shared: [plane][basis][basis]. Only offsets that are not negative on a mirrored axis have
     * one.
     */
    double *core;
} htlr_interaction;

/* A product of one polynomial for each axis. */
typedef struct htlr_term {
    int degrees[HTLR_AXES];
} htlr_term;

/* Orthonormal functions on a cluster, in which its Tucker blocks are written, for targets and
 * sources alike. Those of one parity are consecutive. */
typedef struct htlr_basis {
    int size, term_count;
    htlr_term *terms;
    double *vectors;    /* [size][term_count], or NULL where the functions are the terms */
    double *importance; /* orders the functions; the singular value, where there is one */
    int *parity;        /* bit k: odd along mirrored axis k */
} htlr_basis;

typedef struct htlr_level {
    int64_t interaction_count, far_count, near_count;
    htlr_interaction *interactions; /* by ascending offset */
    htlr_basis basis;               /* empty above the first level with a far interaction */
    double error_share; /* of the squared tolerance, for the blocks between its members */
    const void *plan;   /* what a back end that made the scheme put here, in place of the above */
    /* Where not 0, so many clusters fill a period along that axis, and an offset stands for all
     * that differ from it by whole turns. One of half a turn is positive; but along a mirrored axis
     * it is listed with both signs. */
    int64_t rings[HTLR_AXES];
    bool both_signs[HTLR_AXES];
} htlr_level;

typedef struct htlr_scheme {
    htlr_arena arena;
    htlr_block_shape shape;

    /* A translation-invariant kernel sees every cluster whole, so that a level's blocks repeat;
     * the overhang holds zeros. Any other kernel is known only inside the box, so its clusters are
     * clipped to the grid. */
    bool invariant;
    bool has_cores;               /* the far interactions hold them */
    bool symmetric;               /* a block stands for its transpose too */
    bool mirrored[HTLR_AXES];     /* each plane of k is even or odd in this coordinate of x - y */
    uint8_t odd[HTLR_MAX_PLANES]; /* see htlr_odd_axes */
    bool reciprocal;              /* k is declared symmetric */
    bool has_interface;           /* see measure/interface.h */

    /* Whether levels may have rings. Without them a periodic kernel is just one that is singular
     * at more offsets. It is set before the scheme is made. */
    bool wraps;

    htlr_tree tree;
    htlr_level levels[HTLR_MAX_LEVELS];
    htlr_correction correction;

    /* Where the blocks are those of the radial part alone: what scales them, or else NULL. The
     * centre is what they lack of a zero diagonal. */
    struct htlr_scalings *scalings;
    double scaled_centre[HTLR_MAX_REALS];

    double finest; /* the width in cells of the kernel's finest feature, if its maker found that */
} htlr_scheme;

static inline bool htlr_is_leaf_level(const htlr_scheme *scheme, int level) {
    return level + 1 == scheme->tree.levels;
}

/* The mirrored axes along which a plane is odd. */
static inline unsigned htlr_odd_axes(const htlr_scheme *scheme, int plane) {
    return scheme->odd[plane] &
           (scheme->mirrored[0] | scheme->mirrored[1] << 1 | scheme->mirrored[2] << 2);
}

/* The room that listing them takes. */
int64_t htlr_most_interactions(const htlr_scheme *scheme, int level);

/* The interactions under the near ones of the level above, all of them near until they are
 * classified. */
htlr_status htlr_list_interactions(htlr_scheme *scheme, int level);
void htlr_count_interactions(htlr_level *level);

/* For each unknown: the entries of a level's far blocks, roughly and before any recompression; and
 * those of its near blocks, were they dense. */
double htlr_far_entries(const htlr_scheme *scheme, int level);
double htlr_dense_entries(const htlr_scheme *scheme, int level);

/* NULL if the level has none. */
htlr_interaction *htlr_find_interaction(const htlr_level *level, htlr_index offset);

/* What a near interaction's blocks count for: a half for each axis along which it is listed twice.
 */
double htlr_interaction_weight(const htlr_level *level, htlr_index offset);

/* The interaction between two children of clusters `offset` apart on `level`. */
htlr_interaction *htlr_child_interaction(const htlr_scheme *scheme, int level, htlr_index offset,
                                         htlr_index target, htlr_index source);

/* The mirror image of an interaction that holds the core, and the axes that were reflected to reach
 * it. */
htlr_interaction *htlr_mirror_interaction(const htlr_scheme *scheme, int level,
                                          const htlr_interaction *interaction, unsigned *reflected);

/* The mirrored axes along which `offset` is not zero; 2^their number offsets share one core. */
unsigned htlr_orbit_axes(const htlr_scheme *scheme, htlr_index offset);
bool htlr_holds_core(const htlr_scheme *scheme, int level, const htlr_interaction *interaction);

/* Writes one plane of a shared core, [basis][basis], reflected as the interaction needs. */
void htlr_copy_core(const htlr_scheme *scheme, int level, const htlr_interaction *interaction,
                    int plane, double *core);

/* The clusters of a level that have a source at `offset`. */
htlr_region htlr_targets_at(const htlr_scheme *scheme, int level, htlr_index offset);

/* A cluster's cells: clipped to the grid, unless the kernel is invariant. */
htlr_region htlr_cluster_extent(const htlr_scheme *scheme, int level, htlr_index cluster);

#endif
