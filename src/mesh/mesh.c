#include "mesh/mesh.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "parallel/collective.h"
#include "parallel/communicator.h"
#include "parallel/consensus.h"

enum { BINS_PER_OCTAVE = 8, BINS = 256 };

static htlr_status take_cells(htlr_arena *arena, int64_t references, htlr_mesh_cells *cells) {
    cells->start = HTLR_TAKE(arena, cells->count + 1, int64_t);
    cells->connectivity = HTLR_TAKE(arena, references, int64_t);
    cells->coordinates = htlr_arena_take(arena, cells->nodes, (size_t)cells->dim * sizeof(double));
    return arena->status;
}

htlr_status htlr_mesh_cells_copy(const htlr_mesh_cells *cells, htlr_arena *arena,
                                 htlr_mesh_cells *copy) {
    const int64_t references = cells->start[cells->count];
    *copy = *cells;
    HTLR_TRY(take_cells(arena, references, copy));
    memcpy(copy->start, cells->start, (size_t)(cells->count + 1) * sizeof(int64_t));
    memcpy(copy->connectivity, cells->connectivity, (size_t)references * sizeof(int64_t));
    memcpy(copy->coordinates, cells->coordinates,
           (size_t)(cells->nodes * cells->dim) * sizeof(double));
    return HTLR_OK;
}

/* The caller's arrays. */
typedef struct given_cells {
    int dim, rank;
    int64_t nodes, count;
    const double *coordinates;
    const int *corners;
    const int64_t *connectivity;
    bool surface;
} given_cells;

static htlr_status check_corners(const given_cells *given, int64_t *references) {
    if (given->dim != 2 && given->dim != 3)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "a mesh has 2 or 3 dimensions, not %d", given->dim);
    if (given->nodes < 0 || given->count < 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "rank %d gave a negative number of nodes or cells",
                         given->rank);
    if ((given->nodes && !given->coordinates) ||
        (given->count && (!given->corners || !given->connectivity)))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "rank %d gave NULL for an array of its mesh",
                         given->rank);
    for (int64_t i = 0; i < given->count; i++) {
        if (!htlr_mesh_cells_in_a_box(given->dim - given->surface, given->corners[i]))
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cell %" PRId64 " of rank %d has %d corners; %s",
                             i, given->rank, given->corners[i],
                             given->surface    ? "on a surface it needs 3 or 4"
                             : given->dim == 2 ? "in 2D it needs 3 or 4"
                                               : "in 3D it needs 4 or 8");
        for (int c = 0; c < given->corners[i]; c++) {
            const int64_t node = given->connectivity[(*references)++];
            if (node < 0 || node >= given->nodes)
                return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                                 "cell %" PRId64 " of rank %d uses the unknown node %" PRId64
                                 ": that rank gave %" PRId64 " nodes, which count from 0",
                                 i, given->rank, node, given->nodes);
        }
    }
    return HTLR_OK;
}

static htlr_status keep_cells(const given_cells *given, htlr_mesh *mesh) {
    htlr_mesh_cells *cells = &mesh->cells;
    int64_t references = 0;
    HTLR_TRY(check_corners(given, &references));
    *cells = (htlr_mesh_cells){
        .dim = given->dim, .count = given->count, .nodes = given->nodes, .surface = given->surface};
    HTLR_TRY(take_cells(&mesh->arena, references, cells));
    if (given->nodes)
        memcpy(cells->coordinates, given->coordinates,
               (size_t)(given->nodes * given->dim) * sizeof(double));
    if (given->count)
        memcpy(cells->connectivity, given->connectivity, (size_t)references * sizeof(int64_t));
    for (int64_t i = 0; i < cells->count; i++) {
        htlr_mesh_cell cell;
        cells->start[i + 1] = cells->start[i] + given->corners[i];
        htlr_mesh_cell_get(cells, i, &cell);
        const char *fault = htlr_mesh_cell_fault(&cell);
        if (fault)
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cell %" PRId64 " of rank %d %s", i, given->rank,
                             fault);
    }
    return HTLR_OK;
}

