/* A Gmsh file into a distributed mesh. No rank ever holds more than its share and one batch:
 *
 *   1. Rank 0 parses a batch at a time. It deals nodes out by their tag and elements by their
 *      set of corners, so the repeats of a cell meet on one rank, which drops them.
 *   2. Cells move to the rank that takes their run of the file.
 *   3. That rank asks for the nodes that they use. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "io/gmsh.h"
#include "io/gmsh_parser.h"
#include "mesh/mesh.h"
#include "parallel/collective.h"
#include "parallel/communicator.h"
#include "parallel/route.h"

enum { BATCH = 16384 };

typedef struct reader {
    MPI_Comm comm;
    int rank, ranks;
    const char *name;
    htlr_arena arena;
    struct {
        int64_t finished, binary, dim, elements; /* elements of that dimension, repeats and all */
    } file;
    int64_t node_count, element_count;
    htlr_gmsh_node *nodes;
    htlr_gmsh_element *elements;
} reader;

/* A node that a rank asks for, and the answer. */
typedef struct request {
    int64_t tag, index;
    int32_t rank, found;
    htlr_point point;
} request;

/* ---- Finding things by a hash ---- */

typedef struct lookup {
    uint64_t mask;
    struct entry {
        uint64_t hash;
        int64_t number; /* an index plus one; 0 in an empty entry */
    } * entries;
} lookup;

static htlr_status lookup_create(htlr_arena *arena, int64_t most, lookup *table) {
    int64_t size = 2;
    while (size <= most + most / 2)
        size *= 2;
    *table = (lookup){(uint64_t)size - 1, HTLR_TAKE(arena, size, struct entry)};
    return arena->status;
}

/* The entry with this hash, or the empty one that would take it. */
static struct entry *lookup_find(const lookup *table, uint64_t hash) {
    uint64_t slot = hash & table->mask;
    while (table->entries[slot].number && table->entries[slot].hash != hash)
        slot = (slot + 1) & table->mask;
    table->entries[slot].hash = hash;
    return &table->entries[slot];
}

/* One to one, so equal hashes are equal tags. */
static uint64_t hash_of_tag(int64_t tag) {
    return htlr_random_bits(0, (uint64_t)tag);
}

static uint64_t hash_of_corners(const htlr_gmsh_element *element) {
    uint64_t hash = 0;
    for (int c = 0; c < element->corners; c++)
        hash += hash_of_tag(element->node[c]);
    return hash;
}

static bool corners_among(const htlr_gmsh_element *a, const htlr_gmsh_element *b) {
    for (int c = 0; c < a->corners; c++) {
        int other = 0;
        while (other < b->corners && b->node[other] != a->node[c])
            other++;
        if (other == b->corners)
            return false;
    }
    return true;
}

/* ---- Where records go ---- */

typedef int (*destination_fn)(const reader *r, const void *record);

/* By the high bits, as the low ones pick the slot there. */
static int rank_of_hash(const reader *r, uint64_t hash) {
    return (int)(((hash >> 32) * (uint64_t)r->ranks) >> 32);
}

/* Nodes and requests both start with a tag. */
static int by_tag(const reader *r, const void *record) {
    return rank_of_hash(r, hash_of_tag(*(const int64_t *)record));
}

static int by_corners(const reader *r, const void *record) {
    return rank_of_hash(r, hash_of_corners(record));
}

static int64_t run_length(const reader *r) {
    return htlr_ceil_div(r->file.elements, r->ranks);
}

static int by_ordinal(const reader *r, const void *record) {
    return (int)(((const htlr_gmsh_element *)record)->ordinal / run_length(r));
}

static int by_sender(const reader *r, const void *record) {
    (void)r;
    return ((const request *)record)->rank;
}

/* Collective; agrees on `status` first. What arrives is taken from the reader's arena, and has no
 * `sources`. */
static htlr_status send_records(reader *r, htlr_status status, int64_t count, const void *records,
                                size_t size, destination_fn destination, htlr_routed *arrived) {
    int *ranks = HTLR_TAKE(&r->arena, count, int);
    HTLR_TRY(htlr_agree(r->comm, status != HTLR_OK ? status : r->arena.status));
    for (int64_t i = 0; i < count; i++)
        ranks[i] = destination(r, (const char *)records + (size_t)i * size);
    status = htlr_route_items(r->comm, count, ranks, records, size, &r->arena, arrived);
    htlr_arena_drop(&r->arena, ranks);
    htlr_arena_drop(&r->arena, arrived->sources);
    return status;
}

