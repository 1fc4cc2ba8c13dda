/* Cell integrals against closed forms. */
#include <math.h>

#include "cell/cell_integral.h"
#include "support/harness.h"

typedef struct shape {
    double (*profile)(double r, double parameter);
    double parameter;
    bool varies; /* has the factor 1 + x1 */
} shape;

static double power(double r, double exponent) {
    return pow(r, -exponent);
}

static double logarithm(double r, double unused) {
    (void)unused;
    return -log(r);
}

static double bell(double r, double sigma) {
    return exp(-r * r / (2 * sigma * sigma));
}

static double noise(double r, double frequency) {
    return r < 0.3 || fmod(frequency * r * r, 1) < 0.5;
}

static double decay(double r, double length) {
    return exp(-r / length);
}

/* Fails at x = y. */
static int evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    const shape *s = context;
    for (int64_t i = 0; i < count; i++) {
        double square = 0;
        for (int k = 0; k < dim; k++)
            square += pow(x[k * count + i] - y[k * count + i], 2);
        if (square == 0)
            return 1;
        values[i] = s->profile(sqrt(square), s->parameter) * (s->varies ? 1 + x[i] : 1);
    }
    return 0;
}

static htlr_kernel kernel_of(int dim, shape *s) {
    return (htlr_kernel){.dim = dim,
                         .declarations = s->varies ? 0 : HTLR_KERNEL_TRANSLATION_INVARIANT,
                         .callback = evaluate,
                         .context = s};
}

/* Eight cells along each axis. A side of 0 stands for an axis that is not there. */
static htlr_grid grid_of(double a, double b, double c) {
    htlr_grid grid = {.dim = 1 + (a > 0) + (b > 0), .cells = {a > 0 ? 8 : 1, b > 0 ? 8 : 1, 8}};
    grid.step[0] = a > 0 ? a : 1;
    grid.step[1] = b > 0 ? b : 1;
    grid.step[2] = c;
    return grid;
}

