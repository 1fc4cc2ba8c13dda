/* Products on points against direct sums. `test_point_sums FIRST COUNT` runs so many random cases
 * in place of the named ones, and prints each. A last word `periodic` gives them such axes. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "points/scatter.h"

/* A localised input sees a patch of K, which may have ten times the tolerance. */
static const double BOUNDS[INPUTS] = {1, 1, 10};

static uint64_t first_seed, seeds;
static bool periodic;

static double figure(const htlr_operator *op, htlr_figure which) {
    double value = 0;
    assert_ok(htlr_operator_figure(op, which, &value));
    return value;
}

static htlr_operator *build_and_check(const scatter *s) {
    htlr_operator *op = build_scatter(s);
    for (int transposed = 0; transposed < 2; transposed++) {
        double ratios[INPUTS];
        measure_errors(s, op, transposed, ratios);
        for (int v = 0; v < INPUTS; v++)
            assert_at_most(ratios[v], BOUNDS[v]);
    }
    return op;
}

static const char *backend_of(const htlr_operator *op, int from_the_end) {
    htlr_level_view rows[HTLR_MOST_LEVELS];
    int levels = 0;
    assert_ok(htlr_operator_view(op, &levels, rows));
    return rows[levels - 1 - from_the_end].backend;
}

static void cost_follows_the_points_and_not_their_box(void **state) {
    (void)state;
    double uniform = 0;
    for (spread which = UNIFORM; which < SPREADS; which++) {
        const scatter s = {2,
                           which,
                           6000,
                           "laplace",
                           .tolerance = 1e-7,
                           .weighted = which % 2,
                           .threads = 1 + (which % 3 == 0)};
        htlr_operator *op = build_and_check(&s);
        uniform = which == UNIFORM ? figure(op, HTLR_FIGURE_FLOPS) : uniform;
        assert_at_most(figure(op, HTLR_FIGURE_FLOPS), 3 * uniform);
        assert_at_most(figure(op, HTLR_FIGURE_IMBALANCE), 1.4);
        htlr_operator_destroy(op);
    }
    assert_at_most(uniform, 6000.0 * 6000 * 2);
}

static void three_dimensions_share_cores(void **state) {
    (void)state;
    for (spread which = PLUMMER; which <= SPHERE; which++) {
        htlr_operator *op =
            build_and_check(&(scatter){3, which, 5000, "laplace", .tolerance = 1e-3});
        assert_string_equal(backend_of(op, 1), "shared");
        htlr_operator_destroy(op);
    }
}