/* ---- The three steps ---- */

/* A failure is left in the arena. */
static void *append(reader *r, void *array, int64_t *count, const htlr_routed *more, size_t size) {
    char *longer = htlr_arena_grow(&r->arena, array, *count + more->count, size);
    if (longer) {
        memcpy(longer + (size_t)*count * size, more->items, (size_t)more->count * size);
        *count += more->count;
    }
    htlr_arena_drop(&r->arena, more->items);
    return longer ? longer : array;
}

static htlr_status deal_batch(reader *r, htlr_gmsh_parser *parser, htlr_gmsh_batch *batch) {
    htlr_status status = r->arena.status;
    htlr_routed arrived = {0};
    if (r->rank == 0 && status == HTLR_OK) {
        status = htlr_gmsh_parse(parser, batch);
        r->file.finished = parser->finished;
        r->file.binary = parser->stream.binary;
        r->file.dim = htlr_gmsh_top_dim(parser);
        r->file.elements = parser->elements[r->file.dim];
    }
    HTLR_TRY(send_records(r, status, batch->node_count, batch->nodes, sizeof *r->nodes, by_tag,
                          &arrived));
    r->nodes = append(r, r->nodes, &r->node_count, &arrived, sizeof *r->nodes);
    HTLR_TRY(send_records(r, HTLR_OK, batch->element_count, batch->elements, sizeof *r->elements,
                          by_corners, &arrived));
    r->elements = append(r, r->elements, &r->element_count, &arrived, sizeof *r->elements);
    return htlr_mpi(MPI_Bcast(&r->file, sizeof r->file, MPI_BYTE, 0, r->comm));
}

static htlr_status deal(reader *r, FILE *file, int64_t room) {
    htlr_gmsh_parser parser = {.stream = {.file = file, .name = r->name}};
    htlr_gmsh_batch batch = {.room = r->rank == 0 ? room : 0};
    batch.nodes = HTLR_TAKE(&r->arena, batch.room, htlr_gmsh_node);
    batch.elements = HTLR_TAKE(&r->arena, batch.room, htlr_gmsh_element);
    while (!r->file.finished)
        HTLR_TRY(deal_batch(r, &parser, &batch));
    if (r->file.dim < 2)
        return HTLR_FAIL(
            HTLR_ERROR_INPUT,
            "%s has no triangles, quadrilaterals, tetrahedra or hexahedra: it is truncated, or its "
            "surfaces and volumes were not meshed, or are in no physical group while others are",
            r->name);
    return HTLR_OK;
}

/* Elements came in the file's order, so the first of each cell stays. */
static htlr_status drop_repeats(reader *r) {
    lookup seen;
    int64_t kept = 0;
    HTLR_TRY(lookup_create(&r->arena, r->element_count, &seen));
    for (int64_t i = 0; i < r->element_count; i++) {
        const htlr_gmsh_element element = r->elements[i];
        if (element.dim != r->file.dim)
            continue;
        struct entry *entry = lookup_find(&seen, hash_of_corners(&element));
        if (entry->number && corners_among(&element, &r->elements[entry->number - 1]) &&
            corners_among(&r->elements[entry->number - 1], &element))
            continue;
        r->elements[kept++] = element;
        entry->number = kept;
    }
    r->element_count = kept;
    htlr_arena_drop(&r->arena, seen.entries);
    return HTLR_OK;
}

static htlr_status gather_runs(reader *r) {
    htlr_routed arrived = {0};
    const htlr_status status = drop_repeats(r);
    HTLR_TRY(send_records(r, status, r->element_count, r->elements, sizeof *r->elements, by_ordinal,
                          &arrived));
    htlr_arena_drop(&r->arena, r->elements);
    r->elements = HTLR_TAKE(&r->arena, run_length(r), htlr_gmsh_element);
    HTLR_TRY(htlr_agree(r->comm, r->arena.status));
    const htlr_gmsh_element *elements = arrived.items;
    for (int64_t i = 0; i < arrived.count; i++)
        r->elements[elements[i].ordinal % run_length(r)] = elements[i];
    r->element_count = 0;
    for (int64_t i = 0; i < run_length(r); i++)
        if (r->elements[i].corners)
            r->elements[r->element_count++] = r->elements[i];
    htlr_arena_drop(&r->arena, arrived.items);
    return HTLR_OK;
}

