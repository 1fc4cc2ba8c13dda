/* Kernel values between sets of points, a plane at a time. */
#ifndef HTLR_POINTS_SITES_VALUES_H
#define HTLR_POINTS_SITES_VALUES_H

#include "base/arena.h"
#include "kernel/builtin.h"
#include "kernel/kernel.h"
#include "simd/simd.h"

/* Coordinate k of point i is x[k * stride + i]. */
typedef struct htlr_point_set {
    int64_t count, stride;
    const double *x;
} htlr_point_set;

static inline htlr_point_set htlr_subset(htlr_point_set set, int64_t first, int64_t count) {
    return (htlr_point_set){count, set.stride, set.x + first};
}

/* One thread's. */
typedef struct htlr_evaluator {
    const htlr_kernel *kernel;
    const htlr_simd_kernels *simd;
    const htlr_family *family; /* of a built-in kernel */
    int tile;                  /* the most points that it takes at once */
    double *others;            /* [coordinate][HTLR_ROW_SIZE] */
    double *planes;            /* [point][plane][HTLR_ROW_SIZE] */
    double *pairs;
    int64_t evaluations;
} htlr_evaluator;

htlr_status htlr_evaluator_begin(const htlr_kernel *kernel, htlr_arena *arena, htlr_evaluator *e);

/* Repeats the last of so many coordinates, up to a multiple of eight. */
static inline void htlr_pad_others(double *coordinates, int count) {
    for (int i = count; i % 8; i++)
        coordinates[i] = coordinates[count - 1];
}

/* Fills e->planes from a tile of points and the first `count` of e->others, which are padded. So
 * are its rows, with finite numbers. Those others are distinct. The points are x, or with `flipped`
 * y. */
htlr_status htlr_evaluate_tile(htlr_evaluator *e, bool flipped, htlr_point_set points, int count);

/* block[point][plane][other], for sets of any size. */
htlr_status htlr_evaluate_block(htlr_evaluator *e, bool flipped, htlr_point_set points,
                                htlr_point_set others, double *block);

#endif
