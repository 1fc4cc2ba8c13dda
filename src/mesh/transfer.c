#include "mesh/transfer.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "mesh/cell_list.h"
#include "mesh/overlap.h"
#include "mesh/weights.h"
#include "parallel/collective.h"
#include "parallel/link.h"
#include "parallel/route.h"

typedef struct transfer {
    htlr_cell_list mesh;
    int64_t grid_size;
    double *scale; /* |grid cell| / |cell i| */

    htlr_weights own, guests;
    /* From this rank's cells, here, to the guests that they are there. Products fill its buffers
     * themselves, to scale the values and to work while those travel. */
    htlr_link link;
    htlr_graph *graph;
} transfer;

/* ---- Products ---- */

/* Stands for an empty array that came as NULL. It is never read or written. */
static double none;

static htlr_status to_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                           const double *values, double *grid) {
    transfer *self = (transfer *)unknowns;
    const double *scale = transposed ? self->scale : NULL;
    const htlr_link *link = &self->link;
    const htlr_run *cells = link->spans[HTLR_HERE];
    double *away = link->buffers[HTLR_HERE], *guests = link->buffers[HTLR_THERE];
    for (int channel = 0; channel < channels; channel++) {
        const double *from = values ? values + channel * unknowns->local_size : &none;
        double *to = grid ? grid + channel * self->grid_size : &none;
        for (int64_t i = 0; i < link->counts[HTLR_HERE]; i++)
            away[i] = from[cells[i].start] * (scale ? scale[cells[i].start] : 1);
        HTLR_TRY(htlr_exchange_begin(link->exchange, true, 1, away, guests));
        htlr_weights_spread(&self->own, scale, from, false, to);
        HTLR_TRY(htlr_exchange_finish(link->exchange));
        htlr_weights_spread(&self->guests, NULL, guests, true, to);
    }
    return HTLR_OK;
}

static htlr_status from_grid(htlr_unknowns *unknowns, bool transposed, int channels,
                             const double *grid, double *values) {
    transfer *self = (transfer *)unknowns;
    const double *scale = transposed ? NULL : self->scale;
    const htlr_link *link = &self->link;
    const htlr_run *cells = link->spans[HTLR_HERE];
    double *away = link->buffers[HTLR_HERE], *guests = link->buffers[HTLR_THERE];
    for (int channel = 0; channel < channels; channel++) {
        const double *from = grid ? grid + channel * self->grid_size : &none;
        double *to = values ? values + channel * unknowns->local_size : &none;
        memset(guests, 0, (size_t)link->counts[HTLR_THERE] * sizeof(double));
        htlr_weights_collect(&self->guests, NULL, from, guests);
        HTLR_TRY(htlr_exchange_begin(link->exchange, false, 1, guests, away));
        memset(to, 0, (size_t)unknowns->local_size * sizeof(double));
        htlr_weights_collect(&self->own, scale, from, to);
        HTLR_TRY(htlr_exchange_finish(link->exchange));
        for (int64_t i = 0; i < link->counts[HTLR_HERE]; i++)
            to[cells[i].start] += away[i] * (scale ? scale[cells[i].start] : 1);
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
    htlr_links_disconnect(1, &self->link, &self->graph);
    htlr_weights_release(&self->own);
    htlr_weights_release(&self->guests);
    htlr_arena_release(&arena);
}

/* The visits of this rank's cells to other ranks. */
typedef struct visits {
    htlr_arena scratch;
    int own_rank;
    int64_t cell, count;
    htlr_tie *ties;
} visits;

static void add_visit(void *context, int rank, const htlr_region *subdomain) {
    visits *list = context;
    (void)subdomain;
    if (rank == list->own_rank)
        return;
    list->ties = htlr_arena_grow(&list->scratch, list->ties, list->count + 1, sizeof(htlr_tie));
    if (list->scratch.status == HTLR_OK)
        list->ties[list->count++] = (htlr_tie){.here = list->cell, .length = 1, .rank = rank};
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

/* The guests arrive in the order of their values, so that end of the link needs no spans. */
static htlr_status send_guests(transfer *self, const htlr_grid *grid,
                               const htlr_partition *partition, visits *list, htlr_routed *guests) {
    MPI_Comm comm = self->mesh.placement->comm;
    htlr_arena *arena = &self->mesh.arena;
    htlr_link *link = &self->link;
    int peers = 0;
    HTLR_TRY(htlr_agree(comm, list_visits(&self->mesh.cells, grid, partition, list)));
    HTLR_TRY(htlr_link_tie(comm, list->count, list->ties, NULL, NULL, arena, link));
    htlr_mesh_cell *leaving = HTLR_TAKE(&list->scratch, list->count, htlr_mesh_cell);
    HTLR_TRY(htlr_agree(comm, list->scratch.status));
    for (int64_t i = 0; i < list->count; i++)
        htlr_mesh_cell_get(&self->mesh.cells, link->spans[HTLR_HERE][i].start, &leaving[i]);
    HTLR_TRY(htlr_route_items(comm, list->count, link->ranks[HTLR_HERE], leaving, sizeof *leaving,
                              &list->scratch, guests));
    htlr_arena_drop(&list->scratch, leaving);
    HTLR_TRY(htlr_links_connect(comm, 1, link, 1, arena, &self->graph, &peers));
    htlr_arena_drop(arena, link->spans[HTLR_THERE]);
    link->spans[HTLR_THERE] = NULL;
    return HTLR_OK;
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
    self->mesh.unknowns.workspace_bytes =
        (self->link.values[HTLR_HERE] + self->link.values[HTLR_THERE]) * (int64_t)sizeof(double);
    self->mesh.unknowns.operator_bytes =
        self->mesh.arena.bytes - self->mesh.unknowns.workspace_bytes;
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
