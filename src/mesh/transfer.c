#include "mesh/transfer.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "mesh/cell_list.h"
#include "mesh/overlap.h"
#include "mesh/weights.h"
#include "parallel/collective.h"
#include "parallel/exchange.h"
#include "parallel/route.h"

typedef struct transfer {
    htlr_cell_list mesh;
    int64_t grid_size;
    double *scale; /* |grid cell| / |cell i| */

    htlr_weights own, guests;
    htlr_graph *graph;
    htlr_exchange *exchange;
    int64_t away_count, guest_count;
    int64_t *away; /* this rank's cells that are guests elsewhere, host after host */
    double *away_values, *guest_values;
} transfer;

/* ---- Products ---- */

/* Stands for an empty array that came as NULL. It is never read or written. */
static double none;

static htlr_status to_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                           const double *values, double *grid) {
    transfer *self = (transfer *)unknowns;
    const double *scale = transposed ? self->scale : NULL;
    for (int channel = 0; channel < channels; channel++) {
        const double *from = values ? values + channel * unknowns->local_size : &none;
        double *to = grid ? grid + channel * self->grid_size : &none;
        for (int64_t i = 0; i < self->away_count; i++)
            self->away_values[i] = from[self->away[i]] * (scale ? scale[self->away[i]] : 1);
        HTLR_TRY(
            htlr_exchange_begin(self->exchange, false, 1, self->away_values, self->guest_values));
        htlr_weights_spread(&self->own, scale, from, false, to);
        HTLR_TRY(htlr_exchange_finish(self->exchange));
        htlr_weights_spread(&self->guests, NULL, self->guest_values, true, to);
    }
    return HTLR_OK;
}

static htlr_status from_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                             const double *grid, double *values) {
    transfer *self = (transfer *)unknowns;
    const double *scale = transposed ? NULL : self->scale;
    for (int channel = 0; channel < channels; channel++) {
        const double *from = grid ? grid + channel * self->grid_size : &none;
        double *to = values ? values + channel * unknowns->local_size : &none;
        memset(self->guest_values, 0, (size_t)self->guest_count * sizeof(double));
        htlr_weights_collect(&self->guests, NULL, from, self->guest_values);
        HTLR_TRY(
            htlr_exchange_begin(self->exchange, true, 1, self->guest_values, self->away_values));
        memset(to, 0, (size_t)unknowns->local_size * sizeof(double));
        htlr_weights_collect(&self->own, scale, from, to);
        HTLR_TRY(htlr_exchange_finish(self->exchange));
        for (int64_t i = 0; i < self->away_count; i++)
            to[self->away[i]] += self->away_values[i] * (scale ? scale[self->away[i]] : 1);
    }
    return HTLR_OK;
}

static double probe_value(const transfer *self, int64_t cell) {
    return htlr_random_uniform(1, (uint64_t)(self->mesh.first_index + cell));
}

/* The most by which T S changes an entry of a random vector. */
static htlr_status round_trip_loss(transfer *self, htlr_arena *scratch, double *loss) {
    double *values = HTLR_TAKE(scratch, self->mesh.cells.count, double);
    double *grid = HTLR_TAKE(scratch, self->grid_size, double);
    HTLR_TRY(htlr_agree(self->mesh.placement->comm, scratch->status));
    for (int64_t i = 0; i < self->mesh.cells.count; i++)
        values[i] = probe_value(self, i);
    HTLR_TRY(to_grid(&self->mesh.unknowns, false, 1, values, grid));
    HTLR_TRY(from_grid(&self->mesh.unknowns, false, 1, grid, values));
    for (int64_t i = 0; i < self->mesh.cells.count; i++)
        *loss = fmax(*loss, fabs(values[i] - probe_value(self, i)));
    return htlr_reduce(self->mesh.placement->comm, HTLR_OK, loss, 1, MPI_MAX);
}

