#include "points/bases/staircase.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"

/* A matrix is applied as often transposed as not, and then takes whole steps of its columns. */
static double cost_of(int depth) {
    return depth + ((depth + HTLR_STEP - 1) & -HTLR_STEP);
}

/* tails[step][depth] is what that depth leaves out. Returns the sum for the depths at which a
 * further column is worth less than `price`. */
static double cut_at(const htlr_slope *slope, const double *tails, double price, bool cutting) {
    double lost = 0;
    for (int first = 0; first < slope->rows; first += HTLR_STEP, tails += slope->columns + 1) {
        int depth = 0;
        for (int j = 1; j <= slope->columns; j++)
            depth =
                tails[j] + price * cost_of(j) < tails[depth] + price * cost_of(depth) ? j : depth;
        lost += tails[depth];
        for (int64_t i = first; cutting && i < htlr_min(first + HTLR_STEP, slope->rows); i++)
            memset(slope->values + i * slope->columns + depth, 0,
                   (slope->columns - depth) * sizeof(double));
    }
    return lost;
}

htlr_status htlr_trim_slopes(int count, const htlr_slope *slopes, double energy) {
    htlr_arena arena = {0};
    double *tails[2], price = 0x1p-16 * energy;
    for (int k = 0; k < count && k < 2; k++) {
        const htlr_slope *slope = &slopes[k];
        tails[k] =
            HTLR_TAKE(&arena, htlr_ceil_div(slope->rows, HTLR_STEP) * (slope->columns + 1), double);
        for (int64_t i = 0; tails[k] && i < slope->rows; i++) {
            const double *row = slope->values + i * slope->columns;
            double tail = 0;
            for (int j = slope->columns - 1; j >= 0; j--)
                tails[k][i / HTLR_STEP * (slope->columns + 1) + j] += tail += row[j] * row[j];
        }
    }
    const htlr_status status = arena.status;
    for (int halving = 0; halving < 7 && status == HTLR_OK; halving++) {
        const double higher = price * exp2(ldexp(8, -halving));
        double lost = 0;
        for (int k = 0; k < count && k < 2; k++)
            lost += cut_at(&slopes[k], tails[k], higher, false);
        price = lost <= energy ? higher : price;
    }
    for (int k = 0; k < count && k < 2 && status == HTLR_OK; k++)
        cut_at(&slopes[k], tails[k], price, true);
    htlr_arena_release(&arena);
    return status;
}

htlr_status htlr_pack_slope(const htlr_slope *slope, bool transposed, htlr_arena *arena,
                            htlr_staircase *stairs) {
    const int outputs = transposed ? slope->columns : slope->rows,
              inputs = transposed ? slope->rows : slope->columns;
    const int64_t down = transposed ? 1 : slope->columns, along = transposed ? slope->columns : 1;
    int32_t *depths = HTLR_TAKE(arena, htlr_ceil_div(outputs, HTLR_STEP), int32_t);
    if (!depths)
        return HTLR_ERROR_MEMORY;
    *stairs = (htlr_staircase){.depths = depths};
    for (int i = 0; i < outputs; i++)
        for (int j = inputs; j > depths[i / HTLR_STEP]; j--)
            if (slope->values[i * down + (j - 1) * along] != 0) {
                depths[i / HTLR_STEP] = j;
                stairs->steps = i / HTLR_STEP + 1;
            }
    double *values = HTLR_TAKE(arena, htlr_staircase_size(stairs), double);
    stairs->values = values;
    for (int step = 0; values && step < stairs->steps; step++)
        for (int j = 0; j < depths[step]; j++)
            for (int i = step * HTLR_STEP; i < (step + 1) * HTLR_STEP; i++)
                *values++ = i < outputs ? slope->values[i * down + j * along] : 0;
    return arena->status;
}
