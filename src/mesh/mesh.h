/* A mesh across ranks: this rank's cells, and the few figures that describe the whole. */
#ifndef HTLR_MESH_MESH_H
#define HTLR_MESH_MESH_H

#include "base/arena.h"
#include "htlr/mesh.h"
#include "mesh/cell.h"

struct htlr_mesh {
    MPI_Comm comm; /* owned */
    htlr_arena arena;
    htlr_mesh_cells cells;
    int64_t first_index, global_size;
    int64_t curved; /* cells of a file that had more nodes than corners */
    htlr_point lower, upper;
    double volume;
    /* The side of the square or cube that a cell would fill with its like: from the mean volume,
     * and at the fine end of the mesh. */
    double mean_side, finest_side;
};

/* The arrays of `copy` are taken from `arena`. */
htlr_status htlr_mesh_cells_copy(const htlr_mesh_cells *cells, htlr_arena *arena,
                                 htlr_mesh_cells *copy);

#endif
