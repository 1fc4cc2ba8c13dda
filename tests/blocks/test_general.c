/* Kernels that vary with position: as blends, and as a radial part between two scalings. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "support/trial.h"

enum { SAMPLED_ROWS = 48 };

static const double SPOT[] = {0.3, 0.58, 0.4};

static double from_spot(int dim, const double x[3]) {
    return hypot(hypot(x[0] - SPOT[0], x[1] - SPOT[1]), dim > 2 ? x[2] - SPOT[2] : 0);
}

static double screening(const double x[3]) {
    return 4 + 2 * sin(2 * x[0] + x[1] - x[2]);
}

static double complex screened(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * exp(-(screening(x) + screening(y)) * distance(x, y));
}

static double complex refracted(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * cexp(I * (screening(x) + y[0]) * distance(x, y));
}

/* One cell acts more strongly on its four neighbours, in a few entries of a few blocks. */
static double complex spotted(int dim, const double x[3], const double y[3]) {
    return drifting(dim, x, y) * (from_spot(dim, y) < 0.004 && distance(x, y) < 0.01 ? 2 : 1);
}

static double complex cut_off(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return distance(x, y) < 0.03 + 0.004 * x[0];
}

static double stepped(int dim, const double x[3]) {
    return from_spot(dim, x) < 0.28 ? 10 : 1;
}

static double complex jumps_with_x(int dim, const double x[3], const double y[3]) {
    return exp(-stepped(dim, x) * distance(x, y)) / distance(x, y);
}

static double complex jumps_with_both(int dim, const double x[3], const double y[3]) {
    return exp(-(stepped(dim, x) + stepped(dim, y)) * distance(x, y)) / distance(x, y);
}

static double complex scaled(int dim, const double x[3], const double y[3]) {
    return sin(5 * x[0] + x[1]) * laplace(dim, x, y) / (1 + 4 * from_spot(dim, y));
}

static double complex scaled_wave(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return cexp(7 * I * x[1]) * cexp((2 * I - 1) * distance(x, y)) / distance(x, y) *
           (y[0] < 0.4 ? 1 : 3 - I);
}

/* It underflows on most of the box. */
static double complex bump(int dim, const double x[3], const double y[3]) {
    return exp(-pow(from_spot(dim, x) / 0.015, 2)) * laplace(dim, x, y) * (2 + y[1]);
}

static double complex masked(int dim, const double x[3], const double y[3]) {
    return (1 + x[0]) * laplace(dim, x, y) * (from_spot(dim, y) < 0.2);
}

static double complex nearly_scaled(int dim, const double x[3], const double y[3]) {
    return scaled(dim, x, y) * exp(-distance(x, y) * (from_spot(dim, y) < 0.012));
}

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

static const char *backend_of_leaves(const htlr_operator *op) {
    htlr_level_view rows[HTLR_MOST_LEVELS];
    int levels = 0;
    assert_ok(htlr_operator_view(op, &levels, rows));
    return rows[levels - 1].backend;
}

static int64_t cell_at_spot(const trial *t) {
    int64_t cell = 0;
    for (int k = 0; k < 3 && t->shape[k]; k++)
        cell = cell * t->shape[k] + (int64_t)(SPOT[k] / trial_step(t, k));
    return cell;
}

/* White, constant, and the cell at the spot alone. */
enum { INPUTS = 3 };

static double complex *inputs_for(const trial *t) {
    const int64_t size = trial_size(t);
    double complex *x = normal_vectors(t, INPUTS, 3);
    for (int64_t i = 0; i < size; i++) {
        x[size + i] = 1;
        x[2 * size + i] = i == cell_at_spot(t);
    }
    return x;
}

/* Direct sums on rows about the spot and at random. One column is held to the promise on a patch.
 */
