/* Periodic axes on points. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "points/scatter.h"

static htlr_operator *build(htlr_problem *problem, int dim, const int *periodic,
                            const double *upper) {
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_set_box(problem, dim, (double[3]){0}, upper));
    assert_ok(htlr_problem_set_periodic(problem, dim, periodic));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

/* Alternating charges on a unit lattice, some of them given in other images of the box. */
static void try_crystal(const int sides[3], double tolerance, double madelung) {
    const int periodic[] = {sides[0] > 1, sides[1] > 1, sides[2] > 1};
    int64_t first = 0, count = 0;
    share_of(sides[0] * sides[1] * sides[2], &first, &count);
    double *x = calloc(5 * count + 1, sizeof *x), *charges = x + 3 * count,
           *potentials = charges + count;
    for (int64_t i = 0; i < count; i++) {
        charges[i] = 1;
        for (int64_t k = 0, rest = first + i; k < 3; rest /= sides[k++]) {
            x[3 * i + k] = (double)(rest % sides[k] + (i % 3 - 1) * periodic[k] * sides[k]) + 0.25;
            charges[i] *= rest % sides[k] % 2 ? -1 : 1;
        }
    }
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_points(problem, 3, count, x, NULL));
    assert_ok(htlr_problem_set_kernel(problem, "laplace"));
    assert_ok(htlr_problem_set_tolerance(problem, tolerance));
    assert_ok(htlr_problem_set_threads(problem, 1));
    htlr_operator *op = build(problem, 3, periodic, (double[]){sides[0], sides[1], sides[2]});
    assert_ok(htlr_apply(op, charges, potentials));
    for (int64_t i = 0; i < count; i++)
        assert_at_most(fabs(4 * M_PI * potentials[i] * charges[i] + madelung), 10 * tolerance);
    htlr_operator_destroy(op);
    free(x);
}

static void madelung_constants(void **state) {
    (void)state;
    try_crystal((int[]){2, 4, 2}, 1e-12, 1.7475645946331822);
    try_crystal((int[]){8, 6, 8}, 1e-4, 1.7475645946331822);
    try_crystal((int[]){20, 1, 26}, 1e-4, 1.6155426267128247);
    try_crystal((int[]){1, 200, 1}, 1e-5, 2 * log(2));
}

/* K is mostly a few long waves, which one rough vector can all but miss. These also have a mean. */
static void check_products(htlr_operator *op, double tolerance) {
    enum { VECTORS = 6 };
    const int64_t length =
        2 * VECTORS * htlr_max(htlr_operator_local_size(op), htlr_operator_local_targets(op));
    double *x = calloc(2 * length + 1, sizeof *x), *y = x + length, error = 0;
    for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_TRANSPOSE; mode++) {
        for (int64_t i = 0; i < length; i++)
            x[i] = htlr_random_uniform(world_rank(), i) - (mode ? 0.5 : 0.4);
        assert_ok(htlr_apply_general(op, mode, HTLR_REAL, VECTORS, NULL, x, NULL, y));
        assert_ok(htlr_check(op, mode, HTLR_REAL, VECTORS, x, y, 40, &error));

        assert_at_most(error, tolerance);
    }
    free(x);
}

static void products_are_the_exact_matrix(void **state) {
    (void)state;
    const struct {
        scatter points;
        int periodic[3];
        double upper[3];
    } cases[] = {
        {{2, UNIFORM, 3000, "laplace", .tolerance = 1e-8, .weighted = true}, {1, 1}, {1, 0.7}},
        {{2, UNIFORM, 2000, "laplace", .tolerance = 1e-5}, {1, 1}, {1e-5, 1.3e-5}},
        {{2, PLUMMER, 2000, "laplace-gradient", .tolerance = 1e-5, .targets = 900},
         {1, 1},
         {0.3, 1}},
        {{2, COINCIDENT, 2000, "stokes", .tolerance = 1e-4}, {0, 1}, {1, 1}},
        {{2, LINE, 1500, .callback = WENDLAND, .tolerance = 1e-5}, {1, 0}, {0.25, 1}},
        {{1, UNIFORM, 1000, "matern:nu=0.5,length=2", .tolerance = 1e-10}, {1}, {1}},
    };
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        htlr_operator *op = build(describe_scatter(&cases[i].points), cases[i].points.dim,
                                  cases[i].periodic, cases[i].upper);
        check_products(op, cases[i].points.tolerance);
        htlr_operator_destroy(op);
    }
}

