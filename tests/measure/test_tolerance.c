/* The promise of a tolerance, against direct sums: on the whole of K, and on a small patch. */
#include <math.h>

#include <stdlib.h>

#include "base/numbers.h"
#include "support/trial.h"

enum { VECTORS = 8, COLUMNS = 96, PATCH = 32, PATCH_COLUMNS = 32 };

/* K0 by its integral over t of exp(-z cosh t); the trapezoidal rule converges geometrically. */
static double bessel_k0(double z) {
    enum { NODES = 256 }; /* enough for z above 1e-12 */
    static double height[NODES];
    for (int i = 1; i < NODES && height[NODES - 1] == 0; i++)
        height[i] = cosh(0.125 * i);
    double sum = 0.5 * exp(-z);
    for (int i = 1; i < NODES && z * (height[i] - 1) < 40; i++)
        sum += exp(-z * height[i]);
    return 0.125 * sum;
}

static double yukawa(int dim, double kappa, double r) {
    return dim == 2 ? bessel_k0(kappa * r) / (2 * M_PI) : exp(-kappa * r) / (4 * M_PI * r);
}

static double complex helmholtz(int dim, double k, double r) {
    return dim == 2 ? 0.25 * I * (j0(k * r) + I * y0(k * r)) : cexp(I * k * r) / (4 * M_PI * r);
}

#define RADIAL(name, value)                                                                        \
    static double complex name(int dim, const double x[3], const double y[3]) {                    \
        const double r = distance(x, y);                                                           \
        (void)dim;                                                                                 \
        return (value);                                                                            \
    }

RADIAL(yukawa_3, yukawa(dim, 3, r))
RADIAL(yukawa_300, yukawa(dim, 300, r))
RADIAL(helmholtz_63, helmholtz(dim, 63, r)) /* ten wavelengths across */
RADIAL(helmholtz_26, helmholtz(dim, 26, r)) /* four */
RADIAL(matern_1, exp(-r / 0.3))
RADIAL(matern_3, (1 + sqrt(3) * r / 0.1) * exp(-sqrt(3) * r / 0.1))
RADIAL(matern_5, (1 + sqrt(5) * r + 5 * r * r / 3) * exp(-sqrt(5) * r))
RADIAL(gaussian_003, exp(-r *r / (2 * 0.03 * 0.03)))
RADIAL(gaussian_0002, exp(-r *r / (2 * 0.002 * 0.002)))
RADIAL(wendland, pow(fmax(1 - r / 0.2, 0), 4) * (1 + 4 * r / 0.2))
RADIAL(top_hat, r < 0.1234)
RADIAL(zero, 0 * r)
RADIAL(chirp, cexp(2 * I * r * r)) /* smooth and complex */

static double complex bump(int dim, const double x[3], const double y[3]) {
    const double u = x[0] - y[0] - 0.3, v = x[1] - y[1] + 0.17, w = x[2] - y[2];
    (void)dim;
    return exp(-pow((u + v) / 0.08, 2) - pow((u - v) / 0.02, 2) - pow(w / 0.1, 2));
}

/* One cell wide and far from x = y: no samples would find it. */
static double complex needle(int dim, const double x[3], const double y[3]) {
    return gaussian(dim, x, y) +
           exp(-(pow(x[0] - y[0] - 0.55, 2) + pow(x[1] - y[1] - 0.41, 2)) / 1e-5);
}

/* A few cells across, so its blocks need every degree that a cluster has. */
static double complex dot(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return hypot(x[0] - y[0] - 0.19, x[1] - y[1] - 0.05) < 0.01;
}

static double complex inverse_square(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return (2 + x[0]) / pow(distance(x, y), 2);
}

static double complex smooth_general(int dim, const double x[3], const double y[3]) {
    return gaussian(dim, x, y) * cos(3 * x[0] * y[1]);
}

/* Not a number outside the unit box. */
static double complex boxed(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * (x[0] < 0 || x[0] > 1 || y[1] < 0 || y[1] > 1 ? NAN : 1 + x[0]);
}

/* Random vectors on random columns: the two norms are estimates of the Frobenius norms. */
static double whole_error(const trial *t, htlr_operator *op) {
    const int64_t size = trial_size(t);
    double complex *x = normal_vectors(t, VECTORS, 1);
    for (int64_t i = 0; i < VECTORS * size; i++)
        x[i] *= htlr_random_uniform(2, i % size) * (double)size < COLUMNS;
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    double complex *expected = direct_product(t, op, MPI_COMM_WORLD, HTLR_FORWARD, VECTORS, x);
    const double error = relative_error(VECTORS * size, y, expected);
    free(x);
    free(y);
    free(expected);
    return error;
}