/* Numbers this rank's nodes in the order of their first use. */
static htlr_status list_requests(reader *r, htlr_mesh_cells *cells, request **requests) {
    lookup numbers;
    cells->start = HTLR_TAKE(&r->arena, cells->count + 1, int64_t);
    HTLR_TRY(r->arena.status);
    for (int64_t i = 0; i < cells->count; i++)
        cells->start[i + 1] = cells->start[i] + r->elements[i].corners;
    cells->connectivity = HTLR_TAKE(&r->arena, cells->start[cells->count], int64_t);
    HTLR_TRY(lookup_create(&r->arena, cells->start[cells->count], &numbers));
    for (int64_t i = 0; i < cells->count; i++)
        for (int c = 0; c < r->elements[i].corners; c++) {
            const int64_t tag = r->elements[i].node[c];
            struct entry *entry = lookup_find(&numbers, hash_of_tag(tag));
            if (!entry->number) {
                *requests =
                    htlr_arena_grow(&r->arena, *requests, cells->nodes + 1, sizeof(request));
                HTLR_TRY(r->arena.status);
                (*requests)[cells->nodes] =
                    (request){.tag = tag, .index = cells->nodes, .rank = r->rank};
                entry->number = ++cells->nodes;
            }
            cells->connectivity[cells->start[i] + c] = entry->number - 1;
        }
    htlr_arena_drop(&r->arena, numbers.entries);
    return HTLR_OK;
}

static htlr_status answer(reader *r, int64_t count, request *requests) {
    lookup table;
    HTLR_TRY(lookup_create(&r->arena, r->node_count, &table));
    for (int64_t i = 0; i < r->node_count; i++) {
        const htlr_gmsh_node *node = &r->nodes[i];
        struct entry *entry = lookup_find(&table, hash_of_tag(node->tag));
        if (!entry->number)
            entry->number = i + 1;
        const htlr_point moved = htlr_point_minus(node->point, r->nodes[entry->number - 1].point);
        if (moved.at[0] != 0 || moved.at[1] != 0 || moved.at[2] != 0) {
            htlr_set_message("node %" PRId64 " is defined twice, at different points", node->tag);
            return htlr_gmsh_fail_at(r->name, r->file.binary, node->place);
        }
    }
    for (int64_t i = 0; i < count; i++) {
        const int64_t number = lookup_find(&table, hash_of_tag(requests[i].tag))->number;
        requests[i].found = number > 0;
        if (number)
            requests[i].point = r->nodes[number - 1].point;
    }
    return HTLR_OK;
}

/* `nodes` gets the answers, by the cells' own numbers. */
static htlr_status fetch_nodes(reader *r, htlr_mesh_cells *cells, request **nodes) {
    htlr_routed asked = {0}, answered = {0};
    htlr_status status = list_requests(r, cells, nodes);
    HTLR_TRY(send_records(r, status, cells->nodes, *nodes, sizeof(request), by_tag, &asked));
    status = answer(r, asked.count, asked.items);
    HTLR_TRY(
        send_records(r, status, asked.count, asked.items, sizeof(request), by_sender, &answered));
    const request *answers = answered.items;
    for (int64_t i = 0; i < answered.count && *nodes; i++)
        (*nodes)[answers[i].index] = answers[i];
    return HTLR_OK;
}

/* ---- The mesh ---- */

/* Collective. Triangles and quadrilaterals that leave the plane of constant z through the file's
 * first corner are a surface. */
static htlr_status find_surface(const reader *r, const request *nodes, htlr_mesh_cells *cells) {
    htlr_point anchor = r->rank == 0 && nodes ? nodes[0].point : (htlr_point){0};
    double leaves = 0;
    HTLR_TRY(htlr_mpi(MPI_Bcast(anchor.at, 3, MPI_DOUBLE, 0, r->comm)));
    for (int64_t i = 0; i < cells->count && nodes && cells->dim == 2; i++) {
        double rise = 0, span = 0;
        for (int64_t c = cells->start[i]; c < cells->start[i + 1]; c++) {
            const htlr_point offset = htlr_point_minus(nodes[cells->connectivity[c]].point, anchor);
            rise = fmax(rise, fabs(offset.at[2]));
            span = fmax(span, fabs(offset.at[0]) + fabs(offset.at[1]));
        }
        leaves += rise > 1e-8 * span + 1e-14 * fabs(anchor.at[2]);
    }
    HTLR_TRY(htlr_reduce(r->comm, HTLR_OK, &leaves, 1, MPI_MAX));
    cells->surface = leaves > 0;
    cells->dim += cells->surface;
    return HTLR_OK;
}

