/* Starts and ends MPI for a Python program that does not use mpi4py. The library itself never does,
 * so this is linked only into the copy that the Python package carries. */
#include <stddef.h>

#include "htlr/status.h"
#include "parallel/collective.h"

/* Whether this call was the one that initialised MPI. */
HTLR_API int htlr_python_start_mpi(void);
HTLR_API void htlr_python_end_mpi(void);

/* The Fortran handle of MPI_COMM_SELF; -1 once MPI has ended. */
HTLR_API int htlr_python_comm_self(void);

int htlr_python_start_mpi(void) {
    int started = 0, provided = 0;
    MPI_Initialized(&started);
    return !started && MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &provided) == MPI_SUCCESS;
}

void htlr_python_end_mpi(void) {
    if (htlr_mpi_running())
        MPI_Finalize();
}

int htlr_python_comm_self(void) {
    return htlr_mpi_running() ? (int)MPI_Comm_c2f(MPI_COMM_SELF) : -1;
}
