/* The arrays and FFTW's plans of a convolution, in one precision. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "fftw_state.h"

enum { HUGE_PAGE = 2 << 20 };

/* Zeroed, aligned, on huge pages if it is large, and freed with the convolution. */
static void *take(state *c, int64_t reals) {
    const size_t bytes = (size_t)(reals + 1) * sizeof(real);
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

static void take_axis(state *c, int64_t cells, bool is_complex, axis *along) {
    along->cells = cells;
    along->half = smooth_length(cells);
    along->length = is_complex ? 2 * along->half : along->half + 1;
    /* Whole cache lines, so that every line has the alignment that was planned for. */
    along->pitch = (along->length / CACHE_LINE + 1) * CACHE_LINE;
    along->padded = take(c, 2 * along->length);
    along->result = take(c, 2 * along->length);
    along->lines = take(c, 2 * along->pitch * BATCH);
}

static void plan_complex_axis(state *c, int64_t cells, axis *along) {
    take_axis(c, cells, true, along);
    along->twiddle = take(c, 2 * cells);
    if (c->failed)
        return;
    const int half = (int)along->half;
    along->forward = FFTW(plan_many_dft)(1, &half, 2, along->padded, NULL, 1, half, along->lines,
                                         NULL, 1, half, FFTW_FORWARD, FFTW_MEASURE);
    along->backward =
        FFTW(plan_many_dft)(1, &half, 2, along->lines, NULL, 1, half, along->result, NULL, 1, half,
                            FFTW_BACKWARD, FFTW_MEASURE | FFTW_DESTROY_INPUT);
    memset(along->padded, 0, 2 * (size_t)half * sizeof(pair));
    for (int64_t i = 0; i < cells; i++) {
        along->twiddle[i][0] = (real)cos(M_PI * (double)i / half);
        along->twiddle[i][1] = (real)-sin(M_PI * (double)i / half);
    }
}

static void plan_real_axis(state *c, int64_t cells, axis *along) {
    take_axis(c, cells, false, along);
    if (c->failed)
        return;
    const int length = 2 * (int)along->half;
    along->forward = FFTW(plan_dft_r2c_1d)(length, *along->padded, along->lines, FFTW_MEASURE);
    along->backward = FFTW(plan_dft_c2r_1d)(length, along->lines, *along->result, FFTW_MEASURE);
    memset(along->padded, 0, (size_t)length * sizeof(real));
}

static void share_out(state *c) {
    int64_t first_slice = 0;
    fft_convolution_slab(c->comm, c->outer.cells, &first_slice, &c->slices);
    fft_convolution_slab(c->comm, c->last.length, &c->first_frequency, &c->frequencies);
    c->slab = (c->outer.cells + c->ranks - 1) / c->ranks;
    c->band = (c->last.length + c->ranks - 1) / c->ranks;
    c->component_pitch = c->slab * c->middle.cells + SKEW;
    c->pitch = c->rows * c->component_pitch;
}

static void take_arrays(state *c) {
    const int64_t reals = 2 * c->pitch * c->band * c->ranks;
    c->by_slice = take(c, reals);
    c->by_frequency = c->ranks > 1 ? take(c, reals) : c->by_slice;
    c->plane_size = c->middle.length * (c->outer.cells + SKEW);
    c->plane = take(c, 2 * c->plane_size * c->rows);
    int64_t pieces = 0;
    for (int64_t k = 0; k < c->frequencies; k++)
        pieces += twin_of(c, k) >= k;
    c->spectrum = take(c, pieces * spectrum_lines(c) * spectrum_line_size(c));
}

static transform plan_transpose(state *c, pair *from, pair *to) {
    transform plan = FFTW(mpi_plan_many_transpose)(
        c->ranks, c->ranks, 2 * c->pitch * c->band, 1, 1, *from, *to, c->comm,
        FFTW_MEASURE | FFTW_DESTROY_INPUT | FFTW_MPI_TRANSPOSED_IN | FFTW_MPI_TRANSPOSED_OUT);
    c->failed |= !plan;
    return plan;
}

static bool on_any_rank(MPI_Comm comm, bool here) {
    int any = here;
    MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, comm);
    return any || here;
}

static void destroy(fft_convolution *convolution) {
    state *c = (state *)convolution;
    const transform plans[] = {c->last.forward,   c->last.backward,  c->to_frequencies,
                               c->to_slices,      c->outer.forward,  c->outer.backward,
                               c->middle.forward, c->middle.backward};
    for (size_t i = 0; i < sizeof plans / sizeof(transform); i++)
        if (plans[i])
            FFTW(destroy_plan)(plans[i]);
    for (int i = 0; i < c->array_count; i++)
        free(c->arrays[i]);
    free(c);
}

static fft_convolution *create(MPI_Comm comm, int dim, const int64_t *shape, fft_form form,
                               fft_kernel_fn kernel, const void *context) {
    state *c = malloc(sizeof *c);
    if (on_any_rank(comm, !c)) {
        free(c);
        return NULL;
    }
    *c = (state){.base = {&IN_PRECISION(fft_precision)}, .comm = comm, .dim = dim, .form = form};
    c->rows = fft_rows(form.symmetry, dim);
    c->columns = fft_columns(form.symmetry, dim);
    FFTW(mpi_init)();
    MPI_Comm_size(comm, &c->ranks);
    plan_complex_axis(c, shape[0], &c->outer);
    plan_complex_axis(c, dim == 3 ? shape[1] : 1, &c->middle);
    if (form.is_complex)
        plan_complex_axis(c, shape[dim - 1], &c->last);
    else
        plan_real_axis(c, shape[dim - 1], &c->last);
    share_out(c);
    take_arrays(c);
    c->failed = c->failed || !IN_PRECISION(fft_transform_kernel)(c, kernel, context);
    if (!on_any_rank(comm, c->failed) && c->ranks > 1) {
        c->to_frequencies = plan_transpose(c, c->by_slice, c->by_frequency);
        c->to_slices = plan_transpose(c, c->by_frequency, c->by_slice);
    }
    if (on_any_rank(comm, c->failed)) {
        destroy(&c->base);
        return NULL;
    }
    return &c->base;
}

const fft_precision IN_PRECISION(fft_precision) = {create, destroy, IN_PRECISION(fft_apply)};
