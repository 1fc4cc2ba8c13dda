/* A Gaussian charge and its potential, each found from the other's closed form. The errors are the
 * discretisation's, and fall by four when the cells are halved. */
#include <math.h>
#include <stdlib.h>

#include "solve/equation.h"

static const double SIGMA = 0.09;

static double charge(int dim, double r) {
    return exp(-r * r / (2 * SIGMA * SIGMA)) / pow(2 * M_PI * SIGMA * SIGMA, dim / 2.0);
}

/* In 2D it is -(log r^2 + E1(t)) / (4 pi), with t = r^2 / (2 sigma^2), and
 * E1(t) + log t + gamma = exp(-t) times the sum of H_n t^n / n!. */
static double potential(int dim, double r) {
    const double t = r * r / (2 * SIGMA * SIGMA);
    if (dim == 3)
        return erf(sqrt(t)) / (4 * M_PI * r);
    double sum = 0, term = exp(-t), harmonic = 0;
    for (int n = 1; n < 120; n++) {
        term *= t / n;
        harmonic += 1.0 / n;
        sum += harmonic * term;
    }
    return -(log(2 * SIGMA * SIGMA) + sum - 0.57721566490153286) / (4 * M_PI);
}

/* errors[0] is the potential's, and errors[1] the charge's. */
static void measure(int dim, int64_t side, double errors[2]) {
    const equation e = {"laplace", dim, {side, side, dim == 3 ? side : 0}, 1e-6, 0};
    htlr_operator *op = equation_operator(&e);
    htlr_solver *solver = solver_for(op, HTLR_GMRES, HTLR_PRECONDITIONER_AUTO);
    const int64_t size = htlr_operator_local_size(op);
    double *rho = model_vectors(op, HTLR_REAL, 0, 3), *phi = rho + size, *found = phi + size;
    for (int64_t i = 0; i < size; i++) {
        double x[3] = {0.5, 0.5, 0.5};
        assert_ok(htlr_operator_points(op, i, 1, x));
        const double r = hypot(hypot(x[0] - 0.5, x[1] - 0.5), x[2] - 0.5);
        rho[i] = charge(dim, r);
        phi[i] = potential(dim, r);
    }
    assert_ok(htlr_apply(op, rho, found));
    errors[0] = relative_distance(size, found, phi);
    assert_ok(htlr_solve(solver, HTLR_REAL, 1, phi, found));
    errors[1] = relative_distance(size, found, rho);
    free(rho);
    htlr_solver_destroy(solver);
    htlr_operator_destroy(op);
}

static void errors_are_of_second_order(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const int64_t side = dim == 2 ? 32 : 20;
        double coarse[2], fine[2];
        measure(dim, side, coarse);
        measure(dim, 2 * side, fine);
        for (int i = 0; i < 2; i++) {
            assert_at_most(fine[i], 0.02);
            assert_at_most(fabs(log2(coarse[i] / fine[i]) - 2), 0.15);
        }
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(errors_are_of_second_order)};
    return RUN_ON_ALL_RANKS(tests);
}
