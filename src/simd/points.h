/* What the small kernels for scattered points work on. */
#ifndef HTLR_SIMD_POINTS_H
#define HTLR_SIMD_POINTS_H

#include <stdbool.h>
#include <stdint.h>

enum { HTLR_STEP = 16, HTLR_MOST_NODES = 32, HTLR_ROW_SIZE = 256 };

/* One point against up to HTLR_ROW_SIZE others, in whole groups of eight. Coordinate k of the i-th
 * is others[k * HTLR_ROW_SIZE + i]. */
typedef struct htlr_point_row {
    int count;
    bool flipped; /* the one point is y, and not x */
    double point[3];
    const double *others;
} htlr_point_row;

/* A matrix whose outputs are cut into steps of HTLR_STEP. Step s reads only the first depths[s]
 * inputs. The values are [step][input][output], aligned to 64 bytes. */
typedef struct htlr_staircase {
    int steps;
    const int32_t *depths;
    const double *values;
} htlr_staircase;

static inline int64_t htlr_staircase_size(const htlr_staircase *matrix) {
    int64_t size = 0;
    for (int step = 0; step < matrix->steps; step++)
        size += matrix->depths[step] * HTLR_STEP;
    return size;
}

/* For i < count, row to[i] of `out` gains `factor` times a matrix times row from[i] of `in`. No row
 * of `out` is named twice, and each has room for whole steps. Without lists the rows are the first
 * `count`. */
typedef struct htlr_row_pairs {
    int64_t count;
    const int32_t *from, *to;
    const double *in;
    double *out;
    int64_t in_stride, out_stride;
    double factor; /* or 0: the product replaces the steps of the row */
} htlr_row_pairs;

/* Lagrange's polynomials on [-1, 1]: number k is scales[k] times the product of x - nodes[j] over
 * all other j. */
typedef struct htlr_lagrange_basis {
    int order;
    double nodes[HTLR_MOST_NODES], scales[HTLR_MOST_NODES];
} htlr_lagrange_basis;

/* Points in a box. Coordinate k of point i is x[k * stride + i], and less middle[k], times
 * inverse[k], it lies in [-1, 1]. */
typedef struct htlr_boxed_points {
    int dim;
    int64_t count, stride;
    const double *x;
    double middle[3], inverse[3];
} htlr_boxed_points;

#endif
