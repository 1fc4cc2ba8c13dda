/* Starts and ends MPI for a Python program that does not use mpi4py. The library itself never does,
 * so this is linked only into the copy that the Python package carries. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "htlr/status.h"
#include "parallel/collective.h"
#include "parallel/fork.h"

/* Whether this call was the one that initialised MPI. */
HTLR_API int htlr_python_start_mpi(void);
HTLR_API void htlr_python_end_mpi(void);

/* The Fortran handle of MPI_COMM_SELF; -1 once MPI has ended. */
HTLR_API int htlr_python_comm_self(void);

/* Fails where the child of a fork is about to use mpi4py on several ranks. */
HTLR_API htlr_status htlr_python_check_fork(int comm);

/* A list of the present variables, or NULL. The strings are shared: setenv and unsetenv free none.
 */
static char **list_environment(void) {
    size_t count = 0;
    while (environ && environ[count])
        count++;
    char **list = calloc(count + 1, sizeof *list);
    if (list && count)
        memcpy(list, environ, count * sizeof *list);
    return list;
}

/* Without a launcher, Open MPI describes its job in variables, and a child that inherits them takes
 * itself for a part of that job. So the former list comes back, in one step, as MPI's own threads
 * may be reading it. */
int htlr_python_start_mpi(void) {
    int started = 0, provided = 0;
    MPI_Initialized(&started);
    if (started)
        return 0;
    char **former = list_environment();
    const int code = MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &provided);
    if (former)
        environ = former;
    return code == MPI_SUCCESS;
}

void htlr_python_end_mpi(void) {
    if (htlr_mpi_running() && !htlr_mpi_is_inherited())
        MPI_Finalize();
}

int htlr_python_comm_self(void) {
    return htlr_mpi_running() ? (int)MPI_Comm_c2f(MPI_COMM_SELF) : -1;
}

htlr_status htlr_python_check_fork(int comm) {
    return htlr_mpi_running() ? htlr_refuse_after_fork(MPI_Comm_f2c((MPI_Fint)comm)) : HTLR_OK;
}
