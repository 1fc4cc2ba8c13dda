/* Moving regions of an array between neighbouring ranks. */
#ifndef HTLR_LEVEL_RELAY_H
#define HTLR_LEVEL_RELAY_H

#include "base/arena.h"
#include "geometry/partition.h"
#include "geometry/tree.h"
#include "level/array.h"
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

typedef struct htlr_relay {
    int count, rows;
    htlr_leg *legs;         /* by ascending peer */
    int64_t sent, received; /* clusters */
    htlr_exchange *exchange;
    double *outgoing, *incoming; /* each htlr_relay_room() doubles for every channel */
} htlr_relay;

/* Local: finds the legs from the geometry, the same way at both ends. */
htlr_status htlr_relay_find(const htlr_need *need, const htlr_partition *partition, int rank,
                            htlr_arena *arena, htlr_relay *relay);

/* Collective. `peers` are the graph's, and include the relay's. */
htlr_status htlr_relay_connect(htlr_relay *relay, MPI_Comm comm, htlr_graph *graph, int peer_count,
                               const int *peers, int max_width);

static inline int64_t htlr_relay_room(const htlr_relay *relay) {
    return (relay->sent > relay->received ? relay->sent : relay->received) * relay->rows;
}

typedef enum htlr_direction {
    HTLR_TO_USERS,     /* owners send what others need */
    HTLR_TO_OWNERS,    /* the reverse, replacing what the owner has */
    HTLR_ADD_TO_OWNERS /* the reverse, adding to it */
} htlr_direction;

/* Collective. The array has a multiple of the relay's rows. Both do
 * nothing on a relay that is not connected. */
htlr_status htlr_relay_begin(const htlr_relay *relay, htlr_direction direction,
                             const htlr_array *array, int channels);
htlr_status htlr_relay_finish(const htlr_relay *relay, htlr_direction direction,
                              const htlr_array *array, int channels);

#endif
