/* Folding is a Hadamard transform that sorts a leaf's functions by their parity. */
#include <math.h>

#include "pack/fold.h"
#include "support/harness.h"

/* The leaf is 2 x 4 x 4, and the middle axis is not mirrored. */
static void a_function_of_one_parity_has_rows_of_that_parity(void **state) {
    (void)state;
    enum { ROWS = 32 };
    static const htlr_scheme scheme = {.mirrored = {true, false, true},
                                       .tree = {.levels = 1, .sides = {{2, 4, 4}}}};
    const htlr_region leaf = {.upper = {2, 4, 4}};
    const htlr_simd_kernels *simd = NULL;
    htlr_arena arena = {0};
    htlr_fold fold;
    assert_ok(htlr_simd_select(&simd));
    assert_ok(htlr_fold_create(&scheme, 0, false, &arena, &fold));
    for (int parity = 0; parity < 8; parity += parity % 2 ? 3 : 1) {
        double values[ROWS], folded[ROWS], energy = 0, kept = 0;
        for (int row = 0; row < ROWS; row++) {
            const htlr_index cell = htlr_region_index(&leaf, row);
            values[row] = pow((double)cell.at[0] - 0.5, parity & 1) * exp((double)cell.at[1]) *
                          pow((double)cell.at[2] - 1.5, 2 + (parity >> 2));
            energy += values[row] * values[row];
        }
        assert_ok(htlr_fold_matrix(simd, &fold, 1, values, folded));
        assert_int_equal(fold.first[parity + 1] - fold.first[parity], ROWS / 4);
        for (int row = fold.first[parity]; row < fold.first[parity + 1]; row++)
            kept += 4 * folded[row] * folded[row];
        assert_at_most(fabs(kept - energy), 1e-14 * energy);
    }
    htlr_arena_release(&arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_function_of_one_parity_has_rows_of_that_parity)};
    return RUN_ON_ALL_RANKS(tests);
}
