#include "tensor/range.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

enum { BATCH = 16, SEED = 0xba515 };

typedef struct range {
    int rows, length, rank;
    const double *matrix;
    double *vectors, *scratch;
    htlr_arena arena;
} range;

/* Makes `count` further vectors orthonormal to all before them, and drops those under `least`. */
static int orthonormalise(const range *r, int count, double least, double *energy) {
    const int64_t length = r->length;
    double *rows = r->vectors + r->rank * length, *known = r->scratch + count * r->rank;
    int kept = 0;
    htlr_gemm(false, true, count, r->rank, r->length, rows, r->vectors, r->scratch);
    htlr_gemm(false, false, count, r->length, r->rank, r->scratch, r->vectors, known);
    htlr_add_multiple(count * length, -1, known, rows);
    *energy = htlr_inner_product(count * length, rows, rows);
    for (int i = 0; i < count; i++) {
        double *row = memmove(rows + kept * length, rows + i * length, length * sizeof *rows);
        for (int j = 0; j < kept; j++)
            htlr_add_multiple(length, -htlr_inner_product(length, row, rows + j * length),
                              rows + j * length, row);
        const double norm = sqrt(htlr_inner_product(length, row, row));
        if (norm > least) {
            htlr_scale(length, 1 / norm, row);
            kept++;
        }
    }
    return kept;
}

/* Each batch of sums measures what is left before it is added. */
static htlr_status find_range(range *r, double allowed) {
    const int64_t most = htlr_min(r->rows, r->length);
    double *signs = HTLR_TAKE(&r->arena, BATCH * r->rows, double);
    r->scratch = HTLR_TAKE(&r->arena, BATCH * (most + r->length), double);
    HTLR_TRY(r->arena.status);
    for (int count = BATCH; count && r->rank < most;
         r->rank = (int)htlr_min(most, r->rank + count)) {
        double energy = 0, ignored = 0;
        r->vectors = htlr_arena_grow(&r->arena, r->vectors, (int64_t)(r->rank + BATCH) * r->length,
                                     sizeof(double));
        HTLR_TRY(r->arena.status);
        for (int row = 0; row < r->rows; row++) {
            const uint64_t bits = htlr_random_bits(SEED + r->rank, row);
            for (int i = 0; i < BATCH; i++)
                signs[i * r->rows + row] = (double)(bits >> i & 1) * 2 - 1;
        }
        htlr_gemm(false, false, BATCH, r->length, r->rows, signs, r->matrix,
                  r->vectors + (int64_t)r->rank * r->length);
        count = orthonormalise(r, BATCH, 0.1 * allowed, &energy);
        count = energy <= BATCH * allowed * allowed ? 0 : orthonormalise(r, count, 0.01, &ignored);
        count = orthonormalise(r, count, 0.5, &ignored);
    }
    return HTLR_OK;
}

static htlr_status put_in_order(range *r, double allowed, htlr_arena *arena, int *rank,
                                double **vectors) {
    const int64_t found = r->rank;
    double *reduced = HTLR_TAKE(&r->arena, found * (r->rows + found + 1), double), tail = 0;
    if (!reduced || !found)
        return r->arena.status;
    double *left = reduced + found * r->rows, *values = left + found * found;
    htlr_gemm(false, true, r->rank, r->rows, r->length, r->vectors, r->matrix, reduced);
    HTLR_TRY(htlr_compress_columns(r->rank, r->rows, r->rows, reduced));
    HTLR_TRY(htlr_left_singular(r->rank, r->rows, reduced, values, left));
    for (*rank = r->rank; *rank > 1 && hypot(tail, values[*rank - 1]) < allowed; --*rank)
        tail = hypot(tail, values[*rank - 1]);
    *vectors = HTLR_TAKE(arena, (int64_t)*rank * r->length, double);
    if (!*vectors)
        return HTLR_ERROR_MEMORY;
    htlr_gemm(false, false, *rank, r->length, r->rank, left, r->vectors, *vectors);
    return HTLR_OK;
}

htlr_status htlr_leading_vectors(int rows, int length, const double *matrix, double allowed,
                                 htlr_arena *arena, int *rank, double **vectors) {
    range r = {.rows = rows, .length = length, .matrix = matrix};
    *rank = 0;
    *vectors = NULL;
    htlr_status status = find_range(&r, allowed);
    if (status == HTLR_OK)
        status = put_in_order(&r, allowed, arena, rank, vectors);
    htlr_arena_release(&r.arena);
    return status;
}
