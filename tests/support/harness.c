#include "support/harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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
