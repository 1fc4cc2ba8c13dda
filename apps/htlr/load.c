/* Under a limit on address space, what has to happen before the libraries start. As it is loaded,
 * OpenBLAS starts a thread for each CPU that maps a buffer, and retries for ever if it cannot. MPI
 * may crash or hang if it runs out while it starts. The C library has not started either, so the
 * environment is only the array that the loader passes. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "outcome.h"

extern int openblas_get_parallel(void) __attribute__((weak));

enum { OPENBLAS_ON_PTHREADS = 1, OPENBLAS_ON_OPENMP = 2 };

/* MPICH has mapped over 192 MiB by the time that it has opened a file. */
enum { BUFFER_BYTES = 129 << 20, MPI_BYTES = 256 << 20 };

static bool is_limited(int resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
}

static bool has_room(size_t bytes) {
    void *trial = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return trial != MAP_FAILED && munmap(trial, bytes) == 0;
}

/* The first entry that starts with `prefix`, after it; or "". */
static const char *look_up(char **environment, const char *prefix) {
    for (; *environment; environment++)
        if (strncmp(*environment, prefix, strlen(prefix)) == 0)
            return *environment + strlen(prefix);
    return "";
}

/* The C library would undo a setenv when it starts. The BLAS gets more threads later, if there is
 * work and room for them. */
static void restart_with_one_blas_thread(char **words, char **environment) {
    static char setting[] = "OPENBLAS_NUM_THREADS=1";
    static const char name[] = "OPENBLAS_NUM_THREADS=";
    if (strcmp(look_up(environment, name), "1") == 0)
        return;
    size_t count = 0;
    while (environment[count])
        count++;
    char *changed[count + 2];
    for (count = 0; *environment; environment++)
        if (strncmp(*environment, name, strlen(name)) != 0)
            changed[count++] = *environment;
    changed[count] = setting;
    changed[count + 1] = NULL;
    execve((const char *)getauxval(AT_EXECFN), words, changed); // NOLINT(performance-no-int-to-ptr)
}

/* On OpenMP, OpenBLAS maps its threads' buffers itself, and heeds only OpenMP's variable. */
static size_t count_openmp_buffers(char **environment) {
    const long cpus = sysconf(_SC_NPROCESSORS_CONF);
    long asked = 0;
    for (const char *digit = look_up(environment, "OMP_NUM_THREADS=");
         *digit >= '0' && *digit <= '9' && asked < cpus; digit++)
        asked = 10 * asked + (*digit - '0');
    return (size_t)(asked > 0 && asked < cpus ? asked : cpus);
}

static void prepare_to_load(int count, char **words, char **environment) {
    static const char refusal[] =
        "htlr: MPI and the BLAS will not fit in memory under this limit on address space (ulimit "
        "-v or -d); raise the limit, or lower OMP_NUM_THREADS if OpenBLAS runs on OpenMP\n";
    (void)count;
    if (!is_limited(RLIMIT_AS) && !is_limited(RLIMIT_DATA))
        return;
    const int kind = openblas_get_parallel ? openblas_get_parallel() : 0;
    const size_t buffers = kind == OPENBLAS_ON_OPENMP ? count_openmp_buffers(environment) : 0;
    if (!has_room(MPI_BYTES + buffers * BUFFER_BYTES)) {
        (void)!write(STDERR_FILENO, refusal, sizeof refusal - 1);
        _exit(exit_status(HTLR_ERROR_TOO_LARGE));
    }
    if (kind == OPENBLAS_ON_PTHREADS)
        restart_with_one_blas_thread(words, environment);
}

/* The loader runs this section before any library's constructor. */
__attribute__((section(".preinit_array"),
               used)) static void (*const before_libraries)(int, char **,
                                                            char **) = prepare_to_load;
