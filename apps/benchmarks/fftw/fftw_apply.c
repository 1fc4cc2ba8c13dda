/* The product of fftw_convolution.h, in one precision. */
#include <string.h>

#include "fftw_state.h"

#if defined(__x86_64__) && defined(__GLIBC__)
#define WIDEST_VECTORS __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDEST_VECTORS
#endif

enum {
    AHEAD = 8,     /* rows between a prefetch and its use */
    REVERSED = 128 /* factors turned round at a time */
};

WIDEST_VECTORS static void transpose(int64_t rows, int64_t columns, pair *restrict from,
                                     int64_t from_pitch, pair *restrict to, int64_t to_pitch) {
    for (int64_t column = 0; column < columns; column++) {
        for (int64_t row = 0; row < rows && column + AHEAD < columns; row += CACHE_LINE)
            __builtin_prefetch(to + (column + AHEAD) * to_pitch + row, 1);
        for (int64_t row = 0; row < rows; row++)
            memcpy(to + column * to_pitch + row, from + row * from_pitch + column, sizeof *to);
    }
}

/* The inverse of transpose, with the same arguments and the same walk through `from`. */
WIDEST_VECTORS static void transpose_back(int64_t rows, int64_t columns, pair *restrict to,
                                          int64_t to_pitch, pair *restrict from,
                                          int64_t from_pitch) {
    for (int64_t column = 0; column < columns; column++) {
        for (int64_t row = 0; row < rows && column + AHEAD < columns; row += CACHE_LINE)
            __builtin_prefetch(from + (column + AHEAD) * from_pitch + row);
        for (int64_t row = 0; row < rows; row++)
            memcpy(to + row * to_pitch + column, from + column * from_pitch + row, sizeof *to);
    }
}

WIDEST_VECTORS static void axis_forward(const axis *along, pair *restrict values, pair *line) {
    pair *restrict odd = along->padded + along->half, *restrict w = along->twiddle;
    memcpy(along->padded, values, (size_t)along->cells * sizeof *values);
    for (int64_t i = 0; i < along->cells; i++) {
        odd[i][0] = values[i][0] * w[i][0] - values[i][1] * w[i][1];
        odd[i][1] = values[i][1] * w[i][0] + values[i][0] * w[i][1];
    }
    FFTW(execute_dft)(along->forward, along->padded, line);
}

WIDEST_VECTORS static void axis_backward(const axis *along, pair *line, pair *restrict values) {
    FFTW(execute_dft)(along->backward, line, along->result);
    pair *even = along->result, *odd = even + along->half, *w = along->twiddle;
    for (int64_t i = 0; i < along->cells; i++) {
        values[i][0] = even[i][0] + (odd[i][0] * w[i][0] + odd[i][1] * w[i][1]);
        values[i][1] = even[i][1] + (odd[i][1] * w[i][0] - odd[i][0] * w[i][1]);
    }
}

/* line[i] *= factors[min(i, mirror - i)] for i < count, where count <= mirror + 1. */
WIDEST_VECTORS static void scale_mirrored(pair *restrict line, int64_t count,
                                          const real *restrict factors, int64_t mirror) {
    for (int64_t i = 0; i <= mirror / 2; i++) {
        line[i][0] *= factors[i];
        line[i][1] *= factors[i];
    }
    for (int64_t i = mirror / 2 + 1; i < count; i++) {
        line[i][0] *= factors[mirror - i];
        line[i][1] *= factors[mirror - i];
    }
}

static inline void times(pair value, real re, real im) {
    const real first = value[0], second = value[1];
    value[0] = first * re - second * im;
    value[1] = second * re + first * im;
}

/* The same with complex factors, whose mirror images are multiplied by `sign`. */
WIDEST_VECTORS static void multiply_mirrored(pair *restrict line, int64_t count,
                                             const real *restrict factors, int64_t mirror,
                                             real sign) {
    for (int64_t i = 0; i <= mirror / 2; i++)
        times(line[i], factors[2 * i], factors[2 * i + 1]);
    /* Apart from the reversal, which keeps compilers from vectorising the product. */
    pair reversed[REVERSED];
    for (int64_t first = mirror / 2 + 1; first < count; first += REVERSED) {
        const int64_t size = smaller(REVERSED, count - first);
        for (int64_t i = 0; i < size; i++)
            memcpy(reversed + i, factors + 2 * (mirror - first - i), sizeof(pair));
        for (int64_t i = 0; i < size; i++)
            times(line[first + i], sign * reversed[i][0], sign * reversed[i][1]);
    }
}

WIDEST_VECTORS static void multiply(pair *restrict line, int64_t count,
                                    const real *restrict factors) {
    for (int64_t i = 0; i < count; i++)
        times(line[i], factors[2 * i], factors[2 * i + 1]);
}

