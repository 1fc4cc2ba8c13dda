/* Helpers for numbers, and random numbers that depend on a counter alone. */
#ifndef HTLR_BASE_NUMBERS_H
#define HTLR_BASE_NUMBERS_H

#include <stdbool.h>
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

/* Whether two arrays differ by no more than rounding errors. False if `a` is zero. */
static inline bool htlr_nearly_equal(int64_t count, const double *a, const double *b) {
    double energy = 0, difference = 0;
    for (int64_t i = 0; i < count; i++) {
        energy += a[i] * a[i];
        difference += (a[i] - b[i]) * (a[i] - b[i]);
    }
    return energy > 0 && difference <= 1e-29 * energy;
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
