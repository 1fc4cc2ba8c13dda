#include "tensor/truncation.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

static int ascending(const void *a, const void *b) {
    const double first = *(const double *)a, second = *(const double *)b;
    return (first > second) - (first < second);
}

htlr_status htlr_truncation_threshold(int64_t count, const double *energies, double budget,
                                      double *threshold) {
    htlr_arena arena = {0};
    double *sorted = HTLR_TAKE(&arena, count, double);
    if (!sorted)
        return arena.status;
    memcpy(sorted, energies, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, ascending);
    int64_t kept = 0;
    while (kept < count && sorted[kept] <= budget)
        budget -= sorted[kept++];
    /* Symmetry makes many energies equal but for rounding, which must not tell them apart. */
    *threshold = kept < count ? sorted[kept] * (1 - 1e-3) : INFINITY;
    htlr_arena_release(&arena);
    return HTLR_OK;
}

htlr_status htlr_stack_begin(htlr_arena *arena, int rows, htlr_column_stack *stack) {
    const int room = rows + (int)htlr_max(3 * (int64_t)rows, 500);
    *stack = (htlr_column_stack){rows, rows, room, HTLR_TAKE(arena, (int64_t)rows * room, double)};
    return arena->status;
}

static htlr_status compress(htlr_column_stack *stack) {
    const int columns = stack->columns;
    stack->columns = stack->rows;
    return htlr_compress_columns(stack->rows, columns, stack->room, stack->matrix);
}

htlr_status htlr_stack_add(htlr_column_stack *stack, const double *column, int64_t stride,
                           double weight, double negligible) {
    double energy = 0;
    for (int64_t i = 0; i < stack->rows; i++) {
        const double value = weight * column[i * stride];
        stack->matrix[i * stack->room + stack->columns] = value;
        energy += value * value;
    }
    stack->columns += energy > negligible;
    return stack->columns == stack->room ? compress(stack) : HTLR_OK;
}

htlr_status htlr_stack_finish(htlr_column_stack *stack, double *values, double *vectors) {
    if (!stack->rows)
        return HTLR_OK;
    HTLR_TRY(compress(stack));
    return htlr_left_singular(stack->rows, stack->room, stack->matrix, values, vectors);
}
