#include "dense/dense.h"

#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "dense/scalapack.h"
#include "exact/exact.h"
#include "parallel/collective.h"

/* About what a logarithm or an exponential costs. */
enum { FLOPS_PER_ENTRY = 50 };

struct htlr_dense {
    htlr_cyclic factors;
    double *entries; /* as they were before the factorisation, or NULL */
    int64_t local_size, *indices;
    double *whole, *product; /* global vectors */
    double *row_scales; /* of all rows, by which they were multiplied before the factorisation */
    htlr_arena arena;
};

static htlr_status check_size(const htlr_operator *op, int copies, int64_t memory_bytes) {
    const int64_t size = op->unknowns->global_size * htlr_operator_rows(op);
    const int reals = htlr_scalar_reals(htlr_operator_scalar(op));
    const double share = htlr_cyclic_share(&op->placement, size);
    const double bytes = share * reals * copies * sizeof(double);
    if (bytes > (double)memory_bytes)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the dense matrix of %" PRId64
                         " unknowns will not fit in memory: it needs "
                         "%.3g GB on a rank, which has %.3g GB; use gmres, or more nodes",
                         size, bytes / 1e9, (double)memory_bytes / 1e9);
    if (share > INT_MAX || size > INT_MAX / 2)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the dense matrix of %" PRId64 " unknowns gives a rank more entries than "
                         "ScaLAPACK's 32-bit indices can count; use gmres, or more ranks",
                         size);
    return HTLR_OK;
}

static int threads_for(const htlr_operator *op, double entries) {
    return htlr_kernel_threads(&op->kernel,
                               htlr_team_for(&op->placement, FLOPS_PER_ENTRY * entries));
}

static htlr_status assemble(htlr_dense *dense, htlr_operator *op) {
    htlr_cyclic *matrix = &dense->factors;
    const int rows = matrix->counts[0], columns = matrix->counts[1];
    const int64_t terms = htlr_site_terms(op), count = ((int64_t)rows + columns) * terms;
    htlr_site *sites = HTLR_TAKE(&dense->arena, count, htlr_site);
    HTLR_TRY(htlr_agree(op->placement.comm, dense->arena.status));
    for (int i = 0; i < rows; i++) {
        const int index = htlr_cyclic_index(matrix, 0, i);
        htlr_address_sites(op, true, index, terms > 1 || htlr_cyclic_holds(matrix, 1, index),
                           sites + i * terms);
    }
    for (int j = 0; j < columns; j++)
        htlr_address_sites(op, false, htlr_cyclic_index(matrix, 1, j), false,
                           sites + (rows + j) * terms);
    HTLR_TRY(htlr_exact_fetch_sites(op, count, sites));

    htlr_arena near = {0};
    htlr_failure failure = {0};
    htlr_failure_record(&failure, htlr_exact_fetch_near(op, count, sites, &near));
#pragma omp parallel for num_threads(threads_for(op, (double)rows *columns))
    for (int64_t j = 0; j < columns; j++)
        if (!htlr_failure_seen(&failure))
            htlr_failure_record(&failure,
                                htlr_exact_entries(op, rows, sites, sites + (rows + j) * terms, 0,
                                                   matrix->reals,
                                                   matrix->entries + j * rows * matrix->reals));
    htlr_arena_release(&near);
    htlr_arena_drop(&dense->arena, sites);
    return htlr_agree(op->placement.comm, htlr_failure_raise(&failure));
}

/* Brings each row's largest entry near 1, by a power of two. Pivots would otherwise be chosen for
 * the size of b, and tiny ones would have no reciprocal. */
static htlr_status equilibrate(htlr_dense *dense) {
    const htlr_cyclic *matrix = &dense->factors;
    const int reals = matrix->reals, length = matrix->counts[0] * reals;
    double *scales = dense->row_scales, *own = dense->product;
    for (int64_t j = 0; j < matrix->counts[1]; j++)
        for (int i = 0; i < length; i++) {
            const double size = fabs(matrix->entries[j * length + i]);
            own[i] = size > own[i] ? size : own[i];
        }
    for (int i = 0; i < length; i++) {
        double *largest = &scales[htlr_cyclic_index(matrix, 0, i / reals)];
        *largest = fmax(*largest, own[i]);
    }
    HTLR_TRY(htlr_reduce(matrix->placement->comm, HTLR_OK, scales, matrix->size, MPI_MAX));
    for (int i = 0; i < matrix->size; i++)
        scales[i] = scales[i] > 0 ? exp2(-fmax(-1000, fmin(logb(scales[i]), 1000))) : 1;
    for (int i = 0; i < length; i++)
        own[i] = scales[htlr_cyclic_index(matrix, 0, i / reals)];
    for (int64_t j = 0; j < matrix->counts[1]; j++)
        for (int i = 0; i < length; i++)
            matrix->entries[j * length + i] *= own[i];
    return HTLR_OK;
}

