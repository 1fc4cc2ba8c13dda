/* The kernels on packs, compiled once for each instruction set. simd.h says what they compute. */
#ifndef HTLR_SIMD_PACK_KERNELS_H
#define HTLR_SIMD_PACK_KERNELS_H

/* The address may lie outside the array, so it is not formed as a pointer into it. */
INLINE void prefetch(const double *at, int64_t ahead) {
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    __builtin_prefetch((const void *)((uintptr_t)at + (uintptr_t)ahead * sizeof(double)), 0, 2);
}

/* ---- multiply ---- */

typedef struct register_tile {
    const int32_t *columns;
    const double *values;
    int count, stride;
    bool accumulate;
} register_tile;

INLINE void multiply_tile(int height, const register_tile *tile, const double *in0,
                          const double *in1, double *out0, double *out1) {
    vec sum0[TILE_HEIGHT], sum1[TILE_HEIGHT];
    UNROLLED_FOR (ptrdiff_t i = 0; i < height; i++) {
        sum0[i] = tile->accumulate ? load(out0 + i * HTLR_LANES) : (vec){0};
        sum1[i] = tile->accumulate ? load(out1 + i * HTLR_LANES) : (vec){0};
    }
    const double *values = tile->values;

#pragma GCC unroll 2
    for (int k = 0; k < tile->count; k++, values += tile->stride) {
        const ptrdiff_t at = (ptrdiff_t)tile->columns[k] * HTLR_LANES;
        const vec x0 = load(in0 + at), x1 = load(in1 + at);
        UNROLLED_FOR (int i = 0; i < height; i++) {
            const vec value = broadcast(values[i]);
            sum0[i] += value * x0;
            sum1[i] += value * x1;
        }
    }
    UNROLLED_FOR (ptrdiff_t i = 0; i < height; i++) {
        store(out0 + i * HTLR_LANES, sum0[i]);
        store(out1 + i * HTLR_LANES, sum1[i]);
    }
}

INLINE void multiply_any_tile(int height, const register_tile *tile, const double *in0,
                              const double *in1, double *out0, double *out1) {
    UNROLLED_FOR (int constant = TILE_HEIGHT; constant > 0; constant--)
        if (height == constant)
            multiply_tile(constant, tile, in0, in1, out0, out1);
}

static TARGET void multiply(const htlr_sparse *matrix, bool accumulate, const double *const in[2],
                            double *const out[2], const htlr_lookahead *ahead) {
    const int32_t *columns = matrix->columns;
    const double *values = matrix->values;
    int64_t fetched = 0;
    for (int64_t p = 0; p < matrix->count; p++) {
        for (; ahead && fetched * matrix->count < (p + 1) * ahead->count; fetched++)
            for (int64_t row = 0; row < ahead->rows; row++)
                prefetch(ahead->pack, ahead->offsets[fetched] + row * HTLR_LANES);
        const htlr_panel panel = matrix->panels[p];
        for (int row = 0; row < panel.height; row += TILE_HEIGHT) {
            const int height = panel.height - row < TILE_HEIGHT ? panel.height - row : TILE_HEIGHT;
            const register_tile tile = {columns, values + row, panel.columns, panel.height,
                                        accumulate};
            const ptrdiff_t at = (ptrdiff_t)(panel.row + row) * HTLR_LANES;
            for (int lane = 0; lane < HTLR_LANES; lane += WIDTH)
                multiply_any_tile(height, &tile, in[0] + lane, in[1] + lane, out[0] + at + lane,
                                  out[1] + at + lane);
        }
        columns += panel.columns;
        values += (ptrdiff_t)panel.columns * panel.height;
    }
}

/* ---- combine and fold ---- */

/* v[h] becomes the sum over g of (-1)^popcount(g & h) v[g]. */
INLINE void hadamard(int size, vec *v) {
    UNROLLED_FOR (int bit = 1; bit < size; bit *= 2) {
        UNROLLED_FOR (int g = 0; g < size; g++) {
            if (g & bit)
                continue;
            const vec sum = v[g] + v[g | bit];
            v[g | bit] = v[g] - v[g | bit];
            v[g] = sum;
        }
    }
}

INLINE ptrdiff_t lane_offset(int lane, int64_t pack_stride) {
    return lane < HTLR_LANES ? lane : pack_stride + lane - HTLR_LANES;
}

