/* What the kernels for banded matrices take. Such a matrix acts along one axis of an array, eight
 * rows of HTLR_LANES numbers at a time. */
#ifndef HTLR_SIMD_BAND_H
#define HTLR_SIMD_BAND_H

#include <stdbool.h>
#include <stdint.h>

/* With taps t, and k up to the reach:
 *
 *   even       out[i] = t_0 in[i] + the sum over k > 0 of t_k (in[i + k] + in[i - k])
 *   odd        out[i] = the sum over k > 0 of t_k (in[i + k] - in[i - k])
 *   halving    out[i] = the sum over k of t_k (in[2 i + 1 + k] + in[2 i - k])
 *   doubling   the transpose of halving */
typedef enum htlr_band_kind { HTLR_EVEN, HTLR_ODD, HTLR_HALVING, HTLR_DOUBLING } htlr_band_kind;

typedef struct htlr_band {
    htlr_band_kind kind;
    int reach;
    const double *taps;
} htlr_band;

/* Row i of the input is at data + rows[i], for every i that eight rows of output need, negative
 * ones too. */
typedef struct htlr_band_input {
    htlr_band band;
    const double *data;
    const int64_t *rows;
    int64_t advance; /* from one repeat to the next, in doubles, as all strides here */
} htlr_band_input;

typedef enum htlr_band_store {
    HTLR_WRITE,
    HTLR_ADD,
    HTLR_TRANSPOSE_ROWS /* write, with the eight rows along the lanes */
} htlr_band_store;

typedef struct htlr_band_output {
    htlr_band_store store;
    double *data;
    int64_t stride, advance, repeats;

    /* Rows that a later call will read. Each repeat prefetches the next HTLR_LANES of each. */
    const double *later;
    const int64_t *later_rows;
    int later_count;
} htlr_band_output;

/* Part of a three-axis array, of which rows[line][column][lane] hold the values. */
typedef struct htlr_brick {
    int lanes, lines;
    int64_t columns;
    const double *rows;
    int64_t row_stride; /* from a line of rows to the next */
    double *y;
    const double *x;
    int64_t y_strides[3], x_strides[2]; /* along lanes, lines and columns; x has those adjacent */
    int64_t ahead;                      /* y is prefetched this much further on */
} htlr_brick;

#endif
