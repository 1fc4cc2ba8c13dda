#include "fftw_convolution.h"

#include <fftw3-mpi.h>
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#if defined(__x86_64__) && defined(__GLIBC__)
#define WIDEST_VECTORS __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define WIDEST_VECTORS
#endif

enum {
    BATCH = 16, /* lines transposed together */
    SKEW = 4,   /* added to pitches, so that a column does not fall into one cache set */
    AHEAD = 8,  /* rows between a prefetch and its use */
    HUGE_PAGE = 2 << 20,
    MAX_SIDE = 1 << 24,
    MAX_ARRAYS = 20
};

/* A complex axis of `cells` values, padded with zeros to 2 half. That transform is two of length
 * half: the values give the even frequencies, and the values times `twiddle` the odd ones. A
 * transformed line holds the even frequencies, then the odd. */
typedef struct axis {
    int64_t cells, half;
    fftw_complex *twiddle, *padded, *result, *lines; /* lines: BATCH transformed ones */
    fftw_plan forward, backward;
} axis;

struct fft_convolution {
    MPI_Comm comm;
    int dim, ranks;
    int64_t slab, band; /* the most slices of axis 0, and frequencies of the last axis, in a rank */
    int64_t first_slice, slices, first_frequency, frequencies; /* this rank's */

    int64_t cells, half; /* of the last axis, which has half + 1 frequencies */
    double *padded, *result;
    fftw_complex *lines;
    fftw_plan forward, backward, to_frequencies, to_slices;

    axis outer, middle; /* axis 0, and in 3D axis 1 */
    /* [rank][frequency in a band][line in a slab], where the rank is that of the band, or that of
     * the slab. The transposes then move whole blocks and reorder nothing. */
    fftw_complex *by_slice, *by_frequency;
    int64_t pitch;       /* from one frequency to the next */
    fftw_complex *plane; /* [middle frequency][outer cell] */

    /* [frequency][middle frequency][outer frequency]. A kernel that is even along every axis has a
     * real, mirrored spectrum, of which only the frequencies up to half are kept. */
    bool even;
    double *spectrum;

    void *arrays[MAX_ARRAYS];
    int array_count;
    bool failed;
};

/* ---- Apply ---- */

WIDEST_VECTORS static void transpose(int64_t rows, int64_t columns, fftw_complex *restrict from,
                                     int64_t from_pitch, fftw_complex *restrict to,
                                     int64_t to_pitch) {
    for (int64_t column = 0; column < columns; column++) {
        for (int64_t row = 0; row < rows && column + AHEAD < columns; row += 4)
            __builtin_prefetch(to + (column + AHEAD) * to_pitch + row, 1);
        for (int64_t row = 0; row < rows; row++)
            memcpy(to + column * to_pitch + row, from + row * from_pitch + column, sizeof *to);
    }
}

/* The inverse of transpose, with the same arguments and the same walk through `from`. */
WIDEST_VECTORS static void transpose_back(int64_t rows, int64_t columns, fftw_complex *restrict to,
                                          int64_t to_pitch, fftw_complex *restrict from,
                                          int64_t from_pitch) {
    for (int64_t column = 0; column < columns; column++) {
        for (int64_t row = 0; row < rows && column + AHEAD < columns; row += 4)
            __builtin_prefetch(from + (column + AHEAD) * from_pitch + row);
        for (int64_t row = 0; row < rows; row++)
            memcpy(to + row * to_pitch + column, from + column * from_pitch + row, sizeof *to);
    }
}

WIDEST_VECTORS static void axis_forward(const axis *along, fftw_complex *restrict values,
                                        fftw_complex *line) {
    fftw_complex *restrict odd = along->padded + along->half, *restrict w = along->twiddle;
    memcpy(along->padded, values, (size_t)along->cells * sizeof *values);
    for (int64_t i = 0; i < along->cells; i++) {
        odd[i][0] = values[i][0] * w[i][0] - values[i][1] * w[i][1];
        odd[i][1] = values[i][1] * w[i][0] + values[i][0] * w[i][1];
    }
    fftw_execute_dft(along->forward, along->padded, line);
}

