/* Pairs of doubles, which the compiler maps to SSE2, NEON, VSX or scalars. */
#include "simd/simd.h"

#define TARGET
enum { WIDTH = 2, TILE_HEIGHT = 4 };
#include "simd/vector.h"

typedef int shifter;

INLINE vec broadcast(double value) {
    return (vec){value, value};
}

INLINE vec load_floats(const void *floats) {
    float pair[WIDTH];
    memcpy(pair, floats, sizeof pair);
    return (vec){pair[0], pair[1]};
}

INLINE shifter shifter_by(int lanes) {
    return lanes;
}

INLINE vec shift(vec a, vec b, shifter by) {
    return by ? (vec){a[1], b[0]} : a;
}

INLINE vec evens(vec a, vec b) {
    return (vec){a[0], b[0]};
}

INLINE vec odds(vec a, vec b) {
    return (vec){a[1], b[1]};
}

INLINE vec zip_low(vec a, vec b) {
    return evens(a, b);
}

INLINE vec zip_high(vec a, vec b) {
    return odds(a, b);
}

INLINE bool any_zero(vec a) {
    return a[0] == 0 || a[1] == 0;
}

INLINE vec rough_inverse_root(vec a) {
    return inverse_root_by_exponent(a);
}

#include "simd/table.h"

const htlr_simd_kernels htlr_simd_portable = TABLE_NAMED("portable");
