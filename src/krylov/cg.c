/* Preconditioned conjugate gradients. For a Hermitian map every coefficient is real, so complex
 * vectors are just longer real ones. */
#include <math.h>

#include "krylov/krylov.h"
#include "parallel/collective.h"

/* The recurrence goes on falling far below rounding, until its squares underflow and look like an
 * indefinite operator. */
static const double LEAST_GOAL = 1e-40;

typedef struct cg {
    htlr_krylov *krylov;
    const double *f;
    double scale;          /* |f| */
    double *u, *r, *p, *q; /* q is M r, and later A p */
    double rho;            /* r^H M r, or 0 before a fresh start */
    double estimate;       /* of the relative residual, by the recurrence */

    /* Residuals of CG go up as well as down. `best` is written only when u leaves the least. */
    double least, *best;
} cg;

static htlr_status choose_direction(cg *c) {
    htlr_krylov *k = c->krylov;
    const double *z = k->preconditioner.apply ? c->q : c->r;
    double rho = pow(c->estimate * c->scale, 2);
    if (k->preconditioner.apply)
        HTLR_TRY(k->preconditioner.apply(k->preconditioner.context, k->space.reals, c->r, c->q));
    if (k->preconditioner.apply || k->weights)
        HTLR_TRY(htlr_dot(&k->space, k->weights, c->r, z, &rho));
    if (!(rho > 0))
        k->ending = HTLR_INDEFINITE_PRECONDITIONER;
    htlr_combine(&k->space, 1, z, c->rho > 0 ? rho / c->rho : 0, c->p, c->p);
    c->rho = rho;
    return HTLR_OK;
}

static htlr_status step(cg *c) {
    htlr_krylov *k = c->krylov;
    double curvature = 0, norm = 0;
    HTLR_TRY(choose_direction(c));
    HTLR_TRY(k->matrix.apply(k->matrix.context, k->space.reals, c->p, c->q));
    HTLR_TRY(htlr_dot(&k->space, k->weights, c->p, c->q, &curvature));
    if (curvature <= 0 || (k->ending == HTLR_RUNNING && !isfinite(c->rho / curvature)))
        k->ending = HTLR_INDEFINITE;
    if (k->ending != HTLR_RUNNING)
        return HTLR_OK;

    const double alpha = c->rho / curvature;
    htlr_combine(&k->space, -alpha, c->q, 1, c->r, c->r);
    HTLR_TRY(htlr_norm(&k->space, c->r, &norm));
    if (c->estimate == c->least && !(norm / c->scale <= c->least))
        htlr_combine(&k->space, 1, c->u, 0, NULL, c->best);
    htlr_combine(&k->space, alpha, c->p, 1, c->u, c->u);
    c->estimate = norm / c->scale;
    c->least = fmin(c->least, c->estimate);
    k->iterations++;
    return htlr_krylov_report(k, c->estimate);
}

static htlr_status recompute(cg *c) {
    double norm = 0;
    HTLR_TRY(htlr_krylov_residual(c->krylov, c->f, c->u, c->r, &norm));
    c->krylov->residual = c->least = c->estimate = norm / c->scale;
    c->rho = 0;
    return HTLR_OK;
}

static htlr_status iterate(cg *c, bool guessed) {
    htlr_krylov *k = c->krylov;
    HTLR_TRY(htlr_krylov_start(k, c->f, guessed, c->u, c->r, &c->scale));
    c->least = c->estimate = k->residual;
    for (double goal = fmax(k->tolerance, LEAST_GOAL);
         k->ending == HTLR_RUNNING && !(k->residual <= k->tolerance);) {
        const double before = k->residual;
        while (k->ending == HTLR_RUNNING && !(c->estimate <= goal))
            HTLR_TRY(step(c));
        /* A solve that is to be resumed keeps its last iterate, the best in the energy norm. */
        if (k->ending != HTLR_STOPPED && c->estimate != c->least)
            htlr_combine(&k->space, 1, c->best, 0, NULL, c->u);
        HTLR_TRY(recompute(c));
        if (k->ending == HTLR_RUNNING && !(k->residual < before / 2))
            k->ending = HTLR_AT_ROUNDING;
        goal = fmin(fmax(k->tolerance, LEAST_GOAL), k->residual / 4);
    }
    if (k->residual <= k->tolerance)
        k->ending = HTLR_CONVERGED;
    return HTLR_OK;
}

htlr_status htlr_cg(htlr_krylov *krylov, const double *f, bool guessed, double *u) {
    htlr_arena arena = {0};
    cg c = {.krylov = krylov, .f = f, .u = u};
    c.r = HTLR_TAKE(&arena, krylov->space.length, double);
    c.p = HTLR_TAKE(&arena, krylov->space.length, double);
    c.q = HTLR_TAKE(&arena, krylov->space.length, double);
    c.best = HTLR_TAKE(&arena, krylov->space.length, double);
    htlr_status status = htlr_agree(krylov->space.placement->comm, arena.status);
    if (status == HTLR_OK)
        status = iterate(&c, guessed);
    htlr_arena_release(&arena);
    return status;
}
