/* The coefficients a, b and c of a matrix kernel: in products, entries and the diagonal. */
#include "base/numbers.h"
#include "operator/bench.h"
#include "operator/matrix_formulas.h"

/* Sets a coefficient that is given as rows x columns, and stands for blocks of m x n. */
static void set_field(bench *b, htlr_coefficient which, int rows, int columns, bool uniform,
                      bool is_complex) {
    const int m = which == HTLR_RIGHT ? b->s->columns : b->s->rows,
              n = which == HTLR_LEFT ? b->s->rows : b->s->columns;
    const int numbers = rows * columns, reals = 1 + is_complex;
    double *values = HTLR_TAKE(&b->arena, (b->local + 1) * numbers * reals, double);
    b->fields[which] = HTLR_TAKE(&b->arena, b->size * MOST * MOST, double complex);
    for (int64_t cell = 0; cell < b->size; cell++)
        for (int k = 0; k < m * n; k++)
            if (numbers == m * n || k / n == k % n)
                b->fields[which][(cell * MOST + k / n) * MOST + k % n] =
                    noise(3 + which,
                          (uniform ? 0 : cell * numbers) + (numbers == m * n ? k : k / n % numbers),
                          is_complex);
    for (int64_t i = 0; i < (uniform ? 1 : b->local) * numbers; i++)
        put_number(values, reals, i,
                   noise(3 + which, (uniform ? 0 : b->indices[i / numbers] * numbers) + i % numbers,
                         is_complex));
    assert_ok(htlr_operator_set_blocks(b->op, which, is_complex ? HTLR_COMPLEX : HTLR_REAL, rows,
                                       columns, uniform, values));
}

static void check_entries(bench *b) {
    enum { COUNT = 60 };
    const int m = b->s->rows, n = b->s->columns;
    int64_t rows[COUNT], columns[COUNT];
    double complex block[MOST][MOST];
    for (int i = 0; i < COUNT; i++) {
        rows[i] = (int64_t)(htlr_random_bits(world_rank(), i) % (uint64_t)(b->size * m));
        columns[i] = (i % 3 ? (rows[i] + 7 * (int64_t)i) % b->size : rows[i] / m) * n + i / 3 % n;
    }
    const double complex *entries = take_entries(b, COUNT, rows, columns);
    for (int i = 0; i < COUNT; i++) {
        find_block(b, rows[i] / m, columns[i] / n, block);
        assert_at_most(cabs(entries[i] - block[rows[i] % m][columns[i] % n]), 1e-14);
    }
    if (m != n)
        return;
    const int reals = htlr_operator_scalar(b->op) == HTLR_COMPLEX ? 2 : 1;
    double *diagonal = HTLR_TAKE(&b->arena, b->local * m * reals, double);
    assert_ok(htlr_operator_diagonal(b->op, diagonal));
    for (int64_t i = 0; i < b->local * m; i++) {
        find_block(b, b->indices[i / m], b->indices[i / m], block);
        assert_at_most(cabs(get_number(diagonal, reals, i) - block[i % m][i % m]), 1e-14);
    }
}

static void check_everything(bench *b) {
    for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_ADJOINT; mode++)
        check_bench_product(b, mode, htlr_operator_scalar(b->op), 1e-7);
    check_entries(b);
}

static void coefficients_are_numbers_diagonals_or_matrices(void **state) {
    static const system_trial
        square = {{{13, 11}, .name = "laplace-hessian", .tolerance = 1e-8}, 2, 2, hessian, NULL},
        wide = {
            {{9, 14}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-8}, 2, 3, mixed, NULL};
    (void)state;
    bench b = open_bench(&square, true);
    take_own_blocks(&b, true);
    set_field(&b, HTLR_DIAG, 1, 1, true, false);
    set_field(&b, HTLR_LEFT, 1, 1, true, false);
    check_everything(&b);
    set_field(&b, HTLR_DIAG, 2, 2, false, false);
    set_field(&b, HTLR_RIGHT, 1, 2, false, false);
    check_everything(&b);
    set_field(&b, HTLR_DIAG, 1, 1, false, false);
    set_field(&b, HTLR_LEFT, 2, 2, true, true);
    set_field(&b, HTLR_RIGHT, 1, 1, true, true);
    check_everything(&b);
    close_bench(&b);

    b = open_bench(&wide, true);
    take_own_blocks(&b, true);
    set_field(&b, HTLR_DIAG, 2, 3, false, true);
    set_field(&b, HTLR_LEFT, 2, 1, true, false);
    set_field(&b, HTLR_RIGHT, 3, 3, false, true);
    check_everything(&b);
    close_bench(&b);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(coefficients_are_numbers_diagonals_or_matrices),
    };
    return RUN_ON_ALL_RANKS(tests);
}
