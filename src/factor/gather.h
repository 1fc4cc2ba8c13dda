/* The way between the caller's vectors and the nodes of a pattern, ghosts included. */
#ifndef HTLR_FACTOR_GATHER_H
#define HTLR_FACTOR_GATHER_H

#include "factor/pattern.h"
#include "parallel/link.h"

/* Starts zeroed. A channel is the real or the imaginary parts: [node][component], and after those
 * [local unknown][component]. */
typedef struct htlr_gatherer {
    const htlr_placement *placement;
    int side;
    int64_t nodes, unknowns;
    int32_t *places; /* of each node among the local unknowns, or -1 */
    double *values;
    int64_t stride; /* of a channel */
    htlr_link link;
    htlr_graph *graph;
} htlr_gatherer;

/* Collective, and agrees on its status. Disconnect it even after a failure. */
htlr_status htlr_gatherer_create(const htlr_operator *op, const htlr_pattern *pattern,
                                 htlr_arena *arena, htlr_gatherer *gatherer);
void htlr_gatherer_disconnect(htlr_gatherer *gatherer);

/* Collective. The first copies a vector to the nodes. The second is its transpose. */
htlr_status htlr_gather(const htlr_gatherer *gatherer, int reals, const double *x);
htlr_status htlr_scatter(const htlr_gatherer *gatherer, int reals, double *y);

#endif
