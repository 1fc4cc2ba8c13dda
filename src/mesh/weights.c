#include "mesh/weights.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "mesh/overlap.h"

enum {
    SLABS_PER_THREAD = 4, /* dealt in turn, as a mesh need not fill its box evenly */
    BUCKET = 16           /* consecutive grid cells whose mesh cells stay in their given order */
};

/* The work, in flops, of finding a cell's reach, of clipping it to a grid cell, and of reading an
 * entry in a product. */
static const double TO_PLACE = 200, TO_CLIP = 500, TO_APPLY = 8;

/* One row for each mesh cell that reaches into the slab. The first `shared` rows are of cells that
 * begin in an earlier slab; the others follow the grid's order, whatever the mesh's. */
typedef struct htlr_weight_slab {
    htlr_arena arena;
    int64_t first_place, places; /* in the subdomain */
    int64_t rows, shared;
    int64_t *cell, *start;
    uint32_t *place; /* from first_place */
    double *weight;
} slab;

/* The mesh cells sorted by the first grid cell of their reach. A plane is one index of the grid's
 * first axis, counted from the subdomain's. */
typedef struct ordering {
    const htlr_grid *grid;
    const htlr_region *subdomain;
    htlr_cell_source cells;
    int64_t planes, plane_size, buckets_per_plane;
    int64_t *sorted, *bucket_start;
    int64_t *end_plane; /* by cell */
    double entries;     /* an estimate */
} ordering;

/* About the volume plus half the surface, in grid cells. */
static double expected_entries(const htlr_grid *grid, const htlr_mesh_cell *cell,
                               const htlr_region *reach, const htlr_region *inside) {
    const double box = (double)htlr_region_size(reach);
    const double volume =
        fabs(htlr_mesh_cell_signed_volume(cell, NULL)) / htlr_grid_cell_volume(grid);
    double interior = 1;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++)
        interior *= (double)htlr_region_side(reach, axis) - 1;
    return fmin(box, volume + (box - interior) * 0.75) * (double)htlr_region_size(inside) / box;
}

static htlr_status sort_cells(ordering *order, int threads, htlr_arena *scratch) {
    const int axis = htlr_grid_first_axis(order->grid);
    const int64_t count = order->cells.count, buckets = order->planes * order->buckets_per_plane;
    int64_t *bucket = HTLR_TAKE(scratch, count, int64_t);
    order->sorted = HTLR_TAKE(scratch, count, int64_t);
    order->end_plane = HTLR_TAKE(scratch, count, int64_t);
    order->bucket_start = HTLR_TAKE(scratch, buckets + 3, int64_t);
    HTLR_TRY(scratch->status);

    double entries = 0;
#pragma omp parallel for num_threads(threads) schedule(static) reduction(+ : entries)
    for (int64_t i = 0; i < count; i++) {
        htlr_mesh_cell cell;
        order->cells.get(order->cells.context, i, &cell);
        const htlr_region reach = htlr_overlap_reach(order->grid, &cell);
        const htlr_region inside = htlr_region_intersect(&reach, order->subdomain);
        bucket[i] = buckets;
        if (!htlr_region_size(&inside))
            continue;
        const htlr_index corner = {{inside.lower[0], inside.lower[1], inside.lower[2]}};
        const int64_t plane = inside.lower[axis] - order->subdomain->lower[axis];
        const int64_t place =
            htlr_region_place(order->subdomain, corner) - plane * order->plane_size;
        bucket[i] = plane * order->buckets_per_plane + place / BUCKET;
        order->end_plane[i] = plane + htlr_region_side(&inside, axis);
        entries += expected_entries(order->grid, &cell, &reach, &inside);
    }
    order->entries = entries;

    for (int64_t i = 0; i < count; i++)
        order->bucket_start[bucket[i] + 2]++;
    for (int64_t b = 0; b <= buckets; b++)
        order->bucket_start[b + 2] += order->bucket_start[b + 1];
    for (int64_t i = 0; i < count; i++)
        order->sorted[order->bucket_start[bucket[i] + 1]++] = i;
    return HTLR_OK;
}

