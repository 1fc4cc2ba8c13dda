/* The control of threads, against a stand-in for the library that STAND_IN names. It has only that
 * library's calls for threads, and the program is linked with no real BLAS. */
#include <omp.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "machine/blas.h"

enum { HOSTS = 6 };

static int changes;

#if defined(STAND_IN_mkl)
static _Thread_local int local_threads;
int MKL_Set_Num_Threads_Local(int number);
int MKL_Set_Num_Threads_Local(int number) {
    const int former = local_threads;
    local_threads = number;
    return former;
}
#define THREADS (local_threads ? local_threads : HOSTS)
#elif defined(STAND_IN_blis)
static int64_t threads = HOSTS;
int64_t bli_thread_get_num_threads(void);
void bli_thread_set_num_threads(int64_t number);
int64_t bli_thread_get_num_threads(void) {
    return threads;
}
void bli_thread_set_num_threads(int64_t number) {
    threads = number;
    changes++;
}
#define THREADS threads
#elif defined(STAND_IN_flexiblas)
/* With a back end on OpenMP. */
static int threads = HOSTS;
int flexiblas_get_num_threads(void);
void flexiblas_set_num_threads(int number);
int flexiblas_get_num_threads(void) {
    return threads;
}
void flexiblas_set_num_threads(int number) {
    omp_set_num_threads(threads = number);
    changes++;
}
#define THREADS threads
#else
static int threads = HOSTS;
int openblas_get_parallel(void);
int openblas_get_num_threads(void);
void openblas_set_num_threads(int number);
int openblas_get_parallel(void) {
    return 1;
}
int openblas_get_num_threads(void) {
    return threads;
}
void openblas_set_num_threads(int number) {
    threads = number;
    changes++;
}
#define THREADS threads
#endif

/* Only a limit on address space leads here. */
void dgemm_(void);
void dgemm_(void) {
    fail();
}

static void a_call_has_the_threads_that_it_asks_for(void **state) {
    (void)state;
    omp_set_num_threads(5);
    for (int asked = 1; asked < 4; asked++) {
        htlr_blas_enter(asked);
        assert_int_equal(THREADS, asked);
        assert_int_equal(omp_get_max_threads(), asked);
        htlr_blas_leave();
        assert_int_equal(THREADS, HOSTS);
        assert_int_equal(omp_get_max_threads(), 5);
    }
}

/* The first user leaves before the second, which a saved number for each would get wrong. */
static void the_last_user_puts_the_number_back(void **state) {
    (void)state;
    changes = 0;
    htlr_blas_hold();
    for (int call = 0; call < 10; call++) {
        htlr_blas_enter(1);
        htlr_blas_leave();
    }
    htlr_blas_enter(1);
    htlr_blas_release();
    assert_int_equal(THREADS, 1);
    htlr_blas_leave();
    assert_int_equal(THREADS, HOSTS);
    assert_in_range(changes, 0, 2);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_call_has_the_threads_that_it_asks_for),
        cmocka_unit_test(the_last_user_puts_the_number_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