static htlr_status count_cells(htlr_mesh *mesh) {
    const int64_t count = mesh->cells.count;
    const htlr_argument arguments[] = {{"the dimension of the mesh", mesh->cells.dim},
                                       {"the dimension of its cells", htlr_mesh_cells_dim(mesh)}};
    HTLR_TRY(HTLR_CONSENT(mesh->comm, HTLR_OK, arguments));
    HTLR_TRY(htlr_mpi(MPI_Scan(&count, &mesh->first_index, 1, MPI_INT64_T, MPI_SUM, mesh->comm)));
    mesh->first_index -= count;
    HTLR_TRY(
        htlr_mpi(MPI_Allreduce(&count, &mesh->global_size, 1, MPI_INT64_T, MPI_SUM, mesh->comm)));
    return mesh->global_size ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the mesh has no cells");
}

static double side_of(int dim, double volume) {
    return dim == 2 ? sqrt(volume) : cbrt(volume);
}

static htlr_status measure_extent(htlr_mesh *mesh) {
    htlr_point least[2] = {{{INFINITY, INFINITY, INFINITY}}, {{INFINITY, INFINITY, INFINITY}}};
    double volume_and_boxes[2] = {0};
    for (int64_t i = 0; i < mesh->cells.count; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(&mesh->cells, i, &cell);
        volume_and_boxes[0] += fabs(htlr_mesh_cell_signed_volume(&cell, NULL));
        volume_and_boxes[1] +=
            1.0 / htlr_mesh_cells_in_a_box(htlr_mesh_cell_dim(&cell), cell.corners);
        for (int c = 0; c < cell.corners; c++)
            for (int k = 0; k < 3; k++) {
                const double x = cell.corner[c].at[k];
                least[0].at[k] = x < least[0].at[k] ? x : least[0].at[k];
                least[1].at[k] = -x < least[1].at[k] ? -x : least[1].at[k];
            }
    }
    HTLR_TRY(htlr_reduce(mesh->comm, HTLR_OK, least[0].at, 3, MPI_MIN));
    HTLR_TRY(htlr_reduce(mesh->comm, HTLR_OK, least[1].at, 3, MPI_MIN));
    HTLR_TRY(htlr_reduce(mesh->comm, HTLR_OK, volume_and_boxes, 2, MPI_SUM));
    mesh->volume = volume_and_boxes[0];
    mesh->lower = least[0];
    mesh->upper = htlr_point_minus((htlr_point){0}, least[1]);
    mesh->mean_side =
        side_of(mesh->cells.dim - mesh->cells.surface, volume_and_boxes[0] / volume_and_boxes[1]);
    return HTLR_OK;
}

/* The side that one cell in a hundred falls below, as a few slivers are in every mesh; but no more
 * than the smallest diameter, which finds a refinement towards a point. */
static htlr_status measure_grading(htlr_mesh *mesh) {
    double histogram[BINS] = {0}, diameter = INFINITY;
    for (int64_t i = 0; i < mesh->cells.count; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(&mesh->cells, i, &cell);
        const double box = fabs(htlr_mesh_cell_signed_volume(&cell, NULL)) *
                           htlr_mesh_cells_in_a_box(htlr_mesh_cell_dim(&cell), cell.corners);
        const double bin =
            BINS_PER_OCTAVE * log2(mesh->mean_side / side_of(htlr_mesh_cell_dim(&cell), box));
        histogram[lround(fmin(fmax(bin, 0), BINS - 1))]++;
        diameter = fmin(diameter, htlr_mesh_cell_diameter(&cell));
    }
    HTLR_TRY(htlr_reduce(mesh->comm, HTLR_OK, histogram, BINS, MPI_SUM));
    HTLR_TRY(htlr_reduce(mesh->comm, HTLR_OK, &diameter, 1, MPI_MIN));
    int bin = BINS - 1;
    for (; bin > 0 && histogram[bin] <= 0.01 * (double)mesh->global_size; bin--)
        histogram[bin - 1] += histogram[bin];
    mesh->finest_side = fmin(mesh->mean_side * exp2(-(double)bin / BINS_PER_OCTAVE), diameter);
    return HTLR_OK;
}

static htlr_status describe(htlr_mesh *mesh) {
    HTLR_TRY(count_cells(mesh));
    HTLR_TRY(measure_extent(mesh));
    return measure_grading(mesh);
}

