#include "machine/topology.h"

#include <omp.h>
#include <pthread.h>
#include <string.h>

enum { FALLBACK_L1_BYTES = 32 << 10, FALLBACK_L2_BYTES = 512 << 10 };

static hwloc_topology_t this_topology;

hwloc_topology_t htlr_topology_load(const char *description) {
    hwloc_topology_t topology = NULL;
    if (hwloc_topology_init(&topology) != 0)
        return NULL;
    /* This back end would bind the caller to each CPU in turn, and Linux tells all that we need.
     * Other processors do not have it. */
    (void)hwloc_topology_set_components(topology, HWLOC_TOPOLOGY_COMPONENTS_FLAG_BLACKLIST, "x86");
    if ((description && hwloc_topology_set_synthetic(topology, description) != 0) ||
        hwloc_topology_set_flags(topology, HWLOC_TOPOLOGY_FLAG_INCLUDE_DISALLOWED) != 0 ||
        hwloc_topology_load(topology) != 0) {
        hwloc_topology_destroy(topology);
        return NULL;
    }
    return topology;
}

static void load_this_topology(void) {
    this_topology = htlr_topology_load(NULL);
}

__attribute__((destructor)) static void unload_this_topology(void) {
    if (this_topology)
        hwloc_topology_destroy(this_topology);
    this_topology = NULL;
}

hwloc_topology_t htlr_this_topology(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_this_topology);
    return this_topology;
}

void htlr_topology_binding(hwloc_topology_t topology, hwloc_cpuset_t binding) {
    if (hwloc_get_cpubind(topology, binding, HWLOC_CPUBIND_THREAD) != 0)
        hwloc_bitmap_copy(binding, hwloc_topology_get_allowed_cpuset(topology));
    if (omp_get_proc_bind() == omp_proc_bind_false)
        return;

    /* OpenMP has pinned the calling thread to one place, and will give the team the others. */
    for (int place = 0; place < omp_get_num_places(); place++) {
        int cpus[HTLR_MAX_CPU_CORES];
        const int count = omp_get_place_num_procs(place);
        if (count > HTLR_MAX_CPU_CORES)
            continue;
        omp_get_place_proc_ids(place, cpus);
        for (int i = 0; i < count; i++)
            hwloc_bitmap_set(binding, (unsigned)cpus[i]);
    }
}

int htlr_topology_mark_cpu_cores(hwloc_topology_t topology, hwloc_const_cpuset_t cpus, int *marks) {
    /* Where a machine reports no cores, its hardware threads stand for them. */
    const int depth = hwloc_get_type_or_below_depth(topology, HWLOC_OBJ_CORE);
    int marked = 0;
    memset(marks, 0, HTLR_MAX_CPU_CORES * sizeof *marks);
    for (hwloc_obj_t core = hwloc_get_obj_by_depth(topology, depth, 0);
         core && core->logical_index < HTLR_MAX_CPU_CORES; core = core->next_cousin) {
        marks[core->logical_index] = hwloc_bitmap_intersects(core->cpuset, cpus) != 0;
        marked += marks[core->logical_index];
    }
    return marked;
}

int64_t htlr_topology_cache_bytes(hwloc_topology_t topology, hwloc_const_cpuset_t cpus, int level) {
    const unsigned first = (unsigned)hwloc_bitmap_first(cpus);
    for (hwloc_obj_t above = hwloc_get_pu_obj_by_os_index(topology, first); above;
         above = above->parent)
        if (hwloc_obj_type_is_dcache(above->type) && above->attr->cache.depth == (unsigned)level &&
            above->attr->cache.size > 0)
            return (int64_t)above->attr->cache.size;
    return level == 1 ? FALLBACK_L1_BYTES : FALLBACK_L2_BYTES;
}

double htlr_cpu_share(const int *marks, const int *claims) {
    double share = 0;
    for (int core = 0; core < HTLR_MAX_CPU_CORES; core++)
        if (marks[core])
            share += 1.0 / claims[core];
    return share;
}
