/* Restarted flexible GMRES. Classical Gram-Schmidt, run twice, keeps the basis orthogonal to
 * rounding in two reductions an iteration: the second pass also gives the new vector's norm. */
#include <float.h>
#include <math.h>

#include "krylov/krylov.h"
#include "parallel/collective.h"

typedef struct gmres {
    htlr_krylov *krylov;
    double scale;    /* |f| */
    double **v, **z; /* the basis and its preconditioned copy, taken as they are needed */
    int taken;
    double complex *triangle; /* column j starts at j (j + 1) / 2 */
    double complex *cosines, *right_side, *first, *second;
    double *sines;
    htlr_arena arena;
} gmres;

/* What a cycle did. */
typedef struct cycle {
    int columns;
    bool whole; /* it ran up to the restart */
} cycle;

static htlr_status allocate(gmres *g) {
    const int64_t size = (int64_t)g->krylov->restart + 2;
    g->v = HTLR_TAKE(&g->arena, size, double *);
    g->z = g->krylov->preconditioner.apply ? HTLR_TAKE(&g->arena, size, double *) : g->v;
    g->triangle = HTLR_TAKE(&g->arena, size * size / 2, double complex);
    g->cosines = HTLR_TAKE(&g->arena, size, double complex);
    g->right_side = HTLR_TAKE(&g->arena, size, double complex);
    g->first = HTLR_TAKE(&g->arena, size, double complex);
    g->second = HTLR_TAKE(&g->arena, size, double complex);
    g->sines = HTLR_TAKE(&g->arena, size, double);
    if (g->v)
        g->v[0] = HTLR_TAKE(&g->arena, g->krylov->space.length, double);
    return htlr_agree(g->krylov->space.placement->comm, g->arena.status);
}

/* v[j + 1] = A M v[j] */
static htlr_status extend(gmres *g, int j) {
    const htlr_krylov *k = g->krylov;
    if (j == g->taken) {
        g->v[j + 1] = HTLR_TAKE(&g->arena, k->space.length, double);
        if (g->z != g->v)
            g->z[j] = HTLR_TAKE(&g->arena, k->space.length, double);
        HTLR_TRY(htlr_agree(k->space.placement->comm, g->arena.status));
        g->taken++;
    }
    if (k->preconditioner.apply)
        HTLR_TRY(
            k->preconditioner.apply(k->preconditioner.context, k->space.reals, g->v[j], g->z[j]));
    return k->matrix.apply(k->matrix.context, k->space.reals, g->z[j], g->v[j + 1]);
}

/* Gives column j of the Hessenberg matrix, the entry below it, and the vector's former norm. */
static htlr_status orthonormalise(gmres *g, int j, double complex *column, double *below,
                                  double *former) {
    const htlr_space *space = &g->krylov->space;
    const htlr_basis_view basis = {j + 1, g->v};
    double *w = g->v[j + 1];
    HTLR_TRY(htlr_project(space, basis, NULL, w, g->first));
    HTLR_TRY(htlr_project(space, basis, g->first, w, g->second));
    double square = creal(g->second[j + 1]);
    for (int i = 0; i <= j; i++) {
        column[i] = g->first[i] + g->second[i];
        square -= creal(g->second[i] * conj(g->second[i]));
    }
    *former = sqrt(creal(g->first[j + 1]));
    *below = sqrt(fmax(square, 0));
    htlr_subtract_basis(space, basis, g->second, *below > 0 ? 1 / *below : 0, w);
    return HTLR_OK;
}

/* Makes the column upper triangular. False if it adds nothing to the earlier ones. */
static bool rotate(gmres *g, int j, double complex *column, double below, double negligible) {
    for (int i = 0; i < j; i++) {
        const double complex upper = column[i], lower = column[i + 1];
        column[i] = conj(g->cosines[i]) * upper + g->sines[i] * lower;
        column[i + 1] = g->cosines[i] * lower - g->sines[i] * upper;
    }
    const double pivot = hypot(cabs(column[j]), below);
    if (!(pivot > negligible && isfinite(pivot)))
        return false;
    g->cosines[j] = column[j] / pivot;
    g->sines[j] = below / pivot;
    column[j] = pivot;
    g->right_side[j + 1] = -g->sines[j] * g->right_side[j];
    g->right_side[j] *= conj(g->cosines[j]);
    return true;
}

