/* The operator's exact matrix on each window of a rank, as it is or as B = L^-1 A R^-1, with the
 * scalings of inverses.h. */
#ifndef HTLR_MULTILEVEL_WINDOW_MATRIX_H
#define HTLR_MULTILEVEL_WINDOW_MATRIX_H

#include "exact/sites.h"
#include "multilevel/windows.h"
#include "parallel/redistribution.h"

/* Arrays are over the hull, with `reals` doubles a cell. */
typedef struct htlr_window_matrices {
    const htlr_operator *op;
    const htlr_windows *windows;
    int reals;
    double *over_left, *over_right; /* the caller's; both 0 in a cell that cannot be scaled */
    double *fields[3];              /* by htlr_coefficient */
    double *couplings;              /* b K_ii c */
} htlr_window_matrices;

/* Collective. Fills the arrays, and takes the last two kinds from `arena`. Scalings that are
 * `symmetric` are real and equal, so that B is Hermitian if A is. */
htlr_status htlr_window_matrices_fetch(htlr_window_matrices *matrices, htlr_redistribution *halo,
                                       bool symmetric, htlr_arena *arena);

/* Whether every cell of the window at `corner` can be scaled. */
bool htlr_window_scales(const htlr_window_matrices *matrices, htlr_index corner);

/* The window's sites, in C order. */
void htlr_window_sites(const htlr_window_matrices *matrices, htlr_index corner, bool scaled,
                       htlr_site *sites);

/* The same where every site is `model` but for its place. */
void htlr_place_window(const htlr_grid *grid, const htlr_region *window, htlr_index corner,
                       htlr_site model, htlr_site *sites);

/* Two vectors on the window, whose sum is its diagonal: the part from a, and the coupling. */
void htlr_window_diagonal(const htlr_window_matrices *matrices, htlr_index corner, bool scaled,
                          double *parts);

#endif
