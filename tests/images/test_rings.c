/* Products on periodic grids, against the exact entries, in each way that a level can be held. */
#include <math.h>
#include <stdlib.h>

#include "support/trial.h"

/* Even in no coordinate. */
static double complex leaning(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return cexp((2 * I - 9) * distance(x, y)) * (1 + 4 * (x[0] - y[0]) + x[1] - y[1]);
}

static const struct {
    const char *backend;
    trial trial;
} cases[] = {
    {"shared", {{1024}, .name = "laplace", .tolerance = 1e-9, .periodic = {1}}},
    {"shared", {{701}, .name = "yukawa:kappa=9", .tolerance = 1e-9, .periodic = {1}}},
    {"shared", {{64, 48}, .name = "laplace", .tolerance = 1e-7, .periodic = {1, 1}}},
    {"shared", {{67, 53}, .name = "laplace", .tolerance = 1e-5, .periodic = {1, 1}}},
    {"shared",
     {{32, 50},
      .formula = leaning,
      .declarations = INVARIANT | COMPLEX,
      .tolerance = 1e-5,
      .periodic = {1, 1}}},
    {"shared", {{16, 9, 13}, .name = "laplace", .tolerance = 1e-3, .periodic = {1, 0, 1}}},
    {"shared",
     {{40, 2},
      .upper = {20, 1},
      .name = "laplace",
      .tolerance = 1e-6,
      .periodic = {1, 1},
      .quadrature = HTLR_QUADRATURE_ORDER6}},
    {"kronecker", {{64, 48}, .name = "laplace", .tolerance = 1e-7, .periodic = {1, 1}}},
    {"kronecker", {{151, 90}, .name = "laplace", .tolerance = 1e-8, .periodic = {1, 1}}},
    {"kronecker",
     {{9, 301},
      .upper = {0.03, 1},
      .name = "helmholtz:k=5+9i",
      .tolerance = 1e-5,
      .periodic = {0, 1}}},
    {"kronecker",
     {{2, 20, 24},
      .upper = {2, 20, 24},
      .name = "laplace",
      .tolerance = 1e-5,
      .periodic = {1, 0, 1},
      .quadrature = HTLR_QUADRATURE_CELL}},
    {"kronecker",
     {{123, 30, 1},
      .upper = {123, 30, 1},
      .name = "laplace",
      .tolerance = 1e-5,
      .periodic = {1, 1, 1}}},
    {"kronecker",
     {{41, 131, 3},
      .upper = {41, 131, 3},
      .name = "laplace",
      .tolerance = 1e-4,
      .periodic = {1, 1, 0},
      .quadrature = HTLR_QUADRATURE_CELL}},
    {"shared", {{131, 157}, .name = "laplace", .tolerance = 1e-4, .periodic = {1, 1}}},
    {"shared",
     {{70, 67, 2},
      .upper = {70, 67, 2},
      .name = "laplace",
      .tolerance = 1e-2,
      .periodic = {1, 1, 0}}},
    {"shared",
     {{7, 203},
      .upper = {0.04, 1},
      .formula = leaning,
      .declarations = INVARIANT | COMPLEX,
      .tolerance = 1e-5,
      .periodic = {0, 1}}},
    {"shared",
     {{30, 7, 36},
      .upper = {30, 7, 36},
      .name = "laplace",
      .tolerance = 1e-3,
      .periodic = {1, 0, 1}}},
    {"stored", {{32, 27}, .name = "laplace", .tolerance = 1e-5, .periodic = {1, 1}}},
};

/* On every row that is a multiple of `stride`. */
static double complex *exact_product(const trial *t, htlr_operator *op, const double complex *x,
                                     int64_t stride) {
    const int64_t size = trial_size(t);
    const int reals = htlr_operator_scalar(op) == HTLR_COMPLEX ? 2 : 1;
    double complex *y = calloc(size, sizeof *y);
    int64_t *rows = calloc(2 * size, sizeof *rows), *columns = rows + size;
    double *entries = calloc(2 * size, sizeof *entries);
    for (int64_t row = 0; row < size; row += stride) {
        for (int64_t j = 0; j < size; j++) {
            rows[j] = row;
            columns[j] = j;
        }
        assert_ok(htlr_operator_entries(op, world_rank() ? 0 : size, rows, columns, entries));
        for (int64_t j = 0; j < size; j++)
            y[row / stride] +=
                (reals > 1 ? entries[2 * j] + I * entries[2 * j + 1] : entries[j]) * x[j];
    }
    MPI_Bcast(y, 2 * (int)size, MPI_DOUBLE, 0, MPI_COMM_WORLD);
    free(rows);
    free(entries);
    return y;
}

