/* The vector type that the kernels are written in.
 *
 * The file of an instruction set defines TARGET, WIDTH (doubles in a register) and TILE_HEIGHT
 * (rows of two registers that fit in the register file), includes this, and then defines:
 *
 *   broadcast, load_floats    one double into every lane; WIDTH floats, widened
 *   shifter_by(n), shift      the lanes n, n + 1, ... of a followed by b
 *   evens, odds               those lanes of a followed by b
 *   zip_low, zip_high         their inverse: the halves of a0 b0 a1 b1 ... */
#ifndef HTLR_SIMD_VECTOR_H
#define HTLR_SIMD_VECTOR_H

#include <stddef.h>
#include <string.h>

/* Kernels switch on a size once, and inline a body in which it is constant. */
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLLED _Pragma("GCC unroll 9")

enum { VECS_IN_ROW = HTLR_LANES / WIDTH };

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

/* Set in the lanes below `count`, which may be anything from -HTLR_LANES to HTLR_LANES. */
INLINE lane_mask first_lanes(int count) {
    static const int64_t edge[3 * HTLR_LANES] = {-1, -1, -1, -1, -1, -1, -1, -1};
    return (lane_mask)load(edge + HTLR_LANES - count);
}

#endif
