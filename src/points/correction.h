/* What K on scattered unknowns has beyond the sum over point values: another diagonal, and on a
 * mesh the differences D between nearby cells,
 *
 *     K[i][j] = (k(x_i, x_j) + D[i][j]) w_j.
 *
 * A pair is held once, in the row of its smaller cell, so no row grows with the mesh. A row's
 * *home* is a rank that holds its neighbours' rows too, whichever ranks the caller gave the cells.
 */
#ifndef HTLR_POINTS_CORRECTION_H
#define HTLR_POINTS_CORRECTION_H

#include "kernel/kernel.h"
#include "parallel/link.h"
#include "parallel/placement.h"

/* The blocks of a pair, with i its row and j its partner. */
typedef enum htlr_pair_form {
    HTLR_NO_PAIRS,
    HTLR_TO_TARGET, /* D[i][j], where i is a separate target */
    HTLR_MIRRORED,  /* D[i][j], whose transpose is D[j][i] */
    HTLR_BOTH_WAYS  /* D[i][j], then D[j][i] */
} htlr_pair_form;

/* An unknown or a target, and where the caller holds it. Targets are placed after the unknowns. */
typedef struct htlr_member {
    int64_t index;
    int32_t rank, place;
} htlr_member;

/* The rows whose home is this rank. */
typedef struct htlr_near_pairs {
    htlr_pair_form form; /* the same on all ranks */
    int64_t rows, member_count;
    htlr_member *members;
    int64_t *starts;
    int32_t *owners, *partners; /* members: of each row, and of each pair, by ascending index */
    double *blocks;             /* [pair][block][plane] */
    htlr_arena arena;
} htlr_near_pairs;

static inline int htlr_pair_blocks(htlr_pair_form form) {
    return form == HTLR_BOTH_WAYS ? 2 : 1;
}

/* Starts zeroed, and then adds nothing. */
typedef struct htlr_pair_correction {
    const htlr_placement *placement;
    htlr_block_shape shape;
    int64_t counts[2]; /* this rank's unknowns, and its separate targets */
    double *own,
        *added; /* NULL, or the diagonal of K and what it adds to the sum: [point][plane] */
    htlr_near_pairs pairs;

    /* Values are [unknowns] [targets] [members from other ranks], for each channel. */
    int32_t *places; /* of the members there */
    int64_t stride;
    int copies; /* of `out`, as threads add to the same places */
    double *in, *out;
    htlr_link link;
    htlr_graph *graph;
    htlr_arena arena;
} htlr_pair_correction;

static inline bool htlr_corrects(const htlr_pair_correction *c) {
    return c->own || c->pairs.form != HTLR_NO_PAIRS;
}

/* Local. `own`, from the correction's arena, takes the place of the diagonal at these points. */
htlr_status htlr_correction_set_own(htlr_pair_correction *c, const htlr_kernel *kernel,
                                    const double *x, const double *weights, double *own);

/* Collective. Prepares for products, once the diagonal and the pairs are there. */
htlr_status htlr_correction_connect(htlr_pair_correction *c);

/* Collective. Safe after MPI_Finalize. */
void htlr_correction_release(htlr_pair_correction *c);

/* Collective. The product of D diag(weights), or of its transpose, with one vector in channels.
 * With `diagonal`, what that adds is included. The result lasts until the next call. */
htlr_status htlr_correction_apply(const htlr_pair_correction *c, bool transposed, bool diagonal,
                                  const double *weights, const double *x, htlr_channels *result);

#endif
