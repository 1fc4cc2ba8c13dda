/* Moving regions of an array between neighbouring ranks. */
#ifndef HTLR_MATRIX_ROUTE_H
#define HTLR_MATRIX_ROUTE_H

#include "base/arena.h"
#include "geometry/partition.h"
#include "geometry/tree.h"
#include "matrix/array.h"
#include "parallel/exchange.h"

/* Of one level's clusters, a rank needs those within `reach` of its own; or, for `lineage`, the
 * children of its clusters on the level above. */
typedef struct htlr_need {
    const htlr_tree *tree;
    int level, rows; /* values for each cluster */
    bool lineage;
    int64_t reach[HTLR_AXES];
} htlr_need;

htlr_region htlr_needed(const htlr_need *need, const htlr_region *subdomain);

typedef struct htlr_leg {
    int peer;
    htlr_region sent, received;
} htlr_leg;

typedef struct htlr_route {
    int count, rows;
    htlr_leg *legs;         /* by ascending peer */
    int64_t sent, received; /* clusters */
    htlr_exchange *exchange;
    double *outgoing, *incoming; /* each htlr_route_room() doubles for every channel */
} htlr_route;

/* Local: finds the legs from the geometry, the same way at both ends. */
htlr_status htlr_route_find(const htlr_need *need, const htlr_partition *partition, int rank,
                            htlr_arena *arena, htlr_route *route);

/* Collective. `peers` are the graph's, and include the route's. */
htlr_status htlr_route_connect(htlr_route *route, MPI_Comm comm, htlr_graph *graph, int peer_count,
                               const int *peers, int max_width);

static inline int64_t htlr_route_room(const htlr_route *route) {
    return (route->sent > route->received ? route->sent : route->received) * route->rows;
}

typedef enum htlr_direction {
    HTLR_TO_USERS,     /* owners send what others need */
    HTLR_TO_OWNERS,    /* the reverse, replacing what the owner has */
    HTLR_ADD_TO_OWNERS /* the reverse, adding to it */
} htlr_direction;

/* Collective. The array has a multiple of the route's rows. Both do
 * nothing on a route that is not connected. */
htlr_status htlr_route_begin(const htlr_route *route, htlr_direction direction,
                             const htlr_array *array, int channels);
htlr_status htlr_route_finish(const htlr_route *route, htlr_direction direction,
                              const htlr_array *array, int channels);

#endif
