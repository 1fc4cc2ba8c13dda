/* Cell integrals of kernels with jumps, kinks and narrow features, against closed forms. */
#include <math.h>

#include "cell/cell_integral.h"
#include "support/harness.h"

enum { CELLS = 40 };

/* Of d = y - x less the `shift`, with r = |d| / size. */
typedef enum form {
    BALL,      /* r < 1 */
    TENT,      /* 1 - r, in the ball */
    SHELL,     /* 1 < r < 1 + width */
    RIDGE,     /* a Gaussian of this width about r = 1 */
    SPIKE,     /* r^(width - dim), in the ball */
    PRINCIPAL, /* 1 / d1, and 1 more in the ball */
    PLANE,     /* d1 < size */
    WEDGE,     /* |d2| < size |d1| */
    WALL       /* y1 < size */
} form;

typedef struct feature {
    form form;
    double size, width, shift[3];
    double from,
        to; /* unless both are 0: it is there only for x1 between them, on top of exp(d1) */
} feature;

static double value_of(const feature *f, int dim, const double *d, double y1) {
    const double r = sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]) / f->size;
    switch (f->form) {
    case BALL:
        return r < 1;
    case TENT:
        return r < 1 ? 1 - r : 0;
    case SHELL:
        return r > 1 && r < 1 + f->width;
    case RIDGE:
        return exp(-(r - 1) * (r - 1) / (f->width * f->width));
    case SPIKE:
        return r < 1 ? pow(r, f->width - dim) : 0;
    case PRINCIPAL:
        return 1 / d[0] + (r < 1);
    case PLANE:
        return d[0] < f->size;
    case WEDGE:
        return fabs(d[1]) < f->size * fabs(d[0]);
    default:
        return y1 < f->size;
    }
}

static int evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    const feature *f = context;
    for (int64_t i = 0; i < count; i++) {
        double d[3] = {0};
        for (int k = 0; k < dim && k < 3; k++)
            d[k] = y[k * count + i] - x[k * count + i] - f->shift[k];
        values[i] = f->to == 0 || (x[i] > f->from && x[i] < f->to) ? value_of(f, dim, d, y[i]) : 0;
        values[i] += f->to == 0 ? 0 : exp(d[0]);
    }
    return 0;
}

/* A row of cells along x1. They are unit cubes, but for their last side. */
static htlr_grid grid_of(int dim, double last_side) {
    htlr_grid grid = {.dim = dim, .cells = {1, 1, 1}, .step = {1, 1, last_side}};
    grid.cells[HTLR_AXES - dim] = CELLS;
    return grid;
}

static void integrate(const htlr_kernel *kernel, htlr_grid grid, double allowance, int count,
                      double *values) {
    htlr_index cells[CELLS] = {0};
    htlr_cell_rule *rule = NULL;
    for (int i = 0; i < count; i++)
        cells[i].at[HTLR_AXES - grid.dim] = i;
    assert_ok(htlr_cell_rule_create(kernel, &grid, allowance, &rule));
    assert_ok(htlr_cell_integrals(rule, count, cells, values));
    htlr_cell_rule_destroy(rule);
}

static double tolerance_in(int dim) {
    return dim < 3 ? 1e-10 : 1e-6;
}

/* As a multiple of the tolerance. */
static double error_in(htlr_grid grid, feature f, double exact) {
    const htlr_kernel kernel = {.dim = grid.dim,
                                .declarations = HTLR_KERNEL_TRANSLATION_INVARIANT,
                                .callback = evaluate,
                                .context = &f,
                                .tolerance = tolerance_in(grid.dim)};
    double value = 0;
    integrate(&kernel, grid, 0, 1, &value);
    return fabs(value / exact - 1) / kernel.tolerance;
}

static double error_of(int dim, feature f, double exact) {
    return error_in(grid_of(dim, 1), f, exact);
}

static double ball(int dim, double radius) {
    return (dim == 1 ? 2 : dim == 2 ? M_PI : 4 * M_PI / 3) * pow(radius, dim);
}

/* What lies beyond a face of the unit cell. */
static double cap(int dim, double radius) {
    if (dim == 2)
        return radius * radius * acos(0.5 / radius) - 0.5 * sqrt(radius * radius - 0.25);
    return M_PI * pow(radius - 0.5, 2) * (2 * radius + 0.5) / 3;
}

static void balls_of_any_size_are_measured(void **state) {
    const double radii[] = {0.4999, 0.3, 0.2501, 1e-5};
    (void)state;
    for (int dim = 1; dim <= 3; dim++)
        for (int i = dim == 3 ? 1 : 0; i < 4; i += dim == 3 ? 2 : 1)
            assert_at_most(error_of(dim, (feature){BALL, .size = radii[i]}, ball(dim, radii[i])),
                           1);
}

