/* A matrix kernel's integral over a cell, against closed forms. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "operator/bench.h"

static double complex *own_block(const char *name, int dim, const double *sides, bench *b) {
    static system_trial s;
    s = (system_trial){{{1, 1, dim == 3}, .name = name, .tolerance = 1e-10}, dim, dim, NULL, NULL};
    memcpy(s.t.upper, sides, dim * sizeof *sides);
    *b = open_bench(&s, false);
    return b->own;
}

/* The solid angles of the faces give Laplace's. Maxwell's differs from it by a weakly singular
 * integral, whose trace is (dim - 1) k^2 times that of Helmholtz's kernel. */
static void a_cells_own_block_has_the_delta_term(void **state) {
    const double sides[] = {0.3, 0.02, 1.1}, diameter = hypot(hypot(sides[0], sides[1]), sides[2]);
    bench b;
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const double complex *own = own_block("laplace-hessian", dim, sides, &b);
        for (int n = 0; n < dim * dim; n++) {
            const int j = n / dim;
            const double ratio =
                dim == 2 ? sides[1 - j] / sides[j]
                         : sides[(j + 1) % 3] * sides[(j + 2) % 3] / (sides[j] * diameter);
            assert_at_most(cabs(own[n] + (j == n % dim) * 2 / M_PI * atan(ratio)), 1e-14);
        }
        close_bench(&b);

        const trial scalar = {{1, 1, dim == 3},
                              .upper = {sides[0], sides[1], sides[2]},
                              .name = "helmholtz:k=7+1i",
                              .tolerance = 1e-10};
        htlr_operator *op = trial_operator(&scalar, MPI_COMM_WORLD);
        double complex *integral = whole_diagonal(op, MPI_COMM_WORLD), trace = 0;
        own = own_block("maxwell:k=7+1i", dim, sides, &b);
        for (int j = 0; j < dim; j++)
            trace += own[j * dim + j];
        assert_at_most(cabs(trace + 1 - (dim - 1) * (7 + I) * (7 + I) * *integral), 1e-12);
        free(integral);
        htlr_operator_destroy(op);
        close_bench(&b);
    }
}

/* The trace of the Stokeslet is twice Laplace's kernel in 3D, and a cube has no direction. */
static void other_matrices_are_integrated_number_by_number(void **state) {
    const double cube = 3 * log(2 + sqrt(3)) - M_PI / 2; /* of 1 / r */
    bench b;
    (void)state;
    const double complex *own = own_block("stokes", 3, (double[]){1, 1, 1}, &b);
    for (int n = 0; n < 9; n++)
        assert_at_most(cabs(own[n] - (n % 4 == 0) * cube / (6 * M_PI)), 1e-12);
    close_bench(&b);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cells_own_block_has_the_delta_term),
        cmocka_unit_test(other_matrices_are_integrated_number_by_number),
    };
    return RUN_ON_ALL_RANKS(tests);
}