WIDEST_VECTORS static void axis_backward(const axis *along, fftw_complex *line,
                                         fftw_complex *restrict values) {
    fftw_execute_dft(along->backward, line, along->result);
    fftw_complex *even = along->result, *odd = even + along->half, *w = along->twiddle;
    for (int64_t i = 0; i < along->cells; i++) {
        values[i][0] = even[i][0] + (odd[i][0] * w[i][0] + odd[i][1] * w[i][1]);
        values[i][1] = even[i][1] + (odd[i][1] * w[i][0] - odd[i][0] * w[i][1]);
    }
}

/* line[i] *= factors[min(i, mirror - i)] for i < count, where count <= mirror + 1. */
WIDEST_VECTORS static void scale_mirrored(fftw_complex *restrict line, int64_t count,
                                          const double *restrict factors, int64_t mirror) {
    for (int64_t i = 0; i <= mirror / 2; i++) {
        line[i][0] *= factors[i];
        line[i][1] *= factors[i];
    }
    for (int64_t i = mirror / 2 + 1; i < count; i++) {
        line[i][0] *= factors[mirror - i];
        line[i][1] *= factors[mirror - i];
    }
}

WIDEST_VECTORS static void multiply(fftw_complex *restrict line, int64_t count,
                                    const double *restrict factors) {
    for (int64_t i = 0; i < count; i++) {
        const double real = line[i][0], imaginary = line[i][1];
        line[i][0] = real * factors[2 * i] - imaginary * factors[2 * i + 1];
        line[i][1] = imaginary * factors[2 * i] + real * factors[2 * i + 1];
    }
}

static int64_t spectrum_line_size(const fft_convolution *c) {
    return c->even ? c->outer.half + 1 : 4 * c->outer.half;
}

static int64_t spectrum_lines(const fft_convolution *c) {
    if (c->dim == 2)
        return 1;
    return c->even ? c->middle.half + 1 : 2 * c->middle.half;
}

static void convolve_line(const fft_convolution *c, fftw_complex *values, const double *spectrum) {
    const int64_t half = c->outer.half;
    fftw_complex *line = c->outer.lines;
    axis_forward(&c->outer, values, line);
    if (c->even) {
        scale_mirrored(line, half, spectrum, half);
        scale_mirrored(line + half, half, spectrum + half / 2 + 1, half - 1);
    } else {
        multiply(line, 2 * half, spectrum);
    }
    axis_backward(&c->outer, line, values);
}

static int64_t smaller(int64_t a, int64_t b) {
    return a < b ? a : b;
}

/* Where a transformed line holds a frequency. */
static int64_t place_of(const axis *along, int64_t frequency) {
    return frequency % 2 * along->half + frequency / 2;
}

/* Where slice `i` of axis 0 begins, given where slice 0 does. */
static fftw_complex *slice_of(const fft_convolution *c, fftw_complex *values, int64_t i) {
    return values + i / c->slab * c->band * c->pitch + i % c->slab * c->middle.cells;
}

static void convolve_pieces(const fft_convolution *c, fftw_complex *values,
                            const double *spectrum) {
    const int64_t cells = c->outer.cells;
    for (int64_t i = 0; i < cells; i += c->slab)
        memcpy(c->plane + i, slice_of(c, values, i),
               (size_t)smaller(c->slab, cells - i) * sizeof *values);
    convolve_line(c, c->plane, spectrum);
    for (int64_t i = 0; i < cells; i += c->slab)
        memcpy(slice_of(c, values, i), c->plane + i,
               (size_t)smaller(c->slab, cells - i) * sizeof *values);
}