/* On a patch about the middle of the grid, where the largest clusters meet. In 3D the input has
 * random columns of the patch only, as above. */
static double patch_error(const trial *t, htlr_operator *op) {
    static const int64_t BEFORE_MIDDLE[3] = {13, 19, 16};
    const htlr_region grid = trial_cells(t);
    htlr_region patch;
    for (int k = 0; k < 3; k++) {
        const int64_t side = htlr_min(PATCH, grid.upper[k]);
        patch.lower[k] =
            htlr_min(htlr_max(grid.upper[k] / 2 - BEFORE_MIDDLE[k], 0), grid.upper[k] - side);
        patch.upper[k] = patch.lower[k] + side;
    }
    const int64_t count = htlr_region_size(&patch);
    int64_t *cells = calloc(count + 1, sizeof *cells);
    double complex *normal =
                       normal_vectors(&(trial){{count}, .declarations = t->declarations}, 1, 3),
                   *x = calloc(trial_size(t), sizeof *x);
    double complex *got = calloc(count + 1, sizeof *got),
                   *expected = calloc(count + 1, sizeof *expected);
    for (int64_t i = 0; i < count; i++) {
        cells[i] = htlr_region_place(&grid, htlr_region_index(&patch, i));
        if (trial_dim(t) < 3 || htlr_random_uniform(4, i) * (double)count < PATCH_COLUMNS)
            x[cells[i]] = normal[i];
    }
    double complex *diagonal = whole_diagonal(op, MPI_COMM_WORLD);
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    for (int64_t j = 0; j < count; j++) {
        got[j] = y[cells[j]];
        for (int64_t i = world_rank(); x[cells[j]] != 0 && i < count; i += world_size())
            expected[i] +=
                (i == j ? diagonal[cells[i]] : trial_entry(t, cells[i], cells[j])) * x[cells[j]];
    }
    MPI_Allreduce(MPI_IN_PLACE, expected, 2 * (int)count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    const double error = relative_error(count, got, expected);
    free(cells);
    free(normal);
    free(x);
    free(y);
    free(diagonal);
    free(got);
    free(expected);
    return error;
}

/* The sanitizers are slow, so they see every fifth case. */
static bool in_this_build(void) {
#ifdef HTLR_SANITIZE
    static int cases;
    return cases++ % 5 == 1;
#else
    return true;
#endif
}

static void check_promise(const trial *t, bool on_whole, bool on_patch) {
    if (!in_this_build())
        return;
    htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
    if (on_whole)
        assert_at_most(whole_error(t, op), t->tolerance);
    if (on_patch)
        assert_at_most(patch_error(t, op), 10 * t->tolerance);
    htlr_operator_destroy(op);
}

static const trial built_in[] = {
    {.formula = laplace, "laplace"},
    {.formula = gaussian, "gaussian"},
    {.formula = gaussian_003, "gaussian:sigma=0.03"},
    {.formula = gaussian_0002, "gaussian:sigma=0.002"},
    {.formula = yukawa_3, "yukawa:kappa=3"},
    {.formula = yukawa_300, "yukawa:kappa=300"},
    {.formula = matern_1, "matern:nu=0.5,length=0.3"},
    {.formula = matern_3, "matern:nu=1.5,length=0.1"},
    {.formula = matern_5, "matern:nu=2.5,length=1"},
};

static void sweep(trial t, const int64_t shape[3], const double tolerances[3]) {
    for (int k = 0; k < 3; k++)
        t.shape[k] = shape[k];
    for (int i = 0; i < 3 && tolerances[i] > 0; i++) {
        t.tolerance = tolerances[i];
        check_promise(&t, true, true);
    }
}

static void built_in_kernels_in_2d(void **state) {
    (void)state;
    const double tolerances[3] = {1e-2, 1e-7, 1e-12};
    const int64_t shape[3] = {131, 97};
    for (size_t i = 0; i < sizeof built_in / sizeof *built_in; i++)
        sweep(built_in[i], shape, tolerances);
    sweep((trial){.formula = helmholtz_63, "helmholtz:k=63", COMPLEX}, shape, tolerances);
}

static void built_in_kernels_in_3d(void **state) {
    (void)state;
    const double tolerances[3] = {1e-3, 1e-6};
    const int64_t shape[3] = {24, 40, 29};
    for (size_t i = 0; i < sizeof built_in / sizeof *built_in; i++)
        sweep(built_in[i], shape, tolerances);
    sweep((trial){.formula = helmholtz_26, "helmholtz:k=26", COMPLEX}, shape, tolerances);
    sweep(built_in[0], (int64_t[3]){21, 30, 25}, (double[3]){1e-12});
}

static void hard_invariant_kernels(void **state) {
    (void)state;
    const trial trials[] = {
        {.formula = wendland, .declarations = INVARIANT},
        {.formula = top_hat, .declarations = INVARIANT},
        {.formula = zero, .declarations = INVARIANT},
        {.formula = needle, .declarations = INVARIANT},
        {.formula = chirp, .declarations = INVARIANT | COMPLEX},
        {.formula = skewed, .declarations = INVARIANT | COMPLEX},
        {.lower = {1e3, -5}, {1e3 + 40, -4.5}, laplace, "laplace"},
    };
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++)
        sweep(trials[i], (int64_t[3]){200, 136}, (double[3]){1e-4, 1e-9});
    /* The bump has underflowed to nothing on a patch. */
    check_promise(&(trial){{200, 136}, .formula = bump, NULL, INVARIANT, 1e-8}, true, false);
    check_promise(&(trial){{186, 177}, .formula = dot, NULL, INVARIANT, 1e-12}, true, false);
    check_promise(&(trial){{24, 21, 13}, .formula = bump, NULL, INVARIANT, 1e-4}, true, false);
    check_promise(&(trial){{30, 27, 22}, .formula = wendland, NULL, INVARIANT, 1e-5}, true, true);
    check_promise(&(trial){{1000, 8}, .formula = laplace, "laplace", 0, 1e-8}, true, true);
    check_promise(&(trial){{5001}, .formula = laplace, NULL, INVARIANT, 1e-10}, true, true);
}

