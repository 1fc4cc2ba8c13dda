/* A square matrix in ScaLAPACK's block-cyclic layout, and its LU factors. Vectors are short beside
 * the matrix, so every rank holds them whole. */
#ifndef HTLR_DENSE_SCALAPACK_H
#define HTLR_DENSE_SCALAPACK_H

#include "base/arena.h"
#include "parallel/placement.h"

typedef struct htlr_cyclic {
    const htlr_placement *placement;
    int size, reals; /* 2 reals for a complex matrix */
    int grid[2];     /* rows and columns of ranks: no more than the size keeps busy */
    int position[2]; /* of this rank, or -1 */
    int counts[2];   /* its rows and columns of the matrix */
    double *entries; /* column after column */

    MPI_Comm comm; /* of the grid's ranks */
    int context;   /* of BLACS, or -1 */
    int *pivots;
    double *column;
    double *panels; /* held until the factorisation, whose own allocations must not fail */
    htlr_arena arena;
} htlr_cyclic;

/* The most entries that a rank would hold. */
double htlr_cyclic_share(const htlr_placement *placement, int64_t size);

/* Collective. The entries are zero. Release it even after a failure. */
htlr_status htlr_cyclic_create(const htlr_placement *placement, int size, int reals,
                               htlr_cyclic *matrix);

/* Collective. Safe on a zeroed matrix, and after MPI_Finalize. */
void htlr_cyclic_release(htlr_cyclic *matrix);

/* The global index of this rank's row (way 0) or column (way 1) number `local`. */
int htlr_cyclic_index(const htlr_cyclic *matrix, int way, int local);

/* Whether the global row or column `index` is among this rank's. */
bool htlr_cyclic_holds(const htlr_cyclic *matrix, int way, int index);

/* Collective. Replaces the entries by the factors. */
htlr_status htlr_cyclic_factor(htlr_cyclic *matrix, bool *singular);

/* Collective, in place on a whole vector of the matrix's kind. */
htlr_status htlr_cyclic_solve(htlr_cyclic *matrix, double *vector);

#endif