static htlr_status create(MPI_Comm comm, given_cells given, htlr_mesh **mesh) {
    htlr_mesh made = {.comm = MPI_COMM_NULL};
    if (mesh)
        *mesh = NULL;
    HTLR_TRY(htlr_comm_duplicate(comm, &made.comm));
    MPI_Comm_rank(made.comm, &given.rank);

    htlr_mesh *handle = HTLR_TAKE(&made.arena, 1, htlr_mesh);
    htlr_status status =
        mesh ? made.arena.status : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the mesh is NULL");
    status = htlr_agree(made.comm, status == HTLR_OK ? keep_cells(&given, &made) : status);
    if (status == HTLR_OK)
        status = describe(&made);
    if (status != HTLR_OK) {
        htlr_mesh_destroy(&made);
        return status;
    }
    *handle = made;
    *mesh = handle;
    return HTLR_OK;
}

htlr_status htlr_mesh_create(MPI_Comm comm, int dim, int64_t nodes, const double *coordinates,
                             int64_t cells, const int *corners, const int64_t *connectivity,
                             htlr_mesh **mesh) {
    return create(
        comm, (given_cells){dim, 0, nodes, cells, coordinates, corners, connectivity, false}, mesh);
}

htlr_status htlr_mesh_create_surface(MPI_Comm comm, int64_t nodes, const double *coordinates,
                                     int64_t cells, const int *corners, const int64_t *connectivity,
                                     htlr_mesh **mesh) {
    return create(comm, (given_cells){3, 0, nodes, cells, coordinates, corners, connectivity, true},
                  mesh);
}

void htlr_mesh_destroy(htlr_mesh *mesh) {
    if (!mesh)
        return;
    htlr_arena arena = mesh->arena; /* holds the handle itself */
    htlr_comm_release(&mesh->comm);
    htlr_arena_release(&arena);
}

int htlr_mesh_dim(const htlr_mesh *mesh) {
    return mesh ? mesh->cells.dim : 0;
}

int htlr_mesh_cells_dim(const htlr_mesh *mesh) {
    return mesh ? mesh->cells.dim - mesh->cells.surface : 0;
}

int64_t htlr_mesh_global_size(const htlr_mesh *mesh) {
    return mesh ? mesh->global_size : 0;
}

int64_t htlr_mesh_local_size(const htlr_mesh *mesh) {
    return mesh ? mesh->cells.count : 0;
}

int64_t htlr_mesh_first_index(const htlr_mesh *mesh) {
    return mesh ? mesh->first_index : 0;
}

htlr_status htlr_mesh_volumes(const htlr_mesh *mesh, double *volumes) {
    if (!mesh || (!volumes && mesh->cells.count))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the mesh or the array for its volumes is NULL");
    for (int64_t i = 0; i < mesh->cells.count; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(&mesh->cells, i, &cell);
        volumes[i] = fabs(htlr_mesh_cell_signed_volume(&cell, NULL));
    }
    return HTLR_OK;
}

const char *htlr_mesh_warning(const htlr_mesh *mesh, double oversample, int index) {
    static _Thread_local char text[HTLR_MESSAGE_SIZE];
    if (!mesh || index < 0)
        return NULL;
    if (mesh->curved && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "%" PRId64 " cells are of second or higher order: only their corners are "
                       "used, so their sides are straight",
                       mesh->curved);
        return text;
    }
    if (!(oversample > 0) || mesh->cells.surface)
        return NULL;
    /* Too graded: the finest cells are far below the mean, and well below a grid cell too. */
    const double grading = mesh->mean_side / mesh->finest_side;
    if (grading > 1.4 * fmax(oversample, 2) && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "the mesh is too graded for the grid: its finest cells are %.3g times "
                       "narrower than a grid cell, and the transfer blurs them; an oversampling of "
                       "%.0f would resolve them",
                       grading / oversample, ceil(grading));
        return text;
    }
    if (oversample < 1 && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "with an oversampling of %g the grid is coarser than the mesh, and the "
                       "transfer blurs its cells; 2 is usual",
                       oversample);
        return text;
    }
    double filled = mesh->volume;
    for (int k = 0; k < mesh->cells.dim && k < 3; k++)
        filled /= mesh->upper.at[k] - mesh->lower.at[k];
    if (filled < 0.02 && index == 0) {
        (void)snprintf(
            text, sizeof text,
            "the mesh fills one part in %.0f of its bounding box, and a product costs as "
            "much as if it filled it all",
            1 / filled);
        return text;
    }
    return NULL;
}
