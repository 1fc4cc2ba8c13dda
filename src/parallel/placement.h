/* Where this rank runs: its communicator, its share of the node's CPUs and memory, its caches. */
#ifndef HTLR_PARALLEL_PLACEMENT_H
#define HTLR_PARALLEL_PLACEMENT_H

#include <mpi.h>
#include <stdint.h>

#include "base/status.h"

typedef struct htlr_placement {
    /* Owned. The caller's ranks, numbered so that those of a node are consecutive. MPI errors on it
     * return, and do not abort. */
    MPI_Comm comm;
    int rank, ranks;
    int threads;
    double team_flops; /* the least work for more than one: HTLR_TEAM_FLOPS, or two million */
    int64_t l1_bytes, l2_bytes; /* data caches of one CPU core */
    int64_t memory_bytes;       /* this rank's share of what is free on its node */
    int node;                   /* the lowest of the caller's ranks on this node */
    int node_ranks;             /* the caller's ranks on it */
    int node_cpu_cores;         /* its cores that the job may use */
    double cpu_share;           /* this rank's part of them: under 1 where ranks crowd a core */
} htlr_placement;

/* Collective. `threads` = 0 takes the rank's share of the cores that it may run on, or
 * OMP_NUM_THREADS if that is set. Whatever is asked, a rank has one thread under
 * MPI_THREAD_SINGLE, or inside a parallel region that allows no nested one, and no more
 * than a limit on address space has room for. */
htlr_status htlr_placement_create(MPI_Comm comm, int threads, htlr_placement *placement);

/* Collective. Safe after a failed create, and after MPI_Finalize. */
void htlr_placement_destroy(htlr_placement *placement);

/* The threads for a parallel region of about that many floating-point operations. Waking a team,
 * and waiting for one of its threads that the system has put aside, costs more than small work. The
 * answer is all or one, as a smaller team would end threads that the next region starts again. */
static inline int htlr_team_for(const htlr_placement *placement, double flops) {
    return flops >= placement->team_flops ? placement->threads : 1;
}

/* The same for a loop that is bound by memory, and reads or writes about that many doubles. */
static inline int htlr_team_for_stream(const htlr_placement *placement, double doubles) {
    return htlr_team_for(placement, 8 * doubles);
}

#endif
