/* The vector type that the kernels are written in.
 *
 * The file of an instruction set defines TARGET, WIDTH (doubles in a register) and TILE_HEIGHT
 * (rows of two registers that fit in the register file), includes this, and then defines:
 *
 *   broadcast, load_floats    one double into every lane; WIDTH floats, widened
 *   shifter_by(n), shift      the lanes n, n + 1, ... of a followed by b
 *   evens, odds               those lanes of a followed by b
 *   zip_low, zip_high         their inverse: the halves of a0 b0 a1 b1 ...
 *   any_zero                  whether a lane is zero
 *   rough_inverse_root        1 / sqrt(a), to 14 bits
 *
 * It ends with table.h. */
#ifndef HTLR_SIMD_VECTOR_H
#define HTLR_SIMD_VECTOR_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

/* Kernels switch on a size once, and inline a body in which it is constant. */
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED_FOR(...) _Pragma("GCC unroll 16") for (__VA_ARGS__)

typedef double vec __attribute__((vector_size(WIDTH * sizeof(double))));
typedef int64_t lane_mask __attribute__((vector_size(WIDTH * sizeof(double))));

INLINE vec load(const void *from) {
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

INLINE void store(double *to, vec value) {
    typedef double unaligned __attribute__((vector_size(sizeof(vec)), aligned(sizeof(double))));
    *(unaligned *)to = value;
}

/* Of the lanes first, ..., first + WIDTH - 1 of a row, set in those below `count`. */
INLINE lane_mask lanes_below(int count, int first) {
    static const _Alignas(64)
        int64_t masks[HTLR_LANES + 1][HTLR_LANES] = {{0},
                                                     {-1},
                                                     {-1, -1},
                                                     {-1, -1, -1},
                                                     {-1, -1, -1, -1},
                                                     {-1, -1, -1, -1, -1},
                                                     {-1, -1, -1, -1, -1, -1},
                                                     {-1, -1, -1, -1, -1, -1, -1},
                                                     {-1, -1, -1, -1, -1, -1, -1, -1}};
    return (lane_mask)load(&masks[count][first]);
}

/* A rough_inverse_root where the CPU has none. Halving the exponent of a normal number gives a y
 * within 4%, and the series of (1 - e)^(-1/2), where e = 1 - a y^2, improves it. */
INLINE vec inverse_root_by_exponent(vec a) {
    typedef uint64_t bits __attribute__((vector_size(sizeof(vec))));
    const vec y = (vec)(0x5fe6eb50c7b537a9U - ((bits)a >> 1)), e = 1 - a * y * y;
    const vec too_small = (vec)((a < DBL_MIN) & (lane_mask)((vec){0} + (double)INFINITY));
    return y + too_small + y * e * (0.5 + e * (0.375 + e * 0.3125));
}

#endif
