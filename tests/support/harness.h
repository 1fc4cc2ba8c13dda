/* cmocka on several ranks. Every rank runs every test, and rank 0 prints the results. */
#ifndef HTLR_TESTS_HARNESS_H
#define HTLR_TESTS_HARNESS_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "htlr/htlr.h"

/* The body of main. A failed assertion on any rank ends the job, so that the others do not wait. */
int run_on_all_ranks(const struct CMUnitTest *tests, size_t count);
#define RUN_ON_ALL_RANKS(tests) run_on_all_ranks((tests), sizeof(tests) / sizeof *(tests))

int world_rank(void);
int world_size(void);

void check_status(htlr_status got, htlr_status expected, const char *words, const char *file,
                  int line);
void check_at_most(double value, double bound, const char *what, const char *file, int line);

#define assert_ok(call) check_status((call), HTLR_OK, NULL, __FILE__, __LINE__)

/* The call fails with `status`, and its message contains `words`. */
#define assert_refused(call, status, words)                                                        \
    check_status((call), (status), (words), __FILE__, __LINE__)

/* Fails on NaN too. */
#define assert_at_most(value, bound) check_at_most((value), (bound), #value, __FILE__, __LINE__)

#endif
