/* The integrals of K on a mesh: over each cell itself, and between cells that are near. */
#ifndef HTLR_MESH_NEAR_PAIRS_H
#define HTLR_MESH_NEAR_PAIRS_H

#include "mesh/cell.h"
#include "operator/unknowns.h"

enum { HTLR_VALUES_IN_A_CELL = 2000 }; /* of the kernel, roughly, in its own integral */

/* Local. The diagonal blocks of K for some cells: seen from their centroids, or with `galerkin`
 * averaged. `precision` is relative. */
htlr_status htlr_integrate_own_cells(const htlr_placement *placement, const htlr_kernel *kernel,
                                     const htlr_mesh_cells *cells, htlr_run span, bool galerkin,
                                     double precision, double *values);

/* Collective. As `integrate_near` in operator/unknowns.h. */
htlr_status htlr_integrate_near_cells(const htlr_placement *placement, const htlr_mesh_cells *cells,
                                      int64_t first_index, const htlr_near_request *request,
                                      htlr_near_pairs *pairs, double *own);

#endif