static void convolve_line(const state *c, pair *values, const real *spectrum) {
    const int64_t half = c->outer.half;
    const real *odd = spectrum + spectrum_reals(c) * (half / 2 + 1);
    const real sign = c->form.symmetry == FFT_ODD ? -1 : 1;
    pair *line = c->outer.lines;
    axis_forward(&c->outer, values, line);
    if (spectrum_reals(c) == 1) {
        scale_mirrored(line, half, spectrum, half);
        scale_mirrored(line + half, half, odd, half - 1);
    } else if (mirrored(c)) {
        multiply_mirrored(line, half, spectrum, half, sign);
        multiply_mirrored(line + half, half, odd, half - 1, sign);
    } else {
        multiply(line, 2 * half, spectrum);
    }
    axis_backward(&c->outer, line, values);
}

/* ---- Matrix kernels ---- */

/* What the outer axis keeps in its lines. */
enum { INPUTS = 0, RESULT = 3, FACTORS = 4 };

static pair *outer_line(const state *c, int number) {
    return c->outer.lines + number * c->outer.pitch;
}

/* The factors of scale_mirrored, each twice, with their mirror images multiplied by `sign`. */
WIDEST_VECTORS static void spell_out(pair *restrict line, int64_t count,
                                     const real *restrict factors, int64_t mirror, real sign) {
    for (int64_t i = 0; i <= mirror / 2; i++)
        line[i][0] = line[i][1] = factors[i];
    for (int64_t i = mirror / 2 + 1; i < count; i++)
        line[i][0] = line[i][1] = sign * factors[mirror - i];
}

static void take_factors(const state *c, const real *spectrum) {
    const int64_t half = c->outer.half;
    for (int row = 0; row < c->rows; row++)
        for (int column = 0; column <= row && column < c->columns; column++) {
            const int number = entry_number(c, row, column);
            const real *even = spectrum + number * entry_line_size(c);
            const real sign = is_odd(c, row, column, &c->outer) ? -1 : 1;
            pair *line = outer_line(c, FACTORS + number);
            spell_out(line, half, even, half, sign);
            spell_out(line + half, half, even + half / 2 + 1, half - 1, sign);
        }
}

/* `reflected` is for a negative frequency of the middle axis. */
WIDEST_VECTORS static void mix_row(const state *c, int row, bool reflected, real *restrict out) {
    const int64_t count = 2 * c->outer.length;
    const real *in[3], *f[3];
    real s[3];
    for (int k = 0; k < 3; k++) {
        const int column = k < c->columns ? k : 0;
        in[k] = *outer_line(c, INPUTS + column);
        f[k] = *outer_line(c, FACTORS + entry_number(c, row, column));
        s[k] = reflected && is_odd(c, row, column, &c->middle) ? -1 : 1;
        s[k] = k < c->columns ? s[k] : 0;
    }
    if (c->columns == 1)
        for (int64_t i = 0; i < count; i += 2) {
            out[i] = -s[0] * f[0][i] * in[0][i + 1];
            out[i + 1] = s[0] * f[0][i + 1] * in[0][i];
        }
    else
        for (int64_t i = 0; i < count; i++)
            out[i] =
                s[0] * f[0][i] * in[0][i] + s[1] * f[1][i] * in[1][i] + s[2] * f[2][i] * in[2][i];
}

/* A line of each component, `stride` apart. A reflected one follows its mirror image. */
static void convolve_lines(const state *c, pair *values, int64_t stride, const real *spectrum,
                           bool reflected) {
    if (c->rows == 1) {
        convolve_line(c, values, spectrum);
        return;
    }
    if (!reflected)
        take_factors(c, spectrum);
    for (int column = 0; column < c->columns; column++)
        axis_forward(&c->outer, values + column * stride, outer_line(c, INPUTS + column));
    for (int row = 0; row < c->rows; row++) {
        mix_row(c, row, reflected, *outer_line(c, RESULT));
        axis_backward(&c->outer, outer_line(c, RESULT), values + row * stride);
    }
}

/* ---- The whole grid ---- */

/* Where slice `i` of axis 0 begins, given where slice 0 does. */
static pair *slice_of(const state *c, pair *values, int64_t i) {
    return values + i / c->slab * c->band * c->pitch + i % c->slab * c->middle.cells;
}

static void convolve_pieces(const state *c, pair *values, const real *spectrum) {
    const int64_t cells = c->outer.cells;
    for (int k = 0; k < c->columns; k++)
        for (int64_t i = 0; i < cells; i += c->slab)
            memcpy(c->plane + k * c->plane_size + i,
                   slice_of(c, values + k * c->component_pitch, i),
                   (size_t)smaller(c->slab, cells - i) * sizeof *values);
    convolve_lines(c, c->plane, c->plane_size, spectrum, false);
    for (int k = 0; k < c->rows; k++)
        for (int64_t i = 0; i < cells; i += c->slab)
            memcpy(slice_of(c, values + k * c->component_pitch, i),
                   c->plane + k * c->plane_size + i,
                   (size_t)smaller(c->slab, cells - i) * sizeof *values);
}

static void middle_forward(const state *c, pair *values, pair *plane) {
    const axis *middle = &c->middle;
    const int64_t rows = c->outer.cells;
    for (int64_t first = 0; first < rows; first += BATCH) {
        const int64_t count = smaller(BATCH, rows - first);
        for (int64_t i = 0; i < count; i++)
            axis_forward(middle, slice_of(c, values, first + i), middle->lines + i * middle->pitch);
        transpose(count, middle->length, middle->lines, middle->pitch, plane + first, rows + SKEW);
    }
}

