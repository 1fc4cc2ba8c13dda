/* Judging how well ranks and threads fill a node. */
#ifndef HTLR_PARALLEL_MACHINE_H
#define HTLR_PARALLEL_MACHINE_H

#include <stdbool.h>
#include <stddef.h>

#include "htlr/machine.h"

typedef struct htlr_node_load {
    int ranks, threads; /* of all ranks on the node */
    int cores;          /* that the job may use */
    int crowded_ranks;  /* those with more threads than their share of the cores */
} htlr_node_load;

/* Whether the load deserves a warning; if so, writes it. */
bool htlr_node_load_warning(htlr_node_load load, const char *host, char *text, size_t size);

#endif
