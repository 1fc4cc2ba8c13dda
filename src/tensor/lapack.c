/* Fortran reads a matrix in C order as its transpose. The trailing arguments are the lengths of
 * the character arguments. */
#include "tensor/lapack.h"

#include <string.h>

#include "base/arena.h"
#include "machine/blas.h"

void dgemm_(const char *, const char *, const int *, const int *, const int *, const double *,
            const double *, const int *, const double *, const int *, const double *, double *,
            const int *, size_t, size_t);
void dgemv_(const char *, const int *, const int *, const double *, const double *, const int *,
            const double *, const int *, const double *, double *, const int *, size_t);
void dgetrf_(const int *, const int *, double *, const int *, int *, int *);
void zgetrf_(const int *, const int *, double *, const int *, int *, int *);
void dgetrs_(const char *, const int *, const int *, const double *, const int *, const int *,
             double *, const int *, int *, size_t);
void zgetrs_(const char *, const int *, const int *, const double *, const int *, const int *,
             double *, const int *, int *, size_t);
void dstev_(const char *, const int *, double *, double *, double *, const int *, double *, int *,
            size_t);
void dgeqrf_(const int *, const int *, double *, const int *, double *, double *, const int *,
             int *);
void dgesvd_(const char *, const char *, const int *, const int *, double *, const int *, double *,
             double *, const int *, double *, const int *, double *, const int *, int *, size_t,
             size_t);

/* Work space for each row: more than any of these routines' blocked algorithms asks for. */
enum { WORK_PER_ROW = 160 };

static htlr_status finish(htlr_arena *arena, const char *routine, int info) {
    const htlr_status status = arena->status;
    htlr_arena_release(arena);
    if (status == HTLR_OK && info != 0)
        return HTLR_FAIL(HTLR_ERROR_SYSTEM, "LAPACK's %s failed with info = %d", routine, info);
    return status;
}

void htlr_gemm_strided(bool a_transposed, bool b_transposed, int rows, int columns, int inner,
                       const double *a, const double *b, double *c, const int strides[3]) {
    const double one = 1, zero = 0;
    htlr_blas_enter(1);
    dgemm_(b_transposed ? "T" : "N", a_transposed ? "T" : "N", &columns, &rows, &inner, &one, b,
           &strides[1], a, &strides[0], &zero, c, &strides[2], 1, 1);
    htlr_blas_leave();
}

void htlr_gemm(bool a_transposed, bool b_transposed, int rows, int columns, int inner,
               const double *a, const double *b, double *c) {
    const int strides[] = {a_transposed ? rows : inner, b_transposed ? inner : columns, columns};
    if (rows && columns && inner)
        htlr_gemm_strided(a_transposed, b_transposed, rows, columns, inner, a, b, c, strides);
    else
        memset(c, 0, (size_t)rows * columns * sizeof *c);
}

void htlr_gemv_batch(bool transposed, int count, int rows, int columns, const double *matrices,
                     const double *x, double *y) {
    const int step = 1, inner = transposed ? rows : columns, outer = transposed ? columns : rows;
    const double one = 1, zero = 0;
    htlr_blas_enter(1);
    for (int64_t i = 0; i < count; i++)
        dgemv_(transposed ? "N" : "T", &columns, &rows, &one, matrices + i * rows * columns,
               &columns, x + i * inner, &step, &zero, y + i * outer, &step, 1);
    htlr_blas_leave();
}

bool htlr_divide_both(int reals, int size, int count, double *matrix, int *pivots, double *rows,
                      double *columns) {
    int info = 0;
    htlr_blas_enter(1);
    (reals == 2 ? zgetrf_ : dgetrf_)(&size, &size, matrix, &size, pivots, &info);
    for (int side = 0; side < (columns ? 2 : 1) && info == 0; side++)
        (reals == 2 ? zgetrs_ : dgetrs_)(side ? "T" : "N", &size, &count, matrix, &size, pivots,
                                         side ? columns : rows, &size, &info, 1);
    htlr_blas_leave();
    return info == 0;
}

void htlr_choose_columns(int rows, int columns, double *matrix, int *chosen) {
    int info = 0, *pivots = chosen + columns;
    htlr_blas_enter(1);
    dgetrf_(&columns, &rows, matrix, &columns, pivots, &info);
    htlr_blas_leave();
    for (int j = 0; j < columns; j++)
        chosen[j] = j;
    for (int i = 0; i < rows; i++) {
        const int column = chosen[pivots[i] - 1];
        chosen[pivots[i] - 1] = chosen[i];
        chosen[i] = column;
    }
}

htlr_status htlr_tridiagonal_eigen(int size, double *diagonal, double *off_diagonal,
                                   double *vectors) {
    htlr_arena arena = {0};
    int info = 0;
    double *work = HTLR_TAKE(&arena, 2 * (int64_t)size, double);
    if (work) {
        htlr_blas_enter(1);
        dstev_("V", &size, diagonal, off_diagonal, vectors, &size, work, &info, 1);
        htlr_blas_leave();
    }
    return finish(&arena, "dstev", info);
}

htlr_status htlr_compress_columns(int rows, int columns, int stride, double *matrix) {
    htlr_arena arena = {0};
    int info = 0;
    const int room = WORK_PER_ROW * rows;
    double *work = HTLR_TAKE(&arena, room + rows, double);
    if (work) {
        htlr_blas_enter(1);
        dgeqrf_(&columns, &rows, matrix, &stride, work + room, work, &room, &info);
        htlr_blas_leave();
    }
    for (int i = 0; i < rows; i++)
        memset(matrix + (size_t)i * stride + i + 1, 0, (columns - i - 1) * sizeof *matrix);
    return finish(&arena, "dgeqrf", info);
}

void htlr_solve_lower(int size, int stride, const double *lower, const double *b, double *x) {
    for (int j = size - 1; j >= 0; j--) {
        x[j] = b[j];
        for (int i = j + 1; i < size; i++)
            x[j] -= x[i] * lower[(size_t)i * stride + j];
        x[j] /= lower[(size_t)j * stride + j];
    }
}

htlr_status htlr_left_singular(int size, int stride, double *matrix, double *values,
                               double *vectors) {
    htlr_arena arena = {0};
    int info = 0;
    const int room = WORK_PER_ROW * size;
    double *work = HTLR_TAKE(&arena, room, double);
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++)
            vectors[(size_t)j * size + i] = matrix[(size_t)i * stride + j];
    if (work) {
        htlr_blas_enter(1);
        dgesvd_("O", "N", &size, &size, vectors, &size, values, matrix, &size, matrix, &size, work,
                &room, &info, 1, 1);
        htlr_blas_leave();
    }
    return finish(&arena, "dgesvd", info);
}
