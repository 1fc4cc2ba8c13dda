/* Matrices whose entries fall off along both indices, trimmed to staircases. */
#ifndef HTLR_POINTS_BASES_STAIRCASE_H
#define HTLR_POINTS_BASES_STAIRCASE_H

#include "base/arena.h"
#include "simd/points.h"

/* In C order. */
typedef struct htlr_slope {
    int rows, columns;
    double *values;
} htlr_slope;

/* Zeroes the ends of the rows of one or two matrices, a step of rows at a time. It takes as many
 * entries as it can for that energy. */
htlr_status htlr_trim_slopes(int count, const htlr_slope *slopes, double energy);

/* Of the matrix or its transpose. A step ends with its last entry that is not zero. */
htlr_status htlr_pack_slope(const htlr_slope *slope, bool transposed, htlr_arena *arena,
                            htlr_staircase *stairs);

#endif
