/* The sparse matrix W[t][i] = |grid cell t within mesh cell i| / |grid cell t|, for one subdomain
 * and the mesh cells that reach into it. */
#ifndef HTLR_MESH_WEIGHTS_H
#define HTLR_MESH_WEIGHTS_H

#include "base/arena.h"
#include "geometry/grid.h"
#include "mesh/cell.h"
#include "parallel/placement.h"

/* Zeroed, it is the empty matrix. The subdomain is cut into slabs, so that no two threads write one
 * grid cell. */
typedef struct htlr_weights {
    htlr_arena arena;
    int slab_count, threads; /* for a product */
    struct htlr_weight_slab *slabs;
} htlr_weights;

/* Cells 0, ..., count - 1. Those that miss the subdomain get no entries. */
typedef struct htlr_cell_source {
    int64_t count;
    void (*get)(const void *context, int64_t i, htlr_mesh_cell *cell);
    const void *context;
} htlr_cell_source;

/* Refuses, with HTLR_ERROR_TOO_LARGE, to take more than about `memory_bytes`. */
htlr_status htlr_weights_build(const htlr_grid *grid, const htlr_region *subdomain,
                               htlr_cell_source cells, const htlr_placement *placement,
                               int64_t memory_bytes, htlr_weights *weights);
void htlr_weights_release(htlr_weights *weights);
int64_t htlr_weights_bytes(const htlr_weights *weights);

/* grid = W diag(scale) values, or with `add`, grid += that. `scale` may be NULL. */
void htlr_weights_spread(const htlr_weights *weights, const double *scale, const double *values,
                         bool add, double *grid);

/* values += diag(scale) W^T grid. */
void htlr_weights_collect(const htlr_weights *weights, const double *scale, const double *grid,
                          double *values);

#endif
