/* Products, entries and checks, in every layout, against the matrix built entry by entry. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "operator/model.h"
#include "operator/operator.h"
#include "parallel/message.h"

enum { Y_VECTOR = 500 };

static const model MODELS[] = {
    {2, {13, 9}, false, OWN_LAYOUT, {UNSET, UNSET, UNSET}, 1},
    {2, {5, 3}, false, OWN_LAYOUT, {REAL_CONSTANT, REAL_CONSTANT, REAL_CONSTANT}, 1},
    {1, {29}, false, OWN_LAYOUT, {REAL_FIELD, REAL_FIELD, REAL_CONSTANT}, 2},
    {3, {5, 3, 6}, false, OWN_LAYOUT, {COMPLEX_CONSTANT, REAL_FIELD, COMPLEX_FIELD}, 1},
    {2, {10, 7}, true, OWN_LAYOUT, {COMPLEX_FIELD, COMPLEX_FIELD, COMPLEX_CONSTANT}, 2},
    {1, {1}, true, OWN_LAYOUT, {REAL_CONSTANT, UNSET, REAL_FIELD}, 1},
};

static double complex *dense_matrix(const model *m) {
    const int64_t n = model_size(m);
    double complex *matrix = calloc(n * n, sizeof *matrix);
    for (int64_t i = 0; matrix && i < n * n; i++)
        matrix[i] = model_entry(m, i / n, i % n);
    return matrix;
}

static double complex dense_product(const double complex *matrix, int64_t n, htlr_mode mode,
                                    htlr_scalar scalar, int64_t vector, int64_t row) {
    double complex sum = 0;
    for (int64_t j = 0; j < n; j++) {
        const double complex entry = matrix[mode == HTLR_FORWARD ? row * n + j : j * n + row];
        sum += (mode == HTLR_ADJOINT ? conj(entry) : entry) * model_value(scalar, vector, j);
    }
    return sum;
}

/* With `scaled`, y = alpha mode(A) x + beta y; without, x is overwritten by mode(A) x. */
static void check_product(htlr_operator *op, const double complex *matrix, htlr_mode mode,
                          htlr_scalar scalar, int64_t vectors, bool scaled) {
    const int64_t size = htlr_operator_local_size(op), n = htlr_operator_global_size(op);
    const double alpha[2] = {-1.5, 0.25}, beta[2] = {0.5, 2};
    int64_t indices[MODEL_MOST_CELLS];
    double *x = model_vectors(op, scalar, 0, vectors);
    double *y = model_vectors(op, scalar, scaled ? Y_VECTOR : 0, vectors);
    assert_ok(htlr_operator_indices(op, 0, size, indices));
    assert_ok(scaled ? htlr_apply_general(op, mode, scalar, vectors, alpha, x, beta, y)
                     : htlr_apply_general(op, mode, scalar, vectors, NULL, y, NULL, y));
    for (int64_t i = 0; i < size * vectors; i++) {
        double complex exact = dense_product(matrix, n, mode, scalar, i / size, indices[i % size]);
        if (scaled)
            exact = value_at(scalar, alpha, 0) * exact +
                    value_at(scalar, beta, 0) *
                        model_value(scalar, Y_VECTOR + i / size, indices[i % size]);
        assert_at_most(cabs(value_at(scalar, y, i) - exact), 1e-13);
    }
    double error = 1;
    assert_ok(htlr_check(op, mode, scalar, vectors, x, y, 7, &error));
    assert_true(scaled ? error > 0.1 : error < 1e-11);
    free(x);
    free(y);
}

static void check_entries(htlr_operator *op, const double complex *matrix) {
    const int64_t size = htlr_operator_local_size(op), n = htlr_operator_global_size(op);
    const int64_t count = world_rank() == 2 ? 0 : 40;
    const htlr_scalar scalar = htlr_operator_scalar(op);
    int64_t rows[MODEL_MOST_CELLS], columns[MODEL_MOST_CELLS];
    double values[2 * MODEL_MOST_CELLS];
    assert_ok(htlr_operator_indices(op, 0, size, rows));
    assert_ok(htlr_operator_diagonal(op, values));
    for (int64_t i = 0; i < size; i++)
        assert_at_most(cabs(value_at(scalar, values, i) - matrix[rows[i] * (n + 1)]), 1e-12);
    for (int64_t i = 0; i < count; i++) {
        rows[i] = (31 * i + world_rank()) % n;
        columns[i] = i % 4 ? i * i % n : rows[i];
    }
    assert_ok(htlr_operator_entries(op, count, rows, columns, values));
    for (int64_t i = 0; i < count; i++)
        assert_at_most(cabs(value_at(scalar, values, i) - matrix[rows[i] * n + columns[i]]), 1e-12);
}

