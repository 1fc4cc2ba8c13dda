/* Seeded random shapes, boxes, kernels and parameters, on every instruction set of this CPU. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "support/trial.h"

/* Of degree one in each coordinate, so interpolation on two points is exact. Every entry is at
 * least 1, so a block that is missing or counted twice shows. */
static double complex bilinear(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return 40 + x[0] * y[1] - 2 * x[1] + 0.5 * y[0] * x[2] + y[2] + I * (x[0] - 3 * y[1] * y[0]);
}

static double complex real_bilinear(int dim, const double x[3], const double y[3]) {
    return creal(bilinear(dim, x, y));
}

static double complex symmetric_bilinear(int dim, const double x[3], const double y[3]) {
    return bilinear(dim, x, y) + bilinear(dim, y, x);
}

/* Even in the second coordinate only. */
static double complex sloping(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return 40 + (x[0] - y[0]) * (1 + x[2] - y[2]) + 2 * I * (x[2] - y[2]);
}

static double complex real_sloping(int dim, const double x[3], const double y[3]) {
    return creal(sloping(dim, x, y));
}

/* Even in every coordinate; it takes three points. */
static double complex bowl(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return 1 + pow(distance(x, y), 2);
}

typedef struct choice {
    formula formula;
    unsigned declarations;
} choice;

static const choice exact_kernels[] = {{bilinear, COMPLEX},
                                       {real_bilinear, 0},
                                       {symmetric_bilinear, COMPLEX | SYMMETRIC},
                                       {sloping, COMPLEX | INVARIANT},
                                       {real_sloping, INVARIANT},
                                       {bowl, INVARIANT}};
static const choice rough_kernels[] = {{laplace, INVARIANT},  {skewed, INVARIANT | COMPLEX},
                                       {gaussian, INVARIANT}, {weighted, SYMMETRIC},
                                       {weighted, 0},         {gaussian, SYMMETRIC}};

static int64_t draw(uint64_t seed, uint64_t *counter, int64_t least, int64_t most) {
    return least + (int64_t)(htlr_random_bits(seed, (*counter)++) % (uint64_t)(most - least + 1));
}

static trial random_trial(uint64_t seed, const choice *kernels) {
    uint64_t n = 0;
    const int dim = (int)draw(seed, &n, 1, 3);
    const choice kernel = kernels[draw(seed, &n, 0, 5)];
    trial t = {
        .formula = kernel.formula, .declarations = kernel.declarations, .rough_diagonal = true};
    t.tucker_rank = (int)draw(seed, &n, 3, 4);
    t.leaf_side = (int)draw(seed, &n, dim == 1 ? 1 : 2, dim == 3 ? 4 : 9);
    t.admissibility = draw(seed, &n, 0, 2) ? HTLR_STRONG : HTLR_WEAK;
    t.eta = t.admissibility == HTLR_STRONG ? 0.7 * (double)draw(seed, &n, 0, 3) : 0;
    t.storage = draw(seed, &n, 0, 3) ? HTLR_STORAGE_AUTO : HTLR_STORAGE_PER_BLOCK;
    t.threads = (int)draw(seed, &n, 1, world_size() == 1 ? 3 : 1);
    const int long_axis = (int)draw(seed, &n, 0, dim - 1);
    for (int k = 0; k < dim; k++) {
        const int64_t most[3][2] = {{0, 500}, {14, 75}, {5, 36}};
        t.shape[k] = draw(seed, &n, 1, most[dim - 1][k == long_axis]);
        t.lower[k] = 0.25 * (double)draw(seed, &n, -4, 4);
        t.upper[k] = t.lower[k] + 0.25 * (double)draw(seed, &n, 1, 6);
    }
    return t;
}

/* Runs the seeds in turn on each instruction set that this CPU has. */
static void for_seeds(int seeds, void (*check)(uint64_t seed)) {
    const char *const names[] = {"portable", "avx2", "avx512"};
    for (int i = 0; i < 3; i++) {
        setenv("HTLR_SIMD", names[i], 1);
        if (i && !htlr_simd())
            continue;
        assert_string_equal(htlr_simd(), names[i]);
        for (int seed = 0; seed < seeds; seed++)
            check(1000 * world_size() + 3 * seed + i);
    }
    unsetenv("HTLR_SIMD");
}

