/* Every form of the FFT baseline against direct sums. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "fftw_convolution.h"
#include "support/harness.h"

enum { MAX_REALS = 4096 };

typedef struct problem {
    int dim;
    const int64_t *shape;
    fft_form form;
} problem;

typedef union vector {
    float singles[MAX_REALS];
    double doubles[MAX_REALS];
} vector;

static double complex kernel(const void *context, const int64_t *offset, int row, int column) {
    const problem *p = context;
    double sum = 1;
    for (int k = 0; k < p->dim; k++) {
        const double along = (double)offset[k] - (p->form.symmetry == FFT_ASYMMETRIC ? 1.3 : 0);
        sum += (k + 1) * along * along;
    }
    if (p->form.symmetry == FFT_DYAD)
        return ((double)(offset[row] * offset[column]) / sum + (row == column)) /
               (sum + row + column);
    const double size = p->form.symmetry >= FFT_ODD ? (double)offset[row] / sum : 1 / sqrt(sum);
    return p->form.is_complex ? size * (1 + I * (1 - 3 / sum)) : size;
}

static double complex input(const problem *p, int64_t cell) {
    const double imaginary = p->form.is_complex ? htlr_random_uniform(2, (uint64_t)cell) - 0.5 : 0;
    return htlr_random_uniform(1, (uint64_t)cell) - 0.5 + I * imaginary;
}

static double complex direct_sum(const problem *p, int64_t cells, int64_t row) {
    const int rows = fft_rows(p->form.symmetry, p->dim),
              columns = fft_columns(p->form.symmetry, p->dim);
    double complex sum = 0;
    for (int64_t column = 0; column < cells * columns; column++) {
        int64_t offset[3] = {0}, i = row / rows, j = column / columns;
        for (int k = p->dim - 1; k >= 0; i /= p->shape[k], j /= p->shape[k], k--)
            offset[k] = i % p->shape[k] - j % p->shape[k];
        sum += kernel(p, offset, (int)(row % rows), (int)(column % columns)) * input(p, column);
    }
    return sum;
}

static void store(fft_form form, vector *v, int64_t i, double complex value) {
    for (int part = 0, reals = 1 + form.is_complex; part < reals; part++) {
        if (form.single)
            v->singles[reals * i + part] = (float)(part ? cimag(value) : creal(value));
        else
            v->doubles[reals * i + part] = part ? cimag(value) : creal(value);
    }
}

static double complex load(fft_form form, const vector *v, int64_t i) {
    if (!form.is_complex)
        return form.single ? v->singles[i] : v->doubles[i];
    return form.single ? v->singles[2 * i] + I * v->singles[2 * i + 1]
                       : v->doubles[2 * i] + I * v->doubles[2 * i + 1];
}

static void compare(const problem *p) {
    const int64_t *shape = p->shape, slice = shape[1] * (p->dim == 3 ? shape[2] : 1);
    fft_convolution *fft =
        fft_convolution_create(MPI_COMM_WORLD, p->dim, shape, p->form, kernel, p);
    assert_non_null(fft);
    int64_t first = 0, count = 0, all = 0;
    fft_convolution_slab(MPI_COMM_WORLD, shape[0], &first, &count);
    MPI_Allreduce(&count, &all, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
    assert_int_equal(all, shape[0]);

    vector x = {0}, y = {0};
    const int64_t inputs = slice * fft_columns(p->form.symmetry, p->dim),
                  outputs = slice * fft_rows(p->form.symmetry, p->dim);
    for (int64_t i = 0; i < count * inputs; i++)
        store(p->form, &x, i, input(p, first * inputs + i));
    fft_convolution_apply(fft, &x, &y);
    fft_convolution_apply(fft, &x, &x); /* the padding must have stayed zero */
    const double bound = p->form.single ? 5e-6 : 1e-13;
    for (int64_t i = 0; i < count * outputs; i++) {
        const double complex expected = direct_sum(p, shape[0] * slice, first * outputs + i);
        assert_at_most(cabs(load(p->form, &y, i) - expected), bound);
        assert_at_most(cabs(load(p->form, &x, i) - expected), bound);
    }
    fft_convolution_destroy(fft);
}

static void equals_direct_sums(void **state) {
    (void)state;
    static const int64_t shapes[][3] = {{32, 16, 0}, {37, 11, 0}, {1, 1, 0},
                                        {2, 45, 0},  {270, 1, 0}, {8, 8, 8},
                                        {19, 5, 11}, {3, 13, 1},  {1, 1, 2}};
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++)
        for (fft_symmetry symmetry = FFT_ASYMMETRIC; symmetry <= FFT_DYAD; symmetry++)
            for (int kind = 0; kind < (symmetry < FFT_VECTOR ? 4 : 2); kind++)
                compare(
                    &(problem){shapes[i][2] ? 3 : 2, shapes[i], {kind % 2, kind / 2, symmetry}});
}

static void refuses_impossible_shapes(void **state) {
    (void)state;
    const int64_t shape[3] = {4, 4, 0};
    assert_null(fft_convolution_create(MPI_COMM_WORLD, 1, shape, (fft_form){0}, kernel, NULL));
    assert_null(fft_convolution_create(MPI_COMM_WORLD, 3, shape, (fft_form){0}, kernel, NULL));
    assert_null(fft_convolution_create(MPI_COMM_WORLD, 2, shape, (fft_form){false, true, FFT_DYAD},
                                       kernel, NULL));
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(equals_direct_sums),
                                       cmocka_unit_test(refuses_impossible_shapes)};
    return RUN_ON_ALL_RANKS(tests);
}