static void convolve_plane(const fft_convolution *c, fftw_complex *values, const double *spectrum) {
    const axis *middle = &c->middle;
    const int64_t rows = c->outer.cells, length = 2 * middle->half;
    const int64_t line_pitch = length + SKEW, pitch = rows + SKEW;
    for (int64_t first = 0; first < rows; first += BATCH) {
        const int64_t count = smaller(BATCH, rows - first);
        for (int64_t i = 0; i < count; i++)
            axis_forward(middle, slice_of(c, values, first + i), middle->lines + i * line_pitch);
        transpose(count, length, middle->lines, line_pitch, c->plane + first, pitch);
    }
    for (int64_t k = 0; k < spectrum_lines(c); k++) {
        const double *factors = spectrum + k * spectrum_line_size(c);
        convolve_line(c, c->plane + place_of(middle, k) * pitch, factors);
        if (c->even && k % middle->half)
            convolve_line(c, c->plane + place_of(middle, length - k) * pitch, factors);
    }
    for (int64_t first = 0; first < rows; first += BATCH) {
        const int64_t count = smaller(BATCH, rows - first);
        transpose_back(count, length, middle->lines, line_pitch, c->plane + first, pitch);
        for (int64_t i = 0; i < count; i++)
            axis_backward(middle, middle->lines + i * line_pitch, slice_of(c, values, first + i));
    }
}

/* A multiple of four numbers, so that every line has the alignment that was planned for. */
static int64_t real_line_pitch(const fft_convolution *c) {
    return (c->half / 4 + 1) * 4;
}

void fft_convolution_apply(fft_convolution *c, const double *x, double *y) {
    const int64_t lines = c->slices * c->middle.cells, line_pitch = real_line_pitch(c);
    const size_t line_bytes = (size_t)c->cells * sizeof *x;
    for (int64_t first = 0; first < lines; first += BATCH) {
        const int64_t count = smaller(BATCH, lines - first);
        for (int64_t i = 0; i < count; i++) {
            memcpy(c->padded, x + (first + i) * c->cells, line_bytes);
            fftw_execute_dft_r2c(c->forward, c->padded, c->lines + i * line_pitch);
        }
        transpose(count, c->half + 1, c->lines, line_pitch, c->by_slice + first, c->pitch);
    }
    if (c->ranks > 1)
        fftw_execute(c->to_frequencies);

    for (int64_t k = 0; k < c->frequencies; k++) {
        fftw_complex *values = c->by_frequency + k * c->pitch;
        const double *spectrum = c->spectrum + k * spectrum_lines(c) * spectrum_line_size(c);
        if (c->dim == 3)
            convolve_plane(c, values, spectrum);
        else if (c->ranks > 1)
            convolve_pieces(c, values, spectrum);
        else
            convolve_line(c, values, spectrum);
    }

    if (c->ranks > 1)
        fftw_execute(c->to_slices);
    for (int64_t first = 0; first < lines; first += BATCH) {
        const int64_t count = smaller(BATCH, lines - first);
        transpose_back(count, c->half + 1, c->lines, line_pitch, c->by_slice + first, c->pitch);
        for (int64_t i = 0; i < count; i++) {
            fftw_execute_dft_c2r(c->backward, c->lines + i * line_pitch, c->result);
            memcpy(y + (first + i) * c->cells, c->result, line_bytes);
        }
    }
}

/* ---- Planning ---- */

/* Zeroed, aligned, on huge pages if it is large, and freed with the convolution. */
static void *take(fft_convolution *c, int64_t doubles) {
    const size_t bytes = (size_t)(doubles + 1) * sizeof(double);
    const size_t alignment = bytes >= HUGE_PAGE / 8 ? HUGE_PAGE : 64;
    const size_t rounded = (bytes + alignment - 1) / alignment * alignment;
    void *array = aligned_alloc(alignment, rounded);
    if (!array) {
        c->failed = true;
        return NULL;
    }
#ifdef MADV_HUGEPAGE
    if (alignment == HUGE_PAGE)
        (void)madvise(array, rounded, MADV_HUGEPAGE);
#endif
    c->arrays[c->array_count++] = array;
    return memset(array, 0, bytes);
}

/* The next length with no prime factor above 7. */
static int64_t smooth_length(int64_t length) {
    for (;; length++) {
        int64_t rest = length;
        for (int factor = 2; factor <= 7; factor++)
            while (rest % factor == 0)
                rest /= factor;
        if (rest == 1)
            return length;
    }
}

