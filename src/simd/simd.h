/* The small kernels of the hot loops, in one table for each instruction set.
 *
 * Most work on packs. A pack is an array of rows, and a row is HTLR_LANES doubles, aligned to 64
 * bytes: one number for each of eight clusters. */
#ifndef HTLR_SIMD_SIMD_H
#define HTLR_SIMD_SIMD_H

#include <stdbool.h>
#include <stdint.h>

#include "base/status.h"
#include "simd/band.h"
#include "simd/blend.h"
#include "simd/points.h"

enum {
    HTLR_LANES = 8,
    HTLR_PANEL = 8,     /* the most rows in a panel of a matrix */
    HTLR_MAX_ORBIT = 8, /* images of an offset under the reflections of three axes */
    HTLR_SLACK = 8      /* doubles that a kernel may touch past an array's end, where it says so */
};

/* A matrix as panels of consecutive rows, each with its own list of columns. Lists and values
 * follow one another panel by panel; a column has `height` values. */
typedef struct htlr_panel {
    int32_t row, height, columns;
} htlr_panel;

typedef struct htlr_sparse {
    int64_t count;
    const htlr_panel *panels;
    const int32_t *columns;
    const double *values;
} htlr_sparse;

/* Row slots[g] * rows + i of the result is the g-th Hadamard sum over the 2^axes neighbours of
 * their row i. Neighbour g begins lanes[g] lanes into the pack that lies offsets[g] doubles away,
 * and runs on into the pack after that. */
typedef struct htlr_neighbours {
    int axes;
    int64_t offsets[HTLR_MAX_ORBIT];
    int lanes[HTLR_MAX_ORBIT], slots[HTLR_MAX_ORBIT];
} htlr_neighbours;

/* Rows that the next step will read: `rows` of them from each of `count` offsets from `pack`. They
 * are prefetched a few at a time, while a product keeps the arithmetic units busy. */
typedef struct htlr_lookahead {
    const double *pack;
    const int64_t *offsets;
    int count, rows;
} htlr_lookahead;

/* pack[line * side + i][lane] is array[starts[line] + lane * stride + i]. `side` is a multiple of
 * 8; or it is 1, 2 or 4, and equals `stride`. What lies `ahead` doubles further on is prefetched.
 */
typedef struct htlr_lines {
    const int64_t *starts;
    int count, side;
    int64_t stride, ahead;
} htlr_lines;

/* y = alpha * value + shift * x + beta * y. A term whose factor is zero is not read. */
typedef struct htlr_update {
    double alpha, shift, beta;
} htlr_update;

/* A stream of blocks, packed without padding and followed by HTLR_SLACK doubles. Each is a header,
 * a byte for each of its twins, and its panels; each panel is a header, a byte for the height of
 * each column, its columns of doubles, then its columns of floats. */
typedef struct htlr_block_header {
    int32_t target, source; /* clusters, as places in the arrays of the pass */
    uint8_t target_child, source_child;
    uint8_t imaginary; /* the imaginary part of a block goes to the second half of the result */
    uint8_t number;    /* of a matrix kernel: 16 times its row, plus its column */
    uint16_t twins;    /* further numbers that have the same block */
    uint16_t panels;
} htlr_block_header;

typedef struct htlr_panel_header {
    uint16_t row, column; /* of its first entry: multiples of HTLR_PANEL */
    uint16_t doubles, floats;
} htlr_panel_header;

/* A component of a cluster's coefficients is `segment` rows for each child, `rows` in all; one of
 * its result has `planes` times as many. `segment` is a multiple of HTLR_PANEL, and both arrays are
 * [cluster][component][row / HTLR_PANEL][channel][row % HTLR_PANEL]. */
typedef struct htlr_block_pass {
    bool forward, backward; /* each block is applied as it is, transposed, or both */
    int channels;
    int64_t components, planes, segment, rows;
    const double *in;
    double *out;
} htlr_block_pass;