/* exp(-|d| / 2) summed over unit periods is cosh((1/2 - |d|) / 2) / sinh(1/4). */
static void entries_and_self_against_a_closed_form(void **state) {
    (void)state;
    const scatter s = {
        1, UNIFORM, 300, "matern:nu=0.5,length=2", .tolerance = 1e-10, .weighted = true};
    htlr_problem *problem = describe_scatter(&s);
    double x = 0, y = 0, entries[2];
    point_of(&s, false, 5, &x);
    point_of(&s, false, 200, &y);
    assert_ok(htlr_problem_set_self(problem, 3, 0));
    htlr_operator *op = build(problem, 1, (int[]){1}, (double[]){1});
    assert_ok(htlr_operator_entries(op, 2, (int64_t[]){5, 5}, (int64_t[]){200, 5}, entries));
    assert_at_most(
        fabs(entries[0] / weight_of(&s, 200) - cosh(0.25 - fabs(x - y) / 2) / sinh(0.25)), 1e-11);
    assert_at_most(fabs((entries[1] - 3) / weight_of(&s, 5) - (1 / tanh(0.25) - 1)), 1e-11);
    check_products(op, s.tolerance);
    htlr_operator_destroy(op);
}

/* Each image of -|d| / 2 is linear on a cluster, but their sum is (d^2 - |d| + 1/6) / 2. */
static void far_images_of_a_higher_degree(void **state) {
    (void)state;
    const scatter s = {1, UNIFORM, 600, "laplace", .tolerance = 1e-9};
    int64_t first = 0, count = 0;
    share_of(s.count, &first, &count);
    double *u = calloc(2 * count + 1, sizeof *u), *f = u + count, x = 0, y = 0;
    htlr_operator *op = build(describe_scatter(&s), 1, (int[]){1}, (double[]){1});
    u[0] = first == 0;
    assert_ok(htlr_apply(op, u, f));
    point_of(&s, false, 0, &y);
    for (int64_t i = 0; i < count; i++) {
        point_of(&s, false, first + i, &x);
        assert_at_most(fabs(f[i] - ((x - y) * (x - y) - fabs(x - y) + 1.0 / 6) / 2), 1e-10);
    }
    htlr_operator_destroy(op);
    free(u);
}

static void refuse(scatter s, const int *periodic, double period, htlr_status status,
                   const char *words) {
    htlr_problem *problem = describe_scatter(&s);
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_set_box(problem, 2, (double[]){0, 0}, (double[]){period, 1}));
    assert_ok(htlr_problem_set_periodic(problem, 2, periodic));
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), status, words);
    htlr_problem_destroy(problem);
}

static void what_cannot_be_summed_is_refused(void **state) {
    (void)state;
    refuse((scatter){2, UNIFORM, 50, "laplace", .tolerance = 1e-6}, (int[]){0, 0}, 1,
           HTLR_ERROR_ARGUMENT, "a box goes with points only");
    refuse((scatter){2, UNIFORM, 50, "laplace", .tolerance = 1e-6}, (int[]){1, 0}, 1e-4,
           HTLR_ERROR_ARGUMENT, "far shorter");
    refuse((scatter){2, UNIFORM, 50, "helmholtz:k=3", .tolerance = 1e-6}, (int[]){1, 0}, 1,
           HTLR_ERROR_KERNEL, "too slowly");
    refuse((scatter){2, UNIFORM, 50, .callback = VARYING, .tolerance = 1e-6}, (int[]){1, 0}, 1,
           HTLR_ERROR_ARGUMENT, "invariant");
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(madelung_constants),
                                       cmocka_unit_test(products_are_the_exact_matrix),
                                       cmocka_unit_test(entries_and_self_against_a_closed_form),
                                       cmocka_unit_test(far_images_of_a_higher_degree),
                                       cmocka_unit_test(what_cannot_be_summed_is_refused)};
    return RUN_ON_ALL_RANKS(tests);
}
