/* Mode products: a small matrix applied along each axis of a tensor in C order. */
#ifndef HTLR_TENSOR_MODES_H
#define HTLR_TENSOR_MODES_H

#include "base/arena.h"
#include "simd/simd.h"

/* An axis of `size` entries becomes one of `outs`, by matrix[size][outs] (with HTLR_SLACK). */
typedef struct htlr_mode_factor {
    int size, outs;
    const double *matrix;
} htlr_mode_factor;

/* Two arrays that a tensor moves between. Starts zeroed but for `simd`. */
typedef struct htlr_tensor {
    const htlr_simd_kernels *simd;
    htlr_arena arena;
    double *values, *spare;
    int64_t room;
} htlr_tensor;

/* Makes room for `count` values; those there are kept. */
htlr_status htlr_tensor_reserve(htlr_tensor *tensor, int64_t count);
void htlr_tensor_release(htlr_tensor *tensor);

/* The tensor has an axis for each factor and then one of `trailing` entries, which comes out
 * first: [size 0]...[size n][trailing] becomes [trailing][outs 0]...[outs n]. */
htlr_status htlr_mode_products(htlr_tensor *tensor, int count, const htlr_mode_factor *factors,
                               int64_t trailing);

#endif
