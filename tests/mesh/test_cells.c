/* The mesh's own matrix, through the public API, with the cells dealt out at random. */
#include <math.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "lattice.h"
#include "support/harness.h"

static htlr_operator *create(const htlr_mesh *mesh, const char *kernel,
                             htlr_quadrature quadrature) {
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_mesh_cells(problem, mesh));
    assert_ok(htlr_problem_set_kernel(problem, kernel));
    assert_ok(htlr_problem_set_quadrature(problem, quadrature));
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

/* A product with a unit vector is a column of entries, or in a transpose a row. */
static void compare_with_entries(htlr_operator *op, int64_t first, htlr_mode mode,
                                 htlr_arena *arena) {
    enum { UNIT = 101 };
    const int rows = htlr_operator_rows(op), columns = htlr_operator_columns(op);
    const bool forward = mode == HTLR_FORWARD;
    const int in = forward ? columns : rows, out = forward ? rows : columns;
    const int64_t size = htlr_operator_local_size(op);
    double *u = HTLR_TAKE(arena, size * in, double), *y = HTLR_TAKE(arena, size * out, double),
           *entries = HTLR_TAKE(arena, size * out, double), sums[2] = {0}, error = 1;
    int64_t *own = HTLR_TAKE(arena, size * out, int64_t),
            *unit = HTLR_TAKE(arena, size * out, int64_t);
    for (int64_t i = 0; i < size * in; i++)
        u[i] = first * in + i == UNIT;
    for (int64_t i = 0; i < size * out; i++) {
        own[i] = first * out + i;
        unit[i] = UNIT;
    }
    assert_ok(htlr_apply_general(op, mode, HTLR_REAL, 1, (double[]){1, 0}, u, (double[]){0, 0}, y));
    assert_ok(
        htlr_operator_entries(op, size * out, forward ? own : unit, forward ? unit : own, entries));
    for (int64_t i = 0; i < size * out; i++) {
        sums[0] += pow(y[i] - entries[i], 2);
        sums[1] += pow(entries[i], 2);
    }
    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    assert_at_most(sqrt(sums[0] / sums[1]), 1e-6);

    for (int64_t i = 0; i < size * in; i++)
        u[i] = htlr_random_uniform(1, (uint64_t)(first * in + i)) - 0.5;
    assert_ok(htlr_apply_general(op, mode, HTLR_REAL, 1, (double[]){1, 0}, u, (double[]){0, 0}, y));
    assert_ok(htlr_check(op, mode, HTLR_REAL, 1, u, y, 150, &error));
    assert_at_most(error, 1e-6);
}

static void products_entries_and_checks_mean_one_matrix(void **state) {
    (void)state;
    static const char *const kernels[] = {"laplace", "gaussian", "stokes", "laplace-gradient"};
    htlr_mesh *mesh = lattice_mesh(&(lattice){2, 12, MIXED, 0.15, 0, 1, true}, NULL);
    for (int k = 0; k < 4 * 3; k++) {
        htlr_arena arena = {0};
        htlr_operator *op = create(mesh, kernels[k / 3], (htlr_quadrature)(k % 3));
        compare_with_entries(op, htlr_mesh_first_index(mesh), HTLR_FORWARD, &arena);
        compare_with_entries(op, htlr_mesh_first_index(mesh), HTLR_TRANSPOSE, &arena);
        htlr_operator_destroy(op);
        htlr_arena_release(&arena);
    }
    htlr_mesh_destroy(mesh);
}

/* The mean of log r over pairs in the unit square. */
static void every_rank_finds_its_near_pairs(void **state) {
    (void)state;
    htlr_arena arena = {0};
    htlr_mesh *mesh = lattice_mesh(&(lattice){2, 12, MIXED, 0.15, 0, 1, false}, NULL);
    htlr_operator *op = create(mesh, "laplace", HTLR_QUADRATURE_GALERKIN);
    const int64_t size = htlr_mesh_local_size(mesh);
    double *u = HTLR_TAKE(&arena, size, double), *y = HTLR_TAKE(&arena, size, double), energy = 0;
    for (int64_t i = 0; i < size; i++)
        u[i] = 1;
    assert_ok(htlr_apply(op, u, y));
    assert_ok(htlr_mesh_volumes(mesh, u));
    for (int64_t i = 0; i < size; i++)
        energy += u[i] * y[i];
    MPI_Allreduce(MPI_IN_PLACE, &energy, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    assert_at_most(fabs(2 * M_PI * energy / (25.0 / 12 - M_LN2 / 3 - M_PI / 3) - 1), 3e-5);
    htlr_operator_destroy(op);
    htlr_mesh_destroy(mesh);
    htlr_arena_release(&arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(products_entries_and_checks_mean_one_matrix),
        cmocka_unit_test(every_rank_finds_its_near_pairs)};
    return RUN_ON_ALL_RANKS(tests);
}