static void balls_may_cut_the_cell(void **state) {
    const double radii[] = {0.5001, 0.6, 0.707};
    (void)state;
    for (int i = 0; i < 3; i++)
        assert_at_most(error_of(2, (feature){BALL, .size = radii[i]},
                                ball(2, radii[i]) - 4 * cap(2, radii[i])),
                       1);
    assert_at_most(error_of(3, (feature){BALL, .size = 0.6}, ball(3, 0.6) - 6 * cap(3, 0.6)), 1);
    assert_at_most(
        error_in(grid_of(2, 100), (feature){BALL, .size = 20}, ball(2, 20) - 2 * cap(2, 20)), 1);
    assert_at_most(error_in(grid_of(2, 1000), (feature){BALL, .size = 0.3}, ball(2, 0.3)), 1);
}

/* Rays graze these. */
static void balls_may_lie_off_the_centre(void **state) {
    (void)state;
    for (int i = 1; i <= 6; i++) {
        const feature f = {BALL, 0.025 * i, .shift = {0.34 * cos(i), 0.34 * sin(i)}};
        assert_at_most(error_of(2, f, ball(2, f.size)), 1);
    }
}

static void kinks_and_narrow_rings_are_found(void **state) {
    (void)state;
    for (int dim = 1; dim <= 3; dim++) {
        const double width = dim < 3 ? 0.003 : 0.03, inner = ball(dim, 0.37);
        assert_at_most(error_of(dim, (feature){TENT, .size = 0.37}, inner / (dim + 1)), 1);
        assert_at_most(error_of(dim, (feature){SHELL, 0.37, .width = width},
                                ball(dim, 0.37 * (1 + width)) - inner),
                       1);
        if (dim < 3)
            assert_at_most(error_of(dim, (feature){RIDGE, 0.37, .width = 1e-3},
                                    dim * inner * 1e-3 * sqrt(M_PI)),
                           1);
    }
}

static void singularities_may_be_cut_off(void **state) {
    (void)state;
    for (int dim = 1; dim <= 2; dim++) {
        assert_at_most(
            error_of(dim, (feature){SPIKE, 0.3, .width = 0.8}, dim * ball(dim, 0.3) / 0.8), 1);
        assert_at_most(
            error_of(dim, (feature){SPIKE, 0.3, .width = 0.2}, dim * ball(dim, 0.3) / 0.2), 1);
    }
    assert_at_most(error_of(3, (feature){SPIKE, 0.3, .width = 2}, 1.5 * ball(3, 0.3)), 1);
    assert_at_most(error_of(1, (feature){PRINCIPAL, .size = 0.3}, 0.6), 1);
}

static void planes_and_wedges_are_measured(void **state) {
    (void)state;
    for (int dim = 1; dim <= 3; dim++) {
        assert_at_most(error_of(dim, (feature){PLANE, .size = 0.499}, 0.999), 1);
        if (dim > 1)
            assert_at_most(error_of(dim, (feature){WEDGE, .size = 0.995}, 0.995 / 2), 1);
    }
}

/* So the product, which has an allowance, and the exact entries, which have none, agree. */
static void an_allowance_leaves_an_invariant_integral_alone(void **state) {
    feature f = {TENT, .size = 0.6};
    const htlr_kernel kernel = {.dim = 2,
                                .declarations = HTLR_KERNEL_TRANSLATION_INVARIANT,
                                .callback = evaluate,
                                .context = &f,
                                .tolerance = 1e-4};
    double values[2] = {0};
    for (int i = 0; i < 2; i++)
        integrate(&kernel, grid_of(2, 1), i * 1e-3, 1, &values[i]);
    (void)state;
    assert_true(values[0] > 0 && values[0] == values[1]);
}

/* `exact` is the feature's integral in the cells that have it. */
static void check_row(int dim, feature f, double exact) {
    const htlr_kernel kernel = {.dim = dim, .callback = evaluate, .context = &f, .tolerance = 1e-6};
    for (int exactly = 0; exactly < 2; exactly++) {
        double values[CELLS] = {0};
        integrate(&kernel, grid_of(dim, 1), exactly ? 0 : 1e-7, CELLS, values);
        for (int i = 0; i < CELLS; i++) {
            const double expected =
                2 * sinh(0.5) + (i + 0.5 > f.from && i + 0.5 < f.to ? exact : 0);
            assert_at_most(fabs(values[i] / expected - 1), kernel.tolerance);
        }
    }
}

static void features_of_some_cells_are_found(void **state) {
    (void)state;
    for (int dim = 1; dim <= 3; dim++) {
        check_row(dim, (feature){BALL, 0.3, .from = 17, .to = 18}, ball(dim, 0.3));
        check_row(dim, (feature){WALL, 17.99, .from = 17, .to = 18}, 0.99);
    }
    check_row(1, (feature){BALL, 1e-4, .from = 17, .to = 18}, 2e-4);
    check_row(2, (feature){BALL, 0.3, .from = 0, .to = 3}, ball(2, 0.3));
    check_row(2, (feature){TENT, 0.3, .from = 0, .to = CELLS}, ball(2, 0.3) / 3);
    check_row(1, (feature){SHELL, 0.37, 0.003, .from = 0, .to = 20}, 2 * 0.37 * 0.003);
}

