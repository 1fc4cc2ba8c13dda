/* Products with weighted sums of matrices, compiled once for each instruction set. See blend.h. */
#ifndef HTLR_SIMD_BLEND_KERNELS_H
#define HTLR_SIMD_BLEND_KERNELS_H

#include "simd/pack_kernels.h"

enum { SQUARE = HTLR_GROUP * HTLR_GROUP, SPAN = TILE_HEIGHT / 2 /* registers along a row */ };

INLINE void add_square(int span, bool transposed, const double *square,
                       const double *const in[SPAN], int64_t row, int64_t stride,
                       vec sums[HTLR_GROUP][SPAN]) {
    UNROLLED_FOR (int k = 0; k < HTLR_GROUP; k++) {
        vec x[SPAN];
        UNROLLED_FOR (int v = 0; v < span; v++)
            x[v] = load(in[v] + row);
        row += stride;
        UNROLLED_FOR (int i = 0; i < HTLR_GROUP; i++) {
            const vec value =
                broadcast(square[transposed ? k * HTLR_GROUP + i : i * HTLR_GROUP + k]);
            UNROLLED_FOR (int v = 0; v < span; v++)
                sums[i][v] += value * x[v];
        }
    }
}

/* For `span` registers of lanes, from lane `first` of all the packs on. */
INLINE const htlr_instruction *blend_lanes(int span, bool transposed, const htlr_blend *blend,
                                           int first) {
    const htlr_blend b = *blend;
    const int64_t lanes = (int64_t)b.packs * HTLR_LANES, stride = b.out_stride;
    const double *in[SPAN];
    double *out[SPAN];
    _Alignas(64) double widened[SQUARE];
    UNROLLED_FOR (int v = 0; v < span; v++) {
        const int lane = first + v * WIDTH;
        in[v] = blend->in[lane / HTLR_LANES] + lane % HTLR_LANES;
        out[v] = blend->out[lane / HTLR_LANES] + lane % HTLR_LANES;
    }
    const htlr_instruction *step = b.program;
    while (step->run.term < b.terms) {
        const htlr_instruction head = *step++;
        vec sums[HTLR_GROUP][SPAN] = {{{0}}};
        for (const htlr_instruction *end = step + head.run.squares; step < end; step++) {
            const float *values = b.values + (int64_t)step->square.place * SQUARE;
            const double *square = (const double *)(const void *)values;
            if (step->square.single) {
                UNROLLED_FOR (int i = 0; i < SQUARE; i += WIDTH)
                    store(widened + i, load_floats(values + i));
                square = widened;
            }
            add_square(span, transposed, square, in, step->square.group * b.in_stride * HTLR_GROUP,
                       b.in_stride, sums);
        }
        if (!b.weights) {
            UNROLLED_FOR (int i = 0; i < HTLR_GROUP * span; i++)
                store(out[i % span] + (head.run.group * HTLR_GROUP + i / span) * stride,
                      sums[i / span][i % span]);
            continue;
        }
        const int64_t term = head.run.term;
        const bool single = term >= b.doubles;
        const char *weights =
            b.weights + (single ? ((b.doubles + term) * lanes + first) * sizeof(float)
                                : (term * lanes + first) * sizeof(double));
        UNROLLED_FOR (int v = 0; v < span; v++) {
            const vec weight =
                broadcast(b.factor) * (single ? load_floats(weights + sizeof(float) * WIDTH * v)
                                              : load(weights + sizeof(double) * WIDTH * v));
            double *to = out[v] + head.run.group * stride * HTLR_GROUP;
            UNROLLED_FOR (int i = 0; i < HTLR_GROUP; i++)
                store(to + i * stride, load(to + i * stride) + weight * sums[i][v]);
        }
    }
    return step;
}

static TARGET const htlr_instruction *blend(const htlr_blend *b) {
    const htlr_instruction *end = NULL;
    for (int first = 0; first < b->packs * HTLR_LANES; first += SPAN * WIDTH) {
        const int left = (b->packs * HTLR_LANES - first) / WIDTH;
        UNROLLED_FOR (int span = SPAN; span >= ((int)WIDTH < HTLR_LANES ? SPAN : 1); span--) {
            if (span != (left < SPAN ? left : SPAN))
                continue;
            end = b->transposed ? blend_lanes(span, true, b, first)
                                : blend_lanes(span, false, b, first);
        }
    }
    return end;
}

#endif
