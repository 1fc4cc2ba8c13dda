/* A Gmsh file is refused with its name, or gives cells whose overlaps add up to their volume; or a
 * surface, which has no overlaps, whose cells have areas. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "io/gmsh.h"
#include "mesh/mesh.h"
#include "mesh/overlap.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void finalise(void) {
    MPI_Finalize();
}

int LLVMFuzzerInitialize(int *argc, char ***argv) {
    return MPI_Init(argc, argv) != MPI_SUCCESS || atexit(finalise) != 0;
}

static void add(void *sum, htlr_index cell, double fraction) {
    (void)cell;
    *(double *)sum += fraction;
}

static void check_overlaps(const htlr_mesh *mesh) {
    htlr_grid grid = {.dim = mesh->cells.dim, .cells = {1, 1, 1}, .step = {1, 1, 1}};
    for (int k = 0, axis = htlr_grid_first_axis(&grid); axis < HTLR_AXES; k++, axis++) {
        grid.cells[axis] = 4;
        grid.origin[axis] = mesh->lower.at[k];
        grid.step[axis] = (mesh->upper.at[k] - mesh->lower.at[k]) / 4;
    }
    const htlr_region all = htlr_region_of(grid.cells);
    for (int64_t i = 0; i < mesh->cells.count; i++) {
        htlr_mesh_cell cell;
        double sum = 0;
        htlr_mesh_cell_get(&mesh->cells, i, &cell);
        htlr_overlap_visit(&grid, &all, &cell, add, &sum);
        const double volume = fabs(htlr_mesh_cell_signed_volume(&cell, NULL));
        if (!(fabs(sum - volume / htlr_grid_cell_volume(&grid)) < 1e-10))
            abort();
    }
}

static void check_areas(const htlr_mesh *mesh) {
    double *areas = calloc(mesh->cells.count, sizeof *areas);
    if (htlr_mesh_volumes(mesh, areas) != HTLR_OK)
        abort();
    for (int64_t i = 0; i < mesh->cells.count; i++)
        if (!(areas[i] > 0 && isfinite(areas[i])))
            abort();
    free(areas);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    FILE *file = size ? fmemopen((void *)data, size, "rb") : NULL;
    htlr_mesh *mesh = NULL;
    if (!file)
        return 0;
    const htlr_status status = htlr_gmsh_read(MPI_COMM_SELF, file, "given.msh", 8, &mesh);
    if (status == HTLR_OK)
        (mesh->cells.surface ? check_areas : check_overlaps)(mesh);
    else if (status != HTLR_ERROR_INPUT || !strstr(htlr_error_message(), "given.msh"))
        abort();
    htlr_mesh_destroy(mesh);
    (void)fclose(file);
    return 0;
}