static void check_rows(const trial *t, htlr_operator *op, htlr_mode mode, const double complex *x) {
    const int64_t size = trial_size(t);
    double complex *y = whole_product(op, MPI_COMM_WORLD, mode, INPUTS, x);
    double complex got[INPUTS][SAMPLED_ROWS], expected[INPUTS][SAMPLED_ROWS] = {0};
    for (int i = 0; i < SAMPLED_ROWS; i++) {
        const int64_t row =
            i < 8 ? cell_at_spot(t) + i - 4 : (int64_t)(htlr_random_uniform(5, i) * (double)size);
        double own[2] = {0};
        assert_ok(htlr_operator_entries(op, 1, &row, &row, own));
        for (int64_t j = 0; j < size; j++) {
            const double complex entry = j == row               ? CMPLX(own[0], own[1])
                                         : mode == HTLR_FORWARD ? trial_entry(t, row, j)
                                                                : trial_entry(t, j, row);
            for (int input = 0; input < INPUTS; input++)
                expected[input][i] += entry * x[input * size + j];
        }
        for (int input = 0; input < INPUTS; input++)
            got[input][i] = y[input * size + row];
    }
    for (int input = 0; input < INPUTS; input++)
        assert_at_most(relative_error(SAMPLED_ROWS, got[input], expected[input]),
                       (input == INPUTS - 1 ? 10 : 1) * t->tolerance);
    free(y);
}

/* The transpose is exact, and one rank with one thread has the same matrix. */
static void check_identities(const trial *t, htlr_operator *op, const double complex *x) {
    const int64_t size = trial_size(t);
    const htlr_mode back = t->declarations & SYMMETRIC ? HTLR_FORWARD : HTLR_TRANSPOSE;
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x), difference = 0;
    double complex *z = whole_product(op, MPI_COMM_WORLD, back, 1, x + size);
    double scale = 0;
    for (int64_t i = 0; i < size; i++) {
        difference += x[size + i] * y[i] - z[i] * x[i];
        scale += cabs(z[i] * x[i]);
    }
    assert_at_most(cabs(difference), 1e-12 * scale);
    if (world_size() > 1 && !world_rank()) {
        trial one = *t;
        one.threads = 1;
        htlr_operator *alone = trial_operator(&one, MPI_COMM_SELF);
        double complex *expected = whole_product(alone, MPI_COMM_SELF, HTLR_FORWARD, 1, x);
        assert_at_most(relative_error(size, y, expected), 1e-12);
        free(expected);
        htlr_operator_destroy(alone);
    }
    free(y);
    free(z);
}

static void check_plan(const trial *t, const htlr_operator *op) {
    const htlr_figure figures[] = {HTLR_FIGURE_OPERATOR_BYTES, HTLR_FIGURE_MAX_BYTES_PER_RANK,
                                   HTLR_FIGURE_FLOPS};
    const double counted[] = {figure(op, figures[0]), figure(op, figures[1]),
                              figure(op, figures[2])};
    double planned[3];
    if (world_rank() != world_size() - 1)
        return;
    htlr_problem *problem = trial_problem(t);
    assert_ok(htlr_plan(problem, world_size(), 3, figures, planned));
    htlr_problem_destroy(problem);
    for (int i = 0; i < 3; i++)
        assert_at_most(fabs(planned[i] - counted[i]), 0.15 * counted[i]);
}

/* `backend` may be NULL, for any. Returns the bytes. */
static double check(const trial *t, const char *backend) {
    htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
    double complex *x = inputs_for(t);
    const double bytes = figure(op, HTLR_FIGURE_OPERATOR_BYTES);
    if (backend) {
        assert_string_equal(backend_of_leaves(op), backend);
        check_identities(t, op, x);
        check_plan(t, op);
    }
    check_rows(t, op, HTLR_FORWARD, x);
    check_rows(t, op, HTLR_TRANSPOSE, x);
    free(x);
    htlr_operator_destroy(op);
    return bytes;
}

static void blends_keep_the_tolerance(void **state) {
    static const trial trials[] = {
        {{150, 141}, .formula = drifting, .tolerance = 1e-9, .rough_diagonal = true, .threads = 2},
        {{128, 96},
         .upper = {1, 2},
         .formula = screened,
         .declarations = SYMMETRIC,
         .tolerance = 1e-5,
         .threads = 2},
        {{70, 128},
         .formula = refracted,
         .declarations = COMPLEX,
         .tolerance = 1e-4,
         .rough_diagonal = true},
        {{24, 20, 38},
         .formula = screened,
         .declarations = SYMMETRIC,
         .tolerance = 1e-3,
         .rough_diagonal = true},
        {{5000}, .formula = drifting, .tolerance = 1e-7}};
    (void)state;
    for (const trial *t = trials; t < trials + sizeof trials / sizeof *trials; t++)
        check(t, "blended");
}

