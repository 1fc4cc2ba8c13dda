#include <stdlib.h>
#include <string.h>

#include "htlr/operator.h"
#include "simd/simd.h"

htlr_status htlr_simd_select(const htlr_simd_kernels **kernels) {
    const htlr_simd_kernels *usable[3] = {&htlr_simd_portable};
    int count = 1;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        usable[count++] = &htlr_simd_avx2;
        if (__builtin_cpu_supports("avx512f"))
            usable[count++] = &htlr_simd_avx512;
    }
#endif
    const char *wanted = getenv("HTLR_SIMD");
    *kernels = usable[count - 1];
    if (!wanted || !*wanted)
        return HTLR_OK;
    for (int i = 0; i < count; i++)
        if (strcmp(wanted, usable[i]->name) == 0) {
            *kernels = usable[i];
            return HTLR_OK;
        }
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "HTLR_SIMD is '%.40s', but this CPU runs only portable%s%s", wanted,
                     count > 1 ? ", avx2" : "", count > 2 ? ", avx512" : "");
}

const char *htlr_simd(void) {
    const htlr_simd_kernels *kernels = NULL;
    return htlr_simd_select(&kernels) == HTLR_OK ? kernels->name : NULL;
}
