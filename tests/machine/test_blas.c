/* Right results from several threads, with whichever BLAS is loaded. */
#include <omp.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/numbers.h"
#include "machine/blas.h"
#include "machine/limits.h"
#include "parallel/placement.h"
#include "support/harness.h"
#include "tensor/lapack.h"

extern int openblas_get_parallel(void) __attribute__((weak));

enum { THREADS = 4, SIDE = 160, SIZE = SIDE * SIDE, REPEATS = 300 };

/* Thread t multiplies a_ik = i + t by b_kj = j + t, which gives SIDE (i + t) (j + t) exactly. */
static int count_wrong_products(int repeats) {
    static double a[THREADS][SIZE], b[THREADS][SIZE], c[THREADS][SIZE];
    int wrong = 0;
#pragma omp parallel for num_threads(THREADS) reduction(+ : wrong)
    for (int t = 0; t < THREADS; t++) {
        for (int i = 0; i < SIDE; i++)
            for (int k = 0; k < SIDE; k++)
                a[t][i * SIDE + k] = b[t][k * SIDE + i] = i + t;
        for (int repeat = 0; repeat < repeats; repeat++) {
            htlr_gemm(false, false, SIDE, SIDE, SIDE, a[t], b[t], c[t]);
            for (int i = 0; i < SIDE; i++)
                for (int j = 0; j < SIDE; j++)
                    wrong += c[t][i * SIDE + j] != SIDE * (i + t) * (j + t);
        }
    }
    return wrong;
}

/* Leaves the process `bytes` more under that limit, and returns the limit as it was. */
static struct rlimit leave_room(int resource, int64_t bytes) {
    struct rlimit former;
    assert_int_equal(getrlimit(resource, &former), 0);
    struct rlimit limit = {(rlim_t)1 << 46, former.rlim_max};
    if (setrlimit(resource, &limit) != 0)
        skip();
    limit.rlim_cur -= (rlim_t)(htlr_free_address_space() - bytes);
    assert_int_equal(setrlimit(resource, &limit), 0);
    return former;
}

/* First, while the BLAS has no buffer of ours. A sanitizer's own mappings must not fail. */
static void limits_count_and_nothing_waits_for_a_buffer(void **state) {
    const int resources[] = {RLIMIT_AS, RLIMIT_DATA};
    const int64_t room = 200 << 20;
    (void)state;
#ifdef HTLR_SANITIZE
    skip();
#endif
    assert_int_equal(count_wrong_products(0), 0);
    alarm(120);
    for (int i = 0; i < 2; i++) {
        htlr_placement placement;
        const struct rlimit former = leave_room(resources[i], room);
        assert_ok(htlr_placement_create(MPI_COMM_WORLD, 1000, &placement));
        assert_int_equal(placement.threads, 1);
        assert_in_range(placement.memory_bytes, 1 << 20, room);
        void *volatile promised = malloc((size_t)placement.memory_bytes / 10 * 9);
        assert_non_null(promised);
        assert_int_equal(count_wrong_products(10), 0);
        free(promised);
        htlr_placement_destroy(&placement);
        assert_int_equal(setrlimit(resources[i], &former), 0);
    }
    alarm(0);
}

static void threads_multiply_at_once(void **state) {
    (void)state;
    htlr_placement placement;
    assert_ok(htlr_placement_create(MPI_COMM_WORLD, THREADS, &placement));
    assert_int_equal(count_wrong_products(REPEATS), 0);
    htlr_placement_destroy(&placement);
}

/* Wrong products need two calls to start at the same instant, so this looks at the cause. One
 * thread stays inside for a while, and another multiplies. */
static void only_a_sequential_openblas_makes_threads_wait(void **state) {
    const bool sequential = openblas_get_parallel && openblas_get_parallel() == 0;
    _Atomic bool multiplied = false;
    bool overlapped = false;
    (void)state;
    assert_ok(htlr_blas_reserve(2));
#pragma omp parallel num_threads(2)
    {
        if (omp_get_thread_num() == 0)
            htlr_blas_enter(1);
#pragma omp barrier
        if (omp_get_thread_num() == 0) {
            for (int pause = 0; pause < (sequential ? 30 : 3000) && !multiplied; pause++)
                usleep(10000);
            overlapped = multiplied;
            htlr_blas_leave();
        } else {
            double square = 0;
            htlr_gemm(false, false, 1, 1, 1, &(double){3}, &(double){3}, &square);
            multiplied = square == 9;
        }
    }
    assert_true(multiplied);
    assert_int_equal(overlapped, !sequential);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(limits_count_and_nothing_waits_for_a_buffer),
        cmocka_unit_test(threads_multiply_at_once),
        cmocka_unit_test(only_a_sequential_openblas_makes_threads_wait),
    };
    return RUN_ON_ALL_RANKS(tests);
}
