/* The BLAS and LAPACK routines in use, for matrices in C order. Each runs on the calling thread
 * alone, and any threads may call them at once. */
#ifndef HTLR_TENSOR_LAPACK_H
#define HTLR_TENSOR_LAPACK_H

#include <stdint.h>

#include "base/status.h"

/* On vectors too short to be worth a call. */
static inline double htlr_inner_product(int64_t count, const double *a, const double *b) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int64_t i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline void htlr_add_multiple(int64_t count, double factor, const double *restrict from,
                                     double *restrict to) {
    for (int64_t i = 0; i < count; i++)
        to[i] += factor * from[i];
}

static inline void htlr_scale(int64_t count, double factor, double *values) {
    for (int64_t i = 0; i < count; i++)
        values[i] *= factor;
}

/* c (rows x columns) = a * b, where either factor may be stored transposed. */
void htlr_gemm(bool a_transposed, bool b_transposed, int rows, int columns, int inner,
               const double *a, const double *b, double *c);

/* The same on parts of wider matrices: `strides` are the distances between the stored rows of a, b
 * and c. No size is zero. */
void htlr_gemm_strided(bool a_transposed, bool b_transposed, int rows, int columns, int inner,
                       const double *a, const double *b, double *c, const int strides[3]);

/* y_i = matrix i (rows x columns), or its transpose, times x_i. All lie one after another. */
void htlr_gemv_batch(bool transposed, int count, int rows, int columns, const double *matrices,
                     const double *x, double *y);

/* Replaces `rows` (count x size) by their product with the inverse of the square `matrix`, which is
 * destroyed; and `columns`, unless NULL, by the inverse times them. A number has `reals` doubles,
 * and `pivots` is scratch for `size`. False if the matrix is singular. */
bool htlr_divide_both(int reals, int size, int count, double *matrix, int *pivots, double *rows,
                      double *columns);

/* Of a matrix with rows <= columns, which is destroyed: chosen[0], ..., chosen[rows - 1] are
 * columns that make a well-conditioned square. `chosen` has room for `columns` + `rows`. */
void htlr_choose_columns(int rows, int columns, double *matrix, int *chosen);

/* Overwrites the diagonal with the eigenvalues, ascending, and destroys the off-diagonal. Row t of
 * `vectors` is the t-th eigenvector. */
htlr_status htlr_tridiagonal_eigen(int size, double *diagonal, double *off_diagonal,
                                   double *vectors);

/* Replaces `matrix`, rows x columns with rows <= columns and rows `stride` apart, by the lower
 * triangle L of its LQ factorisation, which has the same left singular vectors and values. */
htlr_status htlr_compress_columns(int rows, int columns, int stride, double *matrix);

/* x L = b, for the first `size` rows of such a triangle. Where b is a later row of it, x is the
 * least-squares combination of the earlier rows of the matrix that comes nearest to that one. */
void htlr_solve_lower(int size, int stride, const double *lower, const double *b, double *x);

/* Of a square matrix, which may be destroyed: the singular values, descending, and the left
 * singular vectors as the rows of `vectors`. */
htlr_status htlr_left_singular(int size, int stride, double *matrix, double *values,
                               double *vectors);

#endif
