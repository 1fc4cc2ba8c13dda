/* The multilevel preconditioner: a Schwarz smoother S on each grid, and a dense solve on the last.
 * With C for the correction from the coarser grids, it is one of
 *
 *     a cycle             u = S r;  u += C (r - A u)
 *     a symmetric cycle   the same, and then u += S^H (r - A u)
 *     a sum               u = S r + C r, with the additive smoother.
 *
 * A cycle takes a tenth of the iterations where it works. The sum is definite wherever A is. */
#ifndef HTLR_MULTILEVEL_MULTILEVEL_H
#define HTLR_MULTILEVEL_MULTILEVEL_H

#include "multilevel/smoother.h"
#include "multilevel/survey.h"

typedef struct htlr_multilevel htlr_multilevel;

/* Collective. `op` is on a grid. This is cheap: it looks only at the first level. */
htlr_status htlr_multilevel_create(htlr_operator *op, bool symmetric, htlr_multilevel **multilevel);

/* Collective. Safe on NULL, after the operator is gone, and after MPI_Finalize. */
void htlr_multilevel_destroy(htlr_multilevel *multilevel);

/* Whether one local inverse serves a grid. If not, each window may need its own. */
bool htlr_multilevel_is_cheap(const htlr_multilevel *multilevel);

/* Collective. Builds the coarse grids, once, and then the smoothers, as often as wanted. Both fail
 * with HTLR_ERROR_TOO_LARGE, or with HTLR_ERROR_CONVERGENCE on a singular matrix. */
htlr_status htlr_multilevel_coarsen(htlr_multilevel *multilevel, const htlr_survey *survey);
htlr_status htlr_multilevel_smooth_by(htlr_multilevel *multilevel, htlr_smoothing smoothing);

int htlr_multilevel_count(const htlr_multilevel *multilevel);

/* What the operator had left, less what the preconditioner took. */
int64_t htlr_multilevel_spare_bytes(const htlr_multilevel *multilevel);

/* Collective, as htlr_map_fn, on the caller's vectors. r and z may be the same. */
htlr_status htlr_multilevel_apply(void *multilevel, int reals, const double *r, double *z);

#endif
