/* The fixed rank against the paper: its algorithms, its errors, and known diagonals. */
#include <math.h>
#include <stdlib.h>

#include "paper.h"

static void equals_the_transcription(void **state) {
    (void)state;
    const trial trials[] = {
        {{256}, .formula = laplace, .declarations = INVARIANT, .tucker_rank = 4, 8, HTLR_STRONG},
        {{32, 32}, .formula = laplace, "laplace", .tucker_rank = 3, 4, HTLR_STRONG},
        {{32, 32}, .formula = laplace, "laplace", .tucker_rank = 4, 4, HTLR_WEAK},
        {{48, 48}, .formula = laplace, "laplace", .tucker_rank = 2, 3, HTLR_STRONG, .eta = 0.8},
        {{32, 32}, {-1, 2}, {0, 3.5}, laplace, "laplace", .tucker_rank = 3, 4, HTLR_STRONG},
        {{32, 32}, .formula = drifting, .tucker_rank = 3, 4, HTLR_STRONG},
        {{32, 32}, .formula = weighted, .declarations = SYMMETRIC, .tucker_rank = 3, 4, HTLR_WEAK},
        {{16, 16, 16}, .formula = gaussian, "gaussian", .tucker_rank = 3, 4, HTLR_WEAK},
        {{12, 12, 12}, .formula = laplace, "laplace", .tucker_rank = 2, 3, HTLR_STRONG},
        {{8, 8, 8}, .formula = laplace, "laplace", .tucker_rank = 2, 2, HTLR_STRONG},
    };
    for (size_t i = 0; i < sizeof trials / sizeof *trials; i++) {
        trial t = trials[i];
        const int64_t size = trial_size(&t);
        double complex *x = normal_vectors(&t, 1, i), *expected = calloc(size, sizeof *expected);
        for (int per_block = 0; per_block < 2; per_block++) {
            t.storage = per_block ? HTLR_STORAGE_PER_BLOCK : HTLR_STORAGE_AUTO;
            htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
            double complex *diagonal = whole_diagonal(op, MPI_COMM_WORLD);
            double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
            if (!per_block)
                paper_product(&t, diagonal, x, expected);
            assert_at_most(relative_error(size, y, expected), 1e-13);
            free(y);
            free(diagonal);
            htlr_operator_destroy(op);
        }
        free(x);
        free(expected);
    }
}

/* The bounds are those promised for the paper's parameters at any size. */
static void has_the_papers_errors(void **state) {
    (void)state;
    const struct {
        trial trial;
        double bound;
    } cases[] = {
        {{{64, 64}, .formula = gaussian, "gaussian", .tucker_rank = 8, 16, HTLR_WEAK}, 1.5e-10},
        {{{64, 64}, .formula = laplace, "laplace", .tucker_rank = 8, 16, HTLR_STRONG}, 2e-7},
        {{{16, 16, 16}, .formula = gaussian, "gaussian", .tucker_rank = 4, 4, HTLR_WEAK}, 5.4e-5},
        {{{16, 16, 16}, .formula = laplace, "laplace", .tucker_rank = 4, 4, HTLR_STRONG}, 6e-4},
        {{{200, 136}, .formula = gaussian, "gaussian", .tucker_rank = 8, 16, HTLR_WEAK}, 1.5e-10},
        {{{200, 136}, .formula = laplace, "laplace", .tucker_rank = 8, 16, HTLR_STRONG}, 2e-7},
        {{{24, 40, 17}, .formula = gaussian, "gaussian", .tucker_rank = 4, 4, HTLR_WEAK}, 5.4e-5},
        {{{24, 40, 17}, .formula = laplace, "laplace", .tucker_rank = 4, 4, HTLR_STRONG}, 6e-4},
        {{{1000, 8}, .formula = gaussian, "gaussian", .tucker_rank = 8, 16, HTLR_WEAK}, 1.5e-10},
        {{{1000, 8}, .formula = laplace, "laplace", .tucker_rank = 8, 16, HTLR_STRONG}, 2e-7},
        {{{5, 3}, .formula = laplace, "laplace", .tucker_rank = 8, 16, HTLR_STRONG}, 1e-14},
        {{{1, 1}, .formula = laplace, "laplace", .tucker_rank = 8, 16, HTLR_STRONG}, 1e-14},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const trial *t = &cases[i].trial;
        const int64_t size = trial_size(t), stride = size / 200 | 1;
        double complex *x = normal_vectors(t, 2, i);
        for (int64_t j = 0; j < 2 * size; j++) /* fewer columns to sum */
            x[j] *= j % size % stride == 0;
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 2, x);
        double complex *expected = direct_product(t, op, MPI_COMM_WORLD, HTLR_FORWARD, 2, x);
        assert_at_most(relative_error(2 * size, y, expected), cases[i].bound);
        htlr_operator_destroy(op);
        free(x);
        free(y);
        free(expected);
    }
}

/* The mean of -log r over a square, and of 1 / r over a cube, about its centre. */
static void puts_the_cell_integral_on_the_diagonal(void **state) {
    (void)state;
    const double h = 1.0 / 16;
    const double known[2] = {h * h * (1.0611754268825 - log(h)) / (2 * M_PI),
                             h * h * 2.3800773639796 / (4 * M_PI)};
    for (int i = 0; i < 2; i++) {
        const trial t = {{16, 16, i ? 16 : 0}, .name = "laplace", .tucker_rank = 4, 4, HTLR_STRONG};
        double complex *x = calloc(trial_size(&t), sizeof *x);
        x[137] = 1;
        htlr_operator *op = trial_operator(&t, MPI_COMM_WORLD);
        double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 1, x);
        assert_at_most(cabs(y[137] / known[i] - 1), 1e-12);
        htlr_operator_destroy(op);
        free(x);
        free(y);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(equals_the_transcription),
                                       cmocka_unit_test(has_the_papers_errors),
                                       cmocka_unit_test(puts_the_cell_integral_on_the_diagonal)};
    return RUN_ON_ALL_RANKS(tests);
}
