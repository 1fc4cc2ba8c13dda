/* Integrals of singular kernels over a cell, about its centroid, against closed forms. */
#include <math.h>

#include "lattice.h"
#include "mesh/self_integral.h"
#include "support/harness.h"

static double length(htlr_point a) {
    return sqrt(htlr_point_dot(a, a));
}

/* -log r in 2D and 1 / r in 3D, and as the imaginary part x_1 y_1. */
static int singular(void *context, int dim, int64_t count, const double *x, const double *y,
                    double *values) {
    (void)context;
    for (int64_t i = 0; i < count; i++) {
        double r = 0;
        for (int k = 0; k < dim; k++)
            r = hypot(r, x[k * count + i] - y[k * count + i]);
        values[2 * i] = dim == 2 ? -log(r) : 1 / r;
        values[2 * i + 1] = x[i] * y[i];
    }
    return 0;
}

static int narrow_gaussian(void *context, int dim, int64_t count, const double *x, const double *y,
                           double *values) {
    for (int64_t i = 0; i < count; i++) {
        values[i] = 1;
        for (int k = 0; k < dim; k++)
            values[i] *= exp(-pow((x[k * count + i] - y[k * count + i]) / *(double *)context, 2));
    }
    return 0;
}

static void integrate(const htlr_kernel *kernel, const htlr_mesh_cell *cell, double *value) {
    int64_t start[2] = {0, cell->corners}, connectivity[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    double coordinates[24] = {0};
    for (int i = 0; i < cell->corners * cell->dim; i++)
        coordinates[i] = cell->corner[i / cell->dim].at[i % cell->dim];
    const htlr_mesh_cells cells = {
        cell->dim, 1, cell->corners, start, connectivity, .coordinates = coordinates};
    assert_ok(htlr_mesh_self_integrals(kernel, &cells, 0, 1, 1, value));
}

/* The integral of -log r over the triangle from zero to a segment. */
static double log_cone(htlr_point a, htlr_point b) {
    const htlr_point edge = htlr_point_minus(b, a);
    const double d = htlr_point_turn(a, b) / length(edge);
    const double s[2] = {htlr_point_dot(a, edge) / length(edge),
                         htlr_point_dot(b, edge) / length(edge)};
    double primitive[2];
    for (int end = 0; end < 2; end++)
        primitive[end] = s[end] * (log(hypot(s[end], d)) - 1.5) + d * atan(s[end] / d);
    return -d / 2 * (primitive[1] - primitive[0]);
}

static htlr_point cross(htlr_point a, htlr_point b) {
    return (htlr_point){{a.at[1] * b.at[2] - a.at[2] * b.at[1],
                         a.at[2] * b.at[0] - a.at[0] * b.at[2], htlr_point_turn(a, b)}};
}

/* The integral of 1 / r over the tetrahedron from zero to a triangle: half its height times the
 * potential of the triangle, which is a sum over the edges. */
static double newton_cone(const htlr_point *v) {
    const htlr_point normal = cross(htlr_point_minus(v[1], v[0]), htlr_point_minus(v[2], v[0]));
    const double height = htlr_point_dot(normal, v[0]) / length(normal), d = fabs(height);
    double potential = 0;
    for (int e = 0; e < 3; e++) {
        const htlr_point edge = htlr_point_minus(v[(e + 1) % 3], v[e]), out = cross(edge, normal);
        const double t = htlr_point_dot(v[e], out) / length(out);
        for (int end = 0; end < 2; end++) {
            const htlr_point at = v[(e + end) % 3];
            const double s = htlr_point_dot(at, edge) / length(edge);
            potential += (end ? 1 : -1) * (t * asinh(s / hypot(t, d)) -
                                           d * atan(t * s / (t * t + d * d + d * length(at))));
        }
    }
    return height / 2 * potential;
}

static void check_cell(const htlr_mesh_cell *cell) {
    const htlr_kernel kernel = {
        .dim = cell->dim, .declarations = HTLR_KERNEL_COMPLEX, .callback = singular};
    htlr_point centroid;
    htlr_facet facets[HTLR_MAX_FACETS];
    const double volume = htlr_mesh_cell_signed_volume(cell, &centroid);
    const int count = htlr_mesh_cell_facets(cell, centroid, facets);
    double expected = 0, value[2] = {0};
    for (int f = 0; f < count; f++)
        expected += cell->dim == 2 ? log_cone(facets[f].vertex[0], facets[f].vertex[1])
                                   : newton_cone(facets[f].vertex);
    integrate(&kernel, cell, value);
    assert_at_most(fabs(value[0] / (copysign(1, volume) * expected) - 1), 1e-10);
    assert_at_most(fabs(value[1] / fabs(volume) - pow(centroid.at[0], 2)), 1e-10);
}

static void all_kinds_of_cell_match_closed_forms(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++)
        for (cell_kind kind = SIMPLICES; kind <= BOXES; kind++) {
            const lattice form = {.dim = dim, .side = 3, .kind = kind, .jitter = 0.2, .origin = 1};
            htlr_mesh_cell cell;
            for (int64_t number = 0; number < 18; number++)
                if (lattice_cell(&form, number, &cell))
                    check_cell(&cell);
        }
    check_cell(&(htlr_mesh_cell){2, 3, .corner = {{{0, 0}}, {{1, 0}}, {{0.7, 1e-4}}}});
    check_cell(&(htlr_mesh_cell){2, 4, .corner = {{{0, 0}}, {{1, 0}}, {{0.4, 0.3}}, {{0, 1}}}});
    check_cell(&(htlr_mesh_cell){
        3, 4, .corner = {{{0, 0, 0}}, {{1, 1, 0}}, {{1, 0, 0.01}}, {{0, 1, 0.01}}}});
}

