/* Schwarz smoothers: S is the sum over the windows of their local inverses. The restricted one
 * keeps only the rows of each tile. The additive one keeps all, and is as symmetric and as definite
 * as the operator. */
#ifndef HTLR_MULTILEVEL_SMOOTHER_H
#define HTLR_MULTILEVEL_SMOOTHER_H

#include "multilevel/inverses.h"

typedef struct htlr_smoother htlr_smoother;

/* Collective. `op` is in the library's own layout, and its vectors have `reals` doubles a cell.
 * Takes its bytes from *memory_bytes, or fails with HTLR_ERROR_TOO_LARGE. */
htlr_status htlr_smoother_create(htlr_operator *op, int reals, htlr_smoothing smoothing,
                                 int64_t *memory_bytes, htlr_smoother **smoother);
void htlr_smoother_destroy(htlr_smoother *smoother);

/* Collective. u += S r, or the same with the adjoint of S. */
htlr_status htlr_smooth(htlr_smoother *smoother, bool adjoint, const double *r, double *u);

#endif
