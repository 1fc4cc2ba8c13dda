#include "simd/simd.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx2,fma")))
enum { WIDTH = 4, TILE_HEIGHT = 4 };
#include "simd/vector.h"

typedef struct shifter {
    __m256i rotation;
    vec from_second;
} shifter;

INLINE vec broadcast(double value) {
    return _mm256_set1_pd(value);
}

INLINE vec load_floats(const void *floats) {
    return _mm256_cvtps_pd(_mm_loadu_ps(floats));
}

INLINE shifter shifter_by(int lanes) {
    const __m256i halves = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return (shifter){_mm256_add_epi32(halves, _mm256_set1_epi32(2 * lanes)),
                     (vec)lanes_below(lanes, 0)};
}

INLINE vec shift(vec a, vec b, shifter by) {
    const __m256 mixed = _mm256_castpd_ps(_mm256_blendv_pd(a, b, by.from_second));
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(mixed, by.rotation));
}

enum { SWAP_MIDDLE = 0xd8 };

INLINE vec evens(vec a, vec b) {
    return _mm256_permute4x64_pd(_mm256_unpacklo_pd(a, b), SWAP_MIDDLE);
}

INLINE vec odds(vec a, vec b) {
    return _mm256_permute4x64_pd(_mm256_unpackhi_pd(a, b), SWAP_MIDDLE);
}

INLINE vec zip_low(vec a, vec b) {
    return _mm256_permute2f128_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b), 0x20);
}

INLINE vec zip_high(vec a, vec b) {
    return _mm256_permute2f128_pd(_mm256_unpacklo_pd(a, b), _mm256_unpackhi_pd(a, b), 0x31);
}

INLINE bool any_zero(vec a) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, _mm256_setzero_pd(), _CMP_EQ_OQ));
}

INLINE vec rough_inverse_root(vec a) {
    return inverse_root_by_exponent(a);
}

#include "simd/table.h"

const htlr_simd_kernels htlr_simd_avx2 = TABLE_NAMED("avx2");
#endif
