#include "parallel/consensus.h"

#include "parallel/collective.h"

htlr_status htlr_first_difference(MPI_Comm comm, htlr_status status, int count,
                                  const htlr_argument *arguments) {
    /* The maximum of a value and of its negative give both ends of its range. */
    double most[1 + 2 * HTLR_MAX_ARGUMENTS] = {status != HTLR_OK};
    HTLR_TRY(htlr_require_reachable(comm));
    for (int i = 0; i < count; i++) {
        most[1 + 2 * i] = arguments[i].value;
        most[2 + 2 * i] = -arguments[i].value;
    }
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, most, 1 + 2 * count, MPI_DOUBLE, MPI_MAX, comm)));
    if (most[0] != 0)
        return htlr_first_failure(comm, status);
    for (int i = 0; i < count; i++)
        if (most[1 + 2 * i] != -most[2 + 2 * i])
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                             "the ranks disagree on %s: it is %.16g on one and %.16g on another",
                             arguments[i].name, -most[2 + 2 * i], most[1 + 2 * i]);
    return HTLR_OK;
}
