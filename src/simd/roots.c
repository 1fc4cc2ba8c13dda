#include "simd/roots.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

/* An estimate y is improved by the series of (1 - e)^(-1/2), where e = 1 - x y^2. Halving the
 * exponent gives one that is within 4%. */
static inline __attribute__((always_inline)) void
by_exponent(int count, double factor, const double *squares, double *values) {
#pragma omp simd
    for (int i = 0; i < count; i++) {
        const double x = squares[i];
        uint64_t bits = 0;
        double y = 0;
        memcpy(&bits, &x, sizeof bits);
        bits = 0x5fe6eb50c7b537a9U - (bits >> 1);
        memcpy(&y, &bits, sizeof y);
        double e = 1 - x * y * y;
        y += y * e * (0.5 + e * (0.375 + e * (0.3125 + e * 0.2734375)));
        e = 1 - x * y * y;
        values[i] =
            y * (factor + e * (0.5 * factor + e * (0.375 * factor))) + (x > 0 ? 0 : INFINITY);
    }
}

#ifdef __x86_64__
#include <immintrin.h>

__attribute__((target("avx2,fma"))) static void with_avx2(int count, double factor,
                                                          const double *squares, double *values) {
    by_exponent(count, factor, squares, values);
}

/* The CPU's own estimate has 14 bits. */
__attribute__((target("avx512f"))) static void with_avx512(int count, double factor,
                                                           const double *squares, double *values) {
    for (int i = 0; i < count; i += 8) {
        const __m512d x = _mm512_loadu_pd(squares + i), y = _mm512_rsqrt14_pd(x), e = 1 - x * y * y;
        const __m512d series =
            factor + e * (0.5 * factor + e * (0.375 * factor + e * (0.3125 * factor)));
        _mm512_storeu_pd(values + i, y * series);
    }
}
#endif

void htlr_inverse_roots(int count, double factor, const double *squares, double *values) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        (__builtin_cpu_supports("avx512f") ? with_avx512 : with_avx2)(count, factor, squares,
                                                                      values);
        return;
    }
#endif
    by_exponent(count, factor, squares, values);
}