INLINE void combine_orbit(int size, bool shifted, const htlr_neighbours *neighbours,
                          const double *pack, int64_t pack_stride, ptrdiff_t length, double *out) {
    for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) {
        const double *first[HTLR_MAX_ORBIT], *second[HTLR_MAX_ORBIT];
        double *to[HTLR_MAX_ORBIT];
        shifter by[HTLR_MAX_ORBIT];
        UNROLLED_FOR (int g = 0; g < size; g++) {
            const int within = neighbours->lanes[g] & (WIDTH - 1);
            const int start = lane + neighbours->lanes[g] - within;
            first[g] = pack + neighbours->offsets[g] + lane_offset(start, pack_stride);
            second[g] = pack + neighbours->offsets[g] + lane_offset(start + WIDTH, pack_stride);
            by[g] = shifter_by(within);
            to[g] = out + neighbours->slots[g] * length + lane;
        }
        for (ptrdiff_t at = 0; at < length; at += HTLR_LANES) {
            vec v[HTLR_MAX_ORBIT];
            UNROLLED_FOR (int g = 0; g < size; g++) {
                v[g] = load(first[g] + at);
                if (shifted)
                    v[g] = shift(v[g], load(second[g] + at), by[g]);
            }
            hadamard(size, v);
            UNROLLED_FOR (int g = 0; g < size; g++)
                store(to[g] + at, v[g]);
        }
    }
}

static TARGET void combine(const htlr_neighbours *neighbours, const double *pack,
                           int64_t pack_stride, int rows, double *out) {
    const ptrdiff_t length = (ptrdiff_t)rows * HTLR_LANES;
    UNROLLED_FOR (int axes = 0; axes <= 3; axes++) {
        if (axes != neighbours->axes)
            continue;
        const int size = 1 << axes;
        int lanes = 0;
        UNROLLED_FOR (int g = 0; g < size; g++)
            lanes |= neighbours->lanes[g];
        if (lanes)
            combine_orbit(size, true, neighbours, pack, pack_stride, length, out);
        else
            combine_orbit(size, false, neighbours, pack, pack_stride, length, out);
    }
}

/* The nine slots of one plane. `left` and `right` lead to the registers beside each line's own. */
INLINE void combine_plane(const double *middle, int64_t line, ptrdiff_t left, ptrdiff_t right,
                          vec slots[9]) {
    vec lines[3][3];
    UNROLLED_FOR (int b = 0; b < 3; b++) {
        const double *at = middle + (b - 1) * line;
        const vec own = load(at);
        const vec before = shift(load(at + left), own, shifter_by(WIDTH - 1));
        const vec after = shift(own, load(at + right), shifter_by(1));
        lines[b][0] = own;
        lines[b][1] = after + before;
        lines[b][2] = after - before;
    }
    UNROLLED_FOR (int t = 0; t < 3; t++) {
        slots[t] = lines[1][t];
        slots[3 + t] = lines[2][t] + lines[0][t];
        slots[6 + t] = lines[2][t] - lines[0][t];
    }
}

static TARGET void combine_adjacent(int dim, const int64_t strides[3], const double *pack, int rows,
                                    double *out) {
    const ptrdiff_t length = (ptrdiff_t)rows * HTLR_LANES, plane = strides[0], line = strides[1];
    for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) {
        const ptrdiff_t left = lane ? -WIDTH : HTLR_LANES - WIDTH - strides[2];
        const ptrdiff_t right = lane_offset(lane + WIDTH, strides[2]) - lane;
        vec slots[9], before[9];
        for (ptrdiff_t at = lane; at < length; at += HTLR_LANES) {
            combine_plane(pack + at, line, left, right, slots);
            UNROLLED_FOR (int t = 0; t < 9; t++)
                store(out + t * length + at, slots[t]);
        }
        for (ptrdiff_t at = lane; dim == 3 && at < length; at += HTLR_LANES) {
            combine_plane(pack + at - plane, line, left, right, before);
            combine_plane(pack + at + plane, line, left, right, slots);
            UNROLLED_FOR (int t = 0; t < 9; t++) {
                store(out + (9 + t) * length + at, slots[t] + before[t]);
                store(out + (18 + t) * length + at, slots[t] - before[t]);
            }
        }
    }
}

INLINE void fold_runs(int size, int rows, const int32_t *from, const int32_t *to, const double *in,
                      double *out, int64_t ahead) {
    for (int run = 0; run < rows; run += size)
        for (int lane = 0; lane < HTLR_LANES; lane += WIDTH) {
            vec v[HTLR_MAX_ORBIT];
            UNROLLED_FOR (int g = 0; g < size; g++)
                v[g] = load(in + (ptrdiff_t)from[run + g] * HTLR_LANES + lane);
            hadamard(size, v);
            UNROLLED_FOR (int g = 0; g < size; g++) {
                if (ahead && !lane)
                    prefetch(out + (ptrdiff_t)(run + g) * HTLR_LANES, ahead);
                store(out + (ptrdiff_t)to[run + g] * HTLR_LANES + lane, v[g]);
            }
        }
}

static TARGET void fold(int axes, int rows, const int32_t *from, const int32_t *to,
                        const double *in, double *out, int64_t ahead) {
    UNROLLED_FOR (int constant = 0; constant <= 3; constant++)
        if (axes == constant)
            fold_runs(1 << constant, rows, from, to, in, out, ahead);
}

/* ---- unzip and zip ----
 *
 * `count` registers hold `count` values of each of WIDTH lanes: count = min(side, WIDTH). */

