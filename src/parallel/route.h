/* Sending records to ranks that do not know what is coming. This is for set-up: it costs one
 * all-to-all of counts. */
#ifndef HTLR_PARALLEL_ROUTE_H
#define HTLR_PARALLEL_ROUTE_H

#include <mpi.h>

#include "base/arena.h"

/* By ascending source, and from each source in the order in which it listed them. */
typedef struct htlr_routed {
    int64_t count;
    void *items;
    int *sources; /* the rank that sent each item */
} htlr_routed;

/* Collective, and agrees on its status. Item i, of `size` bytes, goes to ranks[i], which may be
 * this one. Both arrays of `arrived` are taken from `arena`. */
htlr_status htlr_route_items(MPI_Comm comm, int64_t count, const int *ranks, const void *items,
                             size_t size, htlr_arena *arena, htlr_routed *arrived);

#endif
