#include "parallel/exchange.h"

#include <stdlib.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/message.h"

struct htlr_graph {
    MPI_Comm comm;
    int count;
    int peers[]; /* one more than `count`: MPI wants an array even for no peer */
};

struct htlr_exchange {
    const htlr_graph *graph;
    htlr_arena arena;
    int64_t *items[2];           /* sent and received, by peer */
    int *counts[2], *offsets[2]; /* MPI reads them until the finish */
    int64_t longest;             /* the most items in a buffer of any rank */
    htlr_postbag bag;
};

htlr_status htlr_graph_create(MPI_Comm comm, int count, const int *peers, htlr_graph **graph) {
    htlr_graph *made = calloc(1, sizeof *made + ((size_t)count + 1) * sizeof *peers);
    htlr_status status =
        htlr_agree(comm, made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (made) {
        made->comm = MPI_COMM_NULL;
        made->count = count;
        if (count)
            memcpy(made->peers, peers, count * sizeof *peers);
    }
    if (status == HTLR_OK) {
        /* MPI_UNWEIGHTED is a marker and no array, which gcc's bounds check cannot know. */
        int *volatile unweighted = MPI_UNWEIGHTED;
        status = htlr_agree(comm, htlr_mpi(MPI_Dist_graph_create_adjacent(
                                      comm, count, made->peers, unweighted, count, made->peers,
                                      unweighted, MPI_INFO_NULL, 0, &made->comm)));
    }
    if (status == HTLR_OK)
        status = htlr_mpi(MPI_Comm_set_errhandler(made->comm, MPI_ERRORS_RETURN));
    if (status != HTLR_OK)
        htlr_graph_destroy(made);
    *graph = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_graph_destroy(htlr_graph *graph) {
    if (graph)
        htlr_comm_release(&graph->comm);
    free(graph);
}

static htlr_status lay_out(htlr_exchange *exchange, const int64_t *const items[2], int max_width) {
    const int peers = exchange->graph->count;
    int64_t requests = 1;
    for (int way = 0; way < 2; way++) {
        exchange->items[way] = HTLR_TAKE(&exchange->arena, peers, int64_t);
        exchange->counts[way] = HTLR_TAKE(&exchange->arena, peers, int);
        exchange->offsets[way] = HTLR_TAKE(&exchange->arena, peers, int);
        HTLR_TRY(exchange->arena.status);
        int64_t total = 0;
        for (int p = 0; p < peers; p++) {
            total += exchange->items[way][p] = items[way][p];
            requests += htlr_message_pieces(items[way][p] * max_width * (int64_t)sizeof(double));
        }
        exchange->longest = htlr_max(exchange->longest, total);
    }
    exchange->bag.comm = exchange->graph->comm;
    exchange->bag.requests = HTLR_TAKE(&exchange->arena, requests, MPI_Request);
    return exchange->arena.status;
}

htlr_status htlr_exchange_create(htlr_graph *graph, const int64_t *sent, const int64_t *received,
                                 int max_width, htlr_exchange **exchange) {
    htlr_exchange *made = calloc(1, sizeof *made);
    if (made)
        made->graph = graph;
    htlr_status status =
        htlr_agree(graph->comm, made ? lay_out(made, (const int64_t *[]){sent, received}, max_width)
                                     : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK)
        status = htlr_mpi(
            MPI_Allreduce(MPI_IN_PLACE, &made->longest, 1, MPI_INT64_T, MPI_MAX, graph->comm));
    if (status != HTLR_OK)
        htlr_exchange_destroy(made);
    *exchange = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_exchange_destroy(htlr_exchange *exchange) {
    if (exchange)
        htlr_arena_release(&exchange->arena);
    free(exchange);
}

/* A collective's displacements are int too, so the pieces go from rank to rank. */
static htlr_status begin_in_pieces(htlr_exchange *exchange, bool reverse, int width,
                                   const double *send, double *receive) {
    const int64_t size = width * (int64_t)sizeof(double);
    for (int p = 0; p < exchange->graph->count; p++) {
        const int peer = exchange->graph->peers[p];
        const int64_t out = exchange->items[reverse][p], in = exchange->items[!reverse][p];
        HTLR_TRY(htlr_post_receive(&exchange->bag, peer, receive, in * size));
        HTLR_TRY(htlr_post_send(&exchange->bag, peer, send, out * size));
        receive = in ? receive + in * width : receive;
        send = out ? send + out * width : send;
    }
    return HTLR_OK;
}

htlr_status htlr_exchange_begin(htlr_exchange *exchange, bool reverse, int width,
                                const double *send, double *receive) {
    if (exchange->longest == 0)
        return HTLR_OK;
    if (exchange->longest * width > htlr_message_limit())
        return begin_in_pieces(exchange, reverse, width, send, receive);
    for (int way = 0; way < 2; way++)
        for (int p = 0, offset = 0; p < exchange->graph->count; p++) {
            exchange->offsets[way][p] = offset;
            offset += exchange->counts[way][p] = (int)exchange->items[way][p] * width;
        }
    HTLR_TRY(htlr_mpi(MPI_Ineighbor_alltoallv(
        send, exchange->counts[reverse], exchange->offsets[reverse], MPI_DOUBLE, receive,
        exchange->counts[!reverse], exchange->offsets[!reverse], MPI_DOUBLE, exchange->graph->comm,
        exchange->bag.requests)));
    exchange->bag.count = 1;
    return HTLR_OK;
}

htlr_status htlr_exchange_finish(htlr_exchange *exchange) {
    return htlr_post_wait(&exchange->bag);
}
