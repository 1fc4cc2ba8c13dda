/* The transfer between a mesh and a grid. With W[t][i] the overlap of grid cell t and mesh cell i
 * over the grid cell's volume,
 *
 *     S = W,      T = diag(|grid cell| / |cell i|) W^T.
 *
 * W lives with the grid: a cell is a guest of each other rank whose subdomain it reaches. A product
 * then exchanges one value for each guest, however fine the grid and whatever the partition. */
#ifndef HTLR_MESH_TRANSFER_H
#define HTLR_MESH_TRANSFER_H

#include "htlr/mesh.h"
#include "operator/unknowns.h"

/* Collective. The result keeps no reference to `mesh`; `placement` outlives it. */
htlr_status htlr_transfer_create(const htlr_mesh *mesh, const htlr_placement *placement,
                                 const htlr_grid *grid, const htlr_partition *partition,
                                 int64_t memory_bytes, htlr_unknowns **unknowns);

#endif
