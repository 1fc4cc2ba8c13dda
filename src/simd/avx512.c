#include "simd/simd.h"

#ifdef __x86_64__
#include <immintrin.h>

#define TARGET __attribute__((target("avx512f,avx2,fma")))
enum { WIDTH = 8, TILE_HEIGHT = 8 };
#include "simd/vector.h"

typedef __m512i shifter;

INLINE vec broadcast(double value) {
    return _mm512_set1_pd(value);
}

INLINE vec load_floats(const void *floats) {
    return _mm512_cvtps_pd(_mm256_loadu_ps(floats));
}

INLINE shifter shifter_by(int lanes) {
    return _mm512_add_epi64(_mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7), _mm512_set1_epi64(lanes));
}

INLINE vec shift(vec a, vec b, shifter by) {
    return _mm512_permutex2var_pd(a, by, b);
}

INLINE vec evens(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), b);
}

INLINE vec odds(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), b);
}

INLINE vec zip_low(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), b);
}

INLINE vec zip_high(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15), b);
}

INLINE bool any_zero(vec a) {
    return _mm512_cmpeq_pd_mask(a, _mm512_setzero_pd());
}

INLINE vec rough_inverse_root(vec a) {
    return _mm512_rsqrt14_pd(a);
}

#include "simd/table.h"

const htlr_simd_kernels htlr_simd_avx512 = TABLE_NAMED("avx512");
#endif
