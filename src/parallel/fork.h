/* The child of a fork inherits the records of OpenMP's threads and of MPI's connections, but
 * neither the threads nor the connections. If MPI had started, such a child runs on one thread, and
 * may work only on communicators of one rank. */
#ifndef HTLR_PARALLEL_FORK_H
#define HTLR_PARALLEL_FORK_H

#include <mpi.h>

#include "base/status.h"

/* Whether MPI was started by an ancestor of this process. */
bool htlr_mpi_is_inherited(void);

/* Local, while MPI runs. Fails, and names the cure, where such a child would have to talk to other
 * ranks. */
htlr_status htlr_refuse_after_fork(MPI_Comm comm);

#endif
