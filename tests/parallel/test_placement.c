/* Placement on this machine, with ranks that start unbound. */
#include <omp.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "htlr/machine.h"
#include "parallel/placement.h"
#include "support/harness.h"

/* While this is set, even and odd ranks seem to be on two nodes. */
static bool round_robin;

int MPI_Comm_split_type(MPI_Comm comm, int split_type, int key, MPI_Info info, MPI_Comm *newcomm) {
    return round_robin ? PMPI_Comm_split(comm, world_rank() % 2, key, newcomm)
                       : PMPI_Comm_split_type(comm, split_type, key, info, newcomm);
}

static htlr_placement placed(MPI_Comm comm, int threads) {
    htlr_placement placement;
    assert_ok(htlr_placement_create(comm, threads, &placement));
    htlr_placement_destroy(&placement);
    return placement;
}

static void ranks_leave_room_for_each_other(void **state) {
    (void)state;
    const htlr_placement all = placed(MPI_COMM_WORLD, 0);
    assert_int_equal(all.ranks, world_size());
    assert_int_equal(all.rank, world_rank());
    assert_in_range(all.threads, 1, htlr_max(1, omp_get_num_procs() / world_size()));

    /* Alone in its communicator, a rank still counts those that were started with it. */
    const htlr_placement alone = placed(MPI_COMM_SELF, 0);
    assert_in_range(alone.threads, 1, htlr_max(1, all.node_cpu_cores / world_size()));
    assert_in_range(alone.memory_bytes, all.memory_bytes * 3 / 4, all.memory_bytes * 4 / 3);
}

static void ranks_of_a_node_become_consecutive(void **state) {
    (void)state;
    const int rank = world_rank(), evens = (world_size() + 1) / 2;
    htlr_machine *machine = NULL;
    round_robin = true;
    const htlr_placement placement = placed(MPI_COMM_WORLD, 0);
    assert_ok(htlr_machine_create(MPI_COMM_WORLD, 0, &machine));
    round_robin = false;
    assert_int_equal(placement.rank, rank / 2 + (rank % 2 ? evens : 0));
    assert_int_equal(placement.node_ranks, rank % 2 ? world_size() - evens : evens);
    assert_int_equal(htlr_machine_resource(machine, HTLR_RESOURCE_NODES),
                     htlr_min(2, world_size()));
    htlr_machine_destroy(machine);
}

static void ranks_on_one_core_get_one_thread_and_a_warning(void **state) {
    (void)state;
    cpu_set_t before, one;
    int cpu = sched_getcpu();
    MPI_Bcast(&cpu, 1, MPI_INT, 0, MPI_COMM_WORLD);
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    assert_int_equal(sched_getaffinity(0, sizeof before, &before), 0);
    assert_int_equal(sched_setaffinity(0, sizeof one, &one), 0);

    htlr_machine *machine = NULL;
    assert_ok(htlr_machine_create(MPI_COMM_WORLD, 0, &machine));
    assert_int_equal(sched_setaffinity(0, sizeof before, &before), 0);
    assert_int_equal(htlr_machine_resource(machine, HTLR_RESOURCE_CORES), 1);
    assert_int_equal(htlr_machine_resource(machine, HTLR_RESOURCE_THREADS), 1);
    assert_int_equal(htlr_machine_resource(machine, HTLR_RESOURCE_NODES), 1);
    assert_int_equal(htlr_machine_resource(machine, HTLR_RESOURCE_NODE_RANKS), world_size());
    assert_int_equal(htlr_machine_resource(machine, (htlr_resource)99), -1);
    assert_int_equal(strtol(htlr_machine_binding(machine), NULL, 10), cpu);
    const char *warning = htlr_machine_warning(machine);
    assert_int_equal(warning && strstr(warning, "overlap"), world_size() > 1);
    htlr_machine_destroy(machine);
}

static void the_caller_and_openmp_settings_decide(void **state) {
    (void)state;
    const int before = omp_get_max_threads();
    assert_int_equal(placed(MPI_COMM_WORLD, 5).threads, 5);
    omp_set_num_threads(1);
    assert_int_equal(placed(MPI_COMM_WORLD, 0).threads, 1);

    /* OpenMP read the variable at start-up, so the test sets both. */
    setenv("OMP_NUM_THREADS", "7", 1);
    omp_set_num_threads(7);
    assert_int_equal(placed(MPI_COMM_WORLD, 0).threads, 7);
    assert_int_equal(placed(MPI_COMM_WORLD, 3).threads, 3);
    unsetenv("OMP_NUM_THREADS");
    omp_set_num_threads(before);
}

static void a_parallel_region_of_the_host_allows_one_thread(void **state) {
    (void)state;
    int threads = 0;
#pragma omp parallel num_threads(2)
#pragma omp master
    threads = placed(MPI_COMM_WORLD, 4).threads;
    assert_int_equal(threads, 1);
}

static void bad_arguments_are_refused_on_every_rank(void **state) {
    (void)state;
    htlr_placement placement;
    assert_refused(htlr_placement_create(MPI_COMM_NULL, 0, &placement), HTLR_ERROR_ARGUMENT,
                   "MPI_COMM_NULL");
    htlr_placement_destroy(&placement);
    assert_refused(htlr_placement_create(MPI_COMM_WORLD, world_rank() == 0 ? -2 : 0, &placement),
                   HTLR_ERROR_ARGUMENT, "-2 threads");
    htlr_placement_destroy(&placement);
    assert_refused(htlr_machine_create(MPI_COMM_WORLD, 0, NULL), HTLR_ERROR_ARGUMENT, "NULL");
}

/* Open MPI's Fortran handle of a communicator is its lowest free slot. */
static int next_communicator_slot(void) {
    MPI_Comm comm;
    MPI_Comm_dup(MPI_COMM_SELF, &comm);
    const int slot = MPI_Comm_c2f(comm);
    MPI_Comm_free(&comm);
    return slot;
}

static void no_communicator_is_left_behind(void **state) {
    (void)state;
    const int slot = next_communicator_slot();
    htlr_machine *machine = NULL;
    assert_ok(htlr_machine_create(MPI_COMM_WORLD, 0, &machine));
    htlr_machine_destroy(machine);
    assert_int_equal(next_communicator_slot(), slot);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranks_leave_room_for_each_other),
        cmocka_unit_test(ranks_of_a_node_become_consecutive),
        cmocka_unit_test(ranks_on_one_core_get_one_thread_and_a_warning),
        cmocka_unit_test(the_caller_and_openmp_settings_decide),
        cmocka_unit_test(a_parallel_region_of_the_host_allows_one_thread),
        cmocka_unit_test(bad_arguments_are_refused_on_every_rank),
        cmocka_unit_test(no_communicator_is_left_behind),
    };
    unsetenv("OMP_NUM_THREADS");
    return RUN_ON_ALL_RANKS(tests);
}
