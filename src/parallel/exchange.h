/* Neighbour-list exchanges: MPI_Ineighbor_alltoallv on a distributed-graph communicator. */
#ifndef HTLR_PARALLEL_EXCHANGE_H
#define HTLR_PARALLEL_EXCHANGE_H

#include <mpi.h>
#include <stdint.h>

#include "base/status.h"

typedef struct htlr_graph htlr_graph;
typedef struct htlr_exchange htlr_exchange;

/* Collective. `peers` ascend, and may include this rank; if a lists b, then b lists a. */
htlr_status htlr_graph_create(MPI_Comm comm, int count, const int *peers, htlr_graph **graph);

/* Collective. Safe on NULL, and after MPI_Finalize. Its exchanges go first. */
void htlr_graph_destroy(htlr_graph *graph);

/* Collective. Items sent to and received from each peer, in the graph's order. An item is at most
 * `max_width` doubles. Whatever would pass MPI's int counts is sent in several rounds. */
htlr_status htlr_exchange_create(htlr_graph *graph, const int64_t *sent, const int64_t *received,
                                 int max_width, htlr_exchange **exchange);
void htlr_exchange_destroy(htlr_exchange *exchange);

/* Collective, in the same order on all ranks; several exchanges of one graph may be under way.
 * Each buffer holds its items peer after peer, `width` doubles each, and is left alone until the
 * finish. `reverse` swaps the two lists of counts. An exchange in which no rank has an item makes
 * no MPI call. */
htlr_status htlr_exchange_begin(htlr_exchange *exchange, bool reverse, int width,
                                const double *send, double *receive);
htlr_status htlr_exchange_finish(htlr_exchange *exchange);

#endif
