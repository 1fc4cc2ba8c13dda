/* Where the error goes: not into smooth inputs or small patches, and into no level beyond its
 * share. */
#include <math.h>
#include <stdlib.h>

#include "measure/reference.h"

/* These three are strongly singular. Their principal value over a square cell is zero. */
static double complex beurling(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return (pow(x[0] - y[0], 2) - pow(x[1] - y[1], 2)) / pow(distance(x, y), 4);
}

static double complex dipolar(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y);
    (void)dim;
    return (3 * pow(x[0] - y[0], 2) - r * r) / pow(r, 5);
}

static double complex hilbert(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return 1 / (x[0] - y[0]);
}

/* NULL for the library's choice. */
static htlr_operator *held_by(const char *backend, const trial *t) {
    htlr_problem *problem = trial_problem(t);
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_set_diagonal_callback(problem, zero_diagonal));
    if (backend)
        setenv("HTLR_BACKEND", backend, 1);
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    unsetenv("HTLR_BACKEND");
    htlr_problem_destroy(problem);
    return op;
}

static void check_smooth_input(const char *backend, const trial *t) {
    const htlr_region cells = trial_cells(t);
    const int64_t size = trial_size(t);
    double complex *x = calloc(size, sizeof *x), *diagonal = calloc(size, sizeof *diagonal);
    for (int64_t i = 0; x && i < size; i++) {
        double at[3];
        trial_point(t, i, at);
        x[i] = trial_dim(t) == 3 ? 1 : sin(6 * at[0]) * cos(5 * at[1]);
    }
    reference *k = reference_create(t, (factors){.middle = t->formula}, &cells, diagonal);
    htlr_operator *op = held_by(backend, t);
    double complex *got = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
    double complex *expected = reference_product(k, HTLR_FORWARD, x);
    assert_at_most(relative_error(size, got, expected), t->tolerance);
    assert_at_most(two_norm(k, op, MPI_COMM_WORLD, 8, x),
                   t->tolerance * two_norm(k, NULL, MPI_COMM_WORLD, 8, x));
    htlr_operator_destroy(op);
    reference_destroy(k);
    free(x);
    free(diagonal);
    free(got);
    free(expected);
}

/* A budget by the Frobenius norm alone misses each of these by a factor of 1.5 or more. */
static void strongly_singular_kernels_on_smooth_inputs(void **state) {
    (void)state;
    const trial trials[] = {{{32, 32}, .formula = beurling, NULL, INVARIANT, 1e-3},
                            {{16, 16, 16}, .formula = dipolar, NULL, INVARIANT, 1e-3},
                            {{64000}, .formula = hilbert, NULL, INVARIANT, 1e-4}};
    for (const trial *t = trials; t < trials + 3; t++) {
        check_smooth_input(NULL, t);
        check_smooth_input("shared", t);
        check_smooth_input("stored", t);
    }
    check_smooth_input(NULL, &(trial){{96, 96}, .formula = beurling, .tolerance = 1e-3});
}

/* It has far more energy between a block's farthest cells than between its nearest. */
static double complex growing(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return (x[0] - y[0]) * log(distance(x, y) / 0.077);
}

static void a_growing_kernel_on_patches(void **state) {
    const trial t = {{341, 101}, .upper = {1, 0.2965}, growing, NULL, INVARIANT, 1.9e-6};
    const htlr_region grid = trial_cells(&t);
    htlr_operator *op = held_by("shared", &t);
    double complex *diagonal = calloc(trial_size(&t), sizeof *diagonal);
    (void)state;
    for (int64_t shift = 0; shift < 16; shift += 2) {
        const htlr_region patch = {{232 + shift, 40 + shift, 0}, {264 + shift, 72 + shift, 1}};
        reference *k = reference_create(&t, (factors){.middle = growing}, &patch, diagonal);
        double complex *x = normal_vectors(&t, 1, shift);
        for (int64_t i = 0; i < trial_size(&t); i++)
            x[i] *= htlr_region_holds(&patch, htlr_region_index(&grid, i));
        double complex *got = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        double complex *expected = reference_product(k, HTLR_FORWARD, x);
        for (int64_t i = 0; i < trial_size(&t); i++)
            got[i] *= htlr_region_holds(&patch, htlr_region_index(&grid, i));
        assert_at_most(relative_error(trial_size(&t), got, expected), 10 * t.tolerance);
        reference_destroy(k);
        free(x);
        free(got);
        free(expected);
    }
    htlr_operator_destroy(op);
    free(diagonal);
}

/* On a line, these kernels are smooth between any two clusters that do not touch. So an entry
 * belongs to the last level on which its two clusters do. */
static int level_of_entry(const htlr_level_view *views, int levels, int64_t row, int64_t column) {
    int level = levels - 1;
    while (llabs(row / views[level].sides[0] - column / views[level].sides[0]) > 1)
        level--;
    return level;
}

static void check_shares(const trial *t) {
    const int64_t size = trial_size(t);
    htlr_operator *op = held_by(NULL, t);
    htlr_level_view views[HTLR_MOST_LEVELS] = {0};
    double errors[HTLR_MOST_LEVELS] = {0}, energy = 0, shares = 0;
    int levels = 0;
    assert_ok(htlr_operator_view(op, &levels, views));
    double complex *identity = calloc(size * size, sizeof *identity);
    for (int64_t i = 0; identity && i < size; i++)
        identity[i * size + i] = 1;
    double complex *columns = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, (int)size, identity);
    for (int64_t i = 0; i < size * size; i++) {
        const int64_t row = i % size, column = i / size;
        const double entry = row == column ? 0 : creal(trial_entry(t, row, column));
        energy += entry * entry;
        errors[level_of_entry(views, levels, row, column)] += pow(creal(columns[i]) - entry, 2);
    }
    for (int level = 0; level < levels; level++) {
        const double rounding = 1e-28;
        assert_at_most(errors[level] / energy,
                       views[level].error_share * t->tolerance * t->tolerance + rounding);
        shares += views[level].error_share;
    }
    assert_at_most(shares, 1);
    assert_true(views[0].error_share == 0);
    assert_true((views[levels - 1].error_share == 0) == (t->declarations == INVARIANT));
    htlr_operator_destroy(op);
    free(identity);
    free(columns);
}

/* Its coarse levels are dropped whole. */
static double complex steep(int dim, const double x[3], const double y[3]) {
    return pow(creal(hilbert(dim, x, y)), 5);
}

static void a_level_keeps_to_its_share(void **state) {
    (void)state;
    const formula formulas[] = {laplace, hilbert, steep};
    for (int i = 0; i < 6; i++)
        check_shares(
            &(trial){{1024}, .formula = formulas[i / 2], NULL, i % 2 ? INVARIANT : 0, 1e-5});
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(strongly_singular_kernels_on_smooth_inputs),
                                       cmocka_unit_test(a_growing_kernel_on_patches),
                                       cmocka_unit_test(a_level_keeps_to_its_share)};
    return RUN_ON_ALL_RANKS(tests);
}
