#include "krylov/krylov.h"

#include <float.h>

#include "parallel/collective.h"

enum { HISTORY_STEP = 256 };

htlr_status htlr_krylov_residual(const htlr_krylov *krylov, const double *f, const double *u,
                                 double *r, double *norm) {
    if (u)
        HTLR_TRY(krylov->matrix.apply(krylov->matrix.context, krylov->space.reals, u, r));
    htlr_combine(&krylov->space, 1, f, u ? -1 : 0, r, r);
    return htlr_norm(&krylov->space, r, norm);
}

htlr_status htlr_krylov_start(htlr_krylov *krylov, const double *f, bool guessed, double *u,
                              double *r, double *scale) {
    double norm = 0;
    HTLR_TRY(htlr_norm(&krylov->space, f, scale));
    HTLR_TRY(htlr_krylov_residual(krylov, f, guessed ? u : NULL, r, &norm));
    /* Beside such a guess f is lost in rounding, and its inner products may overflow. */
    if (!(norm * DBL_EPSILON <= *scale)) {
        htlr_combine(&krylov->space, 0, NULL, 0, NULL, u);
        HTLR_TRY(htlr_krylov_residual(krylov, f, NULL, r, &norm));
    }
    krylov->residual = norm / *scale;
    return htlr_krylov_report(krylov, krylov->residual);
}

htlr_status htlr_krylov_report(htlr_krylov *krylov, double residual) {
    MPI_Comm comm = krylov->space.placement->comm;
    const int64_t number = krylov->iterations;
    if (number % HISTORY_STEP == 0) {
        double *longer =
            htlr_arena_grow(&krylov->arena, krylov->history, number + HISTORY_STEP, sizeof(double));
        krylov->history = longer ? longer : krylov->history;
        HTLR_TRY(htlr_agree(comm, longer ? HTLR_OK : HTLR_ERROR_MEMORY));
    }
    krylov->history[number] = residual;

    int stop = krylov->monitor && krylov->monitor(krylov->monitor_context, number, residual);
    if (krylov->monitored)
        HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, &stop, 1, MPI_INT, MPI_MAX, comm)));
    if (stop)
        krylov->ending = HTLR_STOPPED;
    else if (number >= krylov->max_iterations)
        krylov->ending = HTLR_EXHAUSTED;
    return HTLR_OK;
}
