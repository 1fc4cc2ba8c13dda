/* The sparse inverse factors of an operator on scattered unknowns (Vecchia's approximation).
 *
 * Let S hold unknown i and a few of its predecessors (pattern.h), and G be the inverse of A on S.
 * With G_i for its column i and G^i for its row i,
 *
 *     M = U L = the sum over i of  G_i (G_ii)^-1 G^i.
 *
 * If S held all predecessors, M would be the inverse of A. Scaling A's rows or columns scales M
 * alike, and M is self-adjoint and definite in any weighted inner product in which A is. */
#ifndef HTLR_FACTOR_FACTOR_H
#define HTLR_FACTOR_FACTOR_H

#include "operator/operator.h"

typedef struct htlr_sparse_factor htlr_sparse_factor;

/* Collective. `norm` is roughly that of A. Fails with HTLR_ERROR_TOO_LARGE, or with
 * HTLR_ERROR_CONVERGENCE where A should be `definite` and is found not to be. */
htlr_status htlr_factor_create(htlr_operator *op, double norm, bool definite,
                               htlr_sparse_factor **factor);

/* Collective. Safe on NULL, after the operator is gone, and after MPI_Finalize. */
void htlr_factor_destroy(htlr_sparse_factor *factor);

int64_t htlr_factor_bytes(const htlr_sparse_factor *factor);

/* Collective, as htlr_map_fn, on the caller's vectors. r and z may be the same. */
htlr_status htlr_factor_apply(void *factor, int reals, const double *r, double *z);

#endif
