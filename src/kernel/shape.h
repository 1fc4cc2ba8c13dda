/* The shape of one entry of K: a block of rows x columns numbers, each real or complex.
 *
 * Below the operator everything is real. An entry is some *planes*, so K is that many real matrices
 * with the same blocks, and a vector is some *channels*, each one real number for every cell. */
#ifndef HTLR_KERNEL_SHAPE_H
#define HTLR_KERNEL_SHAPE_H

#include <math.h>
#include <stdbool.h>

typedef struct htlr_block_shape {
    int rows, columns;
    int reals;       /* in one number: 2 if it is complex, the real part first */
    bool transposed; /* the numbers lie column by column, and not row by row */
} htlr_block_shape;

enum {
    HTLR_MAX_SIDE = 9,
    HTLR_MAX_REALS = 2,
    HTLR_MAX_PLANES = HTLR_MAX_REALS * HTLR_MAX_SIDE * HTLR_MAX_SIDE
};

static inline int htlr_numbers(htlr_block_shape shape) {
    return shape.rows * shape.columns;
}

static inline int htlr_planes(htlr_block_shape shape) {
    return htlr_numbers(shape) * shape.reals;
}

/* The same planes, read as the transposed block. */
static inline htlr_block_shape htlr_transposed(htlr_block_shape shape) {
    return (htlr_block_shape){shape.columns, shape.rows, shape.reals, !shape.transposed};
}

/* The channels of a vector that K takes, of one that it gives, and the more of the two. */
static inline int htlr_inputs(htlr_block_shape shape) {
    return shape.columns * shape.reals;
}

static inline int htlr_outputs(htlr_block_shape shape) {
    return shape.rows * shape.reals;
}

static inline int htlr_widest(htlr_block_shape shape) {
    return shape.rows > shape.columns ? htlr_outputs(shape) : htlr_inputs(shape);
}

static inline int htlr_number_at(htlr_block_shape shape, int row, int column) {
    return shape.transposed ? column * shape.rows + row : row * shape.columns + column;
}

/* The plane that takes an input channel to an output channel, and the sign with which it does. */
typedef struct htlr_plane_use {
    int plane, sign;
} htlr_plane_use;

static inline htlr_plane_use htlr_plane_between(htlr_block_shape shape, int output, int input) {
    const int to = output % shape.reals, from = input % shape.reals;
    const int number = htlr_number_at(shape, output / shape.reals, input / shape.reals);
    return (htlr_plane_use){number * shape.reals + (to ^ from), from > to ? -1 : 1};
}

static inline double htlr_coupling(htlr_block_shape shape, const double *entry, int output,
                                   int input) {
    const htlr_plane_use use = htlr_plane_between(shape, output, input);
    return use.sign * entry[use.plane];
}

/* The Frobenius norm of an entry. */
static inline double htlr_entry_norm(htlr_block_shape shape, const double *entry) {
    double norm = 0;
    for (int plane = 0; plane < htlr_planes(shape); plane++)
        norm = hypot(norm, entry[plane]);
    return norm;
}

#endif
