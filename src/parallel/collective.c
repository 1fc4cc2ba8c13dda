#include "parallel/collective.h"

#include <limits.h>
#include <stdio.h>

#include "parallel/fork.h"

htlr_status htlr_mpi(int code) {
    char text[MPI_MAX_ERROR_STRING] = "";
    int length = 0;
    if (code == MPI_SUCCESS)
        return HTLR_OK;
    MPI_Error_string(code, text, &length);
    return HTLR_FAIL(HTLR_ERROR_SYSTEM, "MPI failed: %s", text);
}

htlr_status htlr_first_failure(MPI_Comm comm, htlr_status status) {
    int rank = 0;
    HTLR_TRY(htlr_require_reachable(comm));
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(comm, &rank)));
    int first = status == HTLR_OK ? INT_MAX : rank;
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm)));
    if (first == INT_MAX)
        return HTLR_OK;

    struct {
        htlr_status status;
        char message[HTLR_MESSAGE_SIZE];
    } failure = {.status = status};
    (void)snprintf(failure.message, sizeof failure.message, "%s", htlr_error_message());
    HTLR_TRY(htlr_mpi(MPI_Bcast(&failure, sizeof failure, MPI_BYTE, first, comm)));
    return HTLR_FAIL(failure.status, "%s", failure.message);
}

bool htlr_mpi_running(void) {
    int started = 0, ended = 0;
    MPI_Initialized(&started);
    MPI_Finalized(&ended);
    return started && !ended;
}

htlr_status htlr_require_reachable(MPI_Comm comm) {
    HTLR_REQUIRE(htlr_mpi_running(),
                 "MPI is not running: call this between MPI_Init and MPI_Finalize");
    return htlr_refuse_after_fork(comm);
}

void htlr_comm_release(MPI_Comm *comm) {
    if (*comm != MPI_COMM_NULL && htlr_mpi_running())
        MPI_Comm_free(comm);
    *comm = MPI_COMM_NULL;
}
