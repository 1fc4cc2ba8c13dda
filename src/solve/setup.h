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
    htlr_sparse_factor *factor;
    char why_plain[HTLR_MESSAGE_SIZE]; /* where a preconditioner was wanted, why there is none */
    double *volumes;                   /* the weights of CG's inner product, for each component */

    /* The iteration runs on 4^-balance A, so that no inner product leaves the range. Unless that is
     * A, its maps pass their input through `balanced`. */
    int balance;
    double *balanced;
    htlr_arena arena;
} htlr_setup;

/* Collective. Each drops what the one before does, and more. Safe after the operator is gone, and
 * after MPI_Finalize. */
void htlr_setup_drop_preconditioner(htlr_setup *setup);
void htlr_setup_drop_method(htlr_setup *setup);
void htlr_setup_release(htlr_setup *setup);

static inline htlr_space htlr_setup_space(const htlr_setup *setup, int reals) {
    return (htlr_space){&setup->op->placement, reals, htlr_operator_length(setup->op) * reals};
}

/* Local. A random vector, which is the same on any number of ranks. */
void htlr_setup_noise(const htlr_setup *setup, int reals, double *x);

/* The balanced operator, as an htlr_map_fn whose context is the set-up. */
htlr_status htlr_setup_multiply(void *context, int reals, const double *x, double *y);

/* Collective. The iteration on the balanced operator, within the memory that is left. The caller
 * says when it ends. */
htlr_status htlr_setup_krylov(htlr_setup *setup, int reals, htlr_krylov *krylov);

/* What stands for the inverse of A itself. It is empty where nothing does. */
htlr_map htlr_setup_inverse(const htlr_setup *setup);

static inline htlr_krylov_fn *htlr_setup_iteration(const htlr_setup *setup) {
    return setup->method == HTLR_CG ? htlr_cg : htlr_gmres;
}

#endif
