/* Kernels whose values are matrices, in each back end, against direct sums. */
#include "operator/bench.h"
#include "operator/matrix_formulas.h"

static void check_systems(const system_trial *trials, size_t count) {
    for (const system_trial *s = trials; s < trials + count; s++) {
        bench b = open_bench(s, false);
        const double bound = s->t.tolerance > 0 ? s->t.tolerance : 1e-5;
        check_bench_product(&b, HTLR_FORWARD, htlr_operator_scalar(b.op), bound);
        check_bench_product(&b, HTLR_ADJOINT, HTLR_COMPLEX, bound);
        close_bench(&b);
    }
}

#define CHECK_SYSTEMS(trials) check_systems(trials, sizeof(trials) / sizeof *(trials))

static void shared_cores_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{400}, .name = "laplace-gradient", .tolerance = 1e-9}, 1, 1, gradient, "shared"},
        {{{70, 45}, .name = "laplace-gradient", .tolerance = 1e-7}, 2, 1, gradient, "shared"},
        {{{40, 57}, .upper = {1, 2}, .name = "laplace-hessian", .tolerance = 1e-6},
         2,
         2,
         hessian,
         "shared"},
        {{{50, 33}, .name = "maxwell:k=3", .tolerance = 1e-5}, 2, 2, maxwell, "shared"},
        {{{12, 20, 9}, .name = "stokes", .tolerance = 1e-3}, 3, 3, stokes, "shared"},
        {{{36, 40}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-5}, 2, 5, mixed, "shared"},
        {{{32, 32},
          .name = "stokes",
          .tucker_rank = 6,
          .leaf_side = 8,
          .admissibility = HTLR_STRONG},
         2,
         2,
         stokes,
         NULL},
        {{{2, 1}, .name = "laplace-gradient", .tolerance = 1e-6}, 2, 1, gradient, NULL},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void stored_blocks_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{37, 30}, .name = "stokes", .tolerance = 1e-6, .storage = HTLR_STORAGE_PER_BLOCK},
         2,
         2,
         stokes,
         NULL},
        {{{36, 40}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-4},
         4,
         2,
         mixed,
         "stored,shared"},
        {{{26, 22}, .declarations = COMPLEX, .tolerance = 1e-4}, 2, 3, varying, "stored"},
        {{{24, 19}, .declarations = SYMMETRIC, .tolerance = 1e-5}, 2, 2, reciprocal, "stored"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void blends_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{26, 22}, .declarations = COMPLEX, .tolerance = 1e-4}, 3, 2, varying, "blended"},
        {{{24, 27}, .declarations = SYMMETRIC, .tolerance = 1e-5},
         2,
         2,
         reciprocal,
         "blended,stored"},
        {{{9, 8, 12}, .tolerance = 1e-3}, 1, 3, reciprocal, "blended"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void kronecker_sums_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{20, 33, 18}, .name = "laplace-gradient", .tolerance = 1e-6},
         3,
         1,
         gradient,
         "kronecker"},
        {{{24, 17, 30}, .upper = {24, 17, 30}, .name = "laplace-hessian", .tolerance = 1e-7},
         3,
         3,
         hessian,
         "kronecker"},
        {{{60, 45, 1}, .upper = {3, 2, 0.02}, .name = "laplace-hessian", .tolerance = 1e-5},
         3,
         3,
         hessian,
         "kronecker"},
        {{{50, 64}, .name = "stokes", .tolerance = 1e-6}, 2, 2, stokes, "kronecker"},
        {{{14, 18, 16}, .name = "maxwell:k=3", .tolerance = 1e-4}, 3, 3, maxwell, "kronecker"},
        {{{21, 24}, .declarations = INVARIANT, .tolerance = 1e-5}, 9, 9, swirl, "kronecker"},
        {{{9, 12, 20}, .declarations = INVARIANT, .tolerance = 1e-4}, 2, 4, swirl, "kronecker"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shared_cores_hold_matrices),
        cmocka_unit_test(stored_blocks_hold_matrices),
        cmocka_unit_test(blends_hold_matrices),
        cmocka_unit_test(kronecker_sums_hold_matrices),
    };
    return RUN_ON_ALL_RANKS(tests);
}