static void squares_and_cubes_give_the_known_means(void **state) {
    (void)state;
    const double h = 0.25;
    double width = h / 100, value[2] = {0};
    for (int dim = 2; dim <= 3; dim++) {
        htlr_kernel kernel = {
            .dim = dim, .declarations = HTLR_KERNEL_COMPLEX, .callback = singular};
        htlr_mesh_cell cell;
        assert_true(lattice_cell(&(lattice){.dim = dim, .side = 4, .kind = BOXES}, 0, &cell));
        integrate(&kernel, &cell, value);
        const double mean = dim == 2 ? -log(h) + 1.0611754268825 : 2.3800773639796 / h;
        assert_at_most(fabs(value[0] / pow(h, dim) / mean - 1), 1e-10);

        kernel = (htlr_kernel){.dim = dim, .callback = narrow_gaussian, .context = &width};
        integrate(&kernel, &cell, value);
        assert_at_most(fabs(value[0] / pow(width * sqrt(M_PI), dim) - 1), 1e-9);
    }
}

typedef enum roughness { BALL, TENT, SHELL, HALF, STRONG, NOISE } roughness;

typedef struct feature {
    roughness kind;
    double radius;
} feature;

static int rough(void *context, int dim, int64_t count, const double *x, const double *y,
                 double *values) {
    const feature *f = context;
    for (int64_t i = 0; i < count; i++) {
        double square = 0;
        for (int k = 0; k < dim; k++)
            square += (x[k * count + i] - y[k * count + i]) * (x[k * count + i] - y[k * count + i]);
        const double r = sqrt(square) / f->radius;
        values[i] = f->kind == BALL     ? r < 1
                    : f->kind == TENT   ? fmax(0, 1 - r)
                    : f->kind == SHELL  ? r > 0.95 && r < 1
                    : f->kind == HALF   ? y[count + i] > x[count + i]
                    : f->kind == STRONG ? (r < 1) * pow(r, 0.1 - dim)
                                        : fmod(1e9 * square, 1) < 0.5;
    }
    return 0;
}

static double rough_error(const htlr_mesh_cell *cell, feature f, double exact) {
    const double tolerance = cell->dim == 2 ? 1e-9 : 1e-5;
    const htlr_kernel kernel = {.dim = cell->dim,
                                .callback = rough,
                                .context = &f,
                                .tolerance = tolerance,
                                .declarations =
                                    f.kind == STRONG ? HTLR_KERNEL_TRANSLATION_INVARIANT : 0};
    double value = 0;
    integrate(&kernel, cell, &value);
    return fabs(value / exact - 1) / tolerance;
}

static const htlr_mesh_cell TRIANGLE = {2, 3, .corner = {{{0, 0}}, {{3, 0}}, {{0, 3}}}};

/* The plane through the centroid cuts off a copy of the simplex, of dim / (dim + 1) its size. */
static void rough_kernels_reach_their_tolerance(void **state) {
    const htlr_mesh_cell tetrahedron = {
        3, 4, .corner = {{{0, 0, 0}}, {{4, 0, 0}}, {{0, 4, 0}}, {{0, 0, 4}}}};
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const htlr_mesh_cell *cell = dim == 2 ? &TRIANGLE : &tetrahedron;
        const double ball = dim == 2 ? M_PI / 4 : M_PI / 6;
        assert_at_most(rough_error(cell, (feature){BALL, 0.5}, ball), 1);
        assert_at_most(rough_error(cell, (feature){BALL, 0.5e-4}, ball * pow(1e-4, dim)), 1);
        assert_at_most(rough_error(cell, (feature){TENT, 0.5}, ball / (dim + 1)), 1);
        assert_at_most(rough_error(cell, (feature){SHELL, 0.5}, ball * (1 - pow(0.95, dim))), 1);
        assert_at_most(rough_error(cell, (feature){HALF, 1}, dim == 2 ? 2 : 4.5), 1);
    }
    assert_at_most(rough_error(&TRIANGLE, (feature){STRONG, 0.5}, 5 * M_PI), 1);
    /* The long side, at a distance of sqrt(1/2), cuts off a segment. */
    assert_at_most(rough_error(&TRIANGLE, (feature){BALL, 1}, 0.75 * M_PI + 0.5), 1);
}

static void noise_is_refused(void **state) {
    int64_t start[2] = {0, 3}, connectivity[3] = {0, 1, 2};
    double coordinates[6] = {0, 0, 3, 0, 0, 3}, value = 0;
    feature f = {NOISE, 1};
    const htlr_kernel kernel = {.dim = 2, .callback = rough, .context = &f, .tolerance = 1e-6};
    const htlr_mesh_cells cells = {2, 1, 3, start, connectivity, .coordinates = coordinates};
    (void)state;
    assert_refused(htlr_mesh_self_integrals(&kernel, &cells, 0, 1, 1, &value), HTLR_ERROR_ACCURACY,
                   "rough within a cell at x = (1, 1)");
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(all_kinds_of_cell_match_closed_forms),
                                       cmocka_unit_test(squares_and_cubes_give_the_known_means),
                                       cmocka_unit_test(rough_kernels_reach_their_tolerance),
                                       cmocka_unit_test(noise_is_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
