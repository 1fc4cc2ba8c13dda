/* Limits on memory and cores, read from a made-up /proc and /sys in a temporary folder. */
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "machine/limits.h"
#include "support/harness.h"

static char root[64];

static void put(const char *name, const char *text) {
    char path[PATH_MAX];
    (void)snprintf(path, sizeof path, "%s/%s", root, name);
    for (char *slash = strchr(path + strlen(root), '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        (void)mkdir(path, 0700);
        *slash = '/';
    }
    FILE *file = fopen(path, "w");
    assert_non_null(file);
    assert_true(fputs(text, file) >= 0);
    assert_int_equal(fclose(file), 0);
}

static int make_root(void **state) {
    (void)state;
    (void)snprintf(root, sizeof root, "limits-XXXXXX");
    assert_non_null(mkdtemp(root));
    put("proc/meminfo", "MemTotal:  9000 kB\nMemFree:  1000 kB\nMemAvailable:    4000 kB\n");
    return 0;
}

static int remove_entry(const char *path, const struct stat *about, int kind, struct FTW *walk) {
    (void)about, (void)kind, (void)walk;
    return remove(path);
}

static int remove_root(void **state) {
    (void)state;
    return nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

static void without_limits_the_node_decides(void **state) {
    (void)state;
    assert_int_equal(htlr_free_memory(root), 4096000);
    put("proc/self/cgroup", "0::/user\n");
    put("sys/fs/cgroup/user/memory.max", "max\n");
    put("sys/fs/cgroup/user/cpu.max", "max 100000\n");
    assert_int_equal(htlr_free_memory(root), 4096000);
    assert_int_equal(htlr_cpu_quota(root), INT_MAX);
}

static void version_2_limits_bind_from_any_ancestor(void **state) {
    (void)state;
    put("proc/self/cgroup", "0::/job/step/task\n");
    put("sys/fs/cgroup/job/step/task/memory.max", "max\n");
    put("sys/fs/cgroup/job/step/memory.max", "3000000\n");
    put("sys/fs/cgroup/job/memory.max", "2000000\n");
    put("sys/fs/cgroup/job/memory.current", "1500000\n");
    put("sys/fs/cgroup/job/memory.stat", "anon 900000\ninactive_file 400000\nactive_file 200000\n");
    put("sys/fs/cgroup/cpu.max", "250000 100000\n");
    assert_int_equal(htlr_free_memory(root), 1100000);
    assert_int_equal(htlr_cpu_quota(root), 3);
}

static void version_1_limits_bind_in_a_container(void **state) {
    (void)state;
    /* The container sees its own group at the top, under the host's name for it. */
    put("proc/self/cgroup", "5:cpuset:/\n4:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab\n");
    put("sys/fs/cgroup/memory/memory.limit_in_bytes", "1000000\n");
    put("sys/fs/cgroup/memory/memory.usage_in_bytes", "300000\n");
    put("sys/fs/cgroup/memory/memory.stat", "inactive_file 7\ntotal_inactive_file 50000\n");
    put("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "200000\n");
    put("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000\n");
    assert_int_equal(htlr_free_memory(root), 750000);
    assert_int_equal(htlr_cpu_quota(root), 2);
    put("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "-1\n");
    assert_int_equal(htlr_cpu_quota(root), INT_MAX);
}

static void the_launcher_tells_the_ranks_of_a_node(void **state) {
    (void)state;
    static const char *const nodes[] = {"0", "1", "2", "3", "5", "6"};
    static const int expected[] = {12, 12, 3, 7, 7, 0};
    unsetenv("OMPI_COMM_WORLD_LOCAL_SIZE");
    unsetenv("MPI_LOCALNRANKS");
    setenv("SLURM_STEP_TASKS_PER_NODE", "12(x2),3,7(x3)", 1);
    for (int i = 0; i < 6; i++) {
        setenv("SLURM_NODEID", nodes[i], 1);
        assert_int_equal(htlr_launched_ranks(), expected[i]);
    }
    setenv("OMPI_COMM_WORLD_LOCAL_SIZE", "5", 1);
    assert_int_equal(htlr_launched_ranks(), 5);
}

#define IN_ROOT(test) cmocka_unit_test_setup_teardown(test, make_root, remove_root)

int main(void) {
    const struct CMUnitTest tests[] = {
        IN_ROOT(without_limits_the_node_decides),
        IN_ROOT(version_2_limits_bind_from_any_ancestor),
        IN_ROOT(version_1_limits_bind_in_a_container),
        cmocka_unit_test(the_launcher_tells_the_ranks_of_a_node),
    };
    return RUN_ON_ALL_RANKS(tests);
}
