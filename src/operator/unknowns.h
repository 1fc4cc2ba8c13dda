/* The caller's unknowns, and the way between them and the grid in the library's own layout.
 * For a distribution of grid cells that way is a permutation. For a mesh it is the transfer:
 * A = diag(a) + diag(b) T K S diag(c). Scattered unknowns have no grid: their K is a cloud, which
 * takes them as they are. */
#ifndef HTLR_OPERATOR_UNKNOWNS_H
#define HTLR_OPERATOR_UNKNOWNS_H

#include "matrix/matrix.h"
#include "points/correction.h"

typedef struct htlr_unknowns htlr_unknowns;

typedef struct htlr_near_request {
    const htlr_kernel *kernel;
    const htlr_method *method;
    htlr_quadrature quadrature;   /* cell or galerkin */
    const htlr_unknowns *targets; /* separate ones, or NULL */
} htlr_near_request;

/* The first member of each implementation, which sets every function; but scattered ones need none
 * of the three for the grid. Ranges are of local unknowns; arrays of points and values are laid out
 * as for htlr_kernel_fn. */
struct htlr_unknowns {
    int64_t global_size, local_size; /* global indices run from 0 to global_size - 1 */
    int axes;                        /* of a whole vector as an array, in C order */
    int64_t shape[HTLR_AXES];
    int64_t operator_bytes, workspace_bytes;
    double allowance; /* for the error of self_integrals; 0 unless set before its first call */

    /* What a user of the unknowns may rely on. The same on all ranks. */
    bool in_place;      /* to_grid and from_grid only copy, so K can take the vectors as they are */
    bool equal_volumes; /* a symmetric kernel gives a symmetric matrix */
    bool coarsens;      /* coarser grids of the box approximate A, down to its finest detail */

    bool have_extent; /* self_integrals are not just k(x, x) times the volume */

    /* Collective, on `channels` real arrays. to_grid is S, or the transpose of T; from_grid is T,
     * or the transpose of S. */
    htlr_status (*to_grid)(htlr_unknowns *self, bool transposed, int channels, const double *values,
                           double *grid);
    htlr_status (*from_grid)(htlr_unknowns *self, bool transposed, int channels, const double *grid,
                             double *values);
    /* Collective. Fails with HTLR_ERROR_CONVERGENCE unless T S is the identity. A first-kind solve
     * needs that: its inverse magnifies whatever the transfer blurs, and even where T K S is
     * regular the solution is then off by about its own size. */
    htlr_status (*require_lossless)(htlr_unknowns *self);

    /* Local. */
    void (*indices)(const htlr_unknowns *self, int64_t first, int64_t count, int64_t *indices);
    void (*points)(const htlr_unknowns *self, int64_t first, int64_t count, double *points);
    void (*volumes)(const htlr_unknowns *self, int64_t first, int64_t count, double *volumes);
    /* Turns pairs of those points, in place, into the arguments at which the matrix takes k. NULL
     * if they serve as they are. */
    void (*arguments)(const htlr_unknowns *self, const htlr_kernel *kernel, int64_t count,
                      double *x, double *y);
    /* The integral of k(x_i, .) over cell i. */
    htlr_status (*self_integrals)(htlr_unknowns *self, const htlr_kernel *kernel, int64_t first,
                                  int64_t count, double *values);
    /* Collective; NULL unless they are scattered cells. Makes the pairs under a quadrature, and
     * with `own` the diagonal too. */
    htlr_status (*integrate_near)(const htlr_unknowns *self, const htlr_near_request *request,
                                  htlr_near_pairs *pairs, double *own);

    /* Collective. Safe after MPI_Finalize. */
    void (*destroy)(htlr_unknowns *self);
};

/* The threads for about that many values of the kernel, each worth some tens of flops. */
static inline int htlr_team_for_kernel(const htlr_placement *placement, const htlr_kernel *kernel,
                                       double values) {
    return htlr_kernel_threads(kernel, htlr_team_for(placement, 40 * values));
}

#endif
