#include "machine/blas.h"

#include <limits.h>
#include <omp.h>
#include <pthread.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "machine/limits.h"

/* Weak, so that the library links with any BLAS. */
#define IF_LINKED __attribute__((weak))
extern int openblas_get_parallel(void) IF_LINKED;
extern int openblas_get_num_threads(void) IF_LINKED;
extern void openblas_set_num_threads(int) IF_LINKED;
extern void *blas_memory_alloc(int) IF_LINKED;
extern void blas_memory_free(void *) IF_LINKED;
extern int flexiblas_get_num_threads(void) IF_LINKED;
extern void flexiblas_set_num_threads(int) IF_LINKED;
extern int64_t bli_thread_get_num_threads(void) IF_LINKED;
extern void bli_thread_set_num_threads(int64_t) IF_LINKED;
extern int MKL_Set_Num_Threads_Local(int) IF_LINKED;

void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *, size_t, size_t);

enum { NOT_OPENBLAS = -1, OPENBLAS_SEQUENTIAL, OPENBLAS_ON_PTHREADS, OPENBLAS_ON_OPENMP };

/* A buffer is 128 MiB on x86-64, and smaller elsewhere. Its table has 50 places or more. */
enum { BUFFER_BYTES = 129 << 20, MOST_BUFFERS = 48 };

static struct {
    pthread_mutex_t lock;
    pthread_cond_t vacancy;
    int users, inside;
    int hosts_threads;  /* the process-wide number before the first user */
    int buffers;        /* mapped for our callers; 0 without a limit */
    int backed_threads; /* the BLAS's own, beside the caller, that have buffers too */
} shared = {.lock = PTHREAD_MUTEX_INITIALIZER, .vacancy = PTHREAD_COND_INITIALIZER};

static _Thread_local struct { int depth, openmp_threads, mkl_threads; } own;

static int openblas_kind(void) {
    return openblas_get_parallel ? openblas_get_parallel() : NOT_OPENBLAS;
}

/* ---- The process-wide number of threads. All of this runs under the lock. ---- */

/* A BLAS on OpenMP, and MKL, have a number for each calling thread instead. FlexiBLAS comes first,
 * as it also answers to the others' names. BLIS's integers may have 32 bits, and it says -1
 * where nothing was set. */
static int get_threads(void) {
    if (flexiblas_get_num_threads)
        return flexiblas_get_num_threads();
    if (openblas_kind() == OPENBLAS_ON_PTHREADS)
        return openblas_get_num_threads();
    return bli_thread_get_num_threads ? (int)htlr_max(1, (int)bli_thread_get_num_threads()) : 1;
}

static void set_threads(int threads) {
    if (threads == get_threads())
        return;
    /* What is behind FlexiBLAS may pass the number on to OpenMP. */
    const int openmp_threads = omp_get_max_threads();
    if (flexiblas_set_num_threads)
        flexiblas_set_num_threads(threads);
    else if (openblas_kind() == OPENBLAS_ON_PTHREADS)
        openblas_set_num_threads(threads);
    else if (bli_thread_set_num_threads)
        bli_thread_set_num_threads(threads);
    omp_set_num_threads(openmp_threads);
}

static void add_user(void) {
    if (shared.users++ == 0)
        shared.hosts_threads = get_threads();
}

static void remove_user(void) {
    if (--shared.users == 0)
        set_threads(shared.hosts_threads);
}

void htlr_blas_hold(void) {
    pthread_mutex_lock(&shared.lock);
    add_user();
    pthread_mutex_unlock(&shared.lock);
}

void htlr_blas_release(void) {
    pthread_mutex_lock(&shared.lock);
    remove_user();
    pthread_mutex_unlock(&shared.lock);
}

/* ---- Buffers, under the lock and with nobody inside ---- */

/* Takes buffers until `wanted` new ones are mapped, or the next would leave less than `spared`
 * bytes, and hands them back, which keeps them mapped. Those that were there already do not count:
 * after a fork they are the ones that OpenBLAS's own threads will take again. */
static int map_buffers(int wanted, int64_t spared) {
    void *taken[MOST_BUFFERS];
    int count = 0, mapped = 0;
    int64_t room = htlr_free_address_space();
    while (mapped < wanted && count < MOST_BUFFERS && room - BUFFER_BYTES >= spared) {
        const int64_t before = room;
        taken[count++] = blas_memory_alloc(0);
        room = htlr_free_address_space();
        mapped += before - room >= BUFFER_BYTES / 16;
    }
    /* That many spare ones are enough for a caller, whoever mapped them. */
    if (count == MOST_BUFFERS && mapped == 0)
        mapped = 1;
    while (count > 0)
        blas_memory_free(taken[--count]);
    return mapped;
}

