/* Products with a stream of blocks, compiled once for each instruction set. A register holds part
 * of a panel's column, or for the transpose part of its row. */
#ifndef HTLR_SIMD_BLOCK_KERNELS_H
#define HTLR_SIMD_BLOCK_KERNELS_H

#include "simd/pack_kernels.h"

enum {
    STREAM_AHEAD = 4096, /* bytes; hardware prefetchers stop at each page */
    VECS = HTLR_PANEL / WIDTH,
    MOST_CHANNELS = 2 * TILE_HEIGHT / VECS /* whose sums fit in registers */
};

typedef struct panel_view {
    htlr_panel_header header;
    const uint8_t *heights;
    const char *values;
} panel_view;

/* Returns the next column. */
INLINE const char *read_column(bool single, int height, const char *values, vec column[VECS]) {
    const size_t size = single ? sizeof(float) : sizeof(double);
    __builtin_prefetch(values + STREAM_AHEAD, 0, 3);
    UNROLLED_FOR (int v = 0; v < VECS; v++) {
        const char *from = values + size * v * WIDTH;
        column[v] = (vec)(lanes_below(height, v * WIDTH) &
                          (lane_mask)(single ? load_floats(from) : load(from)));
    }
    return values + height * size;
}

/* For `count` channels.  Returns the end of the panel. */
INLINE const char *forward_channels(int count, const panel_view *panel, const double *x,
                                    int64_t group, double *y) {
    const int ends[2] = {panel->header.doubles, panel->header.doubles + panel->header.floats};
    const char *values = panel->values;
    vec sums[MOST_CHANNELS][VECS] = {{{0}}}, column[VECS];
    int64_t k = 0;
    UNROLLED_FOR (int single = 0; single < 2; single++)
        for (; k < ends[single]; k++, x += k % HTLR_PANEL ? 1 : group - HTLR_PANEL + 1) {
            values = read_column(single, panel->heights[k], values, column);
            UNROLLED_FOR (ptrdiff_t c = 0; c < count; c++) {
                UNROLLED_FOR (int v = 0; v < VECS; v++)
                    sums[c][v] += column[v] * broadcast(x[c * HTLR_PANEL]);
            }
        }
    UNROLLED_FOR (int c = 0; c < count; c++) {
        UNROLLED_FOR (int v = 0; v < VECS; v++, y += WIDTH)
            store(y, load(y) + sums[c][v]);
    }
    return values;
}

INLINE const char *forward(int channels, const panel_view *panel, const double *x, double *y) {
    const char *end = NULL;
    ptrdiff_t done = 0;
    UNROLLED_FOR (int count = MOST_CHANNELS; count > 0; count /= 2)
        for (; channels - done >= count; done += count)
            end = forward_channels(count, panel, x + done * HTLR_PANEL,
                                   (int64_t)channels * HTLR_PANEL, y + done * HTLR_PANEL);
    return end;
}

/* WIDTH columns at a time are transposed in registers. Returns the end of the panel. */
INLINE const char *backward(int channels, const panel_view *panel, const double *x, double *y) {
    const int columns = panel->header.doubles + panel->header.floats;
    const char *values = panel->values;
    for (int first = 0; first < columns; first += WIDTH) {
        vec rows[VECS][WIDTH], column[VECS];
        UNROLLED_FOR (int k = 0; k < WIDTH; k++) {
            const int height = first + k < columns ? panel->heights[first + k] : 0;
            values = first + k < panel->header.doubles ? read_column(false, height, values, column)
                                                       : read_column(true, height, values, column);
            UNROLLED_FOR (int v = 0; v < VECS; v++)
                rows[v][k] = column[v];
        }
        UNROLLED_FOR (int v = 0; v < VECS; v++)
            deal(WIDTH, rows[v]);
        double *to = y + htlr_grouped_row(first, (int64_t)channels * HTLR_PANEL);
        for (ptrdiff_t at = 0; at < (ptrdiff_t)channels * HTLR_PANEL; at += HTLR_PANEL) {
            vec sums[2] = {load(to + at), {0}};
            UNROLLED_FOR (int i = 0; i < HTLR_PANEL; i++)
                sums[i % 2] += rows[i / WIDTH][i % WIDTH] * broadcast(x[at + i]);
            store(to + at, sums[0] + sums[1]);
        }
    }
    return values;
}

/* Returns the end of its panels. */
INLINE const char *run_block(int channels, htlr_block_header block, int number, const char *stream,
                             htlr_block_pass pass) {
    const int64_t ends[2] = {block.target * pass.components + number / 16,
                             block.source * pass.components + number % 16};
    const int64_t in[2] = {ends[0] * pass.rows + block.target_child * pass.segment,
                           ends[1] * pass.rows + block.source_child * pass.segment};
    const int64_t out[2] = {in[0] + (ends[0] * (pass.planes - 1) + block.imaginary) * pass.rows,
                            in[1] + (ends[1] * (pass.planes - 1) + block.imaginary) * pass.rows};
    for (int p = 0; p < block.panels; p++) {
        panel_view panel;
        memcpy(&panel.header, stream, sizeof panel.header);
        const int64_t row = panel.header.row, column = panel.header.column;
        panel.heights = (const uint8_t *)stream + sizeof panel.header;
        panel.values = stream + sizeof panel.header + panel.header.doubles + panel.header.floats;
        /* The next cluster has a like block, whose sources may have left the cache. */
        const int64_t length = (int64_t)(panel.header.doubles + panel.header.floats) * channels;
        for (int64_t i = 0; channels > 2 && !row && i < length; i += HTLR_LANES)
            prefetch(pass.in + (in[1] + column) * channels + i,
                     pass.components * pass.rows * channels);
        if (pass.forward)
            stream = forward(channels, &panel, pass.in + (in[1] + column) * channels,
                             pass.out + (out[0] + row) * channels);
        if (pass.backward)
            stream = backward(channels, &panel, pass.in + (in[0] + row) * channels,
                              pass.out + (out[1] + column) * channels);
    }
    return stream;
}

INLINE void run_stream(int channels, const char *stream, const char *end, htlr_block_pass pass) {
    while (stream < end) {
        htlr_block_header block;
        memcpy(&block, stream, sizeof block);
        const uint8_t *twins = (const uint8_t *)stream + sizeof block;
        const char *panels = stream + sizeof block + block.twins;
        for (int i = 0; i <= block.twins; i++)
            stream = run_block(channels, block, i ? twins[i - 1] : block.number, panels, pass);
    }
}

static TARGET void run_blocks(const char *stream, const char *end, const htlr_block_pass *pass) {
    if (pass->channels == 1)
        run_stream(1, stream, end, *pass);
    else
        run_stream(pass->channels, stream, end, *pass);
}

#endif
