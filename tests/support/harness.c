#include "support/harness.h"

#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "base/numbers.h"

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

/* Stands in for the C library's. Open MPI calls it in a loop while a rank waits, and so would take
 * a full share of a core from other tests. Calls in close succession are one wait, and a long wait
 * turns into ever longer sleeps. */
int sched_yield(void) {
    enum { GAP = 8000, YIELDS = 100, STEP = 50000, LONGEST = 2000000 }; /* times in nanoseconds */
    static _Thread_local int64_t returned, calls;
    calls = nanoseconds() - returned < GAP ? calls + 1 : 0;
    if (calls <= YIELDS)
        syscall(SYS_sched_yield);
    else
        nanosleep(&(struct timespec){.tv_nsec = htlr_min((calls - YIELDS) * STEP, LONGEST)}, NULL);
    returned = nanoseconds();
    return 0;
}

int world_rank(void) {
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    return rank;
}

int world_size(void) {
    int size = 0;
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    return size;
}

int run_on_all_ranks(const struct CMUnitTest *tests, size_t count) {
    int provided = 0;
    /* The tests' problems are small, and should still meet every parallel region. */
    setenv("HTLR_TEAM_FLOPS", "0", 0);
    MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, &provided);
    if (world_size() > 1)
        setenv("CMOCKA_TEST_ABORT", "1", 1);
    if (world_rank() > 0 && !freopen("/dev/null", "w", stdout))
        return 1;
    const int failed = _cmocka_run_group_tests("tests", tests, count, NULL, NULL);
    MPI_Finalize();
    return failed != 0;
}

void check_status(htlr_status got, htlr_status expected, const char *words, const char *file,
                  int line) {
    if (got == expected && (!words || strstr(htlr_error_message(), words)))
        return;
    (void)fprintf(stderr, "%s:%d: expected status %d \"%s\", got %d \"%s\"\n", file, line, expected,
                  words ? words : "", got, got == HTLR_OK ? "" : htlr_error_message());
    _fail(file, line);
}

void check_at_most(double value, double bound, const char *what, const char *file, int line) {
    if (value <= bound)
        return;
    (void)fprintf(stderr, "%s:%d: %s is %.3e, above %.3e\n", file, line, what, value, bound);
    _fail(file, line);
}
