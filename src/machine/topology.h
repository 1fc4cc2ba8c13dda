/* A node as hwloc sees it, and how its cores are shared among ranks. No MPI. */
#ifndef HTLR_MACHINE_TOPOLOGY_H
#define HTLR_MACHINE_TOPOLOGY_H

#include <hwloc.h>
#include <stdint.h>

/* Cores past this number are left alone. */
enum { HTLR_MAX_CPU_CORES = 2048 };

/* Loads the machine that an hwloc synthetic `description` gives, or this one for NULL. Cores that
 * the process may not use are kept, so that all ranks of a node number them alike. The caller
 * destroys the result, which is NULL on failure. */
hwloc_topology_t htlr_topology_load(const char *description);

/* This machine, loaded once and kept until the library is unloaded. NULL on failure. */
hwloc_topology_t htlr_this_topology(void);

/* The hardware threads on which a team started by the calling thread may run. */
void htlr_topology_binding(hwloc_topology_t topology, hwloc_cpuset_t binding);

/* marks[c] = 1 for each core with a hardware thread in `cpus`, and 0 for the rest of the
 * HTLR_MAX_CPU_CORES. Returns the number marked. */
int htlr_topology_mark_cpu_cores(hwloc_topology_t topology, hwloc_const_cpuset_t cpus, int *marks);

/* The size of the data cache of `level` above the first of `cpus`, or a modest guess where the
 * machine reports none. */
int64_t htlr_topology_cache_bytes(hwloc_topology_t topology, hwloc_const_cpuset_t cpus, int level);

/* A rank's part of its marked cores, where core c is split evenly among claims[c] ranks. */
double htlr_cpu_share(const int *marks, const int *claims);

#endif
