#include "factor/gather.h"

#include <string.h>

#include "parallel/collective.h"

static int64_t locate(const void *context, int64_t place) {
    const htlr_gatherer *g = context;
    return (g->nodes + place) * g->side;
}

htlr_status htlr_gatherer_create(const htlr_operator *op, const htlr_pattern *pattern,
                                 htlr_arena *arena, htlr_gatherer *gatherer) {
    MPI_Comm comm = op->placement.comm;
    htlr_gatherer *g = gatherer;
    *g = (htlr_gatherer){.placement = &op->placement,
                         .side = htlr_operator_rows(op),
                         .nodes = pattern->count,
                         .unknowns = op->unknowns->local_size,
                         .places = HTLR_TAKE(arena, pattern->count, int32_t)};
    g->stride = (g->nodes + g->unknowns) * g->side;
    g->values = HTLR_TAKE(arena, 2 * g->stride, double);
    htlr_tie *ties = HTLR_TAKE(arena, g->nodes, htlr_tie);
    HTLR_TRY(htlr_agree(comm, arena->status));
    int64_t count = 0;
    for (int64_t i = 0; i < g->nodes; i++) {
        const htlr_node *node = &pattern->nodes[i];
        g->places[i] = node->rank == op->placement.rank ? node->place : -1;
        if (g->places[i] < 0)
            ties[count++] = (htlr_tie){i * g->side, node->place, g->side, node->rank};
    }
    HTLR_TRY(htlr_link_tie(comm, count, ties, locate, g, arena, &g->link));
    htlr_arena_drop(arena, ties);
    int peers = 0;
    return htlr_agree(comm, htlr_links_connect(comm, 1, &g->link, 2, arena, &g->graph, &peers));
}

void htlr_gatherer_disconnect(htlr_gatherer *gatherer) {
    htlr_links_disconnect(1, &gatherer->link, &gatherer->graph);
}

htlr_status htlr_gather(const htlr_gatherer *gatherer, int reals, const double *x) {
    const htlr_gatherer *g = gatherer;
    const int side = g->side;
#pragma omp parallel num_threads(htlr_team_for_stream(g->placement, 4.0 * g->stride))
    for (int part = 0; part < reals; part++) {
        double *nodes = g->values + part * g->stride, *unknowns = nodes + g->nodes * side;
#pragma omp for
        for (int64_t i = 0; i < g->unknowns * side; i++)
            unknowns[i] = x[i * reals + part];
#pragma omp for
        for (int64_t i = 0; i < g->nodes; i++)
            for (int c = 0; c < side; c++)
                nodes[i * side + c] =
                    g->places[i] < 0 ? 0 : unknowns[(int64_t)g->places[i] * side + c];
    }
    return htlr_link_run(&g->link, false, (htlr_channels){g->values, g->stride, reals});
}

/* An unknown is at most one node of a rank, so threads add to different places. */
htlr_status htlr_scatter(const htlr_gatherer *gatherer, int reals, double *y) {
    const htlr_gatherer *g = gatherer;
    const int side = g->side;
    for (int part = 0; part < reals; part++)
        memset(g->values + part * g->stride + g->nodes * side, 0, g->unknowns * side * sizeof *y);
    HTLR_TRY(htlr_link_run(&g->link, true, (htlr_channels){g->values, g->stride, reals}));
#pragma omp parallel num_threads(htlr_team_for_stream(g->placement, 4.0 * g->stride))
    for (int part = 0; part < reals; part++) {
        double *nodes = g->values + part * g->stride, *unknowns = nodes + g->nodes * side;
#pragma omp for
        for (int64_t i = 0; i < g->nodes; i++)
            for (int c = 0; c < side && g->places[i] >= 0; c++)
                unknowns[(int64_t)g->places[i] * side + c] += nodes[i * side + c];
#pragma omp for
        for (int64_t i = 0; i < g->unknowns * side; i++)
            y[i * reals + part] = unknowns[i];
    }
    return HTLR_OK;
}
