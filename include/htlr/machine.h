/* Where the ranks of a communicator run, and what an operator built on it would take there. */
#ifndef HTLR_MACHINE_H
#define HTLR_MACHINE_H

#include <mpi.h>
#include <stdint.h>

#include "htlr/status.h"

typedef struct htlr_machine htlr_machine;

/* Collective. `threads` is what htlr_problem_set_threads would be given. */
HTLR_API htlr_status htlr_machine_create(MPI_Comm comm, int threads, htlr_machine **machine);

/* Local. Safe on NULL. */
HTLR_API void htlr_machine_destroy(htlr_machine *machine);

typedef enum htlr_resource {
    HTLR_RESOURCE_NODES = 0,       /* in the communicator */
    HTLR_RESOURCE_NODE_RANKS = 1,  /* its ranks on this node */
    HTLR_RESOURCE_NODE_CORES = 2,  /* the cores of this node that the job may use */
    HTLR_RESOURCE_CORES = 3,       /* those that this rank may run on, alone or not */
    HTLR_RESOURCE_THREADS = 4,     /* that this rank would run */
    HTLR_RESOURCE_L1_BYTES = 5,    /* the data caches for which work is tiled */
    HTLR_RESOURCE_L2_BYTES = 6,    /* (a guess, where the machine reports none) */
    HTLR_RESOURCE_MEMORY_BYTES = 7 /* this rank's share of the node's free memory */
} htlr_resource;

/* Local. -1 for an unknown resource. */
HTLR_API int64_t htlr_machine_resource(const htlr_machine *machine, htlr_resource resource);

/* The strings below belong to the machine. */

/* Local. This rank's node in words: "2 packages, 8 NUMA nodes, 64 cores, 128 hardware threads". */
HTLR_API const char *htlr_machine_topology(const htlr_machine *machine);

/* Local. The CPUs that this rank may run on, by the system's numbers: "0-3,64-67". */
HTLR_API const char *htlr_machine_binding(const htlr_machine *machine);

/* Local, and the same on every rank. NULL, or what is wrong and how to mend it if threads crowd
 * each other on cores or leave most of a node's cores idle. */
HTLR_API const char *htlr_machine_warning(const htlr_machine *machine);

#endif