static void general_kernels(void **state) {
    (void)state;
    const trial trials[] = {
        {.formula = drifting},
        {.formula = weighted, .declarations = SYMMETRIC},
        {.formula = smooth_general},
        {.formula = boxed},
        {.formula = wendland},
        {.formula = zero},
        {.formula = skewed, .declarations = COMPLEX},
    };
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++)
        sweep(trials[i], (int64_t[3]){67, 50}, (double[3]){1e-3, 1e-8});
    check_promise(&(trial){{160, 129}, .formula = drifting, .tolerance = 1e-6}, true, true);
    check_promise(&(trial){{19, 20, 13}, .formula = drifting, .tolerance = 1e-4}, true, true);
    /* The grid is so much thinner than a cluster that its cells pass for a few terms. */
    check_promise(&(trial){{3, 12, 5},
                           .upper = {3, 12, 6},
                           inverse_square,
                           .tolerance = 1e-10,
                           .rough_diagonal = true},
                  true, true);
    check_promise(&(trial){{67, 50}, .formula = bump, .tolerance = 1e-6}, true, false);
}

/* Here the fine levels are next to nothing in the norm of the whole. */
static void patches_of_large_grids(void **state) {
    (void)state;
    for (size_t i = 0; i < sizeof built_in / sizeof *built_in; i++) {
        trial t = built_in[i];
        t.shape[0] = 1024;
        t.shape[1] = 1001;
        t.tolerance = i % 2 ? 1e-4 : 1e-8;
        check_promise(&t, false, true);
        check_promise(&(trial){{70, 66, 48}, .formula = t.formula, t.name, 0, i % 2 ? 1e-5 : 1e-3},
                      false, true);
    }
    check_promise(&(trial){{96, 96, 80}, .formula = laplace, "laplace", 0, 3e-4}, false, true);
}

static void both_storages_give_one_product(void **state) {
    (void)state;
    trial t = {{70, 45}, .formula = helmholtz_26, "helmholtz:k=26", COMPLEX, 1e-4};
    double complex *x = normal_vectors(&t, 1, 5), *y[2];
    for (int per_block = 0; per_block < 2; per_block++) {
        t.storage = per_block ? HTLR_STORAGE_PER_BLOCK : HTLR_STORAGE_AUTO;
        htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
        y[per_block] = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        htlr_operator_destroy(op);
    }
    assert_at_most(relative_error(trial_size(&t), y[1], y[0]), 1e-13);
    free(x);
    free(y[0]);
    free(y[1]);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(built_in_kernels_in_2d), cmocka_unit_test(built_in_kernels_in_3d),
        cmocka_unit_test(hard_invariant_kernels), cmocka_unit_test(general_kernels),
        cmocka_unit_test(patches_of_large_grids), cmocka_unit_test(both_storages_give_one_product)};
    return RUN_ON_ALL_RANKS(tests);
}
