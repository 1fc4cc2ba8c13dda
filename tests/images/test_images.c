/* Sums over images, against Madelung's constants, closed forms and plain sums. */
#include <math.h>

#include "images/images.h"
#include "support/harness.h"

typedef struct lattice {
    htlr_arena arena;
    htlr_images images;
} lattice;

static htlr_kernel named(const char *name, int dim) {
    htlr_kernel kernel;
    assert_ok(htlr_kernel_builtin(name, dim, &kernel));
    return kernel;
}

static htlr_status make(htlr_kernel kernel, const double periods[3], double open, lattice *l) {
    htlr_image_request request = {.nearest = {1, 1, 1}, .tolerance = 1e-12, .spacing = 0.01};
    for (int k = 0; k < 3; k++) {
        request.periods[k] = periods[k];
        request.spans[k] = periods[k] > 0 ? periods[k] : open;
    }
    htlr_arena_release(&l->arena);
    return htlr_images_create(&kernel, &request, &l->arena, &l->images);
}

/* One plane of the whole sum. */
static double whole(const lattice *l, int plane, double x, double y, double z) {
    const double d[] = {x, y, z};
    double values[HTLR_MAX_PLANES];
    assert_ok(htlr_images_evaluate(&l->images, 1, d, values));
    assert_ok(htlr_add_images(&l->images.kernel, &l->images.cell, NULL, l->images.cell.nearest, 1,
                              d, values));
    return values[plane];
}

static void madelung_constants(void **state) {
    const double constants[] = {2 * M_LN2, 1.6155426267128247, 1.7475645946331822};
    lattice l = {0};
    (void)state;
    for (int axes = 1; axes <= 3; axes++) {
        double sum = 0;
        assert_ok(
            make(named("laplace", 3), (double[]){2, axes > 1 ? 2 : 0, axes > 2 ? 2 : 0}, 1, &l));
        for (int i = 0; i < 1 << axes; i++)
            sum += (__builtin_parity(i) ? -1 : 1) * whole(&l, 0, i & 1, i >> 1 & 1, i >> 2);
        assert_at_most(fabs(4 * M_PI * sum + constants[axes - 1]), 1e-11);
    }
    assert_at_most(fabs(8 * M_PI * whole(&l, 0, 0, 0, 0) + 2.8372974794806196), 1e-11);
    assert_ok(make(named("stokes", 3), (double[]){1, 1, 1}, 0, &l)); /* Hasimoto's drag */
    assert_at_most(fabs(6 * M_PI * whole(&l, 4, 0, 0, 0) + 2.8372974794806196), 1e-11);
    htlr_arena_release(&l.arena);
}

/* Many periods away along the open axes, only the mean is left. */
static void means_are_the_kernels_of_the_open_axes(void **state) {
    const char *names[] = {"laplace", "laplace-gradient", "laplace-hessian", "stokes"};
    lattice l = {0};
    (void)state;
    for (int i = 0; i < 4; i++)
        for (int dim = 2; dim <= 3; dim++)
            for (int open = 1; open < dim; open++) {
                const htlr_kernel low = named(names[i], open), kernel = named(names[i], dim);
                const htlr_block_shape shape = htlr_kernel_shape(&low);
                const double d[] = {-4.1, 3.3, 0.2};
                double values[9];
                assert_ok(make(kernel, (double[]){0, open > 1 ? 0 : 0.7, 0.5}, 5, &l));
                assert_ok(htlr_kernel_evaluate(&low, 1, d, (double[]){0, 0}, values));
                const double volume = (open > 1 ? 1 : 0.7) * (dim > 2 ? 0.5 : 1);
                for (int j = 0; j < htlr_numbers(shape); j++)
                    assert_at_most(
                        fabs(volume * whole(&l,
                                            j / shape.columns * kernel.columns + j % shape.columns,
                                            d[0], open > 1 ? d[1] : 0.1, d[2]) -
                             values[j]),
                        1e-11);
            }
    /* Flow along a sheet of forces */
    assert_at_most(fabs(whole(&l, 8, 3, 4, 0.1) * 0.5 + log(5) / (2 * M_PI)), 1e-11);
    htlr_arena_release(&l.arena);
}

static void closed_forms(void **state) {
    lattice l = {0};
    (void)state;
    assert_ok(make(named("laplace", 1), (double[]){3, 0, 0}, 0, &l));
    assert_at_most(fabs(whole(&l, 0, -1.2, 0, 0) - 1.5 * (0.16 - 0.4 + 1.0 / 6)), 1e-12);
    assert_ok(make(named("laplace", 2), (double[]){2 * M_PI, 0, 0}, 2, &l));
    assert_at_most(fabs(whole(&l, 0, 5, -0.4, 0) + log(2 * cosh(0.4) - 2 * cos(5)) / (4 * M_PI)),
                   1e-12);
    assert_ok(make(named("yukawa:kappa=0.01", 1), (double[]){1, 0, 0}, 0, &l));
    assert_at_most(fabs(whole(&l, 0, 0.3, 0, 0) * 0.02 * sinh(0.005) / cosh(0.002) - 1), 1e-11);
    htlr_arena_release(&l.arena);
}

