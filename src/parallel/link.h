/* A link joins runs of values on one rank with runs on others. It is for irregular data, where
 * only one end of a run knows of it beforehand: that end is "here", and the other "there". */
#ifndef HTLR_PARALLEL_LINK_H
#define HTLR_PARALLEL_LINK_H

#include "base/arena.h"
#include "parallel/exchange.h"

/* `length` values from `here` on, at least one, and those that `rank` knows by `key`. */
typedef struct htlr_tie {
    int64_t here, key, length;
    int rank;
} htlr_tie;

typedef struct htlr_run {
    int64_t start, length;
} htlr_run;

enum { HTLR_HERE, HTLR_THERE };

/* Starts zeroed, and then moves nothing. Arrays of two are for those two ends, which both list a
 * peer's runs in the order of the ties. */
typedef struct htlr_link {
    int64_t counts[2], values[2];
    htlr_run *spans[2]; /* peer after peer */
    int *ranks[2];      /* of the spans, until the link is connected */
    double *buffers[2];
    htlr_exchange *exchange; /* from there to here */
} htlr_link;

/* Where the values of a key start. */
typedef int64_t (*htlr_locate_fn)(const void *context, int64_t key);

/* Collective. A tie may name this rank too. Without `locate` a key is the start itself. */
htlr_status htlr_link_tie(MPI_Comm comm, int64_t count, const htlr_tie *ties, htlr_locate_fn locate,
                          const void *context, htlr_arena *arena, htlr_link *link);

/* Collective. Puts links on one graph, for up to `channels`. *peers counts its neighbours. */
htlr_status htlr_links_connect(MPI_Comm comm, int count, htlr_link *links, int channels,
                               htlr_arena *arena, htlr_graph **graph, int *peers);

/* Collective. Safe on links that were never connected, and after MPI_Finalize. */
void htlr_links_disconnect(int count, htlr_link *links, htlr_graph **graph);

/* Channel c begins at data + c * stride. */
typedef struct htlr_channels {
    double *data;
    int64_t stride;
    int count;
} htlr_channels;

/* Collective. The values there are added to those here, or with `outward` the other way round. */
htlr_status htlr_link_run(const htlr_link *link, bool outward, htlr_channels channels);

#endif
