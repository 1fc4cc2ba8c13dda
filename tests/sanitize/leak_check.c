/* Linked into every program of a sanitized build, so that it reports our leaks and not MPI's.
 *
 * Open MPI drops memory when it starts and when it ends, in components that it has unloaded by
 * exit and that no suppression can name. Through MPI's profiling interface, what it allocates while
 * starting is ignored, and the check is made just before it ends. */
#include <mpi.h>
#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <sanitizer/lsan_interface.h>
#include <stdbool.h>
#include <stdlib.h>

/* The library answers a failed allocation with a status, and the tests provoke some. */
const char *__asan_default_options(void) {
    return "allocator_may_return_null=1";
}

/* For what PMIx drops later on the caller's thread. */
const char *__lsan_default_suppressions(void) {
    return "leak:libpmix.so\n";
}

const char *__lsan_default_options(void) {
    return "print_suppressions=0";
}

static _Thread_local bool starting_mpi;

typedef struct task {
    void *(*routine)(void *);
    void *arg;
} task;

static void *run_unchecked(void *given) {
    const task t = *(task *)given;
    free(given);
    __lsan_disable();
    void *result = t.routine(t.arg);
    __lsan_enable();
    return result;
}

/* NOLINTNEXTLINE(bugprone-reserved-identifier): the name that the sanitizer gives its own */
int __interceptor_pthread_create(pthread_t *, const pthread_attr_t *, void *(*)(void *), void *);

/* MPI's own threads leak too. To match a suppression, every rank would read the debugging data of
 * all its libraries, which takes longer than most tests. */
int pthread_create(pthread_t *thread, const pthread_attr_t *attr, void *(*routine)(void *),
                   void *arg) {
    task *t = starting_mpi ? malloc(sizeof *t) : NULL;
    if (!t)
        return __interceptor_pthread_create(thread, attr, routine, arg);
    *t = (task){routine, arg};
    return __interceptor_pthread_create(thread, attr, run_unchecked, t);
}

int MPI_Init_thread(int *argc, char ***argv, int required, int *provided) {
    __lsan_disable();
    starting_mpi = true;
    const int code = PMPI_Init_thread(argc, argv, required, provided);
    starting_mpi = false;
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