/* Over a cell inside the grid, less the factor 1 + x1 of a kernel that varies. */
static double integrate(htlr_kernel kernel, htlr_grid grid, double allowance, int64_t *cost) {
    const htlr_index cell = {{grid.cells[0] / 3, grid.cells[1] / 3, 2}};
    htlr_cell_rule *rule = NULL;
    double value[2] = {0};
    assert_ok(htlr_cell_rule_create(&kernel, &grid, allowance, &rule));
    assert_ok(htlr_cell_integrals(rule, 1, &cell, value));
    if (cost)
        *cost = htlr_cell_rule_cost(rule);
    htlr_cell_rule_destroy(rule);
    if (htlr_kernel_is(&kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        return value[0];
    return value[0] / (1 + htlr_grid_coordinate(&grid, htlr_grid_first_axis(&grid), 2));
}

static double error_of(shape s, htlr_grid grid, double exact) {
    return fabs(integrate(kernel_of(grid.dim, &s), grid, 0, NULL) / exact - 1);
}

static double error_of_builtin(const char *name, htlr_grid grid, double exact) {
    htlr_kernel kernel;
    assert_ok(htlr_kernel_builtin(name, grid.dim, &kernel));
    return fabs(integrate(kernel, grid, 0, NULL) / exact - 1);
}

/* Of -log r over a rectangle, and of 1 / r over a cuboid, about the centre. */
static double rectangle_potential(double a, double b) {
    return a * b * (1.5 - log(hypot(a, b) / 2)) - (a * a * atan(b / a) + b * b * atan(a / b)) / 2;
}

static double cuboid_potential(const double sides[3]) {
    const long double r = hypotl(hypotl(sides[0], sides[1]), sides[2]);
    long double sum = 0;
    for (int k = 0; k < 3; k++) {
        const long double a = sides[k], b = sides[(k + 1) % 3], c = sides[(k + 2) % 3];
        sum += 2 * b * c * asinhl(a / hypotl(b, c)) - a * a * atanl(b * c / (a * r));
    }
    return (double)sum;
}

static void laplace_has_its_known_means(void **state) {
    const double h = 1.0 / 64;
    (void)state;
    assert_at_most(error_of_builtin("laplace", grid_of(0, 0, h), -h * h / 8), 1e-12);
    assert_at_most(error_of_builtin("laplace", grid_of(0, h, h),
                                    h * h * (1.0611754268825 - log(h)) / (2 * M_PI)),
                   1e-12);
    assert_at_most(
        error_of_builtin("laplace", grid_of(h, h, h), 2.3800773639796 * h * h / (4 * M_PI)), 1e-12);
}

static void flat_cells_keep_their_accuracy(void **state) {
    const double slab[3] = {0.125, 0.001, 0.125}, needle[3] = {0.001, 0.001, 0.125};
    (void)state;
    for (int varies = 0; varies < 2; varies++)
        assert_at_most(error_of((shape){logarithm, 0, varies}, grid_of(0, 0.001, 0.125),
                                rectangle_potential(0.001, 0.125)),
                       1e-12);
    assert_at_most(error_of_builtin("laplace", grid_of(slab[0], slab[1], slab[2]),
                                    cuboid_potential(slab) / (4 * M_PI)),
                   1e-12);
    assert_at_most(error_of_builtin("laplace", grid_of(needle[0], needle[1], needle[2]),
                                    cuboid_potential(needle) / (4 * M_PI)),
                   1e-12);
}

/* The values in 2D are from SciPy's quad, in polar coordinates. */
static void powers_of_r_are_integrated(void **state) {
    (void)state;
    for (int varies = 0; varies < 2; varies++) {
        assert_at_most(error_of((shape){power, 1, varies}, grid_of(0, 1, 1), 4 * asinh(1)), 1e-12);
        assert_at_most(error_of((shape){power, 1.5, varies}, grid_of(0, 1, 1), 9.400517582780552),
                       1e-12);
        assert_at_most(error_of((shape){power, 0.7, varies}, grid_of(0, 1, 1), 2.2851049152673713),
                       1e-12);
        assert_at_most(error_of((shape){power, 0.5, varies}, grid_of(0, 0, 2), 4), 1e-12);
    }
    assert_at_most(error_of((shape){power, 1.5, false}, grid_of(0, 1, 125), 14.32663461183997),
                   1e-12);
    assert_at_most(error_of((shape){power, 0.95, false}, grid_of(0, 0, 2), 40), 1e-12);
}

static void narrow_gaussians_are_found(void **state) {
    (void)state;
    for (int decade = 0; decade < 9; decade++) {
        const double sigma = 0.7 * pow(10, -decade);
        const double line = sqrt(2 * M_PI) * sigma * erf(0.5 / (sqrt(2) * sigma));
        const shape s = {bell, sigma, false};
        assert_at_most(error_of(s, grid_of(0, 0, 1), line), 1e-12);
        assert_at_most(error_of(s, grid_of(0, 1, 1), line * line), 1e-12);
    }
    assert_at_most(error_of_builtin("gaussian:sigma=1e-4", grid_of(1, 1, 1), pow(2e-8 * M_PI, 1.5)),
                   1e-12);
    assert_at_most(error_of((shape){bell, 0.01, true}, grid_of(0, 1, 1), 2e-4 * M_PI), 1e-12);
}

static void a_loose_allowance_is_cheap(void **state) {
    const htlr_grid grid = grid_of(0, 1.0 / 512, 1.0 / 512);
    shape shapes[] = {{decay, 0.2, true}, {logarithm, 0, true}};
    (void)state;
    for (int i = 0; i < 2; i++) {
        int64_t cost = 0;
        const htlr_kernel kernel = kernel_of(2, &shapes[i]);
        const double exact = integrate(kernel, grid, 0, NULL),
                     allowance = (i ? 1e-3 : 1e-5) * exact;
        assert_at_most(fabs(integrate(kernel, grid, allowance, &cost) - exact), allowance);
        assert_in_range(cost, 1, 99);
    }
}

/* Kernels that vary with position, and have closed integrals over a cell of side h. */
typedef enum medium {
    WAVE,  /* exp(i (5 + 9 x1) (y2 - x2) + 3 i x3) */
    BUMP,  /* a Gaussian in x, of width 0.03, times (1 + y1 - x1) / r */
    ORDER, /* r^(-0.1 - 0.6 x1), in 1D */
} medium;

static double bump_at(const double *x) {
    return bell(hypot(hypot(x[0] - 0.4, x[1] - 0.55), x[2] - 0.45), 0.03);
}

static int evaluate_medium(void *context, int dim, int64_t count, const double *x, const double *y,
                           double *values) {
    const medium *m = context;
    for (int64_t i = 0; i < count; i++) {
        double at[3] = {0}, d[3] = {0};
        for (int k = 0; k < dim && k < 3; k++) {
            at[k] = x[k * count + i];
            d[k] = y[k * count + i] - at[k];
        }
        const double r = sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
        if (*m == WAVE) {
            values[2 * i] = cos((5 + 9 * at[0]) * d[1] + 3 * at[2]);
            values[2 * i + 1] = sin((5 + 9 * at[0]) * d[1] + 3 * at[2]);
        } else {
            values[i] = *m == BUMP ? bump_at(at) * (1 + d[0]) / r : pow(r, -0.1 - 0.6 * at[0]);
        }
    }
    return 0;
}

/* Returns the largest that it can be. */
static double integrate_medium(medium m, const double *x, double h, double *exact) {
    if (m == WAVE) {
        const double half = (5 + 9 * x[0]) * h / 2;
        exact[0] = h * h * h * sin(half) / half * cos(3 * x[2]);
        exact[1] = h * h * h * sin(half) / half * sin(3 * x[2]);
        return h * h * h;
    }
    const double peak = cuboid_potential((double[]){h, h, h}), order = 0.9 - 0.6 * x[0];
    exact[0] = m == BUMP ? bump_at(x) * peak : 2 * pow(h / 2, order) / order;
    return m == BUMP ? peak : 2 * pow(h / 2, 0.3) / 0.3;
}

/* Along a line through the bump. A cell's value must not depend on those that it is asked with. */
static void many_cells_take_few_values_each(void **state) {
    enum { SIDE = 128 };
    (void)state;
    for (medium m = WAVE; m <= ORDER; m++) {
        const int dim = m == ORDER ? 1 : 3, reals = m == WAVE ? 2 : 1;
        const int64_t side = m == ORDER ? SIDE * SIDE * SIDE : SIDE;
        const double h = 1 / (double)side;
        const htlr_kernel kernel = {.dim = dim,
                                    .declarations = m == WAVE ? HTLR_KERNEL_COMPLEX : 0,
                                    .callback = evaluate_medium,
                                    .context = &m};
        const htlr_grid grid = {.dim = dim,
                                .cells = {dim == 3 ? side : 1, dim == 3 ? side : 1, side},
                                .step = {dim == 3 ? h : 1, dim == 3 ? h : 1, h}};
        htlr_index cells[SIDE];
        htlr_cell_rule *rule = NULL;
        double values[2 * SIDE], exact[2] = {0}, alone[2] = {0};
        for (int i = 0; i < SIDE; i++)
            cells[i] = dim == 3 ? (htlr_index){{i, 70, (i + 6) % SIDE}}
                                : (htlr_index){{0, 0, i * side / SIDE}};
        const double allowance = 1e-6 * integrate_medium(m, (double[3]){0}, h, exact);
        assert_ok(htlr_cell_rule_create(&kernel, &grid, allowance, &rule));
        assert_in_range(htlr_cell_rule_cost(rule), 1, 20);
        assert_ok(htlr_cell_integrals(rule, SIDE, cells, values));
        assert_in_range(htlr_cell_rule_setup_cost(rule), 1, 3 * SIDE * SIDE * SIDE);
        for (int i = 0; i < SIDE; i++) {
            double x[3] = {0};
            for (int k = 0; k < dim; k++)
                x[k] = ((double)cells[i].at[HTLR_AXES - dim + k] + 0.5) * h;
            integrate_medium(m, x, h, exact);
            assert_ok(htlr_cell_integrals(rule, 1, &cells[i], alone));
            for (int part = 0; part < reals; part++) {
                assert_at_most(fabs(values[i * reals + part] - exact[part]), allowance);
                assert_true(alone[part] == values[i * reals + part]);
            }
        }
        htlr_cell_rule_destroy(rule);
    }
}

/* The allowance is that of the faintest patch, which a bump exceeds by any factor. */
static void a_strong_cell_is_held_to_its_own_size(void **state) {
    const double h = 1.0 / 128, x[3] = {51.5 * h, 70.5 * h, 57.5 * h};
    medium m = BUMP;
    const htlr_kernel kernel = {
        .dim = 3, .callback = evaluate_medium, .context = &m, .tolerance = 1e-6};
    const htlr_grid grid = {.dim = 3, .cells = {128, 128, 128}, .step = {h, h, h}};
    htlr_cell_rule *rule = NULL;
    double value = 0, exact[2] = {0};
    (void)state;
    integrate_medium(m, x, h, exact);
    assert_ok(htlr_cell_rule_create(&kernel, &grid, 1e-18 * exact[0], &rule));
    const int64_t spent = htlr_cell_rule_setup_cost(rule);
    assert_ok(htlr_cell_integrals(rule, 1, &(htlr_index){{51, 70, 57}}, &value));
    assert_in_range(htlr_cell_rule_cost(rule) + htlr_cell_rule_setup_cost(rule) - spent, 1, 20);
    assert_at_most(fabs(value / exact[0] - 1), kernel.tolerance / 10);
    htlr_cell_rule_destroy(rule);
}

/* So far from the origin, most points of a rule round to few places. */
static void rounding_never_lands_on_the_centre(void **state) {
    htlr_grid grid = grid_of(0, 1, 1);
    (void)state;
    grid.origin[1] = grid.origin[2] = 1e12;
    assert_at_most(error_of((shape){logarithm, 0, true}, grid, 1.0611754268825), 1e-2);
}

static void hopeless_kernels_are_refused(void **state) {
    shape shapes[] = {{power, 2, false}, {power, 2.5, true}, {noise, 1e9, false}};
    htlr_cell_rule *rule = NULL;
    (void)state;
    for (int i = 0; i < 3; i++) {
        const htlr_grid grid = grid_of(0, i < 2, 1);
        const htlr_kernel kernel = kernel_of(grid.dim, &shapes[i]);
        assert_refused(htlr_cell_rule_create(&kernel, &grid, 1e-9, &rule),
                       i < 2 ? HTLR_ERROR_KERNEL : HTLR_ERROR_ACCURACY,
                       i < 2 ? "not integrable" : "rough within a cell");
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(laplace_has_its_known_means),
        cmocka_unit_test(flat_cells_keep_their_accuracy),
        cmocka_unit_test(powers_of_r_are_integrated),
        cmocka_unit_test(narrow_gaussians_are_found),
        cmocka_unit_test(a_loose_allowance_is_cheap),
        cmocka_unit_test(many_cells_take_few_values_each),
        cmocka_unit_test(a_strong_cell_is_held_to_its_own_size),
        cmocka_unit_test(rounding_never_lands_on_the_centre),
        cmocka_unit_test(hopeless_kernels_are_refused),
    };
    return RUN_ON_ALL_RANKS(tests);
}
