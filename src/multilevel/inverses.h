/* The local inverses of a smoother's windows. Most windows share one with others.
 *
 * A window's matrix is taken as L B R, with the diagonal scalings L = b |K_ii|^(1/2) and
 * R = c |K_ii|^(1/2). Where a outweighs b K_ii c in some cell, L = R = 1 instead. A window that is
 * picked at random inverts its B. Every other window tries that inverse Z on a few columns of its
 * own B, and takes R^-1 (factor Z) L^-1 if the result is right to a few percent. That is repeated
 * until it no longer pays, and the windows that are left keep the rows of their own inverses.
 *
 * None of it depends on the ranks. */
#ifndef HTLR_MULTILEVEL_INVERSES_H
#define HTLR_MULTILEVEL_INVERSES_H

#include "multilevel/windows.h"
#include "operator/operator.h"
#include "parallel/redistribution.h"

enum { HTLR_MAX_SHARED_INVERSES = 256, HTLR_OWN_INVERSE = -1 };

typedef struct htlr_smoothing {
    bool additive;
    int degree; /* of the moments that a window leaves to the coarse grid, or -1 */
} htlr_smoothing;

typedef struct htlr_shared_inverse {
    double *matrix; /* all its rows; NULL if no window of this rank takes it */
    bool scaled;
} htlr_shared_inverse;

typedef struct htlr_window_inverse {
    int64_t member; /* of its family */
    int shared;     /* or HTLR_OWN_INVERSE */
    double factor;
} htlr_window_inverse;

typedef struct htlr_inverses {
    htlr_shared_inverse shared[HTLR_MAX_SHARED_INVERSES];
    /* A family's windows, in the order of `shared`, and the tile's rows for those that come first
     * with an inverse of their own. */
    htlr_window_inverse *lists[HTLR_MAX_FAMILIES];
    double *rows[HTLR_MAX_FAMILIES];
    double *over_left, *over_right; /* 1 / L and 1 / R on the hull */
    htlr_arena arena;
} htlr_inverses;

/* Whether one inverse serves every window exactly. */
bool htlr_windows_are_alike(const htlr_operator *op);

/* Collective. `halo` fetches the hull of `windows`. Takes its bytes from *memory_bytes, or fails
 * with HTLR_ERROR_TOO_LARGE. Release the arena of the zeroed `inverses` even after a failure. */
htlr_status htlr_inverses_create(htlr_operator *op, const htlr_windows *windows,
                                 htlr_redistribution *halo, int reals, htlr_smoothing smoothing,
                                 int64_t *memory_bytes, htlr_inverses *inverses);

/* Local. Takes `values` doubles from *memory_bytes, or fails with HTLR_ERROR_TOO_LARGE. */
htlr_status htlr_afford_smoothing(int64_t values, int64_t *memory_bytes);

#endif
