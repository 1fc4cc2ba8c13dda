/* The spectrum of a convolution's kernel, in one precision. It is made where it will stay, first
 * along the last axis and then piece by piece, so that planning adds only a plane to the memory. */
#include <stdlib.h>
#include <string.h>

#include "fftw_state.h"

/* One number of the kernel's values. */
typedef struct entry {
    fft_kernel_fn kernel;
    const void *context;
    int row, column;
    bool odd_outer, odd_middle, odd_last;
    real *spectrum; /* where it begins */
} entry;

/* The padded grid, around which offsets wrap. */
static int64_t outer_side(const state *c) {
    return c->outer.length;
}

static int64_t middle_side(const state *c) {
    return c->dim == 3 ? c->middle.length : 1;
}

static int64_t wrapped(int64_t offset, int64_t side) {
    return offset < 0 ? offset + side : offset;
}

/* The least offset that no symmetry gives. */
static int64_t lowest(const state *c, const axis *along) {
    return mirrored(c) ? 0 : 1 - along->cells;
}

static int64_t piece_size(const state *c) {
    return spectrum_lines(c) * spectrum_line_size(c);
}

/* Where a piece holds the value for places i and j of the outer and middle axes. */
static int64_t at(const state *c, int64_t i, int64_t j) {
    return j * spectrum_line_size(c) + i * spectrum_reals(c);
}

static void sample_line(const state *c, const entry *e, int64_t i, int64_t j, pair *line) {
    const int64_t side = 2 * c->last.half;
    memset(line, 0, (size_t)side * sizeof *line);
    for (int64_t k = lowest(c, &c->last); k < c->last.cells; k++) {
        const double complex value =
            e->kernel(e->context, (int64_t[]){i, c->dim == 3 ? j : k, k}, e->row, e->column);
        real *to = line[wrapped(k, side)];
        to[0] = (real)creal(value);
        to[1] = (real)cimag(value);
        for (int part = 0; mirrored(c) && k > 0 && part < 2; part++)
            line[side - k][part] = e->odd_last ? -to[part] : to[part];
    }
}

/* Leaves the pieces indexed by wrapped offsets. Every rank transforms every line. An odd one is
 * left divided by i. */
static void transform_lines(const state *c, const entry *e, pair *line) {
    const int64_t first = e->odd_outer ? 1 : lowest(c, &c->outer);
    transform plan =
        FFTW(plan_dft_1d)(2 * (int)c->last.half, line, line, FFTW_FORWARD, FFTW_ESTIMATE);
    for (int64_t j = lowest(c, &c->middle); j < c->middle.cells; j++)
        for (int64_t i = first; i < c->outer.cells; i++) {
            sample_line(c, e, i, j, line);
            FFTW(execute)(plan);
            int64_t to = at(c, wrapped(i, outer_side(c)), wrapped(j, middle_side(c)));
            for (int64_t k = 0; k < c->frequencies; k++) {
                const int64_t place = c->first_frequency + k;
                if (twin_of(c, k) < k)
                    continue;
                memcpy(e->spectrum + to,
                       line[c->form.is_complex ? frequency_at(&c->last, place) : place] +
                           e->odd_last,
                       spectrum_reals(c) * sizeof(real));
                to += piece_size(c);
            }
        }
    FFTW(destroy_plan)(plan);
}

/* From a piece to the whole padded plane. */
static void unfold(const state *c, const entry *e, const real *piece, pair *plane) {
    const int64_t rows = middle_side(c), columns = outer_side(c);
    for (int64_t j = 0; j < rows; j++)
        for (int64_t i = 0; i < columns; i++) {
            const real *from =
                piece +
                (mirrored(c) ? at(c, smaller(i, columns - i), smaller(j, rows - j)) : at(c, i, j));
            const real sign =
                (e->odd_outer && i > c->outer.half) != (e->odd_middle && j > c->middle.half) ? -1
                                                                                             : 1;
            plane[j * columns + i][0] = sign * from[0];
            plane[j * columns + i][1] = spectrum_reals(c) == 2 ? sign * from[1] : 0;
        }
}

/* From the transformed plane back to the piece, even outer frequencies first. */
static void fold(const state *c, const entry *e, pair *plane, real *piece) {
    const int64_t half = c->outer.half, evens = mirrored(c) ? half / 2 + 1 : half;
    const bool imaginary = spectrum_reals(c) == 1 && e->odd_outer != e->odd_middle;
    const double scale = (imaginary && e->odd_last ? -0.5 : 0.5) / (double)c->last.half /
                         (double)(middle_side(c) * outer_side(c));
    for (int64_t j = 0; j < spectrum_lines(c); j++)
        for (int64_t i = 0; i < (mirrored(c) ? half + 1 : 2 * half); i++)
            for (int part = 0; part < spectrum_reals(c); part++)
                piece[at(c, i % 2 * evens + i / 2, j) + part] =
                    (real)(scale * plane[j * outer_side(c) + i][part + imaginary]);
}

static void transform_pieces(const state *c, const entry *e, pair *plane) {
    transform plan = FFTW(plan_dft_2d)((int)middle_side(c), (int)outer_side(c), plane, plane,
                                       FFTW_FORWARD, FFTW_ESTIMATE);
    real *piece = e->spectrum;
    for (int64_t k = 0; k < c->frequencies; k++) {
        if (twin_of(c, k) < k)
            continue;
        unfold(c, e, piece, plane);
        FFTW(execute)(plan);
        fold(c, e, plane, piece);
        piece += piece_size(c);
    }
    FFTW(destroy_plan)(plan);
}

bool IN_PRECISION(fft_transform_kernel)(const state *c, fft_kernel_fn kernel, const void *context) {
    pair *work = FFTW(alloc_complex)((size_t)(2 * c->last.half + middle_side(c) * outer_side(c)));
    if (!work)
        return false;
    for (int row = 0; row < c->rows; row++)
        for (int column = 0; column <= row && column < c->columns; column++) {
            const entry e = {kernel,
                             context,
                             row,
                             column,
                             is_odd(c, row, column, &c->outer),
                             is_odd(c, row, column, &c->middle),
                             is_odd(c, row, column, &c->last),
                             c->spectrum + entry_number(c, row, column) * entry_line_size(c)};
            transform_lines(c, &e, work);
            transform_pieces(c, &e, work);
        }
    FFTW(free)(work);
    return true;
}