static void every_instruction_set_blends_alike(void **state) {
    const trial t = {{64, 72},
                     .formula = screened,
                     .declarations = SYMMETRIC,
                     .tolerance = 1e-8,
                     .rough_diagonal = true};
    const char *const sets[] = {"portable", "avx2"};
    (void)state;
    if (world_size() > 1)
        skip();
    for (int i = 0; i < 2; i++) {
        setenv("HTLR_SIMD", sets[i], 1);
        if (htlr_simd())
            check(&t, "blended");
        unsetenv("HTLR_SIMD");
    }
}

static void blends_take_a_fraction_of_the_memory(void **state) {
    trial t = {{128, 128}, .formula = drifting, .tolerance = 1e-6, .rough_diagonal = true};
    (void)state;
    if (world_size() > 1)
        skip();
    const double blended = check(&t, "blended");
    t.storage = HTLR_STORAGE_PER_BLOCK;
    assert_at_most(blended, check(&t, "stored") / 3);
}

static void blocks_that_are_no_blends_are_kept_whole(void **state) {
    (void)state;
    check(&(trial){{96, 96}, .formula = cut_off, .tolerance = 1e-6, .rough_diagonal = true}, NULL);
    check(&(trial){{128, 128}, .formula = spotted, .tolerance = 1e-5, .rough_diagonal = true},
          "blended");
}

/* Every attempt evaluates each entry of such a kernel, so a second would show in the count. */
static void an_interface_takes_one_attempt(void **state) {
    static const trial trials[] = {
        {{64, 60}, .formula = jumps_with_x, .tolerance = 1e-6},
        {{48, 64}, .formula = jumps_with_both, .declarations = SYMMETRIC, .tolerance = 1e-6},
        {{16, 16, 14}, .formula = jumps_with_x, .tolerance = 1e-4, .rough_diagonal = true}};
    (void)state;
    for (const trial *t = trials; t < trials + sizeof trials / sizeof *trials; t++) {
        const double size = (double)trial_size(t);
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        double complex *x = inputs_for(t);
        assert_at_most(figure(op, HTLR_FIGURE_KERNEL_EVALUATIONS), 1.9 * size * size);
        /* The plan samples a block at each offset, and the plane has too few of those. */
        if (t->shape[2])
            check_plan(t, op);
        check_rows(t, op, HTLR_FORWARD, x);
        check_rows(t, op, HTLR_TRANSPOSE, x);
        free(x);
        htlr_operator_destroy(op);
    }
}

static void scalings_come_off_a_radial_kernel(void **state) {
    static const trial trials[] = {
        {{90, 77}, .formula = scaled, .tolerance = 1e-7, .threads = 2},
        {{20, 31, 26},
         .upper = {1, 2, 1},
         .formula = scaled,
         .tolerance = 1e-5,
         .rough_diagonal = true},
        {{60, 50}, .formula = scaled_wave, .declarations = COMPLEX, .tolerance = 1e-5},
        {{128, 128}, .formula = bump, .tolerance = 1e-6},
        {{24, 24, 24}, .formula = masked, .tolerance = 1e-5, .rough_diagonal = true},
        {{50, 40}, .formula = laplace, .tolerance = 1e-8}};
    (void)state;
    for (const trial *t = trials; t < trials + sizeof trials / sizeof *trials; t++)
        assert_at_most(check(t, "kronecker"), 64.0 * (double)trial_size(t) + 1e5 * world_size());
}

static void one_cell_that_does_not_scale_is_noticed(void **state) {
    (void)state;
    check(&(trial){{48, 48}, .formula = nearly_scaled, .tolerance = 1e-5, .rough_diagonal = true},
          NULL);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(blends_keep_the_tolerance),
                                       cmocka_unit_test(every_instruction_set_blends_alike),
                                       cmocka_unit_test(blends_take_a_fraction_of_the_memory),
                                       cmocka_unit_test(blocks_that_are_no_blends_are_kept_whole),
                                       cmocka_unit_test(an_interface_takes_one_attempt),
                                       cmocka_unit_test(scalings_come_off_a_radial_kernel),
                                       cmocka_unit_test(one_cell_that_does_not_scale_is_noticed)};
    return RUN_ON_ALL_RANKS(tests);
}
