#include "compare_runner.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "compare_memory.h"

/* The matrix kernels are averaged over cells, so a row of theirs takes seconds; as does one of
 * periodic points. */
enum { HUGE_PAGE = 2 << 20, CHECKED_ROWS = 50, CHECKED_SLOW_ROWS = 4 };

_Noreturn static void give_up(const char *why) {
    (void)fprintf(stderr, "htlr-compare: %s\n", why);
    MPI_Abort(MPI_COMM_WORLD, 1);
    abort();
}

void require(htlr_status status) {
    if (status != HTLR_OK)
        give_up(htlr_error_message());
}

double unknowns(const setting *s) {
    return pow((double)s->side, s->dim);
}

/* ---- Vectors ---- */

static void *resident_zeros(int64_t count, bool single) {
    const size_t bytes =
        (count * (single ? sizeof(float) : sizeof(double)) / HUGE_PAGE + 1) * HUGE_PAGE;
    void *values = aligned_alloc(HUGE_PAGE, bytes);
    if (!values)
        give_up("out of memory");
    (void)madvise(values, bytes, MADV_HUGEPAGE);
    return memset(values, 0, bytes);
}

/* Each call on a rank gives the same numbers. */
static void *normal_numbers(int64_t count, bool single) {
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    unsigned short seed[3] = {1, 2, (unsigned short)rank};
    void *values = resident_zeros(count, single);
    for (int64_t i = 0; i < count; i++) {
        const double radius = sqrt(-2 * log(1 - erand48(seed)));
        const double value = radius * cos(2 * M_PI * erand48(seed));
        if (single)
            ((float *)values)[i] = (float)value;
        else
            ((double *)values)[i] = value;
    }
    return values;
}

double *normal_vector(int64_t count) {
    return normal_numbers(count, false);
}

static void take_vectors(runner *r) {
    r->x = normal_numbers(r->reals, r->form.single);
    r->y = resident_zeros(r->reals, r->form.single);
}

static void local_range(MPI_Comm comm, const setting *s, int64_t *first, int64_t *count) {
    const int64_t slice = (int64_t)unknowns(s) / s->side;
    fft_convolution_slab(comm, s->side, first, count);
    *first *= slice;
    *count *= slice;
}

static runner with_vectors(MPI_Comm comm, const setting *s, bool single) {
    const compared_kernel *k = s->kernel;
    const bool is_complex = k->declarations & HTLR_KERNEL_COMPLEX;
    int64_t first = 0, count = 0;
    local_range(comm, s, &first, &count);
    runner r = {.comm = comm,
                .form = {single, is_complex, k->symmetry ? k->symmetry : FFT_EVEN},
                .vectors = 1,
                .reals = count * (1 + is_complex) * fft_rows(k->symmetry, s->dim)};
    take_vectors(&r);
    return r;
}

static htlr_scalar scalar_of(const runner *r) {
    return r->form.is_complex ? HTLR_COMPLEX : HTLR_REAL;
}

/* ---- The two sides ---- */

htlr_status multiply(const runner *r) {
    if (r->op)
        return htlr_apply_general(r->op, HTLR_FORWARD, scalar_of(r), r->vectors, NULL, r->x, NULL,
                                  r->y);
    fft_convolution_apply(r->fft, r->x, r->y);
    return HTLR_OK;
}

static void set_points(htlr_problem *problem, const setting *s, int64_t first, int64_t count) {
    unsigned short seed[3] = {3, 4, 5};
    double *points = resident_zeros(s->dim * count, false);
    for (int64_t i = -first; i < count; i++) {
        const double uniform[] = {erand48(seed), erand48(seed), erand48(seed), erand48(seed)};
        if (i >= 0)
            s->kernel->scatter(s->dim, uniform, points + i * s->dim);
    }
    require(htlr_problem_set_points(problem, s->dim, count, points, NULL));
    free(points);
}

static htlr_problem *describe(MPI_Comm comm, const setting *s, int threads) {
    const compared_kernel *k = s->kernel;
    int64_t first = 0, count = 0;
    local_range(comm, s, &first, &count);
    htlr_problem *problem = NULL;
    require(htlr_problem_create(&problem));
    require(htlr_problem_set_grid(problem, s->dim, (int64_t[]){s->side, s->side, s->side}));
    require(k->built_in
                ? htlr_problem_set_kernel(problem, k->built_in)
                : htlr_problem_set_kernel_callback(problem, k->callback, NULL, k->declarations));
    require(htlr_problem_set_tolerance(problem, s->tolerance));
    require(htlr_problem_set_quadrature(problem, k->quadrature));
    require(htlr_problem_set_threads(problem, threads));
    if (k->scatter)
        set_points(problem, s, first, count);
    else
        require(htlr_problem_set_local_range(problem, first, count));
    return problem;
}

bool start_htlr(MPI_Comm comm, const setting *s, int threads, runner *r) {
    return start_periodic(comm, s, threads, 0, r);
}

