/* An operator's exact matrix, assembled and factored. */
#ifndef HTLR_DENSE_DENSE_H
#define HTLR_DENSE_DENSE_H

#include "operator/operator.h"

typedef struct htlr_dense htlr_dense;

/* Collective. With `multiplies` the matrix is kept beside its factors. Fails with
 * HTLR_ERROR_TOO_LARGE beyond `memory_bytes`, and with HTLR_ERROR_CONVERGENCE on a zero pivot. */
htlr_status htlr_dense_create(htlr_operator *op, bool multiplies, int64_t memory_bytes,
                              htlr_dense **dense);

/* Collective. Safe on NULL, and after MPI_Finalize. */
void htlr_dense_destroy(htlr_dense *dense);

/* Collective, as htlr_map_fn: y = A x, and y = A^-1 x. x and y may be the same. */
htlr_status htlr_dense_multiply(void *dense, int reals, const double *x, double *y);
htlr_status htlr_dense_solve(void *dense, int reals, const double *x, double *y);

#endif
