/* Adaptive cross approximation: a matrix as a sum of products of its residual's rows and columns.
 * Some entries watch the residual and supply the pivots, so that parts of the matrix that no cross
 * has met are still found. */
#ifndef HTLR_TENSOR_CROSS_H
#define HTLR_TENSOR_CROSS_H

#include "simd/simd.h"

/* Writes a row (end = 1), or a column (end = 0), of the matrix. */
typedef htlr_status (*htlr_line_fn)(void *context, int end, int64_t place, double *line);

/* Arrays of two are for what runs along a column, and along a row. */
typedef struct htlr_crossing {
    const htlr_simd_kernels *simd;
    htlr_line_fn line;
    void *context;
    int64_t lengths[2];
    int rank, most;
    int64_t watched;
    double *factors[2]; /* [cross][length] */
    double *coefficients;
    int64_t *places[2]; /* of the watched entries; the second array follows the first */
    double *residuals;  /* at first those entries */
} htlr_crossing;

/* Gives the arrays their room, from `space` on. Returns the number of doubles, and only that if
 * `space` is NULL. */
int64_t htlr_lay_out_crossing(htlr_crossing *c, double *space);

/* Adds crosses until the mean squared error of an entry is about `allowed` at most. *done is false
 * if `most` of them were not enough. */
htlr_status htlr_add_crosses(htlr_crossing *c, double allowed, bool *done);

#endif
