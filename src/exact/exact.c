#include "exact/exact.h"

#include <inttypes.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

enum { CHUNK = 512, NUMBERS = 9 * CHUNK, SITES_AT_ONCE = 1 << 16 };

/* A row of b, times k, times a column of c. */
static double complex sum_terms(htlr_block_shape shape, const htlr_site *row,
                                const htlr_site *column, const double *value) {
    double complex sum = 0;
    for (int i = 0; i < shape.rows; i++)
        for (int j = 0; j < shape.columns; j++)
            sum += htlr_times(htlr_times(row[i].left, column[j].right),
                              htlr_load(value, shape.reals, i * shape.columns + j));
    return sum;
}

/* `stride` is in sites. */
static htlr_status evaluate_chunk(const htlr_operator *op, int count, const htlr_site *rows,
                                  const htlr_site *columns, int64_t stride, int reals,
                                  double *values) {
    const htlr_kernel *kernel = &op->kernel;
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    const int64_t terms = htlr_site_terms(op);
    double x[3 * CHUNK], y[3 * CHUNK], samples[2 * NUMBERS];
    int places[CHUNK], pairs = 0;
    for (int i = 0; i < count; i++)
        if (rows[i * terms].index == columns[i * stride].index && !rows[i * terms].target)
            htlr_store(values, reals, i, rows[i * terms + columns[i * stride].component].diagonal);
        else
            places[pairs++] = i;
    for (int k = 0; k < kernel->dim && k < 3; k++)
        for (int p = 0; p < pairs; p++) {
            x[k * pairs + p] = rows[places[p] * terms].point[k];
            y[k * pairs + p] = columns[places[p] * stride].point[k];
        }
    HTLR_TRY(htlr_exact_values(op, pairs, x, y, samples));
    for (int64_t p = 0; p < pairs && htlr_has_near_pairs(op); p++) {
        const htlr_site *row = rows + places[p] * terms;
        HTLR_REQUIRE(row->near, "the entries between nearby cells were not fetched");
        htlr_add_near(op, row, columns + places[p] * stride, samples + p * htlr_planes(shape));
    }
    for (int64_t p = 0; p < pairs; p++)
        htlr_store(values, reals, places[p],
                   sum_terms(shape, rows + places[p] * terms, columns + places[p] * stride,
                             samples + p * htlr_planes(shape)));
    for (int i = 0; op->lift != 0 && i < count; i++)
        for (int j = 0; j < shape.rows; j++)
            htlr_store(values, reals, i,
                       htlr_load(values, reals, i) +
                           op->lift *
                               htlr_times(rows[i * terms + j].left, columns[i * stride + j].right));
    return HTLR_OK;
}

htlr_status htlr_exact_entries(const htlr_operator *op, int64_t count, const htlr_site *rows,
                               const htlr_site *columns, int stride, int reals, double *values) {
    const int64_t terms = htlr_site_terms(op),
                  most = htlr_min(CHUNK, NUMBERS / htlr_numbers(htlr_kernel_shape(&op->kernel)));
    for (int64_t first = 0; first < count; first += most)
        HTLR_TRY(evaluate_chunk(op, (int)htlr_min(most, count - first), rows + first * terms,
                                columns + first * stride * terms, stride * terms, reals,
                                values + first * reals));
    return HTLR_OK;
}

/* ---- Entries by global indices ---- */

static htlr_status check_entries(const htlr_operator *op, int64_t count, const int64_t *rows,
                                 const int64_t *columns, const double *values) {
    const int64_t height = op->targets->global_size * htlr_operator_rows(op),
                  width = op->unknowns->global_size * htlr_operator_columns(op);
    if (count < 0 || (count && !(rows && columns && values)))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the list of entries is NULL or of negative length");
    for (int64_t i = 0; i < count; i++)
        if (rows[i] < 0 || rows[i] >= height || columns[i] < 0 || columns[i] >= width)
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                             "the entry (%" PRId64 ", %" PRId64
                             ") is outside the matrix, whose indices run from 0 to %" PRId64 "%s",
                             rows[i], columns[i],
                             (rows[i] < 0 || rows[i] >= height ? height : width) - 1,
                             height == width ? "" : " along that axis");
    return HTLR_OK;
}

static htlr_status find_entries(htlr_operator *op, int64_t count, const int64_t *rows,
                                const int64_t *columns, htlr_site *sites, double *values) {
    const int reals = htlr_scalar_reals(htlr_operator_scalar(op));
    const int64_t terms = htlr_site_terms(op), most = SITES_AT_ONCE / terms;
    for (int64_t first = 0;; first += most) {
        const int64_t size = htlr_max(0, htlr_min(most, count - first));
        for (int64_t i = 0, entry = first; i < size; i++, entry++) {
            const bool own =
                !htlr_has_targets(op) &&
                rows[entry] / htlr_operator_rows(op) == columns[entry] / htlr_operator_columns(op);
            htlr_address_sites(op, true, rows[entry], own, sites + i * terms);
            htlr_address_sites(op, false, columns[entry], false, sites + (size + i) * terms);
        }
        HTLR_TRY(htlr_exact_fetch_sites(op, 2 * size * terms, sites));
        double more = first + size < count;
        htlr_arena near = {0};
        htlr_status status = htlr_exact_fetch_near(op, 2 * size * terms, sites, &near);
        if (status == HTLR_OK && size)
            status = htlr_exact_entries(op, size, sites, sites + size * terms, 1, reals,
                                        values + first * reals);
        htlr_arena_release(&near);
        HTLR_TRY(htlr_reduce(op->placement.comm, status, &more, 1, MPI_MAX));
        if (more == 0)
            return HTLR_OK;
    }
}

htlr_status htlr_operator_entries(htlr_operator *op, int64_t count, const int64_t *rows,
                                  const int64_t *columns, double *values) {
    HTLR_TRY(htlr_operator_check_usable(op));
    htlr_arena arena = {0};
    htlr_site *sites =
        HTLR_TAKE(&arena,
                  2 * htlr_min(htlr_max(0, htlr_min(count, SITES_AT_ONCE)) * htlr_site_terms(op),
                               SITES_AT_ONCE),
                  htlr_site);
    htlr_status status = htlr_consent(
        op->placement.comm,
        sites ? check_entries(op, count, rows, columns, values) : HTLR_ERROR_MEMORY, 0, NULL);
    if (status == HTLR_OK)
        status = find_entries(op, count, rows, columns, sites, values);
    htlr_arena_release(&arena);
    return status;
}