static int inverse_square(void *context, int dim, int64_t count, const double *x, const double *y,
                          double *values) {
    (void)context, (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = 1 / (pow(x[i] - y[i] - 0.1, 2) + 0.25);
    return 0;
}

static int cone(void *context, int dim, int64_t count, const double *x, const double *y,
                double *values) {
    (void)context, (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = fmax(2.3 - hypot(x[i] - y[i], x[count + i] - y[count + i]), 0);
    return 0;
}

/* It is zero near the origin, and at every probe of a parity. */
static int distant_bump(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    (void)context, (void)dim;
    for (int64_t i = 0; i < count; i++)
        values[i] = fmax(0.2 - hypot(x[i] - y[i] - 2.9, x[count + i] - y[count + i] + 0.7), 0);
    return 0;
}

static htlr_kernel own(int dim, htlr_kernel_fn callback) {
    return (htlr_kernel){
        .dim = dim, .declarations = HTLR_KERNEL_TRANSLATION_INVARIANT, .callback = callback};
}

static void a_slow_tail_without_parity(void **state) {
    lattice l = {0};
    (void)state;
    assert_ok(make(own(1, inverse_square), (double[]){1, 0, 0}, 0, &l));
    assert_at_most(
        fabs(whole(&l, 0, -0.7, 0, 0) - 2 * M_PI * sinh(M_PI) / (cosh(M_PI) - cos(2 * M_PI * 0.8))),
        2e-11);
    htlr_arena_release(&l.arena);
}

static void a_feature_many_short_periods_away(void **state) {
    lattice l = {0};
    (void)state;
    assert_ok(make(own(2, distant_bump), (double[]){0.3, 1, 0}, 0, &l));
    assert_at_most(fabs(whole(&l, 0, 0.2, 0.3, 0) - 0.2), 1e-12);
    htlr_arena_release(&l.arena);
}

static void plain_sums(void **state) {
    const struct {
        htlr_kernel kernel;
        double periods[3];
        int64_t reach[3];
    } cases[] = {{named("yukawa:kappa=4", 3), {1, 1.3, 0.9}, {9, 8, 10}},
                 {named("maxwell:k=3+2i", 3), {0, 0.4, 0}, {0, 45, 0}},
                 {named("gaussian:sigma=0.8", 2), {0.1, 2, 0}, {0, 80, 5}},
                 {named("yukawa:kappa=5", 2), {0.03, 0.4, 0}, {0, 220, 18}},
                 {named("helmholtz:k=9+0.1i", 3), {1, 0, 0}, {350, 0, 0}},
                 {own(2, cone), {1, 1, 0}, {0, 5, 5}}};
    lattice l = {0};
    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const double d[] = {0.025, -0.35, 0.6};
        double plain[HTLR_MAX_PLANES] = {0};
        assert_ok(make(cases[i].kernel, cases[i].periods, 1, &l));
        assert_ok(
            htlr_add_images(&cases[i].kernel, &l.images.cell, NULL, cases[i].reach, 1, d, plain));
        for (int plane = 0; plane < l.images.table.planes; plane++)
            assert_at_most(fabs(whole(&l, plane, d[0], d[1], d[2]) - plain[plane]),
                           1e-11 * htlr_entry_norm(htlr_kernel_shape(&cases[i].kernel), plain));
    }
    htlr_arena_release(&l.arena);
}

static void refusals(void **state) {
    htlr_kernel general = own(1, inverse_square);
    lattice l = {0};
    (void)state;
    general.declarations = 0;
    assert_refused(make(general, (double[]){1, 0, 0}, 0, &l), HTLR_ERROR_ARGUMENT,
                   "translation-invariant");
    assert_refused(make(named("helmholtz:k=3", 3), (double[]){1, 0, 0}, 1, &l), HTLR_ERROR_KERNEL,
                   "goes as r^-1.0");
    assert_refused(make(named("helmholtz:k=30+0.001i", 3), (double[]){1, 1, 0}, 1, &l),
                   HTLR_ERROR_ACCURACY, "oscillates");
    htlr_arena_release(&l.arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(madelung_constants),
                                       cmocka_unit_test(means_are_the_kernels_of_the_open_axes),
                                       cmocka_unit_test(closed_forms),
                                       cmocka_unit_test(a_slow_tail_without_parity),
                                       cmocka_unit_test(a_feature_many_short_periods_away),
                                       cmocka_unit_test(plain_sums),
                                       cmocka_unit_test(refusals)};
    return RUN_ON_ALL_RANKS(tests);
}
