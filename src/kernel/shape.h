/* The shape of one entry of K: a block of rows x columns numbers, each real or complex.
 *
 * Below the operator everything is real. An entry is some *planes*, so K is that many real matrices
 * with the same blocks, and a vector is some *channels*, each one real number for every cell. */
#ifndef HTLR_KERNEL_SHAPE_H
#define HTLR_KERNEL_SHAPE_H

typedef struct htlr_block_shape {
    int rows, columns;
    int reals; /* in one number: 2 if it is complex, the real part first */
} htlr_block_shape;

enum { HTLR_MAX_PLANES = 2 };

static inline int htlr_planes(htlr_block_shape shape) {
    return shape.rows * shape.columns * shape.reals;
}

/* The channels of a vector that K takes, and of one that it gives. */
static inline int htlr_inputs(htlr_block_shape shape) {
    return shape.columns * shape.reals;
}

static inline int htlr_outputs(htlr_block_shape shape) {
    return shape.rows * shape.reals;
}

/* The plane that takes an input channel to an output channel, and the sign with which it does. */
typedef struct htlr_plane_use {
    int plane, sign;
} htlr_plane_use;

static inline htlr_plane_use htlr_plane_between(htlr_block_shape shape, int output, int input) {
    const int to = output % shape.reals, from = input % shape.reals;
    const int number = output / shape.reals * shape.columns + input / shape.reals;
    return (htlr_plane_use){number * shape.reals + (to ^ from), from > to ? -1 : 1};
}

static inline double htlr_coupling(htlr_block_shape shape, const double *entry, int output,
                                   int input) {
    const htlr_plane_use use = htlr_plane_between(shape, output, input);
    return use.sign * entry[use.plane];
}

#endif
