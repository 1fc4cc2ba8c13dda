/* The FFT baseline against direct sums. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "fftw_convolution.h"
#include "support/harness.h"

enum { MAX_CELLS = 2048 };

typedef struct kernel_shape {
    int dim;
    double shift; /* along the first and last axes; 0 makes the kernel even */
} kernel_shape;

static double kernel(void *context, const int64_t *offset) {
    const kernel_shape *form = context;
    double sum = 1;
    for (int k = 0; k < form->dim; k++) {
        const double along = (double)offset[k] - (k == 0 || k == form->dim - 1 ? form->shift : 0);
        sum += (k + 1) * along * along;
    }
    return 1 / sqrt(sum);
}

static double direct_sum(kernel_shape *form, const int64_t *shape, int64_t cells, int64_t row) {
    double sum = 0;
    for (int64_t column = 0; column < cells; column++) {
        int64_t offset[3] = {0}, i = row, j = column;
        for (int k = form->dim - 1; k >= 0; i /= shape[k], j /= shape[k], k--)
            offset[k] = i % shape[k] - j % shape[k];
        sum += kernel(form, offset) * (htlr_random_uniform(1, (uint64_t)column) - 0.5);
    }
    return sum;
}

static void compare(kernel_shape form, const int64_t *shape) {
    const int64_t slice = shape[1] * (form.dim == 3 ? shape[2] : 1);
    fft_convolution *fft = fft_convolution_create(MPI_COMM_WORLD, form.dim, shape, kernel, &form);
    assert_non_null(fft);
    int64_t first = 0, count = 0, all = 0;
    fft_convolution_slab(fft, &first, &count);
    MPI_Allreduce(&count, &all, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
    assert_int_equal(all, shape[0]);

    double x[MAX_CELLS] = {0}, y[MAX_CELLS] = {0};
    for (int64_t i = 0; i < count * slice; i++)
        x[i] = htlr_random_uniform(1, (uint64_t)(first * slice + i)) - 0.5;
    fft_convolution_apply(fft, x, y);
    fft_convolution_apply(fft, x, x); /* the padding must have stayed zero */
    for (int64_t i = 0; i < count * slice; i++) {
        const double expected = direct_sum(&form, shape, shape[0] * slice, first * slice + i);
        assert_at_most(fabs(y[i] - expected), 1e-13);
        assert_at_most(fabs(x[i] - expected), 1e-13);
    }
    fft_convolution_destroy(fft);
}

static void equals_direct_sums(void **state) {
    (void)state;
    static const int64_t shapes[][3] = {{32, 16, 0}, {37, 11, 0}, {1, 1, 0},  {2, 45, 0},
                                        {8, 8, 8},   {19, 5, 11}, {3, 13, 1}, {1, 1, 2}};
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        compare((kernel_shape){shapes[i][2] ? 3 : 2, 0}, shapes[i]);
        compare((kernel_shape){shapes[i][2] ? 3 : 2, 1.3}, shapes[i]);
    }
}

static void refuses_impossible_shapes(void **state) {
    (void)state;
    const int64_t shape[3] = {4, 4, 0};
    assert_null(fft_convolution_create(MPI_COMM_WORLD, 1, shape, kernel, NULL));
    assert_null(fft_convolution_create(MPI_COMM_WORLD, 3, shape, kernel, NULL));
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(equals_direct_sums),
                                       cmocka_unit_test(refuses_impossible_shapes)};
    return RUN_ON_ALL_RANKS(tests);
}