static void check_products(const trial *t, htlr_operator *op) {
    enum { ROWS = 24 };
    const int64_t size = trial_size(t), stride = (size - 1) / (ROWS - 1);
    double complex *x = normal_vectors(t, 2, 5), forward = 0, backward = 0;
    double complex *y = whole_product(op, MPI_COMM_WORLD, HTLR_FORWARD, 2, x);
    double complex *z = whole_product(op, MPI_COMM_WORLD, HTLR_TRANSPOSE, 1, x + size);
    double complex *expected = exact_product(t, op, x, stride);
    double scale = 0;
    for (int64_t i = 0; i < size; i++) {
        forward += x[size + i] * y[i];
        backward += z[i] * x[i];
        scale += cabs(z[i] * x[i]);
    }
    assert_at_most(cabs(forward - backward), 1e-12 * scale);
    for (int64_t i = 0; i < ROWS; i++)
        y[i] = y[i * stride];
    assert_at_most(relative_error(ROWS, y, expected), t->tolerance);
    free(x);
    free(y);
    free(z);
    free(expected);
}

static double planned(const trial *t, int ranks, htlr_figure figure) {
    htlr_problem *problem = trial_problem(t);
    double value = 0;
    assert_ok(htlr_plan(problem, ranks, 1, &figure, &value));
    htlr_problem_destroy(problem);
    return value;
}

static void products_and_plans(void **state) {
    (void)state;
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        const trial *t = &cases[i].trial;
        double received = 0;
        setenv("HTLR_BACKEND", cases[i].backend, 1);
        htlr_operator *op = trial_operator(t, MPI_COMM_WORLD);
        check_products(t, op);
        assert_ok(htlr_operator_figure(op, HTLR_FIGURE_MAX_RECEIVED_VALUES, &received));
        if (!world_rank() && world_size() > 1)
            assert_true(received == planned(t, world_size(), HTLR_FIGURE_MAX_RECEIVED_VALUES));
        htlr_operator_destroy(op);
    }
    unsetenv("HTLR_BACKEND");
}

/* Two ranks meet along two faces, and not one. */
static void opposite_faces_are_neighbours(void **state) {
    trial t = {{512, 512}, .name = "gaussian:sigma=0.002", .tolerance = 1e-4};
    (void)state;
    if (world_size() > 1)
        skip();
    const double open = planned(&t, 2, HTLR_FIGURE_MAX_RECEIVED_VALUES);
    t.periodic[0] = t.periodic[1] = 1;
    assert_true(planned(&t, 1, HTLR_FIGURE_MAX_NEIGHBOURS) == 0);
    assert_true(planned(&t, 2, HTLR_FIGURE_MAX_NEIGHBOURS) == 1);
    assert_true(planned(&t, 2, HTLR_FIGURE_MAX_RECEIVED_VALUES) >= 2 * open);
}

static double complex disc(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return distance(x, y) < 0.1;
}

/* Blocks that the edge cuts do not compress, and must not cost more than the entries within it. */
static void a_cut_off_costs_its_support(void **state) {
    trial t = {{301, 301},
               .formula = disc,
               .declarations = INVARIANT,
               .tolerance = 1e-6,
               .rough_diagonal = true};
    (void)state;
    if (world_size() > 1)
        skip();
    for (int periodic = 0; periodic < 2; periodic++) {
        t.periodic[0] = t.periodic[1] = periodic;
        assert_at_most(planned(&t, 1, HTLR_FIGURE_FLOPS), 2 * M_PI * 0.01 * pow(301, 4));
    }
}

/* A prime has a seam on every level. */
static void traffic_follows_a_subdomain(void **state) {
    const trial small = {{1021, 1021}, .name = "laplace", .tolerance = 1e-4, .periodic = {1, 1}},
                large = {{4093, 4093}, .name = "laplace", .tolerance = 1e-4, .periodic = {1, 1}};
    (void)state;
    if (world_size() > 1)
        skip();
    for (int shared = 0; shared < 2; shared++) {
        setenv("HTLR_BACKEND", shared ? "shared" : "kronecker", 1);
        assert_at_most(planned(&large, 256, HTLR_FIGURE_MAX_RECEIVED_VALUES),
                       2 * planned(&small, 16, HTLR_FIGURE_MAX_RECEIVED_VALUES));
    }
    unsetenv("HTLR_BACKEND");
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(products_and_plans),
                                       cmocka_unit_test(opposite_faces_are_neighbours),
                                       cmocka_unit_test(a_cut_off_costs_its_support),
                                       cmocka_unit_test(traffic_follows_a_subdomain)};
    return RUN_ON_ALL_RANKS(tests);
}
