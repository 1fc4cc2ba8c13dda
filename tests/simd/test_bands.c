/* The kernels for bands against the formulas of band.h, on every instruction set of this CPU. */
#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "simd/simd.h"
#include "support/harness.h"

enum { MOST = 19, ROWS = 2 * MOST + 18, CELLS = HTLR_LANES * HTLR_LANES };

/* The entry of the band's matrix in row i and column j. */
static double entry(const htlr_band *band, int i, int j) {
    if (band->kind == HTLR_DOUBLING)
        return entry(&(htlr_band){HTLR_HALVING, band->reach, band->taps}, j, i);
    const int k = band->kind != HTLR_HALVING ? abs(j - i) : j > 2 * i ? j - 2 * i - 1 : 2 * i - j;
    return k > band->reach ? 0 : band->taps[k] * (band->kind == HTLR_ODD ? (j > i) - (j < i) : 1);
}

static void check_band(const htlr_simd_kernels *simd, const htlr_band *band,
                       htlr_band_store store) {
    _Alignas(64) double in[ROWS * HTLR_LANES], out[CELLS];
    int64_t rows[ROWS];
    for (int i = 0; i < ROWS * HTLR_LANES; i++)
        in[i] = htlr_random_uniform(1, i);
    for (int64_t j = 0; j < ROWS; j++)
        rows[j] = (ROWS - 1 - j) * HTLR_LANES;
    for (int i = 0; i < CELLS; i++)
        out[i] = 5;
    const htlr_band_input twice[] = {{*band, in, rows + MOST, 0}, {*band, in, rows + MOST, 0}};
    simd->bands(
        2, twice,
        &(htlr_band_output){.store = store, .data = out, .stride = HTLR_LANES, .repeats = 1});
    for (int cell = 0; cell < CELLS; cell++) {
        const int i = cell / HTLR_LANES, lane = cell % HTLR_LANES;
        double expected = store == HTLR_ADD ? 5 : 0;
        for (int j = 0; j < ROWS; j++)
            expected += 2 * entry(band, i, j - MOST) * in[rows[j] + lane];
        assert_at_most(
            fabs(out[store == HTLR_TRANSPOSE_ROWS ? lane * HTLR_LANES + i : cell] - expected),
            1e-13);
    }
}

static void every_kind_and_reach_is_its_matrix(void **state) {
    (void)state;
    const char *const names[] = {"portable", "avx2", "avx512"};
    double taps[MOST + 1];
    for (int k = 0; k <= MOST; k++)
        taps[k] = htlr_random_uniform(2, k);
    for (int set = 0; set < 3; set++) {
        const htlr_simd_kernels *simd = NULL;
        setenv("HTLR_SIMD", names[set], 1);
        if (htlr_simd_select(&simd) != HTLR_OK) {
            assert_true(set > 0);
            continue;
        }
        for (htlr_band_kind kind = HTLR_EVEN; kind <= HTLR_DOUBLING; kind++)
            for (htlr_band_store store = HTLR_WRITE; store <= HTLR_TRANSPOSE_ROWS; store++)
                for (int reach = 0; reach <= MOST; reach++)
                    check_band(simd, &(htlr_band){kind, reach, taps}, store);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(every_kind_and_reach_is_its_matrix)};
    return RUN_ON_ALL_RANKS(tests);
}
