/* An arena's arrays are zeroed, aligned and counted, and a failure is remembered. */
#include "base/arena.h"
#include "support/harness.h"

static void arrays_are_zeroed_aligned_and_counted(void **state) {
    (void)state;
    htlr_arena arena = {0};
    int64_t *array = HTLR_TAKE(&arena, 100, int64_t);
    assert_int_equal((uintptr_t)array % 64, 0);
    for (int i = 0; i < 100; i++) {
        assert_int_equal(array[i], 0);
        array[i] = i;
    }
    array = htlr_arena_grow(&arena, array, 1000000, sizeof *array);
    assert_int_equal(array[99], 99);
    assert_true(arena.bytes >= 8000000);
    htlr_arena_drop(&arena, array);
    assert_int_equal(arena.bytes, 0);
}

static void a_failure_stays_until_the_release(void **state) {
    (void)state;
    htlr_arena arena = {0};
    assert_null(HTLR_TAKE(&arena, INT64_MAX / 2, double));
    (void)HTLR_TAKE(&arena, 1, double);
    assert_int_equal(arena.status, HTLR_ERROR_MEMORY);
    htlr_arena_release(&arena);
    assert_int_equal(arena.status, HTLR_OK);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(arrays_are_zeroed_aligned_and_counted),
                                       cmocka_unit_test(a_failure_stays_until_the_release)};
    return RUN_ON_ALL_RANKS(tests);
}
