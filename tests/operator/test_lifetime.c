/* Operators on sub-communicators, made and destroyed many times, and outliving MPI. */
#include <malloc.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "operator/model.h"

static const model SMALL = {1, {9}, false, RANGES, {REAL_FIELD, UNSET, UNSET}, 1};

static htlr_operator *survivor;
static htlr_input *unread;

/* Open MPI numbers a new communicator with the lowest free handle, so a leak raises it. */
static int highest_free_handle(MPI_Comm comm) {
    MPI_Comm copies[8];
    int highest = 0;
    for (int i = 0; i < 8; i++) {
        MPI_Comm_dup(comm, &copies[i]);
        highest = MPI_Comm_c2f(copies[i]) > highest ? MPI_Comm_c2f(copies[i]) : highest;
    }
    for (int i = 0; i < 8; i++)
        MPI_Comm_free(&copies[i]);
    return highest;
}

static void check_product(const model *m, htlr_operator *op) {
    double *x = model_vectors(op, HTLR_REAL, 0, 1);
    assert_ok(htlr_apply(op, x, x));
    for (int64_t i = 0; i < htlr_operator_local_size(op); i++) {
        int64_t row = 0;
        double complex exact = 0;
        assert_ok(htlr_operator_indices(op, i, 1, &row));
        for (int64_t j = 0; j < model_size(m); j++)
            exact += model_entry(m, row, j) * model_value(HTLR_REAL, 0, j);
        assert_at_most(cabs(x[i] - exact), 1e-13);
    }
    free(x);
}

/* The idle rank is in a barrier throughout, and the operators outlive their communicators. */
static void two_groups_work_while_a_third_idles(void **state) {
    const int group = world_rank() == 4 ? 2 : world_rank() % 2;
    const model m = {2, {9 + group, 7}, false, group ? SCATTERED : OWN_LAYOUT, {REAL_FIELD}, 1};
    MPI_Comm comm = MPI_COMM_NULL;
    (void)state;
    MPI_Comm_split(MPI_COMM_WORLD, group, -world_rank(), &comm);
    htlr_operator *op = group < 2 ? model_operator(&m, comm) : NULL;
    MPI_Comm_free(&comm);
    for (int i = 0; op && i <= 2 * group; i++)
        check_product(&m, op);
    htlr_operator_destroy(op);
    MPI_Barrier(MPI_COMM_WORLD);
}

static void cycle(MPI_Comm comm, int count) {
    for (int i = 0; i < count; i++) {
        htlr_operator *op = model_operator(&SMALL, comm);
        check_product(&SMALL, op);
        htlr_operator_destroy(op);
    }
}

/* The sanitizer has an allocator of its own, and finds a leak in a single cycle. */
#ifdef HTLR_SANITIZE
enum { QUARTER = 5 };
#else
enum { QUARTER = 250 };
#endif

static void a_thousand_cycles_leak_nothing(void **state) {
    MPI_Comm pair = MPI_COMM_NULL;
    (void)state;
    MPI_Comm_split(MPI_COMM_WORLD, world_rank() < 2 ? 0 : MPI_UNDEFINED, 0, &pair);
    if (pair == MPI_COMM_NULL)
        return;
    cycle(pair, 1);
    const int handle = highest_free_handle(pair);
    /* MPI's free lists and malloc's caches fill up at first; a leak would go on at one rate, of at
     * least 32 bytes a cycle. */
    double least_growth = INFINITY;
    for (int quarter = 0; quarter < 4; quarter++) {
        const double bytes = (double)mallinfo2().uordblks;
        cycle(pair, QUARTER);
        least_growth = fmin(least_growth, (double)mallinfo2().uordblks - bytes);
    }
    assert_at_most(least_growth / QUARTER, 24);
    assert_int_equal(highest_free_handle(pair), handle);
    MPI_Comm_free(&pair);
}

static void one_is_left_for_after_mpi(void **state) {
    (void)state;
    survivor = model_operator(&SMALL, MPI_COMM_WORLD);
    check_product(&SMALL, survivor);
    assert_ok(htlr_write_vectors(survivor, "late.npy", 0, HTLR_REAL, 1, (double[9]){0}));
    assert_ok(htlr_input_open(MPI_COMM_WORLD, "late.npy", 1, (int64_t[]){9}, &unread));
    if (world_rank() == 0)
        assert_int_equal(remove("late.npy"), 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(two_groups_work_while_a_third_idles),
        cmocka_unit_test(one_is_left_for_after_mpi),
        cmocka_unit_test(a_thousand_cycles_leak_nothing),
    };
    const int failed = RUN_ON_ALL_RANKS(tests);
    double x[9] = {0};
    const bool refused = htlr_apply(survivor, x, x) == HTLR_ERROR_ARGUMENT &&
                         htlr_input_read(unread, survivor, HTLR_REAL, x) == HTLR_ERROR_ARGUMENT &&
                         htlr_input_read_in_turn(unread, 9, HTLR_REAL, x) == HTLR_ERROR_ARGUMENT;
    htlr_input_close(unread);
    htlr_operator_destroy(survivor);
    return failed || !refused;
}
