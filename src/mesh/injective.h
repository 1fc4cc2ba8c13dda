/* Whether S keeps every vector of the mesh. G = T S is symmetric in the inner product of the cells'
 * volumes, with eigenvalues from 0 to 1, and conjugate gradients recover a random vector r from G r
 * only if none of them is near 0. */
#ifndef HTLR_MESH_INJECTIVE_H
#define HTLR_MESH_INJECTIVE_H

#include "matrix/unknowns.h"

/* Collective. `grid_size` is that of this rank's subdomain. Fails with HTLR_ERROR_CONVERGENCE. */
htlr_status htlr_require_injective(htlr_unknowns *unknowns, MPI_Comm comm, int64_t grid_size);

#endif
