/* Products with banded matrices, compiled once for each instruction set. See band.h. */
#ifndef HTLR_SIMD_BAND_KERNELS_H
#define HTLR_SIMD_BAND_KERNELS_H

#include "simd/pack_kernels.h"

typedef struct windows {
    vec after[TILE_HEIGHT], before[TILE_HEIGHT];
} windows;

/* One pair of taps. The windows slide outwards by renaming their registers, which comes round after
 * TILE_HEIGHT turns. False if there was no tap left. */
INLINE bool add_pair(bool odd, int turn, ptrdiff_t k, const htlr_band *band, const double *data,
                     const int64_t *rows, windows *w, vec sums[TILE_HEIGHT]) {
    if (k > band->reach)
        return false;
    const vec tap = broadcast(band->taps[k]);
    w->after[turn] = load(data + rows[TILE_HEIGHT - 1 + k]);
    w->before[TILE_HEIGHT - 1 - turn] = load(data + rows[-k]);
    UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++) {
        const vec a = w->after[(i + turn + 1) % TILE_HEIGHT];
        const vec b = w->before[(i + TILE_HEIGHT - 1 - turn) % TILE_HEIGHT];
        sums[i] += tap * (odd ? a - b : a + b);
    }
    return true;
}

/* A pair of taps costs one addition and one multiply-add for each row, and two loads for all of
 * them. The turns are written out, as compilers do not unroll a loop with a second way out. */
INLINE void add_mirrored(bool odd, const htlr_band *band, const double *data, const int64_t *rows,
                         vec sums[TILE_HEIGHT]) {
    windows w;
    const vec centre = broadcast(band->taps[0]);
    UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++) {
        w.after[i] = w.before[i] = load(data + rows[i]);
        if (!odd)
            sums[i] += centre * w.after[i];
    }
#define TURN(turn) add_pair(odd, (turn) % TILE_HEIGHT, k + (turn), band, data, rows, &w, sums)
    for (ptrdiff_t k = 1;
         TURN(0) && TURN(1) && TURN(2) && TURN(3) && TURN(4) && TURN(5) && TURN(6) && TURN(7);)
        k += 8;
#undef TURN
}

INLINE void add_halved(const htlr_band *band, const double *data, const int64_t *rows,
                       vec sums[TILE_HEIGHT]) {
    for (ptrdiff_t k = 0; k <= band->reach; k++) {
        const vec tap = broadcast(band->taps[k]);
        UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++)
            sums[i] += tap * (load(data + rows[2 * i + 1 + k]) + load(data + rows[2 * i - k]));
    }
}

INLINE void add_doubled(const htlr_band *band, const double *data, const int64_t *rows,
                        vec sums[TILE_HEIGHT]) {
    const vec centre = broadcast(band->taps[0]);
    UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++)
        sums[i] += centre * load(data + rows[i / 2]);
    for (ptrdiff_t k = 1; 2 * k - 1 <= band->reach; k++) {
        const vec inner = broadcast(band->taps[2 * k - 1]);
        const vec outer = broadcast(2 * k <= band->reach ? band->taps[2 * k] : 0);
        UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i += 2) {
            const vec after = load(data + rows[i / 2 + k]), before = load(data + rows[i / 2 - k]);
            sums[i] = sums[i] + inner * before + outer * after;
            sums[i + 1] = sums[i + 1] + inner * after + outer * before;
        }
    }
}

/* The rows from `first` on, and WIDTH lanes of them. */
INLINE void add_band(const htlr_band_input *input, const double *data, int first,
                     vec sums[TILE_HEIGHT]) {
    const htlr_band *band = &input->band;
    if (band->kind == HTLR_EVEN)
        add_mirrored(false, band, data, input->rows + first, sums);
    else if (band->kind == HTLR_ODD)
        add_mirrored(true, band, data, input->rows + first, sums);
    else if (band->kind == HTLR_HALVING)
        add_halved(band, data, input->rows + 2 * first, sums);
    else
        add_doubled(band, data, input->rows + first / 2, sums);
}

