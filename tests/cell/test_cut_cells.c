/* Every cell of a grid in which the kernel jumps or bends across a fixed surface. */
#include <math.h>

#include "cell/cell_integral.h"
#include "support/harness.h"

/* k = m(y) r^(power - dim). Inside the ball m is `inside`, and outside it 1. With a `kink`, m grows
 * from 1 with radius^2 - |y - centre|^2. Cells are unit cubes, but for their last side. */
typedef struct medium {
    int dim, cells;
    double last_side, centre[3], radius, power, inside;
    bool kink, is_complex; /* the imaginary part is twice the real one */
} medium;

static int evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    const medium *m = context;
    for (int64_t i = 0; i < count; i++) {
        double square = 0, depth = m->radius * m->radius;
        for (int k = 0; k < dim && k < 3; k++) {
            square += pow(y[k * count + i] - x[k * count + i], 2);
            depth -= pow(y[k * count + i] - m->centre[k], 2);
        }
        const double factor = depth <= 0 ? 1 : m->kink ? 1 + m->inside * depth : m->inside;
        *values++ = factor * pow(square, (m->power - dim) / 2);
        if (m->is_complex) {
            *values = 2 * values[-1];
            values++;
        }
    }
    return 0;
}

/* The integral of t^(dim - 1) k(x, x + t p), in closed form. The depth is c - 2 b t - a t^2. */
static double along_ray(const medium *m, const double x[3], const double p[3]) {
    double a = 0, b = 0, c = m->radius * m->radius, sum = 1 / m->power;
    for (int k = 0; k < m->dim; k++) {
        a += p[k] * p[k];
        b += p[k] * (x[k] - m->centre[k]);
        c -= pow(x[k] - m->centre[k], 2);
    }
    for (int sign = -1; sign <= 1 && b * b + a * c > 0; sign += 2) {
        const double t = fmax(0, fmin(1, (sign * sqrt(b * b + a * c) - b) / a)), e = m->power;
        sum += sign * pow(t, e) *
               (m->kink ? m->inside * (c / e - 2 * b * t / (e + 1) - a * t * t / (e + 2))
                        : (m->inside - 1) / e);
    }
    return sum * pow(a, (m->power - m->dim) / 2);
}

/* Straight rays to the faces, with two Gauss points on each of many panels. */
static double reference(const medium *m, const double x[3], int points) {
    const double sides[] = {1, m->dim == 2 ? m->last_side : 1, m->last_side};
    const int64_t rays = m->dim == 2 ? points : (int64_t)points * points;
    double sum = 0;
    for (int face = 0; face < 2 * m->dim; face++)
        for (int64_t ray = 0; ray < rays; ray++) {
            double p[3] = {0};
            p[face / 2] = (face % 2 - 0.5) * sides[face / 2];
            for (int k = 1; k < m->dim; k++) {
                const int64_t i = k == 1 ? ray % points : ray / points;
                const double at = (double)(i | 1) + (i % 2 ? 1 : -1) / sqrt(3);
                p[(face / 2 + k) % m->dim] = (at / points - 0.5) * sides[(face / 2 + k) % m->dim];
            }
            sum += along_ray(m, x, p);
        }
    return sum * m->last_side / 2 / (double)rays;
}

/* `points` is for the reference where the surface is near. The cones would take ten times `cost`,
 * the kernel values for each such cell. */
static void check(medium m, double tolerance, int points, int64_t cost) {
    const htlr_kernel kernel = {.dim = m.dim,
                                .declarations = m.is_complex ? HTLR_KERNEL_COMPLEX : 0,
                                .callback = evaluate,
                                .context = &m,
                                .tolerance = tolerance};
    const htlr_grid grid = {
        m.dim, {m.dim == 3 ? m.cells : 1, m.cells, m.cells}, .step = {1, 1, m.last_side}};
    const htlr_region all = htlr_region_of(grid.cells);
    htlr_cell_rule *rule = NULL;
    htlr_index cell = {{0}};
    int64_t near = 0;
    assert_ok(htlr_cell_rule_create(&kernel, &grid, tolerance / 10, &rule));
    const int64_t setup = htlr_cell_rule_setup_cost(rule);
    do {
        double x[3] = {0}, got[2] = {0}, square = 0;
        for (int k = 0; k < m.dim; k++) {
            const int axis = HTLR_AXES - m.dim + k;
            x[k] = ((double)cell.at[axis] + 0.5) * grid.step[axis];
            square += pow(x[k] - m.centre[k], 2);
        }
        const bool is_near =
            fabs(sqrt(square) - m.radius) < sqrt(m.dim - 1 + pow(m.last_side, 2)) / 2;
        const double expected = reference(&m, x, is_near ? points : m.dim == 2 ? 400 : 40);
        near += is_near;
        assert_ok(htlr_cell_integrals(rule, 1, &cell, got));
        assert_at_most(fabs(got[0] / expected - 1), tolerance / 2);
        assert_at_most(fabs(got[1] / expected - 2 * m.is_complex), tolerance);
    } while (htlr_region_advance(&all, &cell));
    assert_in_range(htlr_cell_rule_setup_cost(rule) - setup, 1, near * cost);
    htlr_cell_rule_destroy(rule);
}

static void circles_cut_cells_anywhere(void **state) {
    (void)state;
    check((medium){2, 20, 1, {8.2, 11.1}, 6.3, 1, .inside = 3}, 1e-6, 20000, 8000);
    check((medium){2, 12, 2.5, {1.3, 9}, 7.7, 0.5, 0.2, .is_complex = true}, 1e-5, 10000, 8000);
    check((medium){2, 12, 1, {3.4, 2.9}, 6.1, 2, 0.3, .kink = true}, 1e-7, 10000, 8000);
}

/* The circle enters the cell at (9, 4) through one side, and holds none of its corners. The second
 * passes through the centres of twelve cells. */
static void a_dent_between_the_corners_is_found(void **state) {
    (void)state;
    check((medium){2, 12, 1, {4, 4.5}, 5.02, 1, .inside = 3}, 1e-6, 20000, 8000);
    check((medium){2, 12, 1, {4.5, 4.5}, 5, 2, .inside = 3}, 1e-6, 20000, 8000);
}

static void spheres_cut_cells_anywhere(void **state) {
    (void)state;
    check((medium){3, 5, 1, {0.5, 0.4, 1.2}, 3.53, 2, .inside = 2}, 1e-4, 100, 100000);
    check((medium){3, 4, 1.5, {-4.1, -3.3, -2}, 8.9, 3, .inside = 1.5}, 1e-5, 200, 100000);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(circles_cut_cells_anywhere),
                                       cmocka_unit_test(a_dent_between_the_corners_is_found),
                                       cmocka_unit_test(spheres_cut_cells_anywhere)};
    return RUN_ON_ALL_RANKS(tests);
}
