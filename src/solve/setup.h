/* What is built once for an operator and a method, and serves every right-hand side. */
#ifndef HTLR_SOLVE_SETUP_H
#define HTLR_SOLVE_SETUP_H

#include "dense/dense.h"
#include "factor/factor.h"
#include "krylov/krylov.h"
#include "multilevel/multilevel.h"

/* Ends a message, where the survey says so. */
#define HTLR_HOLLOW                                                                                \
    "its diagonal has zeros: a singular kernel is 0 at a point itself. Give the points a self "    \
    "term (--self) or a diagonal term (--diag), or use a mesh"

/* Starts zeroed. */
typedef struct htlr_setup {
    /* It holds for these, and for that revision of the operator, which is -1 after a failure. */
    htlr_operator *op;
    htlr_solve_method method;
    htlr_preconditioner preconditioner;
    int64_t revision;

    int restart; /* of GMRES, as last asked for */
    htlr_survey survey;
    htlr_dense *dense;
    htlr_multilevel *multilevel;
    htlr_factor *factor;
    char why_plain[HTLR_MESSAGE_SIZE]; /* where a preconditioner was wanted, why there is none */
    double *volumes;                   /* the weights of CG's inner product, for each component */

    /* The iteration runs on 4^-balance A, so that no inner product leaves the range. Unless that is
     * A, its maps pass their input through `balanced`. */
    int balance;
    double *balanced;
    htlr_arena arena;
} htlr_setup;

/* Collective. Sets up unless that is done. HTLR_ERROR_CONVERGENCE says that the method cannot
 * solve this operator, and leaves a set-up with no preconditioner, to measure residuals with. */
htlr_status htlr_setup_update(htlr_setup *setup, htlr_operator *op, htlr_solve_method method,
                              htlr_preconditioner preconditioner, int restart);

/* Collective. Safe after the operator is gone, and after MPI_Finalize. */
void htlr_setup_release(htlr_setup *setup);

/* Collective. The iteration on the balanced operator, within the memory that is left. The caller
 * says when it ends. */
htlr_status htlr_setup_krylov(htlr_setup *setup, int reals, htlr_krylov *krylov);

/* What stands for the inverse of A itself. It is empty where nothing does. */
htlr_map htlr_setup_inverse(const htlr_setup *setup);

static inline htlr_krylov_fn *htlr_setup_iteration(const htlr_setup *setup) {
    return setup->method == HTLR_CG ? htlr_cg : htlr_gmres;
}

#endif
