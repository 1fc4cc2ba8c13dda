/* The factors, against sums over the cells. */
#include <math.h>

#include "support/harness.h"
#include "tensor/polynomials.h"

/* Up to as many polynomials as cells, where the recurrence alone would fail. */
static void factors_are_orthonormal_and_nest(void **state) {
    (void)state;
    htlr_arena arena = {0};
    const int64_t first = 32, second = 19, cells = first + second, order = cells;
    const double *whole = htlr_polynomial_values(&arena, cells, (int)order);
    const double *halves = htlr_polynomial_halves(&arena, first, second, (int)order);
    const double *parts[2] = {htlr_polynomial_values(&arena, first, (int)first),
                              htlr_polynomial_values(&arena, second, (int)second)};
    for (int64_t k = 0; k < order; k++)
        for (int64_t i = 0; i < cells; i++) {
            const int64_t half = i >= first, length = half ? second : first;
            double dot = 0, nested = 0;
            for (int64_t cell = 0; cell < cells; cell++)
                dot += whole[k * cells + cell] * whole[i * cells + cell];
            for (int64_t j = 0; j < length; j++)
                nested +=
                    halves[(2 * k + half) * order + j] * parts[half][j * length + i - half * first];
            assert_at_most(fabs(dot - (i == k)), 1e-14);
            assert_at_most(fabs(nested - whole[k * cells + i]), 1e-13);
        }
    htlr_arena_release(&arena);
}

static double wave(double difference) {
    return cos(0.11 * difference + 1);
}

static void a_function_of_the_difference_gives_the_blocks_core(void **state) {
    (void)state;
    enum { CELLS = 40, NODES = 26 };
    htlr_arena arena = {0};
    htlr_projection projection;
    const double *coupling = NULL, *phi = htlr_polynomial_values(&arena, CELLS, NODES);
    double coefficients[NODES] = {0};
    assert_ok(htlr_difference_projection(&arena, CELLS, NODES, &projection, &coupling));
    for (int i = 0; i < NODES * NODES; i++)
        coefficients[i % NODES] += wave(projection.points[i / NODES]) * projection.matrix[i];
    for (int i = 0; i < NODES; i++)
        for (int j = 0; j < NODES; j++) {
            double difference = 0;
            for (int x = 0; x < CELLS; x++)
                for (int y = 0; y < CELLS; y++)
                    difference += phi[i * CELLS + x] * wave(x - y) * phi[j * CELLS + y];
            for (int c = 0; c < NODES; c++)
                difference -= coefficients[c] * coupling[(c * NODES + i) * NODES + j];
            assert_at_most(fabs(difference), 1e-12);
        }
    htlr_arena_release(&arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(factors_are_orthonormal_and_nest),
        cmocka_unit_test(a_function_of_the_difference_gives_the_blocks_core)};
    return RUN_ON_ALL_RANKS(tests);
}
