/* What Linux and the launcher allow this process. `root` is "" for the real /proc and /sys, or a
 * folder that holds a copy of them. */
#ifndef HTLR_MACHINE_LIMITS_H
#define HTLR_MACHINE_LIMITS_H

#include <stdint.h>

/* Bytes free on the node and in every control group above the process. File cache counts as free,
 * because the kernel gives it up. */
int64_t htlr_free_memory(const char *root);

/* Bytes that `ulimit -v` and `ulimit -d` leave this process; INT64_MAX without a limit. */
int64_t htlr_free_address_space(void);

/* The address space that the stack of an OpenMP thread takes. */
int64_t htlr_stack_bytes(void);

/* The cores' worth of time that the control groups grant, rounded up; INT_MAX without a quota. */
int htlr_cpu_quota(const char *root);

/* The cores of this node that the Slurm job holds, hardware threads counted; INT_MAX outside one.
 */
int htlr_job_cpus(void);

/* The ranks that the launcher started on this node, in any communicator; 0 if it does not say. */
int htlr_launched_ranks(void);

#endif
