/* The caller's unknowns, and the way between them and the grid in the library's own layout.
 * For a distribution of grid cells that way is a permutation. For a mesh it is the transfer:
 * A = diag(a) + diag(b) T K S diag(c). */
#ifndef HTLR_OPERATOR_UNKNOWNS_H
#define HTLR_OPERATOR_UNKNOWNS_H

#include "matrix/matrix.h"

typedef struct htlr_unknowns htlr_unknowns;

/* The first member of each implementation. Ranges are of local unknowns; arrays of points and
 * values are laid out as for htlr_kernel_fn. */
struct htlr_unknowns {
    int64_t global_size, local_size; /* global indices run from 0 to global_size - 1 */
    bool on_grid;                    /* the unknowns are the grid's cells */
    int64_t operator_bytes, workspace_bytes;

    /* Collective, on `channels` real arrays. to_grid is S, or the transpose of T; from_grid is T,
     * or the transpose of S. Both are NULL where the caller uses the library's own layout. */
    htlr_status (*to_grid)(htlr_unknowns *self, bool transposed, int channels, const double *values,
                           double *grid);
    htlr_status (*from_grid)(htlr_unknowns *self, bool transposed, int channels, const double *grid,
                             double *values);

    /* Local. */
    void (*indices)(const htlr_unknowns *self, int64_t first, int64_t count, int64_t *indices);
    void (*points)(const htlr_unknowns *self, int64_t first, int64_t count, double *points);
    void (*volumes)(const htlr_unknowns *self, int64_t first, int64_t count, double *volumes);
    /* The integral of k(x_i, .) over cell i. */
    htlr_status (*self_integrals)(htlr_unknowns *self, const htlr_kernel *kernel, int64_t first,
                                  int64_t count, double *values);

    /* Collective. Safe after MPI_Finalize. */
    void (*destroy)(htlr_unknowns *self);
};

#endif
