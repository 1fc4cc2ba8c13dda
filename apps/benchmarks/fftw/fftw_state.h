/* A convolution in one precision: single if FFT_SINGLE is defined, and else double. */
#ifndef HTLR_BENCHMARKS_FFTW_STATE_H
#define HTLR_BENCHMARKS_FFTW_STATE_H

#define FFTW_NO_Complex /* FFTW's complex numbers are then arrays of two */
#include <fftw3-mpi.h>

#include "fftw_form.h"

#ifdef FFT_SINGLE
typedef float real;
#define FFTW(name) fftwf_##name
#define IN_PRECISION(name) name##_single
#else
typedef double real;
#define FFTW(name) fftw_##name
#define IN_PRECISION(name) name##_double
#endif

typedef real pair[2];
typedef FFTW(plan) transform;

enum {
    BATCH = 16,                     /* lines transposed together */
    CACHE_LINE = 64 / sizeof(pair), /* in pairs */
    SKEW = CACHE_LINE, /* added to pitches, so that a column does not fall into one cache set */
    MAX_ARRAYS = 20
};

/* A complex axis of `cells` values, padded with zeros to 2 half. That transform is two of length
 * half: the values give the even frequencies, and the values times `twiddle` the odd ones. A
 * transformed line holds the even frequencies, then the odd.
 *
 * A real axis has no twiddle. It is one transform of length 2 half, to half + 1 frequencies. */
typedef struct axis {
    int64_t cells, half;
    int64_t length, pitch;                   /* of a transformed line */
    pair *twiddle, *padded, *result, *lines; /* lines: BATCH transformed ones */
    transform forward, backward;
} axis;

typedef struct state {
    fft_convolution base;
    MPI_Comm comm;
    int dim, ranks;
    fft_form form;
    int rows, columns; /* of the kernel; a result's components take the places of the input's */

    int64_t slab, band; /* the most slices of axis 0, and frequencies of the last axis, in a rank */
    int64_t slices, first_frequency, frequencies; /* this rank's, as placed in a line */

    axis outer, middle, last; /* in 2D the middle one has one cell */
    /* [rank][frequency in a band][component][line in a slab], where the rank is that of the band,
     * or that of the slab. The transposes then move whole blocks and reorder nothing. */
    pair *by_slice, *by_frequency;
    transform to_frequencies, to_slices;
    int64_t pitch, component_pitch; /* from one frequency to the next; and one component */
    pair *plane;                    /* [component][middle frequency][outer cell] */
    int64_t plane_size;             /* of a component */

    /* [frequency][middle frequency][entry][outer frequency]. A kernel with a symmetry has a
     * mirrored spectrum, of which only the frequencies up to half are kept. */
    real *spectrum;

    void *arrays[MAX_ARRAYS];
    int array_count;
    bool failed;
} state;

/* Where a transformed line of a complex axis holds a frequency, and the inverse. */
static inline int64_t place_of(const axis *along, int64_t frequency) {
    return frequency % 2 * along->half + frequency / 2;
}

static inline int64_t frequency_at(const axis *along, int64_t place) {
    return place % along->half * 2 + place / along->half;
}

static inline bool mirrored(const state *c) {
    return c->form.symmetry != FFT_ASYMMETRIC;
}

/* The reals in a value of the spectrum. That of FFT_VECTOR is i times what is kept. */
static inline int spectrum_reals(const state *c) {
    return c->rows > 1 || (c->form.symmetry == FFT_EVEN && !c->form.is_complex) ? 1 : 2;
}

/* The entries that are kept have column <= row. */
static inline int entry_number(const state *c, int row, int column) {
    const int high = row > column ? row : column;
    return c->columns == 1 ? row : high * (high + 1) / 2 + row + column - high;
}

static inline bool is_odd(const state *c, int row, int column, const axis *along) {
    const int k = along == &c->outer ? 0 : along == &c->last ? c->dim - 1 : c->dim == 3 ? 1 : -1;
    return c->form.symmetry >= FFT_ODD && (row == k) != (c->columns > 1 && column == k);
}

static inline int64_t entry_line_size(const state *c) {
    return spectrum_reals(c) * (mirrored(c) ? c->outer.half + 1 : 2 * c->outer.half);
}

static inline int64_t spectrum_line_size(const state *c) {
    return (1 + entry_number(c, c->rows - 1, c->columns - 1)) * entry_line_size(c);
}

static inline int64_t spectrum_lines(const state *c) {
    if (c->dim == 2)
        return 1;
    return mirrored(c) ? c->middle.half + 1 : 2 * c->middle.half;
}

/* Which of this rank's frequencies mirrors its k-th, or k if none does. The two share a piece of
 * the spectrum, and the pieces are in the order of the earlier ones. */
static inline int64_t twin_of(const state *c, int64_t k) {
    if (!c->form.is_complex || !mirrored(c))
        return k;
    const int64_t length = c->last.length, own = frequency_at(&c->last, c->first_frequency + k);
    const int64_t twin = place_of(&c->last, (length - own) % length) - c->first_frequency;
    return twin >= 0 && twin < c->frequencies ? twin : k;
}

/* Fills c->spectrum. False if memory runs out. */
bool IN_PRECISION(fft_transform_kernel)(const state *c, fft_kernel_fn kernel, const void *context);

void IN_PRECISION(fft_apply)(fft_convolution *convolution, const void *x, void *y);

#endif