/* It passes where every cell is made of whole grid cells. */
static htlr_status require_lossless(htlr_unknowns *unknowns) {
    htlr_arena scratch = {0};
    double loss = 0;
    const htlr_status status = round_trip_loss((transfer *)unknowns, &scratch, &loss);
    htlr_arena_release(&scratch);
    if (status != HTLR_OK || loss < 1e-6)
        return status;
    return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                     "this is a first-kind problem (a = 0) on a mesh, and the transfer to the grid "
                     "makes it singular, or so nearly that the solution would be wrong however "
                     "small its residual: use the dense method, a uniform grid, or a second-kind "
                     "equation (a nonzero diagonal)");
}

/* ---- Construction ---- */

static void destroy(htlr_unknowns *unknowns) {
    transfer *self = (transfer *)unknowns;
    htlr_arena arena = self->mesh.arena; /* holds the transfer itself */
    htlr_exchange_destroy(self->exchange);
    htlr_graph_destroy(self->graph);
    htlr_weights_release(&self->own);
    htlr_weights_release(&self->guests);
    htlr_arena_release(&arena);
}

/* The visits of this rank's cells to other ranks, in the order of the cells. */
typedef struct visits {
    htlr_arena scratch;
    int own_rank;
    int64_t cell, count;
    int64_t *cells;
    int *hosts;
} visits;

static void add_visit(void *context, int rank, const htlr_region *subdomain) {
    visits *list = context;
    (void)subdomain;
    if (rank == list->own_rank)
        return;
    list->cells = htlr_arena_grow(&list->scratch, list->cells, list->count + 1, sizeof(int64_t));
    list->hosts = htlr_arena_grow(&list->scratch, list->hosts, list->count + 1, sizeof(int));
    if (list->scratch.status == HTLR_OK) {
        list->cells[list->count] = list->cell;
        list->hosts[list->count++] = rank;
    }
}

static htlr_status list_visits(const htlr_mesh_cells *cells, const htlr_grid *grid,
                               const htlr_partition *partition, visits *list) {
    for (; list->cell < cells->count && partition->ranks > 1; list->cell++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(cells, list->cell, &cell);
        const htlr_region reach = htlr_overlap_reach(grid, &cell);
        htlr_partition_visit(partition, &reach, add_visit, list);
        HTLR_TRY(list->scratch.status);
    }
    return HTLR_OK;
}

/* Lists the ranks that this one visits or hosts, and sorts its visits by host. */
static htlr_status link_peers(transfer *self, visits *list, const htlr_routed *guests) {
    const int ranks = self->mesh.placement->ranks;
    int64_t *sent = HTLR_TAKE(&list->scratch, ranks, int64_t);
    int64_t *received = HTLR_TAKE(&list->scratch, ranks, int64_t);
    int64_t *next = HTLR_TAKE(&list->scratch, ranks, int64_t);
    int *peers = HTLR_TAKE(&list->scratch, ranks, int), peer_count = 0;
    self->away_count = list->count;
    self->guest_count = guests->count;
    self->away = HTLR_TAKE(&self->mesh.arena, list->count, int64_t);
    HTLR_TRY(htlr_agree(self->mesh.placement->comm,
                        list->scratch.status ? list->scratch.status : self->mesh.arena.status));

    for (int64_t i = 0; i < list->count; i++)
        sent[list->hosts[i]]++;
    for (int64_t i = 0; i < guests->count; i++)
        received[guests->sources[i]]++;
    for (int rank = 1; rank < ranks; rank++)
        next[rank] = next[rank - 1] + sent[rank - 1];
    for (int64_t i = 0; i < list->count; i++)
        self->away[next[list->hosts[i]]++] = list->cells[i];
    for (int rank = 0; rank < ranks; rank++)
        if (sent[rank] || received[rank]) {
            sent[peer_count] = sent[rank];
            received[peer_count] = received[rank];
            peers[peer_count++] = rank;
        }
    HTLR_TRY(htlr_graph_create(self->mesh.placement->comm, peer_count, peers, &self->graph));
    return htlr_exchange_create(self->graph, sent, received, 1, &self->exchange);
}

