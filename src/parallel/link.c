#include "parallel/link.h"

#include "parallel/collective.h"
#include "parallel/route.h"

static htlr_status take_end(htlr_arena *arena, int end, int64_t count, htlr_link *link) {
    link->counts[end] = count;
    link->spans[end] = HTLR_TAKE(arena, count, htlr_run);
    link->ranks[end] = HTLR_TAKE(arena, count, int);
    return arena->status;
}

static htlr_status sort_ties(int ranks, int64_t count, const htlr_tie *ties, htlr_arena *scratch,
                             htlr_run *asked, htlr_link *link) {
    int64_t *next = HTLR_TAKE(scratch, ranks + 1, int64_t);
    HTLR_TRY(scratch->status);
    for (int64_t i = 0; i < count; i++)
        next[ties[i].rank + 1]++;
    for (int rank = 0; rank < ranks; rank++)
        next[rank + 1] += next[rank];
    for (int64_t i = 0; i < count; i++) {
        const int64_t place = next[ties[i].rank]++;
        asked[place] = (htlr_run){ties[i].key, ties[i].length};
        link->spans[HTLR_HERE][place] = (htlr_run){ties[i].here, ties[i].length};
        link->ranks[HTLR_HERE][place] = ties[i].rank;
        link->values[HTLR_HERE] += ties[i].length;
    }
    return HTLR_OK;
}

htlr_status htlr_link_tie(MPI_Comm comm, int64_t count, const htlr_tie *ties, htlr_locate_fn locate,
                          const void *context, htlr_arena *arena, htlr_link *link) {
    htlr_arena scratch = {0};
    htlr_routed arrived = {0};
    int ranks = 0;
    *link = (htlr_link){0};
    HTLR_TRY(htlr_mpi(MPI_Comm_size(comm, &ranks)));
    htlr_run *asked = HTLR_TAKE(&scratch, count, htlr_run);
    htlr_status status = asked ? take_end(arena, HTLR_HERE, count, link) : HTLR_ERROR_MEMORY;
    status = htlr_agree(
        comm, status == HTLR_OK ? sort_ties(ranks, count, ties, &scratch, asked, link) : status);
    if (status == HTLR_OK)
        status = htlr_route_items(comm, count, link->ranks[HTLR_HERE], asked, sizeof *asked,
                                  &scratch, &arrived);
    if (status == HTLR_OK)
        status = htlr_agree(comm, take_end(arena, HTLR_THERE, arrived.count, link));
    for (int64_t i = 0; status == HTLR_OK && i < arrived.count; i++) {
        const htlr_run span = ((const htlr_run *)arrived.items)[i];
        link->spans[HTLR_THERE][i] =
            (htlr_run){locate ? locate(context, span.start) : span.start, span.length};
        link->ranks[HTLR_THERE][i] = arrived.sources[i];
        link->values[HTLR_THERE] += span.length;
    }
    htlr_arena_release(&scratch);
    return status;
}

/* `places` gives each rank's number among the peers. */
static htlr_status connect(MPI_Comm comm, htlr_graph *graph, int peers, const int *places,
                           int channels, htlr_arena *scratch, htlr_arena *arena, htlr_link *link) {
    int64_t *values[2];
    for (int end = HTLR_HERE; end <= HTLR_THERE; end++) {
        values[end] = HTLR_TAKE(scratch, peers, int64_t);
        link->buffers[end] = HTLR_TAKE(arena, link->values[end] * channels, double);
    }
    HTLR_TRY(htlr_agree(comm, scratch->status != HTLR_OK ? scratch->status : arena->status));
    for (int end = HTLR_HERE; end <= HTLR_THERE; end++) {
        for (int64_t i = 0; i < link->counts[end]; i++)
            values[end][places[link->ranks[end][i]]] += link->spans[end][i].length;
        htlr_arena_drop(arena, link->ranks[end]);
        link->ranks[end] = NULL;
    }
    return htlr_exchange_create(graph, values[HTLR_THERE], values[HTLR_HERE], channels,
                                &link->exchange);
}

htlr_status htlr_links_connect(MPI_Comm comm, int count, htlr_link *links, int channels,
                               htlr_arena *arena, htlr_graph **graph, int *peers) {
    htlr_arena scratch = {0};
    int ranks = 0;
    HTLR_TRY(htlr_mpi(MPI_Comm_size(comm, &ranks)));
    int *places = HTLR_TAKE(&scratch, ranks, int), *list = HTLR_TAKE(&scratch, ranks, int);
    htlr_status status = htlr_agree(comm, scratch.status);
    *peers = 0;
    for (int k = 0; status == HTLR_OK && k < 2 * count; k++)
        for (int64_t i = 0; i < links[k / 2].counts[k % 2]; i++)
            places[links[k / 2].ranks[k % 2][i]] = 1;
    for (int rank = 0; status == HTLR_OK && rank < ranks; rank++)
        if (places[rank]) {
            places[rank] = *peers;
            list[(*peers)++] = rank;
        }
    if (status == HTLR_OK)
        status = htlr_graph_create(comm, *peers, list, graph);
    for (int k = 0; status == HTLR_OK && k < count; k++)
        status = connect(comm, *graph, *peers, places, channels, &scratch, arena, &links[k]);
    htlr_arena_release(&scratch);
    return status;
}

void htlr_links_disconnect(int count, htlr_link *links, htlr_graph **graph) {
    for (int k = 0; k < count; k++) {
        htlr_exchange_destroy(links[k].exchange);
        links[k].exchange = NULL;
    }
    htlr_graph_destroy(*graph);
    *graph = NULL;
}

/* Spans of one value, which lie anywhere. A tight loop keeps many of their loads under way. */
static void carry_singly(int64_t count, const htlr_run *spans, bool packing, htlr_channels channels,
                         double *buffer) {
    for (int64_t c = 0; c < channels.count; c++) {
        double *values = channels.data + c * channels.stride;
        for (int64_t k = 0; packing && k < count; k++)
            buffer[k * channels.count + c] = values[spans[k].start];
        for (int64_t k = 0; !packing && k < count; k++)
            values[spans[k].start] += buffer[k * channels.count + c];
    }
}

/* A buffer holds each span's channels one after another. */
static void carry(const htlr_link *link, int end, bool packing, htlr_channels channels) {
    double *buffer = link->buffers[end];
    if (link->counts[end] == link->values[end]) {
        carry_singly(link->counts[end], link->spans[end], packing, channels, buffer);
        return;
    }
    for (int64_t k = 0; k < link->counts[end]; k++)
        for (int c = 0; c < channels.count; c++) {
            const htlr_run span = link->spans[end][k];
            double *values = channels.data + c * channels.stride + span.start;
            for (int64_t i = 0; i < span.length; i++)
                if (packing)
                    buffer[i] = values[i];
                else
                    values[i] += buffer[i];
            buffer += span.length;
        }
}

htlr_status htlr_link_run(const htlr_link *link, bool outward, htlr_channels channels) {
    const int from = outward ? HTLR_HERE : HTLR_THERE;
    if (!link->exchange)
        return HTLR_OK;
    carry(link, from, true, channels);
    HTLR_TRY(htlr_exchange_begin(link->exchange, outward, channels.count, link->buffers[from],
                                 link->buffers[!from]));
    HTLR_TRY(htlr_exchange_finish(link->exchange));
    carry(link, !from, false, channels);
    return HTLR_OK;
}