bool start_periodic(MPI_Comm comm, const setting *s, int threads, int axes, runner *r) {
    *r = with_vectors(comm, s, false);
    r->problem = describe(comm, s, threads);
    require(htlr_problem_set_periodic(r->problem, s->dim, (int[]){axes > 0, axes > 1, axes > 2}));
    r->sums_images = axes && s->kernel->scatter;
    MPI_Barrier(comm);
    const double before = memory_mark(), start = MPI_Wtime();
    htlr_status status = htlr_operator_create(comm, r->problem, &r->op);
    r->build_seconds = MPI_Wtime() - start;
    if (status == HTLR_OK)
        status = multiply(r);
    r->peak_bytes = memory_peak_since(comm, before);
    if (status != HTLR_OK)
        return false;
    require(htlr_operator_figure(r->op, HTLR_FIGURE_FLOPS, &r->flops));
    require(htlr_operator_figure(r->op, HTLR_FIGURE_OPERATOR_BYTES, &r->operator_bytes));
    require(htlr_operator_figure(r->op, HTLR_FIGURE_KERNEL_EVALUATIONS, &r->kernel_values));
    return true;
}

bool set_vectors(runner *r, int vectors) {
    free(r->x);
    free(r->y);
    r->reals = r->reals / r->vectors * vectors;
    r->vectors = vectors;
    r->seconds = 0;
    take_vectors(r);
    return multiply(r) == HTLR_OK;
}

typedef struct matrix {
    const setting *s;
    double volume; /* of a cell */
    double diagonal[2];
    htlr_operator *op;
} matrix;

/* No offset is negative. */
static double entry_of_htlr(const matrix *m, const int64_t *offset, int row, int column) {
    int64_t cell = 0;
    double value = 0;
    for (int k = 0; k < m->s->dim; k++)
        cell = cell * m->s->side + offset[k];
    require(htlr_operator_entries(m->op, 1, (int64_t[]){cell * htlr_operator_rows(m->op) + row},
                                  (int64_t[]){column}, &value));
    return value;
}

/* Of Laplace's gradient or Hessian. They are harmonic, so a mean over distant cubes is the value at
 * their centres, to fourth order. */
static double field_entry(const matrix *m, const int64_t *offset, double square, int row,
                          int column) {
    enum { DISTANT = 24 };
    const int dim = m->s->dim;
    const double decay = 1 / (dim == 2 ? 2 * M_PI * square : 4 * M_PI * square * sqrt(square));
    if (square < DISTANT * DISTANT)
        return entry_of_htlr(m, offset, row, column);
    if (m->s->kernel->symmetry == FFT_VECTOR)
        return -decay * (double)offset[row] / (double)m->s->side;
    return decay * (dim * (double)(offset[row] * offset[column]) / square - (row == column));
}

static double complex entry(const void *context, const int64_t *offset, int row, int column) {
    const matrix *m = context;

    const double h = 1 / (double)m->s->side;
    int64_t square = 0;
    for (int k = 0; k < m->s->dim; k++)
        square += offset[k] * offset[k];
    if (m->s->kernel->symmetry >= FFT_VECTOR)
        return field_entry(m, offset, (double)square, row, column);
    if (square == 0)
        return m->diagonal[0] + I * m->diagonal[1];
    return m->volume *
           m->s->kernel->closed_form(m->s->dim, h * sqrt((double)square), h * (double)offset[0]);
}

void start_fftw(MPI_Comm comm, const setting *s, bool single, htlr_operator *op, runner *r) {
    const int64_t shape[] = {s->side, s->side, s->side}, corner = 0;
    matrix m = {s, 1 / unknowns(s), {0, 0}, op};
    require(htlr_operator_entries(op, 1, &corner, &corner, m.diagonal));
    *r = with_vectors(comm, s, single);
    const double before = memory_mark();
    r->fft = fft_convolution_create(comm, s->dim, shape, r->form, entry, &m);
    if (!r->fft)
        give_up("FFTW is out of memory");
    require(multiply(r));
    r->peak_bytes = memory_peak_since(comm, before);
}

void release(int count, runner *runners) {
    for (runner *r = runners; r < runners + count; r++) {
        htlr_operator_destroy(r->op);
        htlr_problem_destroy(r->problem);
        fft_convolution_destroy(r->fft);
        free(r->x);
        free(r->y);
    }
}

/* ---- Results ---- */

double error_of(const runner *r, htlr_operator *op) {
    double error = 0, *wide = r->form.single ? resident_zeros(2 * r->reals, false) : NULL;
    for (int64_t i = 0; wide && i < r->reals; i++) {
        wide[i] = ((const float *)r->x)[i];
        wide[r->reals + i] = ((const float *)r->y)[i];
    }
    require(htlr_check(
        op, HTLR_FORWARD, scalar_of(r), r->vectors, wide ? wide : r->x,
        wide ? wide + r->reals : r->y,
        htlr_operator_rows(op) > 1 || r->sums_images ? CHECKED_SLOW_ROWS : CHECKED_ROWS, &error));
    free(wide);
    return error;
}
