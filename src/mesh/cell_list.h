/* Unknowns that are the cells of a mesh, at their centroids. They make the mesh's own matrix. */
#ifndef HTLR_MESH_CELL_LIST_H
#define HTLR_MESH_CELL_LIST_H

#include "mesh/mesh.h"
#include "operator/unknowns.h"

/* One rank's. */
typedef struct htlr_cell_list {
    htlr_unknowns unknowns;
    const htlr_placement *placement;
    htlr_arena arena; /* holds this too */
    htlr_mesh_cells cells;
    int64_t first_index;
} htlr_cell_list;

/* Collective. Makes a list at the start of `size` zeroed bytes. It keeps no reference to `mesh`;
 * `placement` outlives it. */
htlr_status htlr_cell_list_create(const htlr_mesh *mesh, const htlr_placement *placement,
                                  size_t size, htlr_cell_list **list);

#endif
