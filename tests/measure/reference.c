#include "measure/reference.h"

#include <fftw3.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

/* A cell of the box. */
typedef struct site {
    int64_t place, padded_place;
    double left, right;
    double complex diagonal;
} site;

struct reference {
    bool real;
    int64_t size, count; /* of the grid, and of the box */
    site *sites;
    double complex *entries; /* off the diagonal; NULL for a convolution */
    htlr_region padded;
    double complex *symbol, *work;
    fftw_plan forward, backward;
};

static void *zeros(int64_t count, size_t size) {
    void *array = calloc(count + 1, size);
    if (!array)
        abort();
    return array;
}

int zero_diagonal(void *context, int dim, int64_t count, const double *x, const double *sides,
                  double *values) {
    const trial *t = context;
    (void)dim, (void)x, (void)sides;
    for (int64_t i = 0; i < count * (t->declarations & COMPLEX ? 2 : 1); i++)
        values[i] = 0;
    return 0;
}

static struct {
    const trial *trial;
    htlr_region offsets;
    double *entries;
} table;

static double complex from_table(int dim, const double x[3], const double y[3]) {
    htlr_index offset = {{0}};
    double volume = 1;
    for (int axis = 0; axis < dim && axis < 3; axis++) {
        offset.at[axis] = llround((x[axis] - y[axis]) / trial_step(table.trial, axis));
        volume *= trial_step(table.trial, axis);
    }
    const int64_t place = htlr_region_place(&table.offsets, offset);
    return (table.trial->declarations & COMPLEX
                ? table.entries[2 * place] + I * table.entries[2 * place + 1]
                : table.entries[place]) /
           volume;
}

factors tabulated_factors(const trial *t, htlr_operator *op) {
    const htlr_region grid = trial_cells(t);
    table.trial = t;
    table.offsets = grid;
    for (int axis = 0; axis < 3; axis++)
        table.offsets.lower[axis] = 1 - grid.upper[axis];
    const int64_t count = htlr_region_size(&table.offsets);
    int64_t *rows = zeros(2 * count, sizeof *rows), *columns = rows + count;
    for (int64_t i = 0; i < count; i++) {
        const htlr_index offset = htlr_region_index(&table.offsets, i);
        htlr_index source;
        for (int axis = 0; axis < 3; axis++)
            source.at[axis] = htlr_max(-offset.at[axis], 0);
        rows[i] = htlr_region_place(&grid, htlr_moved(source, offset));
        columns[i] = htlr_region_place(&grid, source);
    }
    free(table.entries);
    table.entries = zeros(2 * count, sizeof *table.entries);
    assert_ok(htlr_operator_entries(op, count, rows, columns, table.entries));
    free(rows);
    return (factors){.middle = from_table};
}

/* A power of two, or 5, 6 or 7 eighths of one. */
static int fast_length(int64_t least) {
    int length = 1;
    while (length < least)
        length *= 2;
    for (int eighths = 5; length >= 8 && eighths < 8; eighths++)
        if (length / 8 * eighths >= least)
            return length / 8 * eighths;
    return length;
}

static void transform_kernel(const trial *t, formula middle, const htlr_region *cells,
                             reference *k) {
    const int dim = trial_dim(t);
    int lengths[3];
    double steps[3] = {0}, scale = 1;
    htlr_region offsets;
    for (int axis = 0; axis < 3; axis++) {
        offsets.upper[axis] = htlr_region_side(cells, axis);
        offsets.lower[axis] = 1 - offsets.upper[axis];
        k->padded.upper[axis] = lengths[axis] = fast_length(htlr_region_side(&offsets, axis));
        steps[axis] = axis < dim ? trial_step(t, axis) : 1;
        scale *= steps[axis] / lengths[axis];
    }
    k->symbol = zeros(htlr_region_size(&k->padded), sizeof *k->symbol);
    k->work = zeros(htlr_region_size(&k->padded), sizeof *k->work);
    k->forward = fftw_plan_dft(dim, lengths, k->work, k->work, FFTW_FORWARD, FFTW_ESTIMATE);
    k->backward = fftw_plan_dft(dim, lengths, k->work, k->work, FFTW_BACKWARD, FFTW_ESTIMATE);
    htlr_index offset = htlr_region_index(&offsets, 0);
    do {
        htlr_index wrapped;
        double difference[3];
        for (int axis = 0; axis < 3; axis++) {
            difference[axis] = (double)offset.at[axis] * steps[axis];
            wrapped.at[axis] = offset.at[axis] + (offset.at[axis] < 0 ? lengths[axis] : 0);
        }
        if (!htlr_is_zero(offset))
            k->work[htlr_region_place(&k->padded, wrapped)] =
                scale * middle(dim, difference, (double[3]){0});
    } while (htlr_region_advance(&offsets, &offset));
    fftw_execute(k->forward);
    memcpy(k->symbol, k->work, htlr_region_size(&k->padded) * sizeof *k->work);
}

