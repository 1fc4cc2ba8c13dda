/* Rows of the inverse of an operator's exact matrix on one window.
 *
 * Cut off from the rest of the grid, a window answers smooth data with large charges on its rim.
 * So the inverse may be taken on the vectors with no moments up to some degree, where it is
 *
 *     Z = the leading block of the inverse of [A Q; Q^T 0],    with polynomials Q.
 *
 * Z then ignores smooth data, which is the coarse grid's. A complex entry is kept as the real 2 x 2
 * block that multiplies a (real, imaginary) pair: the transpose is then the adjoint. */
#ifndef HTLR_MULTILEVEL_LOCAL_INVERSE_H
#define HTLR_MULTILEVEL_LOCAL_INVERSE_H

#include "exact/exact.h"

/* A window spans four coarse cells along an axis, which is enough; halving the grid instead saves
 * one iteration in six and costs more. */
enum { HTLR_COARSENING = 4 };

/* Whether the cells are so long on this axis that the coarse grid keeps every one. They hardly act
 * on each other, so each slice across it has smooth data of its own. That is used only with
 * averages over the cells: point values there are unlike from grid to grid. */
bool htlr_is_long_axis(const htlr_operator *op, int axis);

/* One thread's work space. */
typedef struct htlr_inverter {
    const htlr_operator *op;
    htlr_region window; /* from zero */
    int reals, degree;  /* -1 for the plain inverse, 0 or 1 */
    htlr_site *sites;   /* the window's, in C order: the caller sets them */
    double *row, *matrix, *solutions;
    int *pivots;
} htlr_inverter;

/* Takes the arrays; the members before them are set. A failure is left in the arena. */
void htlr_inverter_allocate(htlr_inverter *inverter, htlr_arena *arena);

/* The rows of Z that belong to the cells of `tile`. Fails with HTLR_ERROR_CONVERGENCE where the
 * window's matrix is singular. */
htlr_status htlr_invert_window(const htlr_inverter *inverter, const htlr_region *tile,
                               double *rows);

/* Copies those rows from a whole Z. */
void htlr_gather_rows(const htlr_region *window, const htlr_region *tile, int reals,
                      const double *inverse, double *rows);

#endif
