/* Keeping the ranks in step when one of them fails. */
#ifndef HTLR_PARALLEL_COLLECTIVE_H
#define HTLR_PARALLEL_COLLECTIVE_H

#include <mpi.h>

#include "base/status.h"

/* HTLR_OK for MPI_SUCCESS; otherwise HTLR_ERROR_SYSTEM, with MPI's own words. */
htlr_status htlr_mpi(int code);

/* Collective. The status and message of the lowest rank that failed. */
htlr_status htlr_first_failure(MPI_Comm comm, htlr_status status);

/* The same, in a form that shows a reader, or an analyser, that a local failure stays one. */
static inline htlr_status htlr_agree(MPI_Comm comm, htlr_status status) {
    const htlr_status agreed = htlr_first_failure(comm, status);
    return agreed != HTLR_OK ? agreed : status;
}

/* Collective. Agrees on `status`, then reduces `values` in place if it is HTLR_OK. */
static inline htlr_status htlr_reduce(MPI_Comm comm, htlr_status status, double *values, int count,
                                      MPI_Op operation) {
    HTLR_TRY(htlr_agree(comm, status));
    return htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, operation, comm));
}

/* Whether MPI is between MPI_Init and MPI_Finalize. */
bool htlr_mpi_running(void);

/* Local. Refuses to talk on `comm` while MPI is not running, or in the child of a fork. The
 * agreements begin with it. */
htlr_status htlr_require_reachable(MPI_Comm comm);

/* Frees `comm`, unless it is null or MPI has ended. */
void htlr_comm_release(MPI_Comm *comm);

#endif
