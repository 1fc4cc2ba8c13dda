/* Products with a stream of blocks, compiled once for each instruction set. A panel is first
 * widened to a pack of doubles, one row for each of its columns, and then serves every channel. */
#ifndef HTLR_SIMD_BLOCK_KERNELS_H
#define HTLR_SIMD_BLOCK_KERNELS_H

/* The stream is read once, from memory. Hardware prefetchers stop at each page. */
enum { STREAM_AHEAD = 2048 };

/* Returns the end of the panel's values. */
INLINE const char *widen_panel(const htlr_panel_header *header, const char *values, double *panel) {
    lane_mask inside[VECS_IN_ROW];
    UNROLLED for (int v = 0; v < VECS_IN_ROW; v++) inside[v] =
        first_lanes(header->height - v * WIDTH);
    for (int k = 0; k < header->doubles; k++, panel += HTLR_LANES) {
        __builtin_prefetch(values + STREAM_AHEAD, 0, 3);
        UNROLLED for (ptrdiff_t v = 0; v < VECS_IN_ROW; v++)
            store(panel + v * WIDTH, (vec)(inside[v] & (lane_mask)load(values + v * sizeof(vec))));
        values += header->height * sizeof(double);
    }
    for (int k = 0; k < header->floats; k++, panel += HTLR_LANES) {
        __builtin_prefetch(values + STREAM_AHEAD, 0, 3);
        UNROLLED for (ptrdiff_t v = 0; v < VECS_IN_ROW; v++)
            store(panel + v * WIDTH,
                  (vec)(inside[v] & (lane_mask)load_floats(values + v * WIDTH * sizeof(float))));
        values += header->height * sizeof(float);
    }
    return values;
}

INLINE void narrow_forward(const double *panel, ptrdiff_t columns, const double *x, double *y) {
    for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) {
        vec even = {0}, odd = {0};
        ptrdiff_t k = 0;
        for (; k + 1 < columns; k += 2) {
            even += load(panel + k * HTLR_LANES + lane) * broadcast(x[k]);
            odd += load(panel + (k + 1) * HTLR_LANES + lane) * broadcast(x[k + 1]);
        }
        if (k < columns)
            even += load(panel + k * HTLR_LANES + lane) * broadcast(x[k]);
        store(y + lane, load(y + lane) + (even + odd));
    }
}

/* WIDTH dot products at once. What earlier panels left past the last column is masked away. */
INLINE void narrow_backward(const double *panel, int columns, const double *x, double *y) {
    for (int first = 0; first < columns; first += WIDTH) {
        vec sums[WIDTH] = {{0}};
        UNROLLED for (int k = 0; k < WIDTH; k++) {
            UNROLLED for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) sums[k] +=
                load(panel + (ptrdiff_t)(first + k) * HTLR_LANES + lane) * load(x + lane);
        }
        UNROLLED for (int count = WIDTH; count > 1; count /= 2) {
            UNROLLED for (int k = 0; k < count; k += 2) sums[k / 2] =
                evens(sums[k], sums[k + 1]) + odds(sums[k], sums[k + 1]);
        }
        const lane_mask inside = first_lanes(columns - first < WIDTH ? columns - first : WIDTH);
        store(y + first, load(y + first) + (vec)(inside & (lane_mask)sums[0]));
    }
}

