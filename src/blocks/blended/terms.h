/* The terms of a series, trimmed and in the form that the kernel reads. They lie in one piece of
 * memory without pointers, so that they can be sent. */
#ifndef HTLR_BLOCKS_BLENDED_TERMS_H
#define HTLR_BLOCKS_BLENDED_TERMS_H

#include "base/arena.h"
#include "simd/simd.h"

typedef struct htlr_terms {
    int64_t bytes;
    int count, planes;
    bool factored;         /* each is U V^T: see low_rank.h. Otherwise U is all of it */
    int64_t plain_entries; /* of all, were they not */
    int doubles;           /* the leading terms, whose weights are too large for floats */
    double factor;         /* a weight's unit */
    int64_t values;        /* where they start, in bytes */
    /* The entries of the terms before each, and of all; then, by plane, factor and direction, where
     * its program starts. */
    int64_t table[];
} htlr_terms;

/* Terms of about unit norm, whose weights are in units of a block's budget. */
typedef struct htlr_raw_terms {
    int count, planes, size;
    const double *values; /* [term][plane][size][size] */
    const double *masses; /* each one's typical squared weight */
    double factor;
} htlr_raw_terms;

/* Takes the result from `arena`. trimmed[term] is the energy that it lost, and may be NULL. */
htlr_status htlr_trim_terms(const htlr_raw_terms *raw, htlr_arena *arena, htlr_terms **terms,
                            double *trimmed);

/* Of the first `count` terms: their entries, and the bytes of one block's weights. */
static inline int64_t htlr_terms_entries(const htlr_terms *terms, int count) {
    return terms->table[count];
}

static inline int64_t htlr_weight_bytes(const htlr_terms *terms, int count) {
    return (int64_t)sizeof(float) * (count + (count < terms->doubles ? count : terms->doubles));
}

static inline const htlr_instruction *htlr_terms_program(const htlr_terms *terms, int plane,
                                                         int factor, bool transposed) {
    return (const htlr_instruction
                *)((const char *)terms +
                   terms->table[terms->count + 1 + 4 * plane + 2 * factor + transposed]);
}

#endif