/* Starts from the residual in v[0]. */
static htlr_status run_cycle(gmres *g, double goal, cycle *done) {
    htlr_krylov *k = g->krylov;
    g->right_side[0] = k->residual * g->scale;
    htlr_combine(&k->space, 1 / (k->residual * g->scale), g->v[0], 0, NULL, g->v[0]);
    *done = (cycle){0};
    for (int j = 0; j < k->restart; j++) {
        double complex *column = g->triangle + (int64_t)j * (j + 1) / 2;
        double below = 0, former = 0;
        HTLR_TRY(extend(g, j));
        HTLR_TRY(orthonormalise(g, j, column, &below, &former));
        const double negligible = 4 * DBL_EPSILON * former;
        if (!rotate(g, j, column, below, negligible))
            return HTLR_OK;
        const double estimate = cabs(g->right_side[j + 1]) / g->scale;
        done->columns++;
        k->iterations++;
        HTLR_TRY(htlr_krylov_report(k, estimate));
        if (k->ending != HTLR_RUNNING || estimate <= goal || below <= negligible)
            return HTLR_OK;
    }
    done->whole = true;
    return HTLR_OK;
}

/* The cycle's iterate, in the last basis vector, which is not needed for it. */
static double *form_iterate(gmres *g, int columns, const double *u) {
    double complex *y = g->right_side;
    for (int j = columns - 1; j >= 0; j--) {
        const double complex *column = g->triangle + (int64_t)j * (j + 1) / 2;
        y[j] /= creal(column[j]);
        for (int i = 0; i < j; i++)
            y[i] -= column[i] * y[j];
    }
    htlr_combine(&g->krylov->space, -1, u, 0, NULL, g->v[columns]);
    htlr_subtract_basis(&g->krylov->space, (htlr_basis_view){columns, g->z}, y, -1, g->v[columns]);
    return g->v[columns];
}

/* u takes an iterate only if its true residual is the smallest so far. */
static htlr_status iterate(gmres *g, const double *f, bool guessed, double *u) {
    htlr_krylov *k = g->krylov;
    double norm = 0, goal = k->tolerance;
    HTLR_TRY(htlr_krylov_start(k, f, guessed, u, g->v[0], &g->scale));
    while (k->ending == HTLR_RUNNING && !(k->residual <= k->tolerance)) {
        cycle done;
        HTLR_TRY(run_cycle(g, goal, &done));
        double gain = 1;
        if (done.columns) {
            const double *candidate = form_iterate(g, done.columns, u);
            HTLR_TRY(htlr_krylov_residual(k, f, candidate, g->v[0], &norm));
            gain = norm / g->scale / k->residual;
            if (gain < 1) {
                htlr_combine(&k->space, 1, candidate, 0, NULL, u);
                k->residual = norm / g->scale;
            }
        }
        if (k->ending == HTLR_RUNNING && !(gain < (done.whole ? pow(0.9999, done.columns) : 0.5)))
            k->ending = done.whole && gain <= 1.001 ? HTLR_STALLED : HTLR_AT_ROUNDING;
        /* After a near miss, ask for enough that a floor of rounding shows. */
        goal = done.whole ? k->tolerance : fmin(k->tolerance, k->residual / 4);
    }
    if (k->residual <= k->tolerance)
        k->ending = HTLR_CONVERGED;
    return HTLR_OK;
}

htlr_status htlr_gmres(htlr_krylov *krylov, const double *f, bool guessed, double *u) {
    gmres g = {.krylov = krylov};
    htlr_status status = allocate(&g);
    if (status == HTLR_OK)
        status = iterate(&g, f, guessed, u);
    htlr_arena_release(&g.arena);
    return status;
}
