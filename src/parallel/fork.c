#include "parallel/fork.h"

#include <omp.h>
#include <pthread.h>

static bool inherited; /* written only while the child has one thread */

/* GCC's runtime would wait for the parent's team in the first parallel region. With no active
 * level, every region has one thread, whatever an inherited operator asks for. */
static void enter_child(void) {
    int started = 0;
    MPI_Initialized(&started);
    inherited = started;
    if (!inherited)
        return;
    omp_set_num_threads(1);
    omp_set_max_active_levels(0);
}

__attribute__((constructor)) static void watch_for_forks(void) {
    (void)pthread_atfork(NULL, NULL, enter_child);
}

bool htlr_mpi_is_inherited(void) {
    return inherited;
}

htlr_status htlr_refuse_after_fork(MPI_Comm comm) {
    int ranks = 1;
    if (inherited && comm != MPI_COMM_NULL)
        MPI_Comm_size(comm, &ranks);
    if (ranks == 1)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "this process was forked after MPI started, and cannot reach the other ranks: "
                     "make the call in the parent, or build an operator on MPI_COMM_SELF (in "
                     "Python, without comm)");
}
