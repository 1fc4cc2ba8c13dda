/* Krylov methods on any linear map. All ranks take the same branches, as each depends on reduced
 * values alone. */
#ifndef HTLR_KRYLOV_KRYLOV_H
#define HTLR_KRYLOV_KRYLOV_H

#include "base/arena.h"
#include "htlr/solve.h"
#include "krylov/vectors.h"

/* Collective. y = the map of x, a different array, both with `reals` doubles an entry. */
typedef htlr_status (*htlr_map_fn)(void *context, int reals, const double *x, double *y);

typedef struct htlr_map {
    htlr_map_fn apply;
    void *context;
} htlr_map;

typedef enum htlr_ending {
    HTLR_RUNNING,
    HTLR_CONVERGED,
    HTLR_EXHAUSTED,   /* the iterations */
    HTLR_STALLED,     /* a whole cycle of GMRES gained next to nothing */
    HTLR_AT_ROUNDING, /* the recurrence ended, but the true residual did not follow it */
    HTLR_INDEFINITE,
    HTLR_INDEFINITE_PRECONDITIONER,
    HTLR_STOPPED /* by a monitor */
} htlr_ending;

typedef struct htlr_krylov {
    htlr_space space;
    htlr_map matrix, preconditioner; /* the second may be empty */
    const double *weights;           /* of the inner product of CG, or NULL */
    double tolerance;
    int64_t max_iterations;
    int restart;
    bool monitored; /* on any rank */
    htlr_monitor_fn monitor;
    void *monitor_context;

    htlr_ending ending;
    int64_t iterations;
    double residual;  /* relative, and recomputed from u */
    double *history;  /* iterations + 1 of them */
    htlr_arena arena; /* the history's; the caller releases it */
} htlr_krylov;

/* Collective. Improves u, which is zero unless `guessed`. The status is HTLR_OK whatever the
 * ending. Inner products are plain, so the caller brings |f| near 1, and |A| within 1e30 of it. */
typedef htlr_status htlr_krylov_fn(htlr_krylov *krylov, const double *f, bool guessed, double *u);
htlr_krylov_fn htlr_gmres, htlr_cg;

/* For the methods. r = f - A u, where u = NULL stands for zero. */
htlr_status htlr_krylov_residual(const htlr_krylov *krylov, const double *f, const double *u,
                                 double *r, double *norm);

/* For the methods. The first r, and krylov->residual. `scale` is |f|. */
htlr_status htlr_krylov_start(htlr_krylov *krylov, const double *f, bool guessed, double *u,
                              double *r, double *scale);

/* For the methods. Notes the residual of iteration krylov->iterations, tells the monitor, and ends
 * the solve if that asks for it or the iterations have run out. */
htlr_status htlr_krylov_report(htlr_krylov *krylov, double residual);

#endif
