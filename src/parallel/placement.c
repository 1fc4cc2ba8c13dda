#include "parallel/placement.h"

#include <math.h>
#include <omp.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "machine/blas.h"
#include "machine/limits.h"
#include "machine/topology.h"
#include "parallel/collective.h"
#include "parallel/communicator.h"

/* The address space that glibc's malloc sets aside for each thread that calls it. */
enum { HEAP_BYTES = 64 << 20 };

/* Left to MPI, which may abort if it runs out: MPICH takes 16 MiB to open a file. */
enum { MPI_BYTES = 32 << 20 };

/* Makes the communicator of this node, and the one of all ranks in the order of their nodes. */
static htlr_status group_by_node(MPI_Comm comm, MPI_Comm *node, htlr_placement *placement) {
    HTLR_TRY(htlr_mpi(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, node)));
    HTLR_TRY(htlr_mpi(MPI_Comm_set_errhandler(*node, MPI_ERRORS_RETURN)));
    HTLR_TRY(htlr_mpi(MPI_Comm_size(*node, &placement->node_ranks)));
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(comm, &placement->node)));
    HTLR_TRY(htlr_mpi(MPI_Bcast(&placement->node, 1, MPI_INT, 0, *node)));
    HTLR_TRY(htlr_mpi(MPI_Comm_split(comm, 0, placement->node, &placement->comm)));
    HTLR_TRY(htlr_mpi(MPI_Comm_set_errhandler(placement->comm, MPI_ERRORS_RETURN)));
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(placement->comm, &placement->rank)));
    return htlr_mpi(MPI_Comm_size(placement->comm, &placement->ranks));
}

/* Reads the caches and the node's cores, and marks those that this rank may run on. */
static htlr_status read_hardware(htlr_placement *placement, int *marks) {
    hwloc_topology_t topology = htlr_this_topology();
    hwloc_cpuset_t binding = topology ? hwloc_bitmap_alloc() : NULL;
    if (!binding)
        return HTLR_FAIL(HTLR_ERROR_SYSTEM, "hwloc could not read this machine's topology");
    const int allowed =
        htlr_topology_mark_cpu_cores(topology, hwloc_topology_get_allowed_cpuset(topology), marks);
    placement->node_cpu_cores =
        (int)htlr_min(allowed, htlr_min(htlr_job_cpus(), htlr_cpu_quota("")));
    htlr_topology_binding(topology, binding);
    htlr_topology_mark_cpu_cores(topology, binding, marks);
    placement->l1_bytes = htlr_topology_cache_bytes(topology, binding, 1);
    placement->l2_bytes = htlr_topology_cache_bytes(topology, binding, 2);
    hwloc_bitmap_free(binding);
    return HTLR_OK;
}

static htlr_status share_node(MPI_Comm node, const int *marks, htlr_placement *placement) {
    int claims[HTLR_MAX_CPU_CORES];
    HTLR_TRY(htlr_mpi(MPI_Allreduce(marks, claims, HTLR_MAX_CPU_CORES, MPI_INT, MPI_SUM, node)));
    int claimed = 0;
    for (int core = 0; core < HTLR_MAX_CPU_CORES; core++)
        claimed += claims[core] > 0;
    placement->cpu_share = htlr_cpu_share(marks, claims);

    /* A quota, or a job that is not confined to its cores, grants fewer than the bindings show. */
    if (claimed > placement->node_cpu_cores)
        placement->cpu_share *= (double)placement->node_cpu_cores / claimed;

    /* Ranks outside the communicator cannot be asked where they run. Leave them an even share. */
    const int sharers = (int)htlr_max(placement->node_ranks, htlr_launched_ranks());
    if (sharers > placement->node_ranks)
        placement->cpu_share =
            fmin(placement->cpu_share, (double)placement->node_cpu_cores / sharers);

    placement->memory_bytes = htlr_free_memory("") / sharers;
    return HTLR_OK;
}

static int choose_threads(int asked, double cpu_share) {
    int level = MPI_THREAD_SINGLE;
    MPI_Query_thread(&level);
    if (level == MPI_THREAD_SINGLE || omp_get_active_level() >= omp_get_max_active_levels())
        return 1;

    int64_t threads = asked;
    if (asked == 0) {
        const char *setting = getenv("OMP_NUM_THREADS");
        threads = omp_get_max_threads();
        /* The share is a sum of fractions, and may fall a rounding short of a whole number. */
        if (!setting || strtol(setting, NULL, 10) < 1)
            threads = htlr_min(threads, (int64_t)(cpu_share + 1e-9) / omp_get_num_threads());
    }
    return (int)htlr_max(1, htlr_min(threads, omp_get_thread_limit()));
}

/* Makes the threads map their stacks and heaps. */
static void start_team(int threads) {
#pragma omp parallel num_threads(threads)
    {
        void *volatile first = malloc(1);
        free(first);
    }
}

/* OpenMP ends the process if it cannot map a stack, and OpenBLAS hangs if it cannot map a buffer.
 * So under a limit both are mapped first, threads get at most a quarter of the room, and the
 * problem gets what is left. Stacks count again, for a team that ends and starts anew. */
static htlr_status fit_address_space(htlr_placement *placement) {
    HTLR_TRY(htlr_blas_reserve(1));
    if (htlr_free_address_space() == INT64_MAX)
        return HTLR_OK;
    const int64_t stack = htlr_stack_bytes();
    placement->threads =
        (int)htlr_min(placement->threads, 1 + htlr_free_address_space() / 4 / (stack + HEAP_BYTES));
    start_team(placement->threads);
    HTLR_TRY(htlr_blas_reserve(placement->threads));
    const int64_t room = htlr_free_address_space() - (placement->threads - 1) * stack - MPI_BYTES;
    placement->memory_bytes = htlr_max(0, htlr_min(placement->memory_bytes, room));
    return HTLR_OK;
}

htlr_status htlr_placement_create(MPI_Comm comm, int threads, htlr_placement *placement) {
    const char *least = getenv("HTLR_TEAM_FLOPS");
    *placement =
        (htlr_placement){.comm = MPI_COMM_NULL, .team_flops = least ? strtod(least, NULL) : 2e6};
    HTLR_TRY(htlr_comm_check(comm));

    int marks[HTLR_MAX_CPU_CORES];
    MPI_Comm node = MPI_COMM_NULL;
    htlr_status status = group_by_node(comm, &node, placement);
    if (status == HTLR_OK) {
        status = threads < 0 ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cannot run %d threads", threads)
                             : read_hardware(placement, marks);
        status = htlr_agree(placement->comm, status);
    }
    if (status == HTLR_OK)
        status = share_node(node, marks, placement);
    if (status == HTLR_OK) {
        placement->threads = choose_threads(threads, placement->cpu_share);
        status = htlr_agree(placement->comm, fit_address_space(placement));
    }
    if (status != HTLR_OK)
        htlr_placement_destroy(placement);
    htlr_comm_release(&node);
    return status;
}

void htlr_placement_destroy(htlr_placement *placement) {
    /* A zeroed placement holds no communicator, though MPI_COMM_NULL need not be zero. */
    if (placement->comm)
        htlr_comm_release(&placement->comm);
}