/* A failure sets the message, less the place. */
static bool is_usable(const htlr_gmsh_element *element, const htlr_mesh_cells *cells,
                      const int64_t *connectivity, const request *nodes) {
    htlr_mesh_cell cell = {
        .dim = cells->dim, .corners = element->corners, .surface = cells->surface};
    for (int c = 0; c < cell.corners; c++) {
        const request *node = &nodes[connectivity[c]];
        if (!node->found) {
            htlr_set_message("element %" PRId64 " uses the unknown node %" PRId64, element->tag,
                             node->tag);
            return false;
        }
        cell.corner[c] = node->point;
        cell.corner[c].at[2] *= cell.dim == 3;
    }
    const char *fault = htlr_mesh_cell_fault(&cell);
    if (fault)
        htlr_set_message("element %" PRId64 " %s", element->tag, fault);
    return !fault;
}

static htlr_status check_cells(const reader *r, const htlr_mesh_cells *cells,
                               const request *nodes) {
    for (int64_t i = 0; i < cells->count && nodes; i++)
        if (!is_usable(&r->elements[i], cells, cells->connectivity + cells->start[i], nodes))
            return htlr_gmsh_fail_at(r->name, r->file.binary, r->elements[i].place);
    return HTLR_OK;
}

static htlr_status assemble(reader *r, htlr_mesh **mesh) {
    htlr_mesh_cells cells = {.dim = (int)r->file.dim, .count = r->element_count};
    request *nodes = NULL;
    HTLR_TRY(fetch_nodes(r, &cells, &nodes));
    HTLR_TRY(find_surface(r, nodes, &cells));
    HTLR_TRY(htlr_agree(r->comm, check_cells(r, &cells, nodes)));

    int *corners = HTLR_TAKE(&r->arena, cells.count, int);
    cells.coordinates = HTLR_TAKE(&r->arena, cells.nodes * cells.dim, double);
    HTLR_TRY(htlr_agree(r->comm, r->arena.status));
    for (int64_t n = 0; n < cells.nodes && nodes; n++)
        memcpy(cells.coordinates + n * cells.dim, nodes[n].point.at,
               (size_t)cells.dim * sizeof(double));
    double curved = 0;
    for (int64_t i = 0; i < cells.count; i++) {
        corners[i] = r->elements[i].corners;
        curved += r->elements[i].curved;
    }
    HTLR_TRY(htlr_reduce(r->comm, HTLR_OK, &curved, 1, MPI_SUM));
    HTLR_TRY(cells.surface
                 ? htlr_mesh_create_surface(r->comm, cells.nodes, cells.coordinates, cells.count,
                                            corners, cells.connectivity, mesh)
                 : htlr_mesh_create(r->comm, cells.dim, cells.nodes, cells.coordinates, cells.count,
                                    corners, cells.connectivity, mesh));
    (*mesh)->curved = (int64_t)curved;
    return HTLR_OK;
}

htlr_status htlr_gmsh_read(MPI_Comm comm, FILE *file, const char *name, int64_t batch,
                           htlr_mesh **mesh) {
    reader r = {.comm = comm, .name = name};
    MPI_Comm_rank(comm, &r.rank);
    MPI_Comm_size(comm, &r.ranks);
    htlr_status status = deal(&r, file, batch);
    if (status == HTLR_OK)
        status = gather_runs(&r);
    if (status == HTLR_OK)
        status = assemble(&r, mesh);
    htlr_arena_release(&r.arena);
    return status;
}

static htlr_status open_on_rank_0(MPI_Comm comm, const char *path, FILE **file) {
    int rank = 0;
    MPI_Comm_rank(comm, &rank);
    if (rank == 0 && !(*file = fopen(path, "rb")))
        return HTLR_FAIL(HTLR_ERROR_INPUT, "cannot open %s: %s", path, strerror(errno));
    return HTLR_OK;
}

htlr_status htlr_mesh_read(MPI_Comm comm, const char *path, htlr_mesh **mesh) {
    MPI_Comm own = MPI_COMM_NULL;
    FILE *file = NULL;
    if (mesh)
        *mesh = NULL;
    HTLR_TRY(htlr_comm_duplicate(comm, &own));
    htlr_status status =
        htlr_agree(own, path && mesh ? open_on_rank_0(own, path, &file)
                                     : HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                                                 "the path or the place for the mesh is NULL"));
    if (status == HTLR_OK)
        status = htlr_gmsh_read(own, file, path, BATCH, mesh);
    if (file)
        (void)fclose(file);
    htlr_comm_release(&own);
    return status;
}
