/* General kernels whose support ends within a few cells of a seam between clusters. */
#include <math.h>
#include <stdlib.h>

#include "support/trial.h"

/* The cells are unit cubes. No radius is the distance of two. */
static double radius;

static double complex ball(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return distance(x, y) < radius;
}

static double complex hat(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return fmax(radius - distance(x, y), 0) * (1 + 0.01 * x[0]);
}

static double complex step_on_a_smooth_kernel(int dim, const double x[3], const double y[3]) {
    return 1 + 0.001 * y[0] + ball(dim, x, y);
}

/* Away from x = y, and on one side of it. */
static double complex spot(int dim, const double x[3], const double y[3]) {
    const double centre[3] = {y[0] - 15, y[1] + (dim > 1), y[2]};
    return ball(dim, x, centre);
}

/* Only the rows about x1 = 64 reach past their neighbours in the next cluster. */
static double complex bulge(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return distance(x, y) < radius + 17 * exp(-pow((x[0] - 64) / 3, 2));
}

static void check_product(const int64_t shape[3], formula kernel, unsigned declarations) {
    enum { VECTORS = 2 };
    const trial t = {{shape[0], shape[1], shape[2]},
                     .upper = {(double)shape[0], (double)shape[1], (double)shape[2]},
                     kernel,
                     NULL,
                     declarations,
                     1e-6,
                     .rough_diagonal = true};
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double complex *x = normal_vectors(&t, VECTORS, 1);
    double complex *got = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    double complex *expected = direct_product(&t, op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    assert_at_most(relative_error(VECTORS * trial_size(&t), got, expected), t.tolerance);
    htlr_operator_destroy(op);
    free(x);
    free(got);
    free(expected);
}

static void on_a_line(void **state) {
    (void)state;
    const formula kernels[] = {ball, hat, step_on_a_smooth_kernel, spot, bulge};
    const double radii[] = {1.5, 3.5, 17.5, 33.5, 62.5};
    for (int i = 0; i < 25; i++) {
        radius = radii[i % 5];
        check_product((int64_t[3]){100}, kernels[i / 5], 0);
        check_product((int64_t[3]){700}, kernels[i / 5], kernels[i / 5] == ball ? SYMMETRIC : 0);
    }
}

static void in_a_plane(void **state) {
    (void)state;
    const formula kernels[] = {ball, hat, step_on_a_smooth_kernel, spot, bulge};
    for (int i = 0; i < 10; i++) {
        radius = i % 2 ? 5.2 : 1.2;
        check_product((int64_t[3]){100, 12}, kernels[i / 2], 0);
    }
}

static void in_space(void **state) {
    (void)state;
    radius = 1.2;
    check_product((int64_t[3]){70, 5, 4}, ball, SYMMETRIC);
    check_product((int64_t[3]){70, 5, 4}, spot, 0);
    radius = 1.8;
    check_product((int64_t[3]){18, 10, 9}, hat, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(on_a_line), cmocka_unit_test(in_a_plane),
                                       cmocka_unit_test(in_space)};
    return RUN_ON_ALL_RANKS(tests);
}