INLINE void band_tile(htlr_band_store how, int count, const htlr_band_input *inputs, int64_t repeat,
                      int first, int lane, double *out, int64_t stride) {
    vec sums[TILE_HEIGHT];
    UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++)
        sums[i] = how == HTLR_ADD ? load(out + (first + i) * stride + lane) : (vec){0};
    for (const htlr_band_input *input = inputs; input < inputs + count; input++)
        add_band(input, input->data + repeat * input->advance + lane, first, sums);
    UNROLLED_FOR (int i = 0; i < TILE_HEIGHT; i++) {
        if (how != HTLR_TRANSPOSE_ROWS) {
            store(out + (first + i) * stride + lane, sums[i]);
            continue;
        }
        if (i % WIDTH == 0)
            deal(WIDTH, sums + i);
        store(out + (lane + i % WIDTH) * stride + first + i / WIDTH * WIDTH, sums[i]);
    }
}

INLINE void repeat_bands(htlr_band_store how, int count, const htlr_band_input *inputs,
                         htlr_band_output output) {
    for (int64_t repeat = 0; repeat < output.repeats; repeat++, output.data += output.advance) {
        for (int i = 0; i < output.later_count; i++)
            prefetch(output.later, output.later_rows[i] + repeat * HTLR_LANES);
#pragma GCC unroll 1
        for (int tile = 0; tile < HTLR_LANES / TILE_HEIGHT * (HTLR_LANES / WIDTH); tile++)
            band_tile(how, count, inputs, repeat, tile / (HTLR_LANES / WIDTH) * TILE_HEIGHT,
                      tile % (HTLR_LANES / WIDTH) * WIDTH, output.data, output.stride);
    }
}

static TARGET void bands(int count, const htlr_band_input *inputs, const htlr_band_output *output) {
    if (output->store == HTLR_WRITE)
        repeat_bands(HTLR_WRITE, count, inputs, *output);
    else if (output->store == HTLR_ADD)
        repeat_bands(HTLR_ADD, count, inputs, *output);
    else
        repeat_bands(HTLR_TRANSPOSE_ROWS, count, inputs, *output);
}

/* The first `count` values of a register, where y ends before it does or has gaps. */
INLINE void update_some(int64_t count, vec value, htlr_update update, const double *x, double *y,
                        int64_t step) {
    double values[WIDTH];
    store(values, value);
    for (int64_t i = 0; i < count; i++)
        y[i * step] = values[i] + (update.shift != 0 ? update.shift * x[i] : 0) +
                      (update.beta != 0 ? update.beta * y[i * step] : 0);
}

INLINE void lay_square(const htlr_brick *b, htlr_update update, int line, int lane,
                       int64_t column) {
    vec v[WIDTH];
    UNROLLED_FOR (int i = 0; i < WIDTH; i++)
        v[i] = broadcast(update.alpha) *
               load(b->rows + line * b->row_stride + (column + i) * HTLR_LANES + lane);
    deal(WIDTH, v);
    double *y = b->y + lane * b->y_strides[0] + line * b->y_strides[1] + column * b->y_strides[2];
    const double *x = b->x + lane * b->x_strides[0] + line * b->x_strides[1] + column;
    UNROLLED_FOR (int i = 0; i < WIDTH; i++) {
        if (lane + i >= b->lanes)
            return;
        double *to = y + i * b->y_strides[0];
        const double *from = x + i * b->x_strides[0];
        if (column + WIDTH > b->columns || b->y_strides[2] != 1) {
            update_some(b->columns - column < WIDTH ? b->columns - column : WIDTH, v[i], update,
                        from, to, b->y_strides[2]);
            continue;
        }
        if (update.shift != 0)
            v[i] += broadcast(update.shift) * load(from);
        if (update.beta != 0)
            v[i] += broadcast(update.beta) * load(to);
        prefetch(to, b->ahead);
        store(to, v[i]);
    }
}

static TARGET void lay_brick(const htlr_brick *brick, const htlr_update *update) {
    const htlr_brick b = *brick;
    const htlr_update factors = *update;
    for (int line = 0; line < b.lines; line++)
        for (int lane = 0; lane < b.lanes; lane += WIDTH)
            for (int64_t column = 0; column < b.columns; column += WIDTH)
                lay_square(&b, factors, line, lane, column);
}

#endif
