/* The exact overlaps of a mesh cell with the cells of a grid, in time linear in their number. */
#ifndef HTLR_MESH_OVERLAP_H
#define HTLR_MESH_OVERLAP_H

#include "geometry/grid.h"
#include "mesh/cell.h"

/* The grid cells that its bounding box meets; never empty. The grid's outermost cells take
 * whatever rounding puts beyond them. */
htlr_region htlr_overlap_reach(const htlr_grid *grid, const htlr_mesh_cell *cell);

/* `fraction` is the overlap over the volume of a grid cell. */
typedef void (*htlr_overlap_fn)(void *context, htlr_index grid_cell, double fraction);

/* Visits, in C order, the grid cells of `window` that the cell overlaps. The fractions do not
 * depend on the window. */
void htlr_overlap_visit(const htlr_grid *grid, const htlr_region *window,
                        const htlr_mesh_cell *cell, htlr_overlap_fn visit, void *context);

#endif