/* A row long enough for a reduced rule, with a feature in one cell that none of its samples is. */
static void check_long_row(int dim, feature f, double exact) {
    const htlr_kernel kernel = {.dim = dim, .callback = evaluate, .context = &f, .tolerance = 1e-6};
    htlr_grid grid = grid_of(dim, 1);
    htlr_index cells[3] = {0};
    htlr_cell_rule *rule = NULL;
    double values[3] = {0};
    grid.cells[HTLR_AXES - dim] = 100000;
    f.from = 17;
    f.to = 18;
    for (int i = 0; i < 3; i++)
        cells[i].at[HTLR_AXES - dim] = 16 + i;
    assert_ok(htlr_cell_rule_create(&kernel, &grid, 1e-7, &rule));
    assert_in_range(htlr_cell_rule_cost(rule), 1, (1 << dim) + 4);
    assert_ok(htlr_cell_integrals(rule, 3, cells, values));
    for (int i = 0; i < 3; i++)
        assert_at_most(fabs(values[i] - 2 * sinh(0.5) - (i == 1 ? exact : 0)), kernel.tolerance);
    htlr_cell_rule_destroy(rule);
}

static void a_reduced_rule_refuses_rough_cells(void **state) {
    (void)state;
    for (int dim = 1; dim <= 3; dim++) {
        check_long_row(dim, (feature){BALL, .size = 0.05}, ball(dim, 0.05));
        check_long_row(dim, (feature){WALL, .size = 17.99}, 0.99);
    }
    check_long_row(1, (feature){BALL, .size = 1e-4}, 2e-4);
    check_long_row(2, (feature){BALL, .size = 0.707}, ball(2, 0.707) - 4 * cap(2, 0.707));
    check_long_row(2, (feature){TENT, .size = 0.3}, ball(2, 0.3) / 3);
}

/* exp(-kappa r) / r, where kappa is 10 for y1 below *context, and 1 above. */
static int screened_by_a_wall(void *context, int dim, int64_t count, const double *x,
                              const double *y, double *values) {
    (void)dim;
    for (int64_t i = 0; i < count; i++) {
        const double r = hypot(x[i] - y[i], x[count + i] - y[count + i]);
        values[i] = exp(-r * (y[i] < *(const double *)context ? 10 : 1)) / r;
    }
    return 0;
}

/* The jump grows with r from nothing, so each ray alone looks smooth. The rays' integrals are
 * closed forms, and the midpoint rule adds them up. */
static void a_weak_jump_beside_the_centre_is_found(void **state) {
    enum { SIDE = 64, CELL = 37, RAYS = 200000 };
    const double step = 1.0 / SIDE, gap = 0.01 * step;
    double wall = (CELL + 0.5) * step - gap, expected = 0, got = 0;
    const htlr_grid grid = {2, {1, SIDE, SIDE}, .step = {1, step, step}};
    const htlr_kernel kernel = {
        .dim = 2, .callback = screened_by_a_wall, .context = &wall, .tolerance = 1e-6};
    htlr_cell_rule *rule = NULL;
    (void)state;
    for (int i = 0; i < RAYS; i++) {
        const double angle = 2 * M_PI * (i + 0.5) / RAYS, along = cos(angle);
        const double end = step / 2 / fmax(fabs(along), fabs(sin(angle)));
        const double seam = along < 0 ? fmin(gap / -along, end) : end;
        expected += 2 * M_PI / RAYS * (1 - exp(-seam) + (exp(-10 * seam) - exp(-10 * end)) / 10);
    }
    assert_ok(htlr_cell_rule_create(&kernel, &grid, 1e-7 * expected, &rule));
    assert_ok(htlr_cell_integrals(rule, 1, &(htlr_index){{0, CELL, 20}}, &got));
    assert_at_most(fabs(got - expected), 1e-6 * expected);
    htlr_cell_rule_destroy(rule);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_weak_jump_beside_the_centre_is_found),
        cmocka_unit_test(balls_of_any_size_are_measured),
        cmocka_unit_test(balls_may_cut_the_cell),
        cmocka_unit_test(balls_may_lie_off_the_centre),
        cmocka_unit_test(kinks_and_narrow_rings_are_found),
        cmocka_unit_test(singularities_may_be_cut_off),
        cmocka_unit_test(planes_and_wedges_are_measured),
        cmocka_unit_test(an_allowance_leaves_an_invariant_integral_alone),
        cmocka_unit_test(features_of_some_cells_are_found),
        cmocka_unit_test(a_reduced_rule_refuses_rough_cells),
    };
    return RUN_ON_ALL_RANKS(tests);
}
