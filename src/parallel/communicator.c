#include "parallel/communicator.h"

#include "parallel/collective.h"
#include "parallel/fork.h"

htlr_status htlr_comm_check(MPI_Comm comm) {
    if (!htlr_mpi_running())
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "MPI is not running: call this between MPI_Init and MPI_Finalize");
    if (comm == MPI_COMM_NULL)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the communicator is MPI_COMM_NULL");
    HTLR_TRY(htlr_refuse_after_fork(comm));
    int inter = 0;
    HTLR_TRY(htlr_mpi(MPI_Comm_test_inter(comm, &inter)));
    return inter ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the communicator is an intercommunicator")
                 : HTLR_OK;
}

htlr_status htlr_comm_duplicate(MPI_Comm comm, MPI_Comm *copy) {
    HTLR_TRY(htlr_comm_check(comm));
    HTLR_TRY(htlr_mpi(MPI_Comm_dup(comm, copy)));
    return htlr_mpi(MPI_Comm_set_errhandler(*copy, MPI_ERRORS_RETURN));
}
