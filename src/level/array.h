/* Rows of numbers, in several channels, for each index of a region: a cell or a cluster. One
 * addressing rule covers every layout in use, so that exchanges and copies are written once. */
#ifndef HTLR_LEVEL_ARRAY_H
#define HTLR_LEVEL_ARRAY_H

#include <stddef.h>

#include "geometry/grid.h"
#include "simd/simd.h"

/* The place of an index is the origin plus its product with the strides, and is never negative. */
typedef struct htlr_numbering {
    int64_t origin, strides[HTLR_AXES];
    int64_t places; /* above every place in use */
} htlr_numbering;

static inline int64_t htlr_whole_packs(int64_t places) {
    return (places + HTLR_LANES - 1) / HTLR_LANES * HTLR_LANES;
}

/* Hands out `size` doubles of work space, which keeps its alignment. `space` is NULL where the
 * doubles are only being counted. */
static inline double *htlr_carve(double *space, int64_t *used, int64_t size) {
    double *start = space ? space + *used : NULL;
    *used += htlr_whole_packs(size);
    return start;
}

/* Places come in packs of eight. */
typedef struct htlr_array {
    double *data;
    htlr_region region;
    htlr_numbering numbering;
    int rows;
    int64_t pack_stride, lane_stride, row_stride, channel_stride;
} htlr_array;

static inline int64_t htlr_distance(const htlr_numbering *numbering, htlr_index offset) {
    return offset.at[0] * numbering->strides[0] + offset.at[1] * numbering->strides[1] +
           offset.at[2] * numbering->strides[2];
}

static inline int64_t htlr_place(const htlr_numbering *numbering, htlr_index index) {
    return numbering->origin + htlr_distance(numbering, index);
}

/* Of row 0. */
static inline int64_t htlr_array_offset(const htlr_array *array, int64_t place, int channel) {
    return place / HTLR_LANES * array->pack_stride + place % HTLR_LANES * array->lane_stride +
           channel * array->channel_stride;
}

/* Whether places that follow one another have adjacent values. */
static inline bool htlr_array_has_lines(const htlr_array *array) {
    return array->lane_stride == 1 && array->pack_stride == HTLR_LANES;
}

/* The axis along which they do. It is the last, unless an array has that one turned aside. */
static inline int htlr_line_axis(const htlr_array *array) {
    return array->numbering.strides[2] == 1 ? 2 : 1;
}

/* In such an array: row 0 at an index. */
static inline double *htlr_line_of(const htlr_array *array, htlr_index start, int channel) {
    return array->data + htlr_place(&array->numbering, start) + channel * array->channel_stride;
}

/* [channel][at0][at1][row][at2]. With one row it is a vector in C order. Several rows are kept from
 * falling on the same cache sets. */
static inline htlr_array htlr_array_of_lines(const htlr_region *region, int rows, double *data) {
    const int64_t side = htlr_region_side(region, 2);
    const int64_t line = side + (rows > 1 && side && side % 32 == 0 ? HTLR_LANES : 0);
    const int64_t size = htlr_region_side(region, 0) * htlr_region_side(region, 1) * rows * line;
    htlr_numbering numbering = {
        0, {htlr_region_side(region, 1) * rows * line, rows * line, 1}, size};
    numbering.origin = -htlr_distance(&numbering, htlr_region_index(region, 0));
    return (htlr_array){data, *region, numbering, rows, HTLR_LANES, 1, line, size};
}

#endif
