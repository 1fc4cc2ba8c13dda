#include "parallel/communicator.h"

#include "parallel/collective.h"

htlr_status htlr_comm_check(MPI_Comm comm) {
    HTLR_TRY(htlr_require_reachable(comm));
    HTLR_REQUIRE(comm != MPI_COMM_NULL, "the communicator is MPI_COMM_NULL");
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