/* A slab's entries while their number is unknown. */
typedef struct filling {
    htlr_arena scratch;
    htlr_region window;
    int64_t entries, room;
    uint32_t *place;
    double *weight;
} filling;

static void make_room(filling *fill, int64_t room) {
    fill->place = htlr_arena_grow(&fill->scratch, fill->place, room, sizeof *fill->place);
    fill->weight = htlr_arena_grow(&fill->scratch, fill->weight, room, sizeof *fill->weight);
    fill->room = room;
}

static void add_entry(void *context, htlr_index grid_cell, double fraction) {
    filling *fill = context;
    if (fill->entries == fill->room)
        make_room(fill, 2 * fill->room);
    if (fill->scratch.status != HTLR_OK)
        return;
    fill->place[fill->entries] = (uint32_t)htlr_region_place(&fill->window, grid_cell);
    fill->weight[fill->entries++] = fraction;
}

static htlr_status list_rows(const ordering *order, int64_t first_plane, int64_t end_plane,
                             slab *part) {
    const int64_t first = order->bucket_start[first_plane * order->buckets_per_plane];
    const int64_t end = order->bucket_start[end_plane * order->buckets_per_plane];
    for (int64_t i = 0; i < first; i++)
        part->shared += order->end_plane[order->sorted[i]] > first_plane;
    part->cell = HTLR_TAKE(&part->arena, part->shared + end - first, int64_t);
    part->start = HTLR_TAKE(&part->arena, part->shared + end - first + 1, int64_t);
    HTLR_TRY(part->arena.status);
    for (int64_t i = 0; i < end; i++)
        if (order->end_plane[order->sorted[i]] > first_plane)
            part->cell[part->rows++] = order->sorted[i];
    return HTLR_OK;
}

static htlr_status build_slab(const ordering *order, int index, int slabs, slab *part) {
    const int axis = htlr_grid_first_axis(order->grid);
    const int64_t first = order->planes * index / slabs, end = order->planes * (index + 1) / slabs;
    part->first_place = first * order->plane_size;
    part->places = (end - first) * order->plane_size;
    if (part->places > UINT32_MAX)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the grid under the mesh has more than 2^32 cells on "
                         "one rank: use more ranks, or less oversampling");
    HTLR_TRY(list_rows(order, first, end, part));

    filling fill = {.window = *order->subdomain};
    fill.window.lower[axis] = order->subdomain->lower[axis] + first;
    fill.window.upper[axis] = order->subdomain->lower[axis] + end;
    make_room(&fill, (int64_t)(1.25 * order->entries / slabs) + 1);
    for (int64_t row = 0; row < part->rows && fill.scratch.status == HTLR_OK; row++) {
        htlr_mesh_cell cell;
        order->cells.get(order->cells.context, part->cell[row], &cell);
        htlr_overlap_visit(order->grid, &fill.window, &cell, add_entry, &fill);
        part->start[row + 1] = fill.entries;
    }
    part->place = HTLR_TAKE(&part->arena, fill.entries, uint32_t);
    part->weight = HTLR_TAKE(&part->arena, fill.entries, double);
    const htlr_status status = fill.scratch.status ? fill.scratch.status : part->arena.status;
    if (status == HTLR_OK) {
        memcpy(part->place, fill.place, (size_t)fill.entries * sizeof *fill.place);
        memcpy(part->weight, fill.weight, (size_t)fill.entries * sizeof *fill.weight);
    }
    htlr_arena_release(&fill.scratch);
    return status;
}