static void plan_axis(fft_convolution *c, int64_t cells, axis *along) {
    const int half = (int)smooth_length(cells);
    along->cells = cells;
    along->half = half;
    along->twiddle = take(c, 2 * cells);
    along->padded = take(c, 4 * along->half);
    along->result = take(c, 4 * along->half);
    along->lines = take(c, (2 * along->half + SKEW) * 2 * BATCH);
    if (c->failed)
        return;
    along->forward = fftw_plan_many_dft(1, &half, 2, along->padded, NULL, 1, half, along->lines,
                                        NULL, 1, half, FFTW_FORWARD, FFTW_MEASURE);
    along->backward =
        fftw_plan_many_dft(1, &half, 2, along->lines, NULL, 1, half, along->result, NULL, 1, half,
                           FFTW_BACKWARD, FFTW_MEASURE | FFTW_DESTROY_INPUT);
    memset(along->padded, 0, 2 * (size_t)half * sizeof(fftw_complex));
    for (int64_t i = 0; i < cells; i++) {
        along->twiddle[i][0] = cos(M_PI * (double)i / half);
        along->twiddle[i][1] = -sin(M_PI * (double)i / half);
    }
}

static void plan_last_axis(fft_convolution *c) {
    c->padded = take(c, 2 * c->half);
    c->result = take(c, 2 * c->half);
    c->lines = take(c, real_line_pitch(c) * 2 * BATCH);
    if (c->failed)
        return;
    c->forward = fftw_plan_dft_r2c_1d(2 * (int)c->half, c->padded, c->lines, FFTW_MEASURE);
    c->backward = fftw_plan_dft_c2r_1d(2 * (int)c->half, c->lines, c->result, FFTW_MEASURE);
    memset(c->padded, 0, 2 * (size_t)c->half * sizeof(double));
}

static void take_work_arrays(fft_convolution *c) {
    int rank = 0;
    MPI_Comm_rank(c->comm, &rank);
    c->slab = (c->outer.cells + c->ranks - 1) / c->ranks;
    c->first_slice = smaller(rank * c->slab, c->outer.cells);
    c->slices = smaller(c->slab, c->outer.cells - c->first_slice);
    c->band = (c->half + c->ranks) / c->ranks;
    c->first_frequency = smaller(rank * c->band, c->half + 1);
    c->frequencies = smaller(c->band, c->half + 1 - c->first_frequency);

    c->pitch = c->slab * c->middle.cells + SKEW;
    const int64_t doubles = 2 * c->pitch * c->band * c->ranks;
    c->by_slice = take(c, doubles);
    c->by_frequency = c->ranks > 1 ? take(c, doubles) : c->by_slice;
    c->plane = take(c, 4 * c->middle.half * (c->outer.cells + SKEW));
}

static fftw_plan plan_transpose(fft_convolution *c, fftw_complex *from, fftw_complex *to) {
    fftw_plan plan = fftw_mpi_plan_many_transpose(
        c->ranks, c->ranks, 2 * c->pitch * c->band, 1, 1, *from, *to, c->comm,
        FFTW_MEASURE | FFTW_DESTROY_INPUT | FFTW_MPI_TRANSPOSED_IN | FFTW_MPI_TRANSPOSED_OUT);
    c->failed |= !plan;
    return plan;
}

/* The kernel at its offsets modulo `sides`, in rows of `pitch`. Returns whether it is even. */
static bool sample_kernel(const fft_convolution *c, const int64_t sides[3], int64_t pitch,
                          fft_kernel_fn kernel, void *context, double *samples) {
    const int64_t reach[3] = {c->outer.cells - 1, c->middle.cells - 1, c->cells - 1};
    bool even = true;
    /* Offsets descend, so that the mirror image of each is there before it. */
    for (int64_t i = reach[0]; i >= -reach[0]; i--)
        for (int64_t j = reach[1]; j >= -reach[1]; j--) {
            double *row =
                samples +
                ((i + sides[0]) % sides[0] * sides[1] + (j + sides[1]) % sides[1]) * pitch;
            const double *mirror = samples + (llabs(i) * sides[1] + llabs(j)) * pitch;
            for (int64_t k = reach[2]; k >= -reach[2]; k--) {
                const int64_t offset[3] = {i, c->dim == 3 ? j : k, k};
                const double value = kernel(context, offset);
                row[k < 0 ? k + sides[2] : k] = value;
                even = even && value == mirror[llabs(k)];
            }
        }
    return even;
}