reference *reference_create(const trial *t, factors kernel, const htlr_region *cells,
                            const double complex *diagonal) {
    const htlr_region grid = trial_cells(t);
    reference *k = zeros(1, sizeof *k);
    k->real = !(t->declarations & COMPLEX);
    k->size = trial_size(t);
    k->count = htlr_region_size(cells);
    k->sites = zeros(k->count, sizeof *k->sites);
    if (kernel.middle)
        transform_kernel(t, kernel.middle, cells, k);
    else
        k->entries = zeros(k->count * k->count, sizeof *k->entries);
    htlr_index cell = htlr_region_index(cells, 0);
    const htlr_index to_corner = htlr_negated(cell);
    for (int64_t i = 0; i < k->count; i++, htlr_region_advance(cells, &cell)) {
        const int64_t place = htlr_region_place(&grid, cell);
        double point[3];
        trial_point(t, place, point);
        k->sites[i] = (site){place, htlr_region_place(&k->padded, htlr_moved(cell, to_corner)),
                             kernel.left ? kernel.left(point) : 1,
                             kernel.right ? kernel.right(point) : 1, diagonal[place]};
    }
    for (int64_t i = 0; k->entries && i < k->count; i++)
        for (int64_t j = 0; j < k->count; j++)
            k->entries[i * k->count + j] =
                i == j ? 0 : trial_entry(t, k->sites[i].place, k->sites[j].place);
    return k;
}

void reference_destroy(reference *k) {
    if (!k->entries) {
        fftw_destroy_plan(k->forward);
        fftw_destroy_plan(k->backward);
    }
    free(k->symbol);
    free(k->work);
    free(k->entries);
    free(k->sites);
    free(k);
}

static void convolve(const reference *k, bool adjoint, const double complex *x, double complex *y) {
    const int64_t padded = htlr_region_size(&k->padded);
    memset(k->work, 0, padded * sizeof *k->work);
    for (const site *s = k->sites; s < k->sites + k->count; s++)
        k->work[s->padded_place] = (adjoint ? s->left : s->right) * x[s->place];
    fftw_execute(k->forward);
    for (int64_t i = 0; i < padded; i++)
        k->work[i] *= adjoint ? conj(k->symbol[i]) : k->symbol[i];
    fftw_execute(k->backward);
    for (const site *s = k->sites; s < k->sites + k->count; s++)
        y[s->place] = (adjoint ? s->right : s->left) * k->work[s->padded_place];
}

static void sum_directly(const reference *k, bool adjoint, const double complex *x,
                         double complex *y) {
    const double complex *entry = k->entries;
    for (const site *row = k->sites; row < k->sites + k->count; row++)
        for (const site *column = k->sites; column < k->sites + k->count; column++, entry++)
            if (adjoint)
                y[column->place] += conj(*entry) * x[row->place];
            else
                y[row->place] += *entry * x[column->place];
}

double complex *reference_product(const reference *k, htlr_mode mode, const double complex *x) {
    const bool adjoint = mode == HTLR_ADJOINT;
    double complex *y = zeros(k->size, sizeof *y);
    (k->entries ? sum_directly : convolve)(k, adjoint, x, y);
    for (const site *s = k->sites; s < k->sites + k->count; s++) {
        y[s->place] += (adjoint ? conj(s->diagonal) : s->diagonal) * x[s->place];
        y[s->place] = k->real ? creal(y[s->place]) : y[s->place];
    }
    return y;
}

double vector_norm(int64_t count, const double complex *x) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += creal(x[i]) * creal(x[i]) + cimag(x[i]) * cimag(x[i]);
    return sqrt(sum);
}

/* The lengths of the successive vectors are the off-diagonal of a tridiagonal matrix, whose
 * eigenvalues approach the singular values and their negatives. */
double two_norm(const reference *k, htlr_operator *op, MPI_Comm comm, int steps,
                const double complex *start) {
    enum { MOST = 64 };
    double lengths[MOST] = {0}, values[MOST] = {0}, vectors[MOST * MOST];
    double complex *before = zeros(k->size, sizeof *before), *x = zeros(k->size, sizeof *x);
    double length = vector_norm(k->size, start);
    int done = 0;
    assert_in_range(2 * steps, 2, MOST - 1);
    memcpy(x, start, k->size * sizeof *x);
    for (; done < 2 * steps && length > 1e-8 * lengths[0]; done++) {
        const htlr_mode mode = done % 2 ? HTLR_ADJOINT : HTLR_FORWARD;
        for (int64_t i = 0; i < k->size; i++)
            x[i] /= length;
        double complex *next = reference_product(k, mode, x);
        double complex *built = op ? whole_product(op, comm, mode, 1, x) : NULL;
        for (int64_t i = 0; i < k->size; i++)
            next[i] -= length * before[i] + (built ? built[i] : 0);
        lengths[done] = length = vector_norm(k->size, next);
        free(built);
        free(before);
        before = x;
        x = next;
    }
    free(before);
    free(x);
    assert_ok(htlr_tridiagonal_eigen(done + 1, values, lengths, vectors));
    return values[done];
}
