/* Has the compiler make a function once for each width of vector, and the loader choose. */
#ifndef HTLR_BASE_CLONES_H
#define HTLR_BASE_CLONES_H

#include <stdint.h> /* which tells of glibc */

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define FOR_EACH_CPU __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define FOR_EACH_CPU
#endif

#endif
