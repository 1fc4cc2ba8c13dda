/* Other machines than this one, through hwloc's synthetic topologies. */
#include <math.h>
#include <sched.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "machine/topology.h"
#include "parallel/machine.h"
#include "support/harness.h"

/* Two hardware threads a core, numbered as Linux does: c and c + 16. */
static const char two_sockets[] = "package:2 [numa] l3:1(size=33554432) l2:8(size=1310720) "
                                  "l1d:1(size=49152) core:1 pu:2(indexes=2*16:1*2)";

static int mark(hwloc_topology_t topology, const char *list, int *marks) {
    hwloc_cpuset_t cpus = hwloc_bitmap_alloc();
    assert_int_equal(hwloc_bitmap_list_sscanf(cpus, list), 0);
    const int count = htlr_topology_mark_cpu_cores(topology, cpus, marks);
    hwloc_bitmap_free(cpus);
    return count;
}

static void check_shares(const char *machine, int ranks, const char *const *bindings,
                         const double *expected) {
    hwloc_topology_t topology = htlr_topology_load(machine);
    assert_non_null(topology);
    int marks[HTLR_MAX_CPU_CORES], claims[HTLR_MAX_CPU_CORES] = {0};
    for (int rank = 0; rank < ranks; rank++) {
        mark(topology, bindings[rank], marks);
        for (int core = 0; core < HTLR_MAX_CPU_CORES; core++)
            claims[core] += marks[core];
    }
    for (int rank = 0; rank < ranks; rank++) {
        mark(topology, bindings[rank], marks);
        assert_at_most(fabs(htlr_cpu_share(marks, claims) - expected[rank]), 1e-12);
    }
    hwloc_topology_destroy(topology);
}

static void hardware_threads_count_once(void **state) {
    (void)state;
    check_shares(two_sockets, 1, (const char *[]){"0-31"}, (double[]){16});
    check_shares(two_sockets, 1, (const char *[]){"3,19"}, (double[]){1});
    check_shares(two_sockets, 2, (const char *[]){"3", "19"}, (double[]){0.5, 0.5});
}

static void overlapping_ranks_split_their_cores(void **state) {
    (void)state;
    check_shares(two_sockets, 3, (const char *[]){"0-31", "0-31", "0-31"},
                 (double[]){16.0 / 3, 16.0 / 3, 16.0 / 3});
    check_shares(two_sockets, 3, (const char *[]){"0-7", "8-15", "0-7"}, (double[]){4, 8, 4});
    check_shares(two_sockets, 2, (const char *[]){"0-3", "2-9"}, (double[]){3, 7});
}

static void a_machine_without_cores_uses_its_hardware_threads(void **state) {
    (void)state;
    check_shares("package:1 pu:6", 2, (const char *[]){"0-3", "4-5"}, (double[]){4, 2});
}

static void a_huge_machine_is_cut_short(void **state) {
    (void)state;
    check_shares("package:33 core:64 pu:1", 1, (const char *[]){"0-2111"},
                 (double[]){HTLR_MAX_CPU_CORES});
}

static void check_caches(const char *machine, int64_t l1, int64_t l2) {
    hwloc_topology_t topology = htlr_topology_load(machine);
    hwloc_const_cpuset_t all = hwloc_topology_get_allowed_cpuset(topology);
    assert_int_equal(htlr_topology_cache_bytes(topology, all, 1), l1);
    assert_int_equal(htlr_topology_cache_bytes(topology, all, 2), l2);
    hwloc_topology_destroy(topology);
}

static void caches_are_read_or_guessed(void **state) {
    (void)state;
    check_caches(two_sockets, 49152, 1310720);
    check_caches("package:1 core:4 pu:1", 32768, 524288);
    check_caches("package:1 l2:4(size=2097152) l1i:1(size=65536) core:1 pu:1", 32768, 2097152);
}

static void check_warning(htlr_node_load load, const char *words) {
    char text[512] = "";
    assert_int_equal(htlr_node_load_warning(load, "n7", text, sizeof text), words != NULL);
    assert_true(!words || strstr(text, words));
}

static void crowded_and_idle_nodes_get_a_warning(void **state) {
    (void)state;
    check_warning((htlr_node_load){.ranks = 4, .threads = 64, .cores = 64}, NULL);
    check_warning((htlr_node_load){.ranks = 4, .threads = 32, .cores = 64}, NULL);
    check_warning((htlr_node_load){.ranks = 2, .threads = 2, .cores = 64},
                  "62 of the 64 cores of n7 are idle");
    check_warning((htlr_node_load){.ranks = 3, .threads = 3, .cores = 2, .crowded_ranks = 3},
                  "3 threads of 3 ranks overlap on the 2 cores of n7");
    check_warning((htlr_node_load){.ranks = 2, .threads = 64, .cores = 64, .crowded_ranks = 2},
                  "the threads of 2 ranks overlap");
}

static _Atomic int rebindings;

/* hwloc finds this one before the C library's. */
int sched_setaffinity(pid_t pid, size_t cpusetsize, const cpu_set_t *cpuset) {
    rebindings++;
    return (int)syscall(SYS_sched_setaffinity, pid, cpusetsize, cpuset);
}

static void discovery_leaves_the_binding_alone(void **state) {
    (void)state;
    rebindings = 0;
    hwloc_topology_t topology = htlr_topology_load(NULL);
    assert_non_null(topology);
    assert_int_equal(rebindings, 0);
    hwloc_topology_destroy(topology);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hardware_threads_count_once),
        cmocka_unit_test(overlapping_ranks_split_their_cores),
        cmocka_unit_test(a_machine_without_cores_uses_its_hardware_threads),
        cmocka_unit_test(a_huge_machine_is_cut_short),
        cmocka_unit_test(caches_are_read_or_guessed),
        cmocka_unit_test(discovery_leaves_the_binding_alone),
        cmocka_unit_test(crowded_and_idle_nodes_get_a_warning),
    };
    return RUN_ON_ALL_RANKS(tests);
}