static void middle_backward(const state *c, pair *plane, pair *values) {
    const axis *middle = &c->middle;
    const int64_t rows = c->outer.cells;
    for (int64_t first = 0; first < rows; first += BATCH) {
        const int64_t count = smaller(BATCH, rows - first);
        transpose_back(count, middle->length, middle->lines, middle->pitch, plane + first,
                       rows + SKEW);
        for (int64_t i = 0; i < count; i++)
            axis_backward(middle, middle->lines + i * middle->pitch,
                          slice_of(c, values, first + i));
    }
}

static void convolve_plane(const state *c, pair *values, const real *spectrum) {
    const axis *middle = &c->middle;
    const int64_t pitch = c->outer.cells + SKEW;
    for (int k = 0; k < c->columns; k++)
        middle_forward(c, values + k * c->component_pitch, c->plane + k * c->plane_size);
    for (int64_t k = 0; k < spectrum_lines(c); k++) {
        const real *factors = spectrum + k * spectrum_line_size(c);
        convolve_lines(c, c->plane + place_of(middle, k) * pitch, c->plane_size, factors, false);
        if (mirrored(c) && k % middle->half)
            convolve_lines(c, c->plane + place_of(middle, middle->length - k) * pitch,
                           c->plane_size, factors, true);
    }
    for (int k = 0; k < c->rows; k++)
        middle_backward(c, c->plane + k * c->plane_size, values + k * c->component_pitch);
}

static void convolve_frequency(const state *c, int64_t k, const real *spectrum) {
    pair *values = c->by_frequency + k * c->pitch;
    if (c->dim == 3)
        convolve_plane(c, values, spectrum);
    else if (c->ranks > 1)
        convolve_pieces(c, values, spectrum);
    else
        convolve_lines(c, values, c->component_pitch, spectrum, false);
}

/* One of the two strides is 1. The constant one lets compilers vectorise. */
WIDEST_VECTORS static void copy_strided(int64_t count, const real *restrict from,
                                        int64_t from_stride, real *restrict to, int64_t to_stride) {
    if (from_stride == to_stride)
        memcpy(to, from, (size_t)count * sizeof *to);
    else if (from_stride == 3)
        for (int64_t i = 0; i < count; i++)
            to[i] = from[3 * i];
    else
        for (int64_t i = 0; i < count; i++)
            to[i * to_stride] = from[i * from_stride];
}

/* Line `i` of a vector or of its first component, along the last axis. */
static void last_forward(const state *c, const real *x, int64_t i, pair *line) {
    const axis *last = &c->last;
    if (c->form.is_complex) {
        axis_forward(last, (pair *)x + i * last->cells, line);
    } else {
        copy_strided(last->cells, x + i * last->cells * c->columns, c->columns, *last->padded, 1);
        FFTW(execute_dft_r2c)(last->forward, *last->padded, line);
    }
}

static void last_backward(const state *c, pair *line, real *y, int64_t i) {
    const axis *last = &c->last;
    if (c->form.is_complex) {
        axis_backward(last, line, (pair *)y + i * last->cells);
    } else {
        FFTW(execute_dft_c2r)(last->backward, line, *last->result);
        copy_strided(last->cells, *last->result, 1, y + i * last->cells * c->rows, c->rows);
    }
}

void IN_PRECISION(fft_apply)(fft_convolution *convolution, const void *x, void *y) {
    const state *c = (const state *)convolution;
    const axis *last = &c->last;
    const int64_t lines = c->slices * c->middle.cells;
    for (int64_t first = 0; first < lines; first += BATCH)
        for (int k = 0; k < c->columns; k++) {
            const int64_t count = smaller(BATCH, lines - first);
            for (int64_t i = 0; i < count; i++)
                last_forward(c, (const real *)x + k, first + i, last->lines + i * last->pitch);
            transpose(count, last->length, last->lines, last->pitch,
                      c->by_slice + k * c->component_pitch + first, c->pitch);
        }
    if (c->ranks > 1)
        FFTW(execute)(c->to_frequencies);

    const real *spectrum = c->spectrum;
    for (int64_t k = 0; k < c->frequencies; k++) {
        const int64_t twin = twin_of(c, k);
        if (twin < k)
            continue;
        convolve_frequency(c, k, spectrum);
        if (twin > k)
            convolve_frequency(c, twin, spectrum);
        spectrum += spectrum_lines(c) * spectrum_line_size(c);
    }

    if (c->ranks > 1)
        FFTW(execute)(c->to_slices);
    for (int64_t first = 0; first < lines; first += BATCH)
        for (int k = 0; k < c->rows; k++) {
            const int64_t count = smaller(BATCH, lines - first);
            transpose_back(count, last->length, last->lines, last->pitch,
                           c->by_slice + k * c->component_pitch + first, c->pitch);
            for (int64_t i = 0; i < count; i++)
                last_backward(c, last->lines + i * last->pitch, (real *)y + k, first + i);
        }
}