static htlr_status build(htlr_dense *dense, htlr_operator *op, bool multiplies) {
    const int side = htlr_operator_rows(op), size = (int)op->unknowns->global_size * side;
    const int reals = htlr_scalar_reals(htlr_operator_scalar(op));
    htlr_cyclic *matrix = &dense->factors;
    HTLR_TRY(htlr_cyclic_create(&op->placement, size, reals, matrix));
    const int64_t values = (int64_t)matrix->counts[0] * matrix->counts[1] * reals;
    dense->local_size = htlr_operator_length(op);
    dense->indices = HTLR_TAKE(&dense->arena, dense->local_size, int64_t);
    dense->whole = HTLR_TAKE(&dense->arena, (int64_t)size * reals, double);
    dense->product = HTLR_TAKE(&dense->arena, (int64_t)size * reals, double);
    dense->row_scales = HTLR_TAKE(&dense->arena, size, double);
    dense->entries = multiplies ? HTLR_TAKE(&dense->arena, values, double) : NULL;
    HTLR_TRY(assemble(dense, op));
    op->unknowns->indices(op->unknowns, 0, op->unknowns->local_size, dense->indices);
    for (int64_t i = dense->local_size - 1; i >= 0; i--)
        dense->indices[i] = dense->indices[i / side] * side + i % side;
    if (dense->entries)
        memcpy(dense->entries, matrix->entries, values * sizeof(double));

    bool singular = false;
    HTLR_TRY(equilibrate(dense));
    HTLR_TRY(htlr_cyclic_factor(matrix, &singular));
    return singular ? HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                                "the operator is singular: its factorisation met a zero pivot; "
                                "look for zeros in the coefficients, or add a diagonal term")
                    : HTLR_OK;
}

htlr_status htlr_dense_create(htlr_operator *op, bool multiplies, int64_t memory_bytes,
                              htlr_dense **dense) {
    htlr_dense *made = calloc(1, sizeof *made);
    htlr_status status =
        htlr_agree(op->placement.comm, made ? check_size(op, 1 + multiplies, memory_bytes)
                                            : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK)
        status = build(made, op, multiplies);
    if (status != HTLR_OK)
        htlr_dense_destroy(made);
    *dense = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_dense_destroy(htlr_dense *dense) {
    if (!dense)
        return;
    htlr_cyclic_release(&dense->factors);
    htlr_arena_release(&dense->arena);
    free(dense);
}

static htlr_status sum_over_ranks(const htlr_cyclic *matrix, double *whole) {
    return htlr_mpi(MPI_Allreduce(MPI_IN_PLACE, whole, matrix->size * matrix->reals, MPI_DOUBLE,
                                  MPI_SUM, matrix->placement->comm));
}

static htlr_status multiply_whole(htlr_dense *dense) {
    const htlr_cyclic *matrix = &dense->factors;
    const int reals = matrix->reals, rows = matrix->counts[0];
    double *sums = dense->product;
    memset(sums, 0, sizeof(double) * rows * reals);
    for (int j = 0; j < matrix->counts[1]; j++) {
        const double complex x = htlr_load(dense->whole, reals, htlr_cyclic_index(matrix, 1, j));
        const double *column = dense->entries + (int64_t)j * rows * reals;
        for (int i = 0; i < rows; i++)
            htlr_store(sums, reals, i,
                       htlr_load(sums, reals, i) + htlr_times(htlr_load(column, reals, i), x));
    }
    memset(dense->whole, 0, sizeof(double) * matrix->size * reals);
    for (int i = 0; i < rows; i++)
        htlr_store(dense->whole, reals, htlr_cyclic_index(matrix, 0, i), htlr_load(sums, reals, i));
    return sum_over_ranks(matrix, dense->whole);
}

static htlr_status solve_whole(htlr_dense *dense) {
    const int reals = dense->factors.reals;
    for (int i = 0; i < dense->factors.size * reals; i++)
        dense->whole[i] *= dense->row_scales[i / reals];
    return htlr_cyclic_solve(&dense->factors, dense->whole);
}

/* A real matrix takes the parts of a complex vector in turn. */
static htlr_status map(htlr_dense *dense, bool inverse, int reals, const double *x, double *y) {
    const int own = dense->factors.reals;
    for (int first = 0; first < reals; first += own) {
        memset(dense->whole, 0, sizeof(double) * dense->factors.size * own);
        for (int64_t i = 0; i < dense->local_size; i++)
            memcpy(dense->whole + dense->indices[i] * own, x + i * reals + first, own * sizeof *x);
        HTLR_TRY(sum_over_ranks(&dense->factors, dense->whole));
        HTLR_TRY(inverse ? solve_whole(dense) : multiply_whole(dense));
        for (int64_t i = 0; i < dense->local_size; i++)
            memcpy(y + i * reals + first, dense->whole + dense->indices[i] * own, own * sizeof *y);
    }
    return HTLR_OK;
}

htlr_status htlr_dense_multiply(void *dense, int reals, const double *x, double *y) {
    return map(dense, false, reals, x, y);
}

htlr_status htlr_dense_solve(void *dense, int reals, const double *x, double *y) {
    return map(dense, true, reals, x, y);
}