static void every_kind_of_kernel(void **state) {
    (void)state;
    const scatter cases[] = {
        {1, GRADED, 3000, "yukawa:kappa=30", .tolerance = 1e-12},
        {1, UNIFORM, 2000, "helmholtz:k=200", .tolerance = 1e-8, .targets = 700},
        {1, UNIFORM, 647, "gaussian:sigma=0.05", .tolerance = 6.3e-9, .seed = 294},
        {2, UNIFORM, 4000, "gaussian:sigma=0.02", .tolerance = 1e-6},
        {2, PLUMMER, 2500, "matern:nu=1.5,length=0.2", .tolerance = 1e-11, .targets = 4000},
        {2, CLOSE_PAIR, 2500, "laplace-hessian", .tolerance = 1e-6},
        {2, SPHERE, 1500, "maxwell:k=6+1i", .tolerance = 1e-4, .weighted = true},
        {2, FAR_CLUSTERS, 3000, "laplace-gradient", .tolerance = 1e-10, .targets = 50,
         .threads = 2},
        {3, LINE, 2000, "stokes", .tolerance = 1e-3},
        {3, PLANE, 2000, "helmholtz:k=8", .tolerance = 1e-3, .storage = HTLR_STORAGE_PER_BLOCK},
        {2, LATTICE, 3000, .callback = CUT_OFF, .tolerance = 1e-8},
        {1, GRADED, 4000, .callback = CUT_OFF, .tolerance = 1e-6},
        {1, UNIFORM, 1300, .callback = WENDLAND, .tolerance = 8e-10, .seed = 189},
        {2, UNIFORM, 3000, .callback = WENDLAND, .tolerance = 1e-6, .weighted = true},
        {2, GRADED, 3000, .callback = DRIFT, .tolerance = 1e-6, .storage = HTLR_STORAGE_PER_BLOCK},
        {2, UNIFORM, 4000, .callback = VARYING, .tolerance = 1e-6, .targets = 3000, .threads = 2},
        {3, PLANE, 3000, .callback = SYMMETRIC_VARYING, .tolerance = 1e-3},
        {2, UNIFORM, 4000, .callback = JUMP, .tolerance = 1e-5, .threads = 2},
        {3, COINCIDENT, 2, "gaussian", .tolerance = 1e-6},
        {2, UNIFORM, 1, "laplace", .tolerance = 1e-6, .targets = 500},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        htlr_operator_destroy(build_and_check(&cases[i]));
}

static void blocks_are_stored_as_far_as_they_fit(void **state) {
    (void)state;
    scatter s = {2, UNIFORM, 3000, .callback = VARYING, .tolerance = 1e-4};
    htlr_operator *op = build_scatter(&s);
    assert_string_equal(backend_of(op, 0), "stored");
    assert_at_most(figure(op, HTLR_FIGURE_OPERATOR_BYTES), 0.3 * 3000 * 3000 * sizeof(double));
    s.memory_limit = (int64_t)(0.8 * figure(op, HTLR_FIGURE_MAX_BYTES_PER_RANK));
    htlr_operator_destroy(op);
    op = build_and_check(&s);
    assert_string_equal(backend_of(op, 0), "partly stored");
    assert_at_most(figure(op, HTLR_FIGURE_MAX_BYTES_PER_RANK), (double)s.memory_limit);
    htlr_operator_destroy(op);
}

static scatter random_case(uint64_t seed) {
    static const char *const NAMES[] = {
        "laplace",         "laplace",        "gaussian:sigma=0.05",      "gaussian",
        "yukawa:kappa=20", "helmholtz:k=12", "matern:nu=0.5,length=0.1", "laplace-gradient",
        "laplace-hessian", "stokes"};
    double u[10];
    for (int i = 0; i < 10; i++)
        u[i] = htlr_random_uniform(seed, i);
    const int dim = 1 + (int)(3 * u[0]);
    return (scatter){dim,
                     (spread)(SPREADS * u[1]),
                     (int64_t)(500 * pow(100, u[2] * u[2])),
                     NAMES[(int)((dim > 1 ? 10 : 8) * u[3])],
                     .callback = u[4] < 0.6 ? BUILT_IN
                                            : (callback)(1 + (CALLBACKS - 1) * (u[4] - 0.6) / 0.4),
                     .tolerance = pow(10, -2 - (dim == 3 ? 6 : 10) * u[5]),
                     .targets = u[6] < 0.7 ? 0 : (int64_t)(10 * pow(1000, u[7])),
                     .weighted = u[8] < 0.5,
                     .seed = seed};
}

/* The next case whose points stay near the box, and whose kernel has a sum over images. On the
 * lattice, rounding decides which images are within the cut-off. Tolerances keep clear of rounding,
 * and in 3D of minutes for a case. */
static scatter periodic_case(uint64_t seed) {
    for (;; seed += (uint64_t)1 << 32) {
        scatter s = random_case(seed);
        bool any = false;
        for (int k = 0; k < s.dim && k < 3; k++)
            any |= s.periodic[k] = htlr_random_uniform(seed, 10 + k) < 0.7;
        if (any && s.tolerance >= (s.dim == 3 ? 1e-6 : 1e-10) && s.spread != PLUMMER &&
            s.spread != FAR_CLUSTERS &&
            (s.callback ? s.callback == WENDLAND || (s.callback == CUT_OFF && s.spread != LATTICE)
                        : !strstr(s.name, "helmholtz")))
            return s;
    }
}

static void random_cases(void **state) {
    (void)state;
    double worst[INPUTS] = {0};
    for (uint64_t seed = first_seed; seed < first_seed + seeds; seed++) {
        const scatter s = periodic ? periodic_case(seed) : random_case(seed);
        const double start = MPI_Wtime();
        htlr_problem *problem = describe_scatter(&s);
        htlr_operator *op = NULL;
        double ratios[INPUTS] = {INFINITY, INFINITY, INFINITY};
        if (htlr_operator_create(MPI_COMM_WORLD, problem, &op) == HTLR_OK)
            measure_errors(&s, op, seed % 2, ratios);
        else if (world_rank() == 0)
            printf("refused: %s\n", htlr_error_message());
        htlr_problem_destroy(problem);
        for (int v = 0; v < INPUTS; v++)
            worst[v] = ratios[v] <= worst[v] ? worst[v] : ratios[v];
        if (world_rank() == 0)
            printf("seed %d: %dD, periodic %d%d%d, spread %d, %d points, %d targets, %s %d, tol "
                   "%.1e, %.2f s: %.2f "
                   "%.2f %.2f\n",
                   (int)seed, s.dim, s.periodic[0], s.periodic[1], s.periodic[2], s.spread,
                   (int)s.count, (int)s.targets, s.callback ? "callback" : s.name, s.callback,
                   s.tolerance, MPI_Wtime() - start, ratios[ROUGH], ratios[SMOOTH],
                   ratios[LOCALISED]);
        (void)fflush(stdout);
        htlr_operator_destroy(op);
    }
    for (int v = 0; v < INPUTS; v++)
        assert_at_most(worst[v], BOUNDS[v]);
}

int main(int argc, char **argv) {
    const struct CMUnitTest sweep[] = {cmocka_unit_test(random_cases)};
    const struct CMUnitTest tests[] = {cmocka_unit_test(cost_follows_the_points_and_not_their_box),
                                       cmocka_unit_test(three_dimensions_share_cores),
                                       cmocka_unit_test(every_kind_of_kernel),
                                       cmocka_unit_test(blocks_are_stored_as_far_as_they_fit)};
    if (argc < 3)
        return RUN_ON_ALL_RANKS(tests);
    first_seed = strtoull(argv[1], NULL, 10);
    seeds = strtoull(argv[2], NULL, 10);
    periodic = argc > 3 && strcmp(argv[3], "periodic") == 0;
    return RUN_ON_ALL_RANKS(sweep);
}