/* One register tile of two packs, `x_pack` and `y_pack` doubles apart. */
INLINE void wide_tile(int height, bool backward, const double *panel, ptrdiff_t columns,
                      const double *x, ptrdiff_t x_pack, double *y, ptrdiff_t y_pack) {
    vec rows0[TILE_HEIGHT], rows1[TILE_HEIGHT];
    UNROLLED for (ptrdiff_t i = 0; i < height; i++) {
        rows0[i] = load((backward ? x : y) + i * HTLR_LANES);
        rows1[i] = load((backward ? x + x_pack : y + y_pack) + i * HTLR_LANES);
    }
    for (ptrdiff_t at = 0; at < columns * HTLR_LANES; at += HTLR_LANES) {
        vec column0 = load((backward ? y : x) + at);
        vec column1 = load((backward ? y + y_pack : x + x_pack) + at);
        UNROLLED for (int i = 0; i < height; i++) {
            const vec value = broadcast(panel[at + i]);
            if (backward) {
                column0 += value * rows0[i];
                column1 += value * rows1[i];
            } else {
                rows0[i] += value * column0;
                rows1[i] += value * column1;
            }
        }
        if (backward) {
            store(y + at, column0);
            store(y + y_pack + at, column1);
        }
    }
    if (backward)
        return;
    UNROLLED for (ptrdiff_t i = 0; i < height; i++) {
        store(y + i * HTLR_LANES, rows0[i]);
        store(y + y_pack + i * HTLR_LANES, rows1[i]);
    }
}

INLINE void wide_panel(bool backward, const htlr_block_pass *pass, int height, int columns,
                       const double *x, double *y) {
    const ptrdiff_t x_pack = pass->rows * HTLR_LANES, y_pack = x_pack * pass->parts;
    for (ptrdiff_t row = 0; row < height; row += TILE_HEIGHT)
        for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) {
            const double *from = x + lane + (backward ? row * HTLR_LANES : 0);
            double *to = y + lane + (backward ? 0 : row * HTLR_LANES);
            /* The rows past the panel's height are zero. */
            if (height - row > TILE_HEIGHT / 2)
                wide_tile(TILE_HEIGHT, backward, pass->panel + row, columns, from, x_pack, to,
                          y_pack);
            else
                wide_tile(TILE_HEIGHT / 2, backward, pass->panel + row, columns, from, x_pack, to,
                          y_pack);
        }
}

/* The widened panel, or its transpose, from the block's source to its target or the other way. */
INLINE void run_panel(bool wide, bool backward, const htlr_block_pass *pass,
                      const htlr_block_header *block, const htlr_panel_header *header) {
    const int64_t row = block->target_child * pass->segment + header->row;
    const int64_t column = block->source_child * pass->segment + header->column;
    const int64_t row_size = wide ? HTLR_LANES : 1, out_rows = pass->rows * pass->parts;
    const int64_t channels = wide ? 2 * HTLR_LANES : pass->channels;
    const double *x = pass->in +
                      (backward ? block->target : block->source) * channels * pass->rows +
                      (backward ? row : column) * row_size;
    double *y = pass->out + (backward ? block->source : block->target) * channels * out_rows +
                ((backward ? column : row) + block->imaginary * pass->rows) * row_size;
    const int columns = header->doubles + header->floats;
    if (wide) {
        wide_panel(backward, pass, header->height, columns, x, y);
        return;
    }
    for (int channel = 0; channel < channels; channel++, x += pass->rows, y += out_rows)
        if (backward)
            narrow_backward(pass->panel, columns, x, y);
        else
            narrow_forward(pass->panel, columns, x, y);
}

INLINE void run_stream(bool wide, const char *stream, const char *end, htlr_block_pass pass) {
    while (stream < end) {
        htlr_block_header block;
        memcpy(&block, stream, sizeof block);
        stream += sizeof block;
        for (int p = 0; p < block.panels; p++) {
            htlr_panel_header header;
            memcpy(&header, stream, sizeof header);
            stream = widen_panel(&header, stream + sizeof header, pass.panel);
            if (!pass.transposed || block.both_ways)
                run_panel(wide, false, &pass, &block, &header);
            if (pass.transposed || block.both_ways)
                run_panel(wide, true, &pass, &block, &header);
        }
    }
}

static TARGET void run_blocks(const char *stream, const char *end, const htlr_block_pass *pass) {
    if (pass->wide)
        run_stream(true, stream, end, *pass);
    else
        run_stream(false, stream, end, *pass);
}

#endif
