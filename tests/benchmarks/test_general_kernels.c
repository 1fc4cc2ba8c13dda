/* The benchmark's general kernels are what they claim to be. */
#include <math.h>

#include "base/numbers.h"
#include "general_kernels.h"
#include "support/harness.h"

enum { PAIRS = 20 };

typedef struct points {
    int dim;
    double x[3], y[3], r;
} points;

/* In 2D for even i, and else in 3D. */
static points pair_of(int i) {
    points p = {.dim = 2 + i % 2};
    for (int k = 0; k < p.dim; k++) {
        p.x[k] = htlr_random_uniform(1, 3 * i + k);
        p.y[k] = htlr_random_uniform(2, 3 * i + k);
        p.r = hypot(p.r, p.x[k] - p.y[k]);
    }
    return p;
}

static double value(const compared_kernel *kernel, int dim, const double *x, const double *y) {
    double result = NAN;
    assert_int_equal(kernel->callback(NULL, dim, 1, x, y, &result), 0);
    return result;
}

static void no_fft_can_apply_them(void **state) {
    (void)state;
    const compared_kernel *kernels[] = {&decay_kernel,      &scaled_kernel,   &bump_kernel,
                                        &screened_kernel,   &power_kernel,    &paciorek_kernel,
                                        &wavy_kernel,       &rotating_kernel, &transfer_kernel,
                                        &half_space_kernel, &jump_kernel,     NULL};
    const double x[] = {0.4, 0.5, 0.45}, y[] = {0.5, 0.4, 0.35};
    const double moved_x[] = {0.8, 0.8, 0.75}, moved_y[] = {0.9, 0.7, 0.65};
    for (const compared_kernel **k = kernels; *k; k++) {
        assert_int_equal((*k)->declarations, 0);
        for (int dim = 2; dim <= 3; dim++)
            assert_true(fabs(value(*k, dim, moved_x, moved_y) / value(*k, dim, x, y) - 1) > 0.01);
    }
}

static void half_space_adds_the_mirror_image(void **state) {
    (void)state;
    for (int i = 0; i < PAIRS; i++) {
        const points p = pair_of(i);
        double image = p.x[p.dim - 1] + p.y[p.dim - 1];
        for (int k = 0; k < p.dim - 1; k++)
            image = hypot(image, p.x[k] - p.y[k]);
        const double expected =
            p.dim == 2 ? -log(p.r * image) / (2 * M_PI) : (1 / p.r + 1 / image) / (4 * M_PI);
        assert_at_most(fabs(value(&half_space_kernel, p.dim, p.x, p.y) - expected), 1e-14);
    }
}

static void optical_depth_equals_the_midpoint_rule(void **state) {
    (void)state;
    enum { STEPS = 10000 };
    for (int i = 0; i < PAIRS; i++) {
        const points p = pair_of(i);
        double depth = 0, z[3];
        for (int step = 0; step < STEPS; step++) {
            for (int k = 0; k < 3; k++)
                z[k] = p.y[k] + (step + 0.5) / STEPS * (p.x[k] - p.y[k]);
            depth += (3 + 2 * sin(2 * M_PI * z[0] + 1) * cos(M_PI * (z[1] + z[2]))) * p.r / STEPS;
        }
        const double attenuation = value(&transfer_kernel, p.dim, p.x, p.y) * pow(p.r, p.dim - 1);
        assert_at_most(fabs(log(attenuation) + depth), 1e-7);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(no_fft_can_apply_them),
                                       cmocka_unit_test(half_space_adds_the_mirror_image),
                                       cmocka_unit_test(optical_depth_equals_the_midpoint_rule)};
    return RUN_ON_ALL_RANKS(tests);
}