static htlr_status send_guests(transfer *self, const htlr_grid *grid,
                               const htlr_partition *partition, visits *list, htlr_routed *guests) {
    MPI_Comm comm = self->mesh.placement->comm;
    HTLR_TRY(htlr_agree(comm, list_visits(&self->mesh.cells, grid, partition, list)));
    htlr_mesh_cell *leaving = HTLR_TAKE(&list->scratch, list->count, htlr_mesh_cell);
    HTLR_TRY(htlr_agree(comm, list->scratch.status));
    for (int64_t i = 0; i < list->count; i++)
        htlr_mesh_cell_get(&self->mesh.cells, list->cells[i], &leaving[i]);
    HTLR_TRY(htlr_route_items(comm, list->count, list->hosts, leaving, sizeof *leaving,
                              &list->scratch, guests));
    htlr_arena_drop(&list->scratch, leaving);
    return link_peers(self, list, guests);
}

static void get_own(const void *cells, int64_t i, htlr_mesh_cell *cell) {
    htlr_mesh_cell_get(cells, i, cell);
}

static void get_guest(const void *cells, int64_t i, htlr_mesh_cell *cell) {
    *cell = ((const htlr_mesh_cell *)cells)[i];
}

static htlr_status weigh(transfer *self, const htlr_grid *grid, const htlr_region *subdomain,
                         const htlr_routed *guests, int64_t memory_bytes) {
    self->grid_size = htlr_region_size(subdomain);
    self->scale = HTLR_TAKE(&self->mesh.arena, self->mesh.cells.count, double);
    self->mesh.unknowns.operator_bytes = self->mesh.arena.bytes;
    self->away_values = HTLR_TAKE(&self->mesh.arena, self->away_count, double);
    self->guest_values = HTLR_TAKE(&self->mesh.arena, self->guest_count, double);
    self->mesh.unknowns.workspace_bytes =
        self->mesh.arena.bytes - self->mesh.unknowns.operator_bytes;
    HTLR_TRY(self->mesh.arena.status);
    self->mesh.unknowns.volumes(&self->mesh.unknowns, 0, self->mesh.cells.count, self->scale);
    for (int64_t i = 0; i < self->mesh.cells.count; i++)
        self->scale[i] = htlr_grid_cell_volume(grid) / self->scale[i];

    HTLR_TRY(htlr_weights_build(
        grid, subdomain, (htlr_cell_source){self->mesh.cells.count, get_own, &self->mesh.cells},
        self->mesh.placement, memory_bytes, &self->own));
    if (guests->count)
        HTLR_TRY(htlr_weights_build(
            grid, subdomain, (htlr_cell_source){guests->count, get_guest, guests->items},
            self->mesh.placement, memory_bytes - htlr_weights_bytes(&self->own), &self->guests));
    self->mesh.unknowns.operator_bytes +=
        htlr_weights_bytes(&self->own) + htlr_weights_bytes(&self->guests);
    return HTLR_OK;
}

htlr_status htlr_transfer_create(const htlr_mesh *mesh, const htlr_placement *placement,
                                 const htlr_grid *grid, const htlr_partition *partition,
                                 int64_t memory_bytes, htlr_unknowns **unknowns) {
    htlr_cell_list *cells = NULL;
    HTLR_TRY(htlr_cell_list_create(mesh, placement, sizeof(transfer), &cells));
    cells->unknowns.to_grid = to_grid;
    cells->unknowns.from_grid = from_grid;
    cells->unknowns.require_lossless = require_lossless;
    cells->unknowns.destroy = destroy;

    transfer *made = (transfer *)cells;
    const htlr_region subdomain = htlr_partition_subdomain(partition, placement->rank);
    visits list = {.own_rank = placement->rank};
    htlr_routed guests = {0};
    htlr_status status = send_guests(made, grid, partition, &list, &guests);
    if (status == HTLR_OK)
        status = htlr_agree(placement->comm, weigh(made, grid, &subdomain, &guests, memory_bytes));
    htlr_arena_release(&list.scratch);
    if (status == HTLR_OK)
        *unknowns = &cells->unknowns;
    else
        destroy(&cells->unknowns);
    return status;
}
