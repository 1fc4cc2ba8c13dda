/* Uniform grids, and boxes of indices on them.
 *
 * Inside the library everything has three axes. A grid of lower dimension has leading axes of one
 * cell, so the caller's coordinate k is axis k + 3 - dim and the last axis is always the fastest.
 */
#ifndef HTLR_GEOMETRY_GRID_H
#define HTLR_GEOMETRY_GRID_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "base/numbers.h"

enum { HTLR_AXES = 3 };

typedef struct htlr_grid {
    int dim;
    int64_t cells[HTLR_AXES];
    double origin[HTLR_AXES]; /* the box's lower corner */
    double step[HTLR_AXES];   /* a cell's sides; 1 on the leading axes */
    bool periodic[HTLR_AXES];
} htlr_grid;

/* A cell, a cluster of a level, or the difference of two. */
typedef struct htlr_index {
    int64_t at[HTLR_AXES];
} htlr_index;

static inline bool htlr_is_zero(htlr_index offset) {
    return !offset.at[0] && !offset.at[1] && !offset.at[2];
}

static inline bool htlr_same_index(htlr_index a, htlr_index b) {
    return a.at[0] == b.at[0] && a.at[1] == b.at[1] && a.at[2] == b.at[2];
}

static inline htlr_index htlr_negated(htlr_index offset) {
    return (htlr_index){{-offset.at[0], -offset.at[1], -offset.at[2]}};
}

static inline htlr_index htlr_moved(htlr_index index, htlr_index by) {
    return (htlr_index){{index.at[0] + by.at[0], index.at[1] + by.at[1], index.at[2] + by.at[2]}};
}

/* lower <= index < upper. Empty if any axis is. */
typedef struct htlr_region {
    int64_t lower[HTLR_AXES], upper[HTLR_AXES];
} htlr_region;

static inline int htlr_grid_first_axis(const htlr_grid *grid) {
    return HTLR_AXES - grid->dim;
}

static inline int64_t htlr_grid_size(const htlr_grid *grid) {
    return grid->cells[0] * grid->cells[1] * grid->cells[2];
}

static inline double htlr_grid_cell_volume(const htlr_grid *grid) {
    return grid->step[0] * grid->step[1] * grid->step[2];
}

static inline bool htlr_grid_is_periodic(const htlr_grid *grid) {
    return grid->periodic[0] || grid->periodic[1] || grid->periodic[2];
}

/* An offset in cells, less whole periods. A tie keeps its sign, so mirror images stay that. */
static inline double htlr_grid_nearest(const htlr_grid *grid, int axis, double offset) {
    const double period = (double)grid->cells[axis];
    if (!grid->periodic[axis] || 2 * fabs(offset) <= period)
        return offset;
    return fabs(offset) <= period ? offset - copysign(period, offset) : remainder(offset, period);
}

/* The coordinate of a cell's centre. `cell` may lie between whole numbers. */
static inline double htlr_grid_coordinate(const htlr_grid *grid, int axis, double cell) {
    return grid->origin[axis] + (cell + 0.5) * grid->step[axis];
}

/* A cell's centre in the caller's coordinates, and then zeros. */
static inline void htlr_cell_centre(const htlr_grid *grid, htlr_index cell, double centre[3]) {
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < 3; k++, axis++)
        centre[k] = axis < HTLR_AXES ? htlr_grid_coordinate(grid, axis, (double)cell.at[axis]) : 0;
}

static inline int64_t htlr_longest(const int64_t sides[HTLR_AXES]) {
    return htlr_max(sides[0], htlr_max(sides[1], sides[2]));
}

static inline int64_t htlr_region_side(const htlr_region *region, int axis) {
    return region->upper[axis] > region->lower[axis] ? region->upper[axis] - region->lower[axis]
                                                     : 0;
}

static inline int64_t htlr_region_size(const htlr_region *region) {
    return htlr_region_side(region, 0) * htlr_region_side(region, 1) * htlr_region_side(region, 2);
}

static inline bool htlr_region_holds(const htlr_region *region, htlr_index index) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (index.at[axis] < region->lower[axis] || index.at[axis] >= region->upper[axis])
            return false;
    return true;
}

/* The place of `index` in the region's C order, and the inverse. */
static inline int64_t htlr_region_place(const htlr_region *region, htlr_index index) {
    int64_t place = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        place = place * htlr_region_side(region, axis) + index.at[axis] - region->lower[axis];
    return place;
}

htlr_index htlr_region_index(const htlr_region *region, int64_t place);

/* Steps to the next index in C order. False, and back at the first, after the last. */
static inline bool htlr_region_advance(const htlr_region *region, htlr_index *index) {
    for (int axis = HTLR_AXES - 1; axis >= 0; axis--) {
        if (++index->at[axis] < region->upper[axis])
            return true;
        index->at[axis] = region->lower[axis];
    }
    return false;
}

static inline htlr_region htlr_region_at(htlr_index index) {
    const int64_t *at = index.at;
    return (htlr_region){{at[0], at[1], at[2]}, {at[0] + 1, at[1] + 1, at[2] + 1}};
}

/* Bit k of `corner` chooses the last index, not the first, along the k-th axis from the end. */
static inline htlr_index htlr_region_corner(const htlr_region *region, unsigned corner) {
    htlr_index index;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        index.at[axis] =
            corner >> (HTLR_AXES - 1 - axis) & 1 ? region->upper[axis] - 1 : region->lower[axis];
    return index;
}

static inline htlr_region htlr_region_moved(const htlr_region *region, htlr_index by) {
    htlr_region moved = *region;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        moved.lower[axis] += by.at[axis];
        moved.upper[axis] += by.at[axis];
    }
    return moved;
}

/* From zero to `sides`. */
htlr_region htlr_region_of(const int64_t sides[HTLR_AXES]);
htlr_region htlr_region_intersect(const htlr_region *a, const htlr_region *b);

/* The smallest region that holds both. */
htlr_region htlr_region_hull(const htlr_region *a, const htlr_region *b);

/* Grown by margin[axis] both ways. An empty region stays empty. */
htlr_region htlr_region_widen(const htlr_region *region, const int64_t margin[HTLR_AXES]);

/* `outer` without `inner`, which is empty or inside it, as disjoint slabs. Returns how many. */
int htlr_region_subtract(const htlr_region *outer, const htlr_region *inner,
                         htlr_region slabs[2 * HTLR_AXES]);

/* A region cut into pieces of at most `size` indices, whole along the last axes where that fits:
 * how many there are, and one of them. */
int64_t htlr_region_pieces(const htlr_region *region, int64_t size);
htlr_region htlr_region_piece(const htlr_region *region, int64_t size, int64_t piece);

#endif