static htlr_status build_slabs(const ordering *order, const htlr_placement *placement,
                               int64_t memory_bytes, htlr_weights *weights) {
    /* The entries are held twice while a slab is being built. */
    const double bytes = 2 * order->entries * (sizeof(uint32_t) + sizeof(double));
    if (bytes > (double)memory_bytes)
        return HTLR_FAIL(
            HTLR_ERROR_TOO_LARGE,
            "the transfer between mesh and grid needs about %.3g GB on one rank, which "
            "has %.3g GB: use more nodes, or less oversampling",
            bytes / 1e9, (double)memory_bytes / 1e9);
    const int threads = placement->threads;
    const int slabs = (int)htlr_min(threads > 1 ? SLABS_PER_THREAD * threads : 1, order->planes);
    weights->slabs = HTLR_TAKE(&weights->arena, slabs, slab);
    HTLR_TRY(weights->arena.status);
    weights->slab_count = slabs;
    weights->threads = htlr_team_for(placement, TO_APPLY * order->entries);

    htlr_failure failure = {0};
#pragma omp parallel for num_threads(htlr_team_for(placement, TO_CLIP * order->entries))           \
    schedule(static, 1)
    for (int s = 0; s < slabs; s++)
        htlr_failure_record(&failure, build_slab(order, s, slabs, &weights->slabs[s]));
    return htlr_failure_raise(&failure);
}

htlr_status htlr_weights_build(const htlr_grid *grid, const htlr_region *subdomain,
                               htlr_cell_source cells, const htlr_placement *placement,
                               int64_t memory_bytes, htlr_weights *weights) {
    if (!htlr_region_size(subdomain))
        return HTLR_OK;
    ordering order = {.grid = grid, .subdomain = subdomain, .cells = cells};
    order.planes = htlr_region_side(subdomain, htlr_grid_first_axis(grid));
    order.plane_size = htlr_region_size(subdomain) / htlr_max(order.planes, 1);
    order.buckets_per_plane = htlr_ceil_div(order.plane_size, BUCKET);

    htlr_arena scratch = {0};
    htlr_status status =
        sort_cells(&order, htlr_team_for(placement, TO_PLACE * (double)cells.count), &scratch);
    if (status == HTLR_OK)
        status = build_slabs(&order, placement, memory_bytes, weights);
    htlr_arena_release(&scratch);
    return status;
}

void htlr_weights_release(htlr_weights *weights) {
    for (int s = 0; s < weights->slab_count; s++)
        htlr_arena_release(&weights->slabs[s].arena);
    htlr_arena_release(&weights->arena);
    *weights = (htlr_weights){0};
}

int64_t htlr_weights_bytes(const htlr_weights *weights) {
    int64_t bytes = weights->arena.bytes;
    for (int s = 0; s < weights->slab_count; s++)
        bytes += weights->slabs[s].arena.bytes;
    return bytes;
}

void htlr_weights_spread(const htlr_weights *weights, const double *scale, const double *values,
                         bool add, double *grid) {
    if (!weights->slab_count)
        return;
#pragma omp parallel for num_threads(weights->threads) schedule(static, 1)
    for (int s = 0; s < weights->slab_count; s++) {
        const slab *part = &weights->slabs[s];
        double *restrict sums = grid + part->first_place;
        if (!add)
            memset(sums, 0, (size_t)part->places * sizeof *sums);
        for (int64_t row = 0; row < part->rows; row++) {
            const int64_t cell = part->cell[row];
            const double value = scale ? scale[cell] * values[cell] : values[cell];
            for (int64_t e = part->start[row]; e < part->start[row + 1]; e++)
                sums[part->place[e]] += part->weight[e] * value;
        }
    }
}

static void collect_rows(const slab *part, int64_t first, int64_t end, const double *scale,
                         const double *grid, double *restrict values) {
    grid += part->first_place;
    for (int64_t row = first; row < end; row++) {
        const int64_t cell = part->cell[row];
        double sum = 0;
        for (int64_t e = part->start[row]; e < part->start[row + 1]; e++)
            sum += part->weight[e] * grid[part->place[e]];
        values[cell] += scale ? scale[cell] * sum : sum;
    }
}

void htlr_weights_collect(const htlr_weights *weights, const double *scale, const double *grid,
                          double *values) {
    const slab *slabs = weights->slabs;
    if (!weights->slab_count)
        return;
#pragma omp parallel for num_threads(weights->threads) schedule(static, 1)
    for (int s = 0; s < weights->slab_count; s++)
        collect_rows(&slabs[s], slabs[s].shared, slabs[s].rows, scale, grid, values);
    for (int s = 0; s < weights->slab_count; s++)
        collect_rows(&slabs[s], 0, slabs[s].shared, scale, grid, values);
}