static void check_operator(const model *m, htlr_operator *op) {
    double complex *matrix = dense_matrix(m);
    for (htlr_scalar scalar = htlr_operator_scalar(op); scalar <= HTLR_COMPLEX; scalar++)
        for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_ADJOINT; mode++) {
            check_product(op, matrix, mode, scalar, 1, false);
            check_product(op, matrix, mode, scalar, 2, true);
        }
    check_entries(op, matrix);
    free(matrix);
}

static void every_layout_gives_the_dense_product(void **state) {
    (void)state;
    for (size_t i = 0; i < LAYOUTS * sizeof MODELS / sizeof *MODELS; i++) {
        model m = MODELS[i / LAYOUTS];
        m.layout = (model_layout)(i % LAYOUTS);
        htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
        check_operator(&m, op);
        htlr_operator_destroy(op);
    }
}

static void messages_past_the_int_limit_are_split(void **state) {
    const model m = {2, {18, 11}, true, SCATTERED, {REAL_FIELD, UNSET, UNSET}, 1};
    (void)state;
    htlr_set_message_limit(60);
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    check_operator(&m, op);
    htlr_operator_destroy(op);
    htlr_set_message_limit(0);
}

static void coefficients_are_replaced(void **state) {
    model m = {2, {9, 8}, false, RANGES, {COMPLEX_FIELD, REAL_FIELD, COMPLEX_CONSTANT}, 1};
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    (void)state;
    assert_int_equal(htlr_operator_scalar(op), HTLR_COMPLEX);
    memcpy(m.fields, (model_field[]){REAL_CONSTANT, UNSET, REAL_FIELD}, sizeof m.fields);
    model_set_fields(&m, op);
    assert_int_equal(htlr_operator_scalar(op), HTLR_REAL);
    check_operator(&m, op);
    htlr_operator_destroy(op);
}

static void many_vectors_take_bounded_work_space(void **state) {
    const model m = {2, {9, 6}, false, SLABS, {REAL_FIELD, REAL_FIELD, REAL_FIELD}, 1};
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    double complex *matrix = dense_matrix(&m);
    double before = 0, after = 0;
    (void)state;
    check_product(op, matrix, HTLR_ADJOINT, HTLR_COMPLEX, 19, true);
    assert_ok(htlr_operator_figure(op, HTLR_FIGURE_WORKSPACE_BYTES, &before));
    check_product(op, matrix, HTLR_FORWARD, HTLR_REAL, 256, false);
    assert_ok(htlr_operator_figure(op, HTLR_FIGURE_WORKSPACE_BYTES, &after));
    assert_true(after == before);
    assert_ok(htlr_apply_general(op, HTLR_FORWARD, HTLR_REAL, 0, NULL, NULL, NULL, NULL));
    free(matrix);
    htlr_operator_destroy(op);
}

static void points_are_the_cell_centres(void **state) {
    (void)state;
    for (model_layout layout = OWN_LAYOUT; layout < LAYOUTS; layout++) {
        const model m = {2, {10, 6}, false, layout, {UNSET, UNSET, UNSET}, 1};
        htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
        const int64_t size = htlr_operator_local_size(op), first = size / 3, count = size - first;
        int64_t indices[60];
        double points[120];
        assert_ok(htlr_operator_indices(op, first, count, indices));
        assert_ok(htlr_operator_points(op, first, count, points));
        for (int64_t i = 0; i < count; i++) {
            const int64_t row = indices[i] / 6, column = indices[i] % 6;
            assert_at_most(fabs(points[i] - (-0.45 + 0.1 * (double)row)), 1e-15);
            assert_at_most(fabs(points[count + i] - 0.125 * ((double)column + 0.5)), 1e-15);
        }
        htlr_operator_destroy(op);
    }
}