/* Every rank transforms the whole kernel, and keeps its own frequencies. */
static void transform_kernel(fft_convolution *c, fft_kernel_fn kernel, void *context) {
    const int64_t half = c->outer.half, pitch = 2 * (c->half + 1);
    const int64_t sides[3] = {2 * half, c->dim == 3 ? 2 * c->middle.half : 1, 2 * c->half};
    const double scale = 1 / ((double)sides[0] * (double)sides[1] * (double)sides[2]);
    double *samples = take(c, sides[0] * sides[1] * pitch);
    if (!samples)
        return;
    c->array_count--; /* freed below */
    c->even = sample_kernel(c, sides, pitch, kernel, context, samples);
    fftw_plan plan = fftw_plan_dft_r2c_3d((int)sides[0], (int)sides[1], (int)sides[2], samples,
                                          (fftw_complex *)samples, FFTW_ESTIMATE);
    fftw_execute(plan);
    fftw_destroy_plan(plan);

    const int64_t lines = spectrum_lines(c);
    c->spectrum = take(c, c->frequencies * lines * spectrum_line_size(c));
    for (int64_t line = 0; c->spectrum && line < c->frequencies * lines; line++) {
        double *to = c->spectrum + line * spectrum_line_size(c);
        const double *from =
            samples + line % lines * pitch + 2 * (c->first_frequency + line / lines);
        for (int64_t i = 0; i < (c->even ? half + 1 : 2 * half); i++) {
            const double *value = from + i * sides[1] * pitch;
            if (c->even) {
                to[i % 2 * (half / 2 + 1) + i / 2] = scale * value[0];
            } else {
                to[2 * place_of(&c->outer, i)] = scale * value[0];
                to[2 * place_of(&c->outer, i) + 1] = scale * value[1];
            }
        }
    }
    free(samples);
}

static bool on_any_rank(MPI_Comm comm, bool here) {
    int any = here;
    MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, comm);
    return any || here;
}

static bool possible(int dim, const int64_t *shape) {
    double cells = 1;
    if (dim != 2 && dim != 3)
        return false;
    for (int k = 0; k < dim; k++) {
        if (shape[k] < 1 || shape[k] > MAX_SIDE)
            return false;
        cells *= (double)shape[k];
    }
    return cells < 0x1p40;
}

fft_convolution *fft_convolution_create(MPI_Comm comm, int dim, const int64_t *shape,
                                        fft_kernel_fn kernel, void *context) {
    fft_convolution *c = possible(dim, shape) ? calloc(1, sizeof *c) : NULL;
    if (on_any_rank(comm, !c)) {
        free(c);
        return NULL;
    }
    fftw_mpi_init();
    c->comm = comm;
    c->dim = dim;
    MPI_Comm_size(comm, &c->ranks);
    c->cells = shape[dim - 1];
    c->half = smooth_length(c->cells);
    plan_last_axis(c);
    plan_axis(c, shape[0], &c->outer);
    plan_axis(c, dim == 3 ? shape[1] : 1, &c->middle);
    take_work_arrays(c);
    if (!c->failed)
        transform_kernel(c, kernel, context);
    if (!on_any_rank(comm, c->failed) && c->ranks > 1) {
        c->to_frequencies = plan_transpose(c, c->by_slice, c->by_frequency);
        c->to_slices = plan_transpose(c, c->by_frequency, c->by_slice);
    }
    if (on_any_rank(comm, c->failed)) {
        fft_convolution_destroy(c);
        return NULL;
    }
    return c;
}

void fft_convolution_destroy(fft_convolution *c) {
    if (!c)
        return;
    const fftw_plan plans[] = {c->forward,        c->backward,       c->to_frequencies,
                               c->to_slices,      c->outer.forward,  c->outer.backward,
                               c->middle.forward, c->middle.backward};
    for (size_t i = 0; i < sizeof plans / sizeof(fftw_plan); i++)
        if (plans[i])
            fftw_destroy_plan(plans[i]);
    for (int i = 0; i < c->array_count; i++)
        free(c->arrays[i]);
    free(c);
}

void fft_convolution_slab(const fft_convolution *c, int64_t *first, int64_t *count) {
    *first = c->first_slice;
    *count = c->slices;
}
