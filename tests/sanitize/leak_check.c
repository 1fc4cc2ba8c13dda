/* Linked into every program of a sanitized build, so that it reports our leaks and not MPI's.
 *
 * Open MPI drops memory when it starts and when it ends, in components that it has unloaded by
 * exit and that no suppression can name. Through MPI's profiling interface, what it allocates while
 * starting is ignored, and the check is made just before it ends. */
#include <mpi.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>

/* The library answers a failed allocation with a status, and the tests provoke some. */
const char *__asan_default_options(void) {
    return "allocator_may_return_null=1";
}

/* PMIx allocates on a thread of its own. */
const char *__lsan_default_suppressions(void) {
    return "leak:libpmix.so\n";
}

const char *__lsan_default_options(void) {
    return "print_suppressions=0";
}

int MPI_Init_thread(int *argc, char ***argv, int required, int *provided) {
    __lsan_disable();
    const int code = PMPI_Init_thread(argc, argv, required, provided);
    __lsan_enable();
    return code;
}

int MPI_Init(int *argc, char ***argv) {
    int provided = 0;
    return MPI_Init_thread(argc, argv, MPI_THREAD_SINGLE, &provided);
}

int MPI_Finalize(void) {
    __lsan_do_leak_check();
    return PMPI_Finalize();
}
