/* Folding: the coefficients of a cluster's members, split into parts that are even or odd about
 * the cluster's middle along each mirrored axis. It is a Hadamard transform H, with H H^T = 2^axes.
 *
 * A reflection then only changes signs, so a kernel that is even couples few of the parts: a
 * product takes 2^axes times fewer operations. With no mirrored axis, folding only sorts rows.
 * It can also sort them by child, into segments of whole panels. */
#ifndef HTLR_PACK_FOLD_H
#define HTLR_PACK_FOLD_H

#include "scheme/scheme.h"

typedef struct htlr_fold {
    int axes, rows;
    int segment; /* rows for each child, where they are sorted so; or 0 */
    int extent;  /* folded rows, with those that pad the segments */
    /* In runs of 2^axes: rows in member order, and the folded rows that they make. */
    int32_t *members, *folded;
    /* Folded rows go by parity, and within one by falling importance. */
    int first[HTLR_MAX_ORBIT + 1];
} htlr_fold;

htlr_status htlr_fold_create(const htlr_scheme *scheme, int level, bool by_child, htlr_arena *arena,
                             htlr_fold *fold);

/* The axes that folding would use. */
unsigned htlr_folded_axes(const htlr_scheme *scheme, int level);

/* out[folded row][i] = 2^-axes (H in[i])[folded row], for the `count` rows of `in`. */
htlr_status htlr_fold_matrix(const htlr_simd_kernels *simd, const htlr_fold *fold, int64_t count,
                             const double *in, double *out);

/* The low bits of `value`, moved in order to the bits that `mask` has set. */
unsigned htlr_spread_bits(unsigned value, unsigned mask);

#endif
