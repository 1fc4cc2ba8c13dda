/* Moving regions of an array between neighbouring ranks. */
#ifndef HTLR_LEVEL_RELAY_H
#define HTLR_LEVEL_RELAY_H

#include "base/arena.h"
#include "geometry/partition.h"

#include "level/array.h"
#include "parallel/exchange.h"

/* What a rank with some subdomain has of an array, and what it needs. No index has two owners. */
typedef struct htlr_claim {
    htlr_region owned, needed;
} htlr_claim;

typedef struct htlr_need {
    htlr_claim (*claim)(const void *context, const htlr_region *subdomain);
    const void *context;
    int rows;          /* values for each index */
    htlr_region cells; /* every peer holds one of these, or an image of one */
    /* Where not 0, the array is a ring of so many indices along that axis. Those that are needed
     * may then lie beyond it, and are copies. */
    int64_t periods[HTLR_AXES];
} htlr_need;

typedef struct htlr_leg {
    int peer;
    htlr_region sent, received;
} htlr_leg;

typedef struct htlr_relay {
    int count, rows;
    htlr_leg *legs; /* by ascending peer; around a ring, several may have the same */
    int loop_count;
    htlr_leg *loops;        /* from this rank to itself */
    int64_t sent, received; /* indices */
    htlr_exchange *exchange;
    double *outgoing, *incoming;
} htlr_relay;

/* Local: finds the legs from the geometry, the same way at both ends. */
htlr_status htlr_relay_find(const htlr_need *need, const htlr_partition *partition, int rank,
                            htlr_arena *arena, htlr_relay *relay);

/* Collective. `peers` are the graph's, and include the relay's. */
htlr_status htlr_relay_connect(htlr_relay *relay, MPI_Comm comm, htlr_graph *graph, int peer_count,
                               const int *peers, int max_width);

/* Gives the buffers room for `width` values in place of each, from `space` on. Returns the number
 * of doubles, and only that if `space` is NULL. */
int64_t htlr_relay_bind(htlr_relay *relay, int width, double *space);

typedef enum htlr_direction {
    HTLR_TO_USERS,     /* owners send what others need */
    HTLR_TO_OWNERS,    /* the reverse, replacing what the owner has */
    HTLR_ADD_TO_OWNERS /* the reverse, adding to it */
} htlr_direction;

/* Collective. The array has a multiple of the relay's rows. A relay that is not
 * connected has only its loops, and those are done once it has begun. */
htlr_status htlr_relay_begin(const htlr_relay *relay, htlr_direction direction,
                             const htlr_array *array, int channels);
htlr_status htlr_relay_finish(const htlr_relay *relay, htlr_direction direction,
                              const htlr_array *array, int channels);

/* Both, with nothing between them. */
htlr_status htlr_relay_run(const htlr_relay *relay, htlr_direction direction,
                           const htlr_array *array, int channels);

#endif