/* Where a row of the first channel lies in such a cluster; `group` is HTLR_PANEL * channels. */
static inline int64_t htlr_grouped_row(uint64_t row, int64_t group) {
    return (int64_t)(row / HTLR_PANEL * group + row % HTLR_PANEL);
}

typedef struct htlr_simd_kernels {
    const char *name;

    /* out = matrix * in, or out += with `accumulate`, on two packs at once. `ahead` may be NULL. */
    void (*multiply)(const htlr_sparse *matrix, bool accumulate, const double *const in[2],
                     double *const out[2], const htlr_lookahead *ahead);

    void (*combine)(const htlr_neighbours *neighbours, const double *pack, int64_t pack_stride,
                    int rows, double *out);

    /* The same for all orbits of the adjacent clusters in 2 or 3 dimensions, one axis at a time.
     * A slot has a base-3 digit for each axis: 0 for the middle, 1 for the sum of the two sides, 2
     * for their difference. strides[axis] leads to the next pack; the lanes are the last axis. */
    void (*combine_adjacent)(int dim, const int64_t strides[3], const double *pack, int rows,
                             double *out);

    /* For each run of 2^axes entries of the lists: the Hadamard transform of the rows from[...] of
     * `in` goes to the rows to[...] of `out`. What lies `ahead` doubles past `out` is prefetched.
     */
    void (*fold)(int axes, int rows, const int32_t *from, const int32_t *to, const double *in,
                 double *out, int64_t ahead);

    /* From the lines of an array to a pack, and back. */
    void (*unzip)(const htlr_lines *lines, const double *array, double *pack);
    void (*zip)(const htlr_lines *lines, const double *pack, const htlr_update *update,
                const double *x, double *y);

    /* out[r][j] = sum over i of in[i][r] * matrix[i][j], for i < size, r < rest and j < outs.
     * `matrix` and `out` need HTLR_SLACK. */
    void (*contract)(const double *in, int size, int64_t rest, const double *matrix, int outs,
                     double *out);

    /* Adds the products of the blocks in [stream, end) to the pass's result. */
    void (*run_blocks)(const char *stream, const char *end, const htlr_block_pass *pass);

    /* The sum of the bands' products, for eight rows, `repeats` times over. */
    void (*bands)(int count, const htlr_band_input *inputs, const htlr_band_output *output);

    /* Updates the brick's y from its rows, which have whole groups of eight columns. */
    void (*lay_brick)(const htlr_brick *brick, const htlr_update *update);

    /* Returns where the program stopped. */
    const htlr_instruction *(*blend)(const htlr_blend *blend);

    double (*dot)(int64_t count, const double *a, const double *b);
    /* The same, and `reaction` gains `factor` times a. */
    double (*dot_both_ways)(int64_t count, const double *a, const double *b, double factor,
                            double *reaction);

    /* Of a row's pairs. Returns the first place at which one may be zero, or the count. */
    int (*square_distances)(int dim, const htlr_point_row *row, double *squares);

    /* values = factor / sqrt(squares), to the last bit or two, in arrays that have room for a
     * multiple of eight. The value at 0 is not finite, nor need that at a subnormal number be. */
    void (*inverse_roots)(int count, double factor, const double *squares, double *values);

    void (*climb)(const htlr_staircase *matrix, const htlr_row_pairs *pairs);

    /* Each adds to its last array: a polynomial's values, from those at the nodes in C order; and
     * the transpose of that. */
    void (*interpolate)(const htlr_lagrange_basis *basis, const htlr_boxed_points *points,
                        const double *at_nodes, double *at_points);
    void (*anterpolate)(const htlr_lagrange_basis *basis, const htlr_boxed_points *points,
                        const double *at_points, double *at_nodes);
} htlr_simd_kernels;

/* The best table that the CPU can run, or the one that HTLR_SIMD names. If that is none of
 * them, it fails and gives the best. */
htlr_status htlr_simd_select(const htlr_simd_kernels **kernels);

extern const htlr_simd_kernels htlr_simd_portable, htlr_simd_avx2, htlr_simd_avx512;

#endif
