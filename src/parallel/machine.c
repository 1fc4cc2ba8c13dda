#include "parallel/machine.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "machine/topology.h"
#include "parallel/collective.h"
#include "parallel/placement.h"

enum { RESOURCES = HTLR_RESOURCE_MEMORY_BYTES + 1 };

struct htlr_machine {
    int64_t resources[RESOURCES];
    char topology[128];
    char binding[HTLR_MESSAGE_SIZE];
    char warning[HTLR_MESSAGE_SIZE];
};

static const char *plural(int count) {
    return count == 1 ? "" : "s";
}

bool htlr_node_load_warning(htlr_node_load load, const char *host, char *text, size_t size) {
    if (load.threads > load.cores)
        (void)snprintf(text, size,
                       "%d threads of %d rank%s overlap on the %d core%s of %s: use fewer ranks or "
                       "threads, or ask for more cores",
                       load.threads, load.ranks, plural(load.ranks), load.cores, plural(load.cores),
                       host);
    else if (load.crowded_ranks > 0)
        (void)snprintf(text, size,
                       "the threads of %d rank%s overlap on cores of %s: give each rank a core for "
                       "each thread (mpirun --map-by slot:PE=T, or srun --cpus-per-task=T)",
                       load.crowded_ranks, plural(load.crowded_ranks), host);
    else if (2 * load.threads < load.cores)
        (void)snprintf(text, size,
                       "%d of the %d cores of %s are idle: start more ranks, or give each more "
                       "cores and threads (mpirun --map-by slot:PE=T, or srun --cpus-per-task=T)",
                       load.cores - load.threads, load.cores, host);
    else
        return false;
    return true;
}

static htlr_status describe_hardware(htlr_machine *machine) {
    hwloc_topology_t topology = htlr_this_topology();
    hwloc_cpuset_t binding = hwloc_bitmap_alloc();
    if (!binding)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    int marks[HTLR_MAX_CPU_CORES];
    htlr_topology_binding(topology, binding);
    hwloc_bitmap_list_snprintf(machine->binding, sizeof machine->binding, binding);
    machine->resources[HTLR_RESOURCE_CORES] =
        htlr_topology_mark_cpu_cores(topology, binding, marks);
    hwloc_bitmap_free(binding);

    const int packages = hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_PACKAGE);
    const int memories = hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_NUMANODE);
    const int cores = hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_CORE);
    const int cpus = hwloc_get_nbobjs_by_type(topology, HWLOC_OBJ_PU);
    (void)snprintf(machine->topology, sizeof machine->topology,
                   "%d package%s, %d NUMA node%s, %d core%s, %d hardware thread%s", packages,
                   plural(packages), memories, plural(memories), cores, plural(cores), cpus,
                   plural(cpus));
    return HTLR_OK;
}

static htlr_status measure_load(const htlr_placement *placement, htlr_node_load *load,
                                bool *first_of_node) {
    MPI_Comm node = MPI_COMM_NULL;
    int node_rank = 0;
    int sums[2] = {placement->threads, placement->threads > placement->cpu_share + 1e-9};
    HTLR_TRY(htlr_mpi(MPI_Comm_split(placement->comm, placement->node, 0, &node)));
    MPI_Comm_rank(node, &node_rank);
    const int code = MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_INT, MPI_SUM, node);
    htlr_comm_release(&node);
    *load = (htlr_node_load){.ranks = placement->node_ranks,
                             .threads = sums[0],
                             .cores = placement->node_cpu_cores,
                             .crowded_ranks = sums[1]};
    *first_of_node = node_rank == 0;
    return htlr_mpi(code);
}

/* Counts the nodes, and gives every rank the warning of the first node that has one. */
static htlr_status count_nodes(const htlr_placement *placement, htlr_machine *machine) {
    htlr_node_load load;
    bool first_of_node = false;
    HTLR_TRY(measure_load(placement, &load, &first_of_node));
    int nodes = first_of_node;
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, &nodes, 1, MPI_INT, MPI_SUM, placement->comm)));
    machine->resources[HTLR_RESOURCE_NODES] = nodes;

    char host[MPI_MAX_PROCESSOR_NAME] = "";
    int length = 0;
    MPI_Get_processor_name(host, &length);
    int teller = htlr_node_load_warning(load, host, machine->warning, sizeof machine->warning)
                     ? placement->rank
                     : INT_MAX;
    HTLR_TRY(htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, &teller, 1, MPI_INT, MPI_MIN, placement->comm)));
    if (teller == INT_MAX)
        return HTLR_OK;
    return htlr_mpi(
        MPI_Bcast(machine->warning, sizeof machine->warning, MPI_CHAR, teller, placement->comm));
}

htlr_status htlr_machine_create(MPI_Comm comm, int threads, htlr_machine **machine) {
    htlr_placement placement;
    if (machine)
        *machine = NULL;
    HTLR_TRY(htlr_placement_create(comm, threads, &placement));

    htlr_machine *made = calloc(1, sizeof *made);
    htlr_status status = !machine ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "machine is NULL")
                         : !made  ? HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory")
                                  : describe_hardware(made);
    status = htlr_agree(placement.comm, status);
    if (status == HTLR_OK)
        status = count_nodes(&placement, made);
    if (status == HTLR_OK) {
        made->resources[HTLR_RESOURCE_NODE_RANKS] = placement.node_ranks;
        made->resources[HTLR_RESOURCE_NODE_CORES] = placement.node_cpu_cores;
        made->resources[HTLR_RESOURCE_THREADS] = placement.threads;
        made->resources[HTLR_RESOURCE_L1_BYTES] = placement.l1_bytes;
        made->resources[HTLR_RESOURCE_L2_BYTES] = placement.l2_bytes;
        made->resources[HTLR_RESOURCE_MEMORY_BYTES] = placement.memory_bytes;
        *machine = made;
    } else {
        free(made);
    }
    htlr_placement_destroy(&placement);
    return status;
}

void htlr_machine_destroy(htlr_machine *machine) {
    free(machine);
}

int64_t htlr_machine_resource(const htlr_machine *machine, htlr_resource resource) {
    return machine && (unsigned)resource < RESOURCES ? machine->resources[resource] : -1;
}

const char *htlr_machine_topology(const htlr_machine *machine) {
    return machine ? machine->topology : "";
}

const char *htlr_machine_binding(const htlr_machine *machine) {
    return machine ? machine->binding : "";
}

const char *htlr_machine_warning(const htlr_machine *machine) {
    return machine && machine->warning[0] ? machine->warning : NULL;
}