static void check_tiling(uint64_t seed) {
    const trial t = random_trial(seed, exact_kernels);
    const int vectors = (int[]){1, 1, 2, 3, 5, 19}[seed / 3 % 6];
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double complex *x = normal_vectors(&t, vectors, seed);
    for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_ADJOINT; mode += 2) {
        double complex *y = whole_product(op, MPI_COMM_WORLD, mode, vectors, x);
        double complex *expected = direct_product(&t, op, MPI_COMM_WORLD, mode, vectors, x);
        assert_at_most(relative_error(vectors * trial_size(&t), y, expected), 1e-11);
        free(y);
        free(expected);
    }
    free(x);
    htlr_operator_destroy(op);
}

static void blocks_tile_the_matrix_exactly_once(void **state) {
    (void)state;
    for_seeds(24, check_tiling);
}

static double complex dot(int64_t size, const double complex *a, const double complex *b) {
    double complex sum = 0;
    for (int64_t i = 0; i < size; i++)
        sum += conj(a[i]) * b[i];
    return sum;
}

/* Both hold to rounding, however loose the approximation. */
static void check_linearity(uint64_t seed) {
    trial t = random_trial(seed, rough_kernels);
    const int64_t size = trial_size(&t);
    t.tolerance = seed / 3 % 2 ? 1e-3 : 0;
    t.eta = 0;
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double complex *x = normal_vectors(&t, 3, seed);
    for (int64_t i = 0; i < size; i++)
        x[2 * size + i] = 3 * x[i] - 0.7 * x[size + i];
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 3, x);
    double complex *z = whole_product(op, MPI_COMM_WORLD, HTLR_ADJOINT, 1, x + size);
    assert_at_most(cabs(dot(size, x + size, y) - dot(size, z, x)),
                   1e-13 * sqrt(creal(dot(size, y, y) * dot(size, x + size, x + size))));
    for (int64_t i = 0; i < size; i++)
        y[i] = 3 * y[i] - 0.7 * y[size + i];
    assert_at_most(relative_error(size, y + 2 * size, y), 1e-12);
    free(x);
    free(y);
    free(z);
    htlr_operator_destroy(op);
}

static void is_linear_and_has_its_adjoint(void **state) {
    (void)state;
    for_seeds(8, check_linearity);
}

static void check_impulse(uint64_t seed) {
    trial t = random_trial(seed, rough_kernels);
    const int64_t size = trial_size(&t);
    t.tolerance = 1e-8;
    t.eta = 0;
    htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
    double complex *x = calloc(size, sizeof *x);
    x[htlr_random_bits(seed, 99) % size] = 1;
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    double complex *column = direct_product(&t, op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    assert_at_most(relative_error(size, y, column), 1e-7);
    free(x);
    free(y);
    free(column);
    htlr_operator_destroy(op);
}

static void an_impulse_gives_a_column(void **state) {
    (void)state;
    for_seeds(6, check_impulse);
}

/* Polynomials whose highest term is large look, from their last coefficients, like a slow decay. */
static void polynomial_kernels_meet_a_tolerance(void **state) {
    (void)state;
    for (size_t i = 0; i < sizeof exact_kernels / sizeof *exact_kernels; i++) {
        const trial t = {{40, 23},
                         .formula = exact_kernels[i].formula,
                         .declarations = exact_kernels[i].declarations & ~INVARIANT,
                         .tolerance = 1e-9};
        htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
        double complex *x = normal_vectors(&t, 1, i);
        double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        double complex *expected = direct_product(&t, op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        assert_at_most(relative_error(trial_size(&t), y, expected), t.tolerance);
        free(x);
        free(y);
        free(expected);
        htlr_operator_destroy(op);
    }
}

static void an_unknown_instruction_set_is_refused(void **state) {
    (void)state;
    const trial t = {{8}, .name = "gaussian", .tolerance = 1e-3};
    htlr_problem *problem = trial_problem(&t);
    htlr_operator *op = NULL;
    if (world_rank() == world_size() - 1)
        setenv("HTLR_SIMD", "sve", 1);
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), HTLR_ERROR_ARGUMENT,
                   "portable");
    unsetenv("HTLR_SIMD");
    htlr_problem_destroy(problem);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(blocks_tile_the_matrix_exactly_once),
                                       cmocka_unit_test(is_linear_and_has_its_adjoint),
                                       cmocka_unit_test(an_impulse_gives_a_column),
                                       cmocka_unit_test(polynomial_kernels_meet_a_tolerance),
                                       cmocka_unit_test(an_unknown_instruction_set_is_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