/* One wrong entry among all the rows shows at its true size, on any number of ranks. */
static void the_check_measures_the_error(void **state) {
    const model m = {2, {9, 7}, false, SCATTERED, {REAL_FIELD, UNSET, UNSET}, 1};
    htlr_operator *op = model_operator(&m, MPI_COMM_WORLD);
    double complex *matrix = dense_matrix(&m);
    double *x = model_vectors(op, HTLR_REAL, 0, 1), y[63], error = 0, norm = 0;
    (void)state;
    for (int row = 0; row < 63; row++)
        norm = hypot(norm, cabs(dense_product(matrix, 63, HTLR_FORWARD, HTLR_REAL, 0, row)));
    assert_ok(htlr_apply(op, x, y));
    y[0] += world_rank() == 0 ? 0.25 : 0;
    assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, x, y, 1000, &error));
    assert_at_most(fabs(error - 0.25 / norm), 1e-12);
    free(x);
    free(matrix);
    htlr_operator_destroy(op);
}

static void our_own_layout_is_not_moved(void **state) {
    const model m = {2, {17, 12}, false, OWN_LAYOUT, {UNSET, UNSET, UNSET}, 1};
    htlr_problem *problem = model_problem(&m, MPI_COMM_WORLD);
    htlr_operator *own = model_operator(&m, MPI_COMM_WORLD), *same = NULL;
    int64_t first[2], count[2];
    (void)state;
    assert_ok(htlr_operator_local_box(own, first, count));
    assert_ok(htlr_problem_set_local_box(problem, 2, first, count));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &same));
    assert_true(same->unknowns->in_place);
    double *x = model_vectors(same, HTLR_REAL, 0, 1);
    assert_ok(htlr_apply(same, x, x));
    assert_int_equal(same->work.bytes, 0);
    check_operator(&m, same);
    free(x);
    htlr_operator_destroy(same);
    htlr_operator_destroy(own);
    htlr_problem_destroy(problem);
}

static int first_coordinate(void *context, int dim, int64_t count, const double *x,
                            const double *sides, double *values) {
    (void)context;
    for (int64_t i = 0; i < count; i++)
        values[i] = x[i] + sides[dim - 1];
    return 0;
}

static void a_callback_gives_its_own_diagonal(void **state) {
    const model m = {2, {10, 6}, false, RANGES, {UNSET, UNSET, UNSET}, 1};
    htlr_problem *problem = model_problem(&m, MPI_COMM_WORLD);
    htlr_operator *op = NULL;
    double complex *matrix = dense_matrix(&m);
    (void)state;
    for (int i = 0; i < 60; i++) {
        const int row = i / 6;
        matrix[i * 61] = -0.45 + 0.1 * row + 0.125;
    }
    assert_ok(htlr_problem_set_diagonal_callback(problem, first_coordinate));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    check_product(op, matrix, HTLR_TRANSPOSE, HTLR_REAL, 1, false);
    check_entries(op, matrix);
    free(matrix);
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

/* A complex operator has work space of this layer's beside that of K. */
static void a_plan_counts_the_work_space(void **state) {
    const htlr_figure figure = HTLR_FIGURE_WORKSPACE_BYTES;
    const model m = {2, {24, 20}, false, OWN_LAYOUT, {UNSET, UNSET, UNSET}, 1};
    htlr_problem *problem = model_problem(&m, MPI_COMM_WORLD);
    htlr_operator *op = NULL;
    double planned = 0, measured = 1;
    (void)state;
    assert_ok(htlr_problem_set_kernel(problem, "helmholtz:k=3"));
    assert_ok(htlr_plan(problem, world_size(), 1, &figure, &planned));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    assert_ok(htlr_operator_figure(op, figure, &measured));
    assert_true(planned == measured);
    assert_refused(htlr_plan(problem, 0, 1, &figure, &planned), HTLR_ERROR_ARGUMENT, "0 ranks");
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_layout_gives_the_dense_product),
        cmocka_unit_test(messages_past_the_int_limit_are_split),
        cmocka_unit_test(coefficients_are_replaced),
        cmocka_unit_test(many_vectors_take_bounded_work_space),
        cmocka_unit_test(points_are_the_cell_centres),
        cmocka_unit_test(the_check_measures_the_error),
        cmocka_unit_test(our_own_layout_is_not_moved),
        cmocka_unit_test(a_callback_gives_its_own_diagonal),
        cmocka_unit_test(a_plan_counts_the_work_space),
    };
    return RUN_ON_ALL_RANKS(tests);
}
