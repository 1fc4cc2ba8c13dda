#include "blocks/blended/low_rank.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "simd/blend.h"
#include "tensor/lapack.h"

int htlr_second_factor(int size) {
    return size / (2 * HTLR_GROUP) * HTLR_GROUP;
}

/* `count` rows of the matrix's size each, and squares of `count`. */
typedef struct sketch {
    int size, count;
    const double *matrix;
    double *left, *right, *spare, *vectors, *values;
} sketch;

/* A row that depends on those before it becomes zero. */
static void orthonormalise(int count, int64_t length, double *rows) {
    for (double *row = rows; row < rows + count * length; row += length) {
        const double before = htlr_inner_product(length, row, row);
        for (int pass = 0; pass < 2; pass++)
            for (const double *earlier = rows; earlier < row; earlier += length)
                htlr_add_multiple(length, -htlr_inner_product(length, earlier, row), earlier, row);
        const double after = htlr_inner_product(length, row, row);
        htlr_scale(length, after > 1e-30 * before ? 1 / sqrt(after) : 0, row);
    }
}

/* matrix = left^T right, nearly, by a randomised range finder with one step of iteration. Returns
 * the energy left over. */
static double take_sketch(const sketch *s) {
    const int size = s->size, count = s->count;
    for (int64_t i = 0; i < (int64_t)count * size; i++)
        s->left[i] = htlr_random_uniform(0, i) - 0.5;
    htlr_gemm(false, false, count, size, size, s->left, s->matrix, s->right);
    orthonormalise(count, size, s->right);
    htlr_gemm(false, true, count, size, size, s->right, s->matrix, s->left);
    orthonormalise(count, size, s->left);
    htlr_gemm(false, false, count, size, size, s->left, s->matrix, s->right);
    htlr_gemm(true, false, size, size, count, s->left, s->right, s->spare);
    htlr_add_multiple((int64_t)size * size, -1, s->matrix, s->spare);
    return htlr_inner_product((int64_t)size * size, s->spare, s->spare);
}

static htlr_status write_factors(const sketch *s, double allowed, htlr_low_rank *result) {
    const int64_t size = s->size, second = htlr_second_factor(s->size);
    int rank = s->count;
    memcpy(s->spare, s->right, s->count * size * sizeof(double));
    HTLR_TRY(htlr_compress_columns(s->count, s->size, s->size, s->spare));
    HTLR_TRY(htlr_left_singular(s->count, s->size, s->spare, s->values, s->vectors));
    for (; rank && result->lost + pow(s->values[rank - 1], 2) <= allowed; rank--)
        result->lost += pow(s->values[rank - 1], 2);
    for (int side = 0; rank && side < 2; side++) {
        htlr_gemm(false, false, rank, s->size, s->count, s->vectors, side ? s->right : s->left,
                  s->spare);
        for (int64_t k = 0; k < rank; k++) {
            const double factor = side ? 1 / s->values[k] : s->values[k];
            result->scales[side * second + k] = side ? pow(s->values[k], 2) : 1;
            for (int64_t i = 0; i < size; i++)
                result->factors[i * size + side * second + k] = factor * s->spare[k * size + i];
        }
    }
    result->rank = rank;
    return HTLR_OK;
}

htlr_status htlr_find_low_rank(int size, const double *matrix, double allowed,
                               htlr_low_rank *result) {
    enum { MARGIN = 6 };
    const int64_t most = htlr_min(htlr_second_factor(size), HTLR_MAX_INNER);
    htlr_arena arena = {0};
    double *room = HTLR_TAKE(&arena, (2 * most + size) * size + (most + 1) * most, double);
    if (!room)
        return HTLR_ERROR_MEMORY;
    sketch s = {size,
                (int)htlr_min(result->rank + MARGIN, most),
                matrix,
                room,
                room + most * size,
                room + 2 * most * size,
                room + (2 * most + size) * size,
                room + (2 * most + size) * size + most * most};
    while ((result->lost = take_sketch(&s)) > allowed && s.count < most)
        s.count = (int)htlr_min(2 * (int64_t)s.count, most);
    result->rank = -1;
    const htlr_status status =
        result->lost <= allowed ? write_factors(&s, allowed, result) : HTLR_OK;
    htlr_arena_release(&arena);
    return status;
}