INLINE void deal(int count, vec *v) {
    UNROLLED_FOR (int round = 1; round < count; round *= 2) {
        vec dealt[WIDTH];
        UNROLLED_FOR (int i = 0; i < count; i += 2) {
            dealt[i / 2] = evens(v[i], v[i + 1]);
            dealt[(count + i) / 2] = odds(v[i], v[i + 1]);
        }
        UNROLLED_FOR (int i = 0; i < count; i++)
            v[i] = dealt[i];
    }
}

INLINE void collect(int count, vec *v) {
    UNROLLED_FOR (int round = 1; round < count; round *= 2) {
        vec collected[WIDTH];
        UNROLLED_FOR (int i = 0; i < count; i += 2) {
            collected[i] = zip_low(v[i / 2], v[(count + i) / 2]);
            collected[i + 1] = zip_high(v[i / 2], v[(count + i) / 2]);
        }
        UNROLLED_FOR (int i = 0; i < count; i++)
            v[i] = collected[i];
    }
}

INLINE void unzip_line(int count, htlr_lines lines, const double *line, double *rows) {
    const ptrdiff_t step = count < WIDTH ? WIDTH : lines.stride;
    for (ptrdiff_t lane = 0; lane < HTLR_LANES; lane += WIDTH)
        for (ptrdiff_t first = 0; first < (count < WIDTH ? count : lines.side); first += count) {
            vec v[WIDTH];
            UNROLLED_FOR (int i = 0; i < count; i++) {
                const double *at = line + lane * lines.stride + first + i * step;
                prefetch(at, lines.ahead);
                v[i] = load(at);
            }
            deal(count, v);
            UNROLLED_FOR (int i = 0; i < count; i++)
                store(rows + (first + i) * HTLR_LANES + lane, v[i]);
        }
}

static TARGET void unzip(const htlr_lines *lines, const double *array, double *pack) {
    const htlr_lines l = *lines;
    UNROLLED_FOR (int constant = 1; constant <= WIDTH; constant *= 2)
        if (constant == (l.side < WIDTH ? l.side : WIDTH))
            for (ptrdiff_t line = 0; line < l.count; line++)
                unzip_line(constant, l, array + l.starts[line], pack + line * l.side * HTLR_LANES);
}

INLINE void zip_line(int count, htlr_lines lines, const double *rows, int64_t start,
                     htlr_update update, const double *x, double *y) {
    const ptrdiff_t step = count < WIDTH ? WIDTH : lines.stride;
    for (ptrdiff_t lane = 0; lane < HTLR_LANES; lane += WIDTH)
        for (ptrdiff_t first = 0; first < (count < WIDTH ? count : lines.side); first += count) {
            vec v[WIDTH];
            UNROLLED_FOR (int i = 0; i < count; i++)
                v[i] = broadcast(update.alpha) * load(rows + (first + i) * HTLR_LANES + lane);
            collect(count, v);
            UNROLLED_FOR (int i = 0; i < count; i++) {
                const ptrdiff_t at = start + lane * lines.stride + first + i * step;
                if (update.shift != 0) {
                    prefetch(x + at, lines.ahead);
                    v[i] += broadcast(update.shift) * load(x + at);
                }
                if (update.beta != 0)
                    v[i] += broadcast(update.beta) * load(y + at);
                prefetch(y + at, lines.ahead);
                store(y + at, v[i]);
            }
        }
}

static TARGET void zip(const htlr_lines *lines, const double *pack, const htlr_update *update,
                       const double *x, double *y) {
    const htlr_update factors = *update;
    const htlr_lines l = *lines;
    UNROLLED_FOR (int constant = 1; constant <= WIDTH; constant *= 2)
        if (constant == (l.side < WIDTH ? l.side : WIDTH))
            for (ptrdiff_t line = 0; line < l.count; line++)
                zip_line(constant, l, pack + line * l.side * HTLR_LANES, l.starts[line], factors, x,
                         y);
}

/* ---- contract ---- */

INLINE void contract_rows(int count, const double *in, int size, int64_t rest, const double *matrix,
                          ptrdiff_t outs, double *out) {
    vec sums[8] = {{0}};
    for (int i = 0; i < size; i++) {
        const vec factor = load(matrix + i * outs);
        UNROLLED_FOR (int r = 0; r < count; r++)
            sums[r] += broadcast(in[i * rest + r]) * factor;
    }
    UNROLLED_FOR (int r = 0; r < count; r++)
        store(out + r * outs, sums[r]);
}

/* A row's last register may spill into the rows after it. Those lanes are written later, because
 * rows ascend and the registers of a row descend. */
static TARGET void contract(const double *in, int size, int64_t rest, const double *matrix,
                            int outs, double *out) {
    for (int first = (outs - 1) / WIDTH * WIDTH; first >= 0; first -= WIDTH) {
        int64_t r = 0;
        for (; r + 8 <= rest; r += 8)
            contract_rows(8, in + r, size, rest, matrix + first, outs, out + r * outs + first);
        for (; r < rest; r++)
            contract_rows(1, in + r, size, rest, matrix + first, outs, out + r * outs + first);
    }
}

#endif
