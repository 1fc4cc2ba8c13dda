/* Taking over a caller's communicator. */
#ifndef HTLR_PARALLEL_COMMUNICATOR_H
#define HTLR_PARALLEL_COMMUNICATOR_H

#include <mpi.h>

#include "base/status.h"

/* Local. Refuses one that cannot be worked on, or any outside MPI_Init and MPI_Finalize. */
htlr_status htlr_comm_check(MPI_Comm comm);

/* Collective. Checks it, and makes a copy on which MPI's errors return. */
htlr_status htlr_comm_duplicate(MPI_Comm comm, MPI_Comm *copy);

#endif
