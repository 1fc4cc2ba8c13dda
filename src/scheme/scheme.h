/* The scheme: which blocks K has, and in which bases. It is the same on every rank, its size does
 * not follow the grid's, and it lives only during construction.
 *
 * The block tree is never listed. Whether a pair of clusters is a block depends on its level and
 * offset alone, so a level has one interaction for each offset. A pair exists where its parents'
 * interaction is near. */
#ifndef HTLR_SCHEME_SCHEME_H
#define HTLR_SCHEME_SCHEME_H

#include "base/arena.h"
#include "geometry/tree.h"
#include "kernel/cell_integral.h"
#include "matrix/matrix.h"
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
    int order, degree; /* sample points along an axis; the highest total degree kept */
    double allowance;  /* see htlr_allowance; 0 keeps everything */
    /* Shared: [part][basis][basis]. Only offsets that are not negative on a mirrored axis have one.
     */
    double *core;
    double block_bytes, block_entries; /* per block: those of a typical one */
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
} htlr_level;

typedef struct htlr_scheme {
    htlr_arena arena;
    const htlr_placement *placement;
    const htlr_simd_kernels *simd;
    htlr_kernel kernel;
    htlr_method method;
    double memory_limit; /* the least of any rank */
    int reals;           /* doubles in a value of the kernel */

    /* A translation-invariant kernel sees every cluster whole, so that a level's blocks repeat;
     * the overhang holds zeros. Any other kernel is known only inside the box, so its clusters are
     * clipped to the grid. */
    bool invariant;
    bool per_block;
    bool symmetric;           /* per block, and only one of each block and its transpose is kept */
    bool mirrored[HTLR_AXES]; /* k is even in this coordinate of x - y */

    htlr_tree tree;
    htlr_level levels[HTLR_MAX_LEVELS];

    htlr_cell_rule *rule;
    bool smooth;            /* Tucker blocks cover the diagonal */
    double diagonal[2];     /* of an invariant kernel */
    double far_diagonal[2]; /* what its Tucker blocks put there */
    double row_energy;      /* the mean squared 2-norm of a row of K; 0 with a fixed rank */
    int64_t evaluations;    /* of the kernel, on this rank */
} htlr_scheme;

/* Collective. The fields that do not depend on the kernel's values. */
htlr_status htlr_scheme_begin(const htlr_placement *placement, const htlr_kernel *kernel,
                              const htlr_method *method, htlr_scheme *scheme);
void htlr_scheme_release(htlr_scheme *scheme);

/* Chooses the quadrature of the diagonal, and integrates an invariant kernel. */
htlr_status htlr_scheme_prepare_diagonal(htlr_scheme *scheme, double allowance);

/* HTLR_ERROR_TOO_LARGE if a rank cannot have that many bytes. */
htlr_status htlr_scheme_afford(const htlr_scheme *scheme, double bytes);

void htlr_scheme_progress(const htlr_scheme *scheme, const char *activity, double fraction);

/* The interactions under the near ones of the level above, all of them near until they are
 * classified. */
htlr_status htlr_list_interactions(htlr_scheme *scheme, int level);
void htlr_count_interactions(htlr_level *level);

/* NULL if the level has none. */
htlr_interaction *htlr_find_interaction(const htlr_level *level, htlr_index offset);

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

/* Writes a shared core, [part][basis][basis], reflected as the interaction needs. */
void htlr_copy_core(const htlr_scheme *scheme, int level, const htlr_interaction *interaction,
                    double *core);

/* A cluster's cells: clipped to the grid, unless the kernel is invariant. */
htlr_region htlr_cluster_extent(const htlr_scheme *scheme, int level, htlr_index cluster);

/* Whether the diagonal of K lies in dense blocks. If not, it needs a correction. */
bool htlr_has_dense_diagonal(const htlr_scheme *scheme);

static inline bool htlr_is_zero(htlr_index offset) {
    return !offset.at[0] && !offset.at[1] && !offset.at[2];
}

static inline htlr_index htlr_negated(htlr_index offset) {
    return (htlr_index){{-offset.at[0], -offset.at[1], -offset.at[2]}};
}

static inline htlr_index htlr_moved(htlr_index index, htlr_index by) {
    return (htlr_index){{index.at[0] + by.at[0], index.at[1] + by.at[1], index.at[2] + by.at[2]}};
}

#endif
