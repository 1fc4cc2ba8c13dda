/* The factors of Tucker blocks: polynomials phi_0, phi_1, ... that are orthonormal over the cell
 * centres of an interval (Gram polynomials). They span what the Lagrange polynomials of any
 * interpolation span, so they are the Q of the paper's QR step, and they depend on nothing but the
 * interval's length. phi_k has the parity of k about the interval's middle.
 *
 * Lengths are in cells, and positions are measured from the middle. No work grows with the length:
 * everything comes from the three-term recurrence. Matrices are in C order and have HTLR_SLACK. A
 * NULL result leaves its cause in the arena. */
#ifndef HTLR_TENSOR_POLYNOMIALS_H
#define HTLR_TENSOR_POLYNOMIALS_H

#include "base/arena.h"

enum { HTLR_MAX_ORDER = 64 };

/* A way from a function's values at `nodes` points to the first `order` coefficients of the
 * polynomial through them: coefficient k is the sum of value t times matrix[t][k]. */
typedef struct htlr_projection {
    int nodes, order;
    double points[HTLR_MAX_ORDER];
    const double *matrix;
} htlr_projection;

/* At min(nodes, cells) Gauss points of the sum over the cells. They lie between the outer cell
 * centres, and are the cell centres themselves when there are as many. */
htlr_status htlr_gauss_projection(htlr_arena *arena, int64_t cells, int nodes,
                                  htlr_projection *projection);

/* At the Chebyshev points of the first kind on the interval. One with fewer cells than that is
 * sampled at its cell centres, which is exact. */
htlr_status htlr_chebyshev_projection(htlr_arena *arena, int64_t cells, int nodes,
                                      htlr_projection *projection);

/* For a function of x - y, with x and y in intervals of `cells`: the coefficients in polynomials
 * psi_c that are orthonormal over the pairs (x, y). `coupling`, if not NULL, receives
 * [c][i][j] = the sum of phi_i(x) psi_c(x - y) phi_j(y), for i, j < min(nodes, cells). */
htlr_status htlr_difference_projection(htlr_arena *arena, int64_t cells, int nodes,
                                       htlr_projection *projection, const double **coupling);

/* [k][i] = phi_k at cell i, for k < order <= cells. */
double *htlr_polynomial_values(htlr_arena *arena, int64_t cells, int order);

/* [k][half][j] = the coefficient of the half's phi_j in the whole's phi_k, for k, j < order. The
 * second half may be empty. */
double *htlr_polynomial_halves(htlr_arena *arena, int64_t first_cells, int64_t second_cells,
                               int order);

/* matrix[t][i] = the Lagrange polynomial of the projection's point t at x[i], for i < count. */
void htlr_lagrange(const htlr_projection *projection, int64_t count, const double *x,
                   double *matrix);

#endif
