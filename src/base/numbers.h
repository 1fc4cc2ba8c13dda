/* Integer helpers, and random numbers that depend on a counter alone. */
#ifndef HTLR_BASE_NUMBERS_H
#define HTLR_BASE_NUMBERS_H

#include <stdint.h>

static inline int64_t htlr_min(int64_t a, int64_t b) {
    return a < b ? a : b;
}

static inline int64_t htlr_max(int64_t a, int64_t b) {
    return a > b ? a : b;
}

/* Both for b > 0, and a of either sign. */
static inline int64_t htlr_floor_div(int64_t a, int64_t b) {
    return a / b - (a % b < 0);
}

static inline int64_t htlr_ceil_div(int64_t a, int64_t b) {
    return a / b + (a % b > 0);
}

/* The counter-th number of stream `seed`, by the SplitMix64 mixing function. */
static inline uint64_t htlr_random_bits(uint64_t seed, uint64_t counter) {
    uint64_t bits = seed;
    for (int round = 0; round < 2; round++) {
        bits += (round ? counter : 1) * 0x9e3779b97f4a7c15U;
        bits = (bits ^ (bits >> 30)) * 0xbf58476d1ce4e5b9U;
        bits = (bits ^ (bits >> 27)) * 0x94d049bb133111ebU;
        bits ^= bits >> 31;
    }
    return bits;
}

/* Uniform in the open interval (0, 1). */
static inline double htlr_random_uniform(uint64_t seed, uint64_t counter) {
    return ((double)(htlr_random_bits(seed, counter) >> 12) + 0.5) * 0x1p-52;
}

#endif