/* FlexiBLAS hides its back end, as a rule OpenBLAS. A product too large for the kernels that need
 * no buffer makes it map one. */
static int map_hidden_buffer(void) {
    const int side = 128;
    const double one = 1;
    double *a = calloc(2 * (size_t)side * side, sizeof *a);
    const bool fits = a && htlr_free_address_space() >= BUFFER_BYTES;
    if (fits) {
        const int openmp_threads = omp_get_max_threads();
        add_user();
        set_threads(1);
        omp_set_num_threads(1);
        dgemm_("N", "N", &side, &side, &side, &one, a, &side, a, &side, &one, a + side * side,
               &side, 1, 1);
        omp_set_num_threads(openmp_threads);
        remove_user();
    }
    free(a);
    return fits;
}

htlr_status htlr_blas_reserve(int callers) {
    const int64_t room = htlr_free_address_space();
    pthread_mutex_lock(&shared.lock);
    if (room == INT64_MAX || (!blas_memory_alloc && !flexiblas_set_num_threads)) {
        shared.buffers = 0; /* a limit may have been lifted */
        pthread_mutex_unlock(&shared.lock);
        return HTLR_OK;
    }
    while (shared.inside > 0)
        pthread_cond_wait(&shared.vacancy, &shared.lock);
    if (shared.buffers == 0)
        shared.buffers = blas_memory_alloc ? map_buffers(1, 0) : map_hidden_buffer();
    /* More callers only save time, and the problem needs the room more. */
    if (shared.buffers > 0 && blas_memory_alloc && openblas_kind() != OPENBLAS_SEQUENTIAL)
        shared.buffers += map_buffers(callers - shared.buffers, room / 4 * 3);
    const int buffers = shared.buffers;
    pthread_mutex_unlock(&shared.lock);
    if (buffers > 0)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                     "the BLAS will not fit in memory: it maps %d MB, and the limit on address "
                     "space (ulimit -v or -d) leaves %.0f MB; raise the limit, or set "
                     "OPENBLAS_NUM_THREADS=1, as each of its threads maps as much",
                     BUFFER_BYTES / 1000000, (double)room / 1e6);
}

/* Each thread that the BLAS starts keeps a buffer. Half of the room is left for their stacks. */
static int afford_threads(int threads) {
    if (shared.buffers == 0)
        return threads;
    if (threads - 1 > shared.backed_threads && blas_memory_alloc)
        shared.backed_threads +=
            map_buffers(threads - 1 - shared.backed_threads, htlr_free_address_space() / 2);
    return threads - 1 <= shared.backed_threads ? threads : shared.backed_threads + 1;
}

/* ---- Calls ---- */

/* A sequential OpenBLAS gives two callers the same buffer, unless it was built with USE_LOCKING,
 * which it does not tell. */
static int most_inside(void) {
    if (openblas_kind() == OPENBLAS_SEQUENTIAL)
        return 1;
    return shared.buffers > 0 ? shared.buffers : INT_MAX;
}

void htlr_blas_enter(int threads) {
    if (own.depth++ > 0)
        return;
    pthread_mutex_lock(&shared.lock);
    while (shared.inside >= most_inside())
        pthread_cond_wait(&shared.vacancy, &shared.lock);
    threads = shared.inside++ == 0 && threads > 1 ? afford_threads(threads) : 1;
    add_user();
    set_threads(threads);
    pthread_mutex_unlock(&shared.lock);

    own.openmp_threads = omp_get_max_threads();
    omp_set_num_threads(threads);
    if (MKL_Set_Num_Threads_Local)
        own.mkl_threads = MKL_Set_Num_Threads_Local(threads);
}

void htlr_blas_leave(void) {
    if (--own.depth > 0)
        return;
    if (MKL_Set_Num_Threads_Local)
        MKL_Set_Num_Threads_Local(own.mkl_threads);
    omp_set_num_threads(own.openmp_threads);

    pthread_mutex_lock(&shared.lock);
    shared.inside--;
    remove_user();
    pthread_cond_broadcast(&shared.vacancy);
    pthread_mutex_unlock(&shared.lock);
}
