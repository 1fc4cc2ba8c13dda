/* The mesh's own matrix, through the public API. */
#include <math.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "lattice.h"
#include "support/harness.h"

static void products_meet_the_tolerance(void **state) {
    (void)state;
    static const char *const kernels[] = {"laplace", "gaussian", "stokes"};
    for (int k = 0; k < 3; k++) {
        htlr_arena arena = {0};
        htlr_problem *problem = NULL;
        htlr_operator *op = NULL;
        htlr_mesh *mesh =
            lattice_mesh(&(lattice){2, k < 2 ? 20 : 8, MIXED, 0.15, 0, 1, true}, NULL);
        assert_ok(htlr_problem_create(&problem));
        assert_ok(htlr_problem_set_mesh_cells(problem, mesh));
        assert_ok(htlr_problem_set_kernel(problem, kernels[k]));
        assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
        const int64_t length = htlr_operator_local_size(op) * htlr_operator_rows(op);
        double *u = HTLR_TAKE(&arena, length, double), *y = HTLR_TAKE(&arena, length, double);
        double error = 1;
        for (int64_t i = 0; i < length; i++)
            u[i] = htlr_random_uniform(1, (uint64_t)i) - 0.5;
        assert_ok(htlr_apply(op, u, y));
        assert_ok(htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, u, y, 150, &error));
        assert_at_most(error, 1e-6);
        htlr_operator_destroy(op);
        htlr_problem_destroy(problem);
        htlr_mesh_destroy(mesh);
        htlr_arena_release(&arena);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(products_meet_the_tolerance)};
    return RUN_ON_ALL_RANKS(tests);
}
