#include "mesh/cell_list.h"

#include <math.h>

#include "mesh/near_pairs.h"
#include "mesh/self_integral.h"
#include "operator/problem.h"
#include "parallel/collective.h"

static void indices(const htlr_unknowns *unknowns, int64_t first, int64_t count, int64_t *global) {
    for (int64_t i = 0; i < count; i++)
        global[i] = ((const htlr_cell_list *)unknowns)->first_index + first + i;
}

static void points(const htlr_unknowns *unknowns, int64_t first, int64_t count, double *centroids) {
    for (int64_t i = 0; i < count; i++) {
        htlr_mesh_cell cell;
        htlr_point centroid;
        htlr_mesh_cell_get(&((const htlr_cell_list *)unknowns)->cells, first + i, &cell);
        (void)htlr_mesh_cell_signed_volume(&cell, &centroid);
        for (int k = 0; k < (cell.dim == 2 ? 2 : 3); k++)
            centroids[k * count + i] = centroid.at[k];
    }
}

static void volumes(const htlr_unknowns *unknowns, int64_t first, int64_t count, double *sizes) {
    for (int64_t i = 0; i < count; i++) {
        htlr_mesh_cell cell;
        htlr_mesh_cell_get(&((const htlr_cell_list *)unknowns)->cells, first + i, &cell);
        sizes[i] = fabs(htlr_mesh_cell_signed_volume(&cell, NULL));
    }
}

static htlr_status self_integrals(htlr_unknowns *unknowns, const htlr_kernel *kernel, int64_t first,
                                  int64_t count, double *values) {
    const htlr_cell_list *self = (const htlr_cell_list *)unknowns;
    if (self->cells.surface || htlr_kernel_is_matrix(kernel))
        return htlr_integrate_own_cells(self->placement, kernel, &self->cells,
                                        (htlr_run){first, count}, false, 1e-9, values);
    const int threads =
        htlr_team_for_kernel(self->placement, kernel, HTLR_VALUES_IN_A_CELL * (double)count);
    return htlr_mesh_self_integrals(kernel, &self->cells, first, count, threads, values);
}

static htlr_status integrate_near(const htlr_unknowns *unknowns, const htlr_near_request *request,
                                  htlr_near_pairs *pairs, double *own) {
    const htlr_cell_list *self = (const htlr_cell_list *)unknowns;
    return htlr_integrate_near_cells(self->placement, &self->cells, self->first_index, request,
                                     pairs, own);
}

static void destroy(htlr_unknowns *unknowns) {
    htlr_arena arena = ((htlr_cell_list *)unknowns)->arena;
    htlr_arena_release(&arena);
}

static htlr_status require_same_ranks(const htlr_mesh *mesh, MPI_Comm comm) {
    int likeness = MPI_UNEQUAL;
    HTLR_TRY(htlr_mpi(MPI_Comm_compare(mesh->comm, comm, &likeness)));
    if (likeness == MPI_UNEQUAL)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the mesh was made on other ranks than the operator's");
    return HTLR_OK;
}

htlr_status htlr_cell_list_create(const htlr_mesh *mesh, const htlr_placement *placement,
                                  size_t size, htlr_cell_list **list) {
    htlr_cell_list made = {.unknowns = {.global_size = mesh->global_size,
                                        .local_size = mesh->cells.count,
                                        .axes = 1,
                                        .shape = {mesh->global_size},
                                        .have_extent = true,
                                        .indices = indices,
                                        .points = points,
                                        .volumes = volumes,
                                        .self_integrals = self_integrals,
                                        .destroy = destroy},
                           .placement = placement,
                           .first_index = mesh->first_index};
    HTLR_TRY(htlr_agree(placement->comm, require_same_ranks(mesh, placement->comm)));
    htlr_cell_list *handle = htlr_arena_take(&made.arena, 1, size);
    const htlr_status status = htlr_agree(
        placement->comm,
        handle ? htlr_mesh_cells_copy(&mesh->cells, &made.arena, &made.cells) : HTLR_ERROR_MEMORY);
    if (status != HTLR_OK) {
        destroy(&made.unknowns);
        return status;
    }
    made.unknowns.operator_bytes = made.arena.bytes;
    *handle = made;
    *list = handle;
    return HTLR_OK;
}

static htlr_status scatter_cells(const void *mesh, const htlr_placement *placement,
                                 MPI_Comm callers, htlr_unknowns **unknowns) {
    htlr_cell_list *list = NULL;
    (void)callers;
    HTLR_TRY(htlr_cell_list_create(mesh, placement, sizeof *list, &list));
    list->unknowns.in_place = true;
    list->unknowns.integrate_near = integrate_near;
    *unknowns = &list->unknowns;
    return HTLR_OK;
}

htlr_status htlr_problem_set_mesh_cells(htlr_problem *problem, const htlr_mesh *mesh) {
    HTLR_REQUIRE(mesh, "the mesh is NULL");
    HTLR_TRY(htlr_problem_set_scattered(problem, mesh->cells.dim, scatter_cells, mesh));
    for (int i = 0; htlr_mesh_warning(mesh, 0, i); i++)
        htlr_warn(&problem->warnings, "%s", htlr_mesh_warning(mesh, 0, i));
    return HTLR_OK;
}
