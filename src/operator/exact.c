#include "operator/exact.h"

#include <inttypes.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

enum { CHUNK = 512, ENTRIES_AT_ONCE = 1 << 16 };

static htlr_status evaluate_chunk(const htlr_operator *op, int count, const htlr_site *rows,
                                  const htlr_site *columns, int stride, int reals, double *values) {
    const htlr_kernel *kernel = &op->kernel;
    double x[3 * CHUNK], y[3 * CHUNK], samples[2 * CHUNK];
    int places[CHUNK], pairs = 0;
    for (int i = 0; i < count; i++)
        if (rows[i].index == columns[i * stride].index)
            htlr_store(values, reals, i, rows[i].diagonal);
        else
            places[pairs++] = i;
    for (int k = 0; k < kernel->dim && k < 3; k++)
        for (int p = 0; p < pairs; p++) {
            x[k * pairs + p] = rows[places[p]].point[k];
            y[k * pairs + p] = columns[places[p] * stride].point[k];
        }
    op->unknowns->arguments(op->unknowns, kernel, pairs, x, y);
    HTLR_TRY(htlr_kernel_evaluate(kernel, pairs, x, y, samples));
    for (int p = 0; p < pairs; p++)
        htlr_store(values, reals, places[p],
                   htlr_times(htlr_times(rows[places[p]].left, columns[places[p] * stride].right),
                              htlr_load(samples, htlr_kernel_reals(kernel), p)));
    return HTLR_OK;
}

htlr_status htlr_exact_entries(const htlr_operator *op, int64_t count, const htlr_site *rows,
                               const htlr_site *columns, int stride, int reals, double *values) {
    for (int64_t first = 0; first < count; first += CHUNK)
        HTLR_TRY(evaluate_chunk(op, (int)htlr_min(CHUNK, count - first), rows + first,
                                columns + first * stride, stride, reals, values + first * reals));
    return HTLR_OK;
}

/* ---- Entries by global indices ---- */

static htlr_status check_entries(const htlr_operator *op, int64_t count, const int64_t *rows,
                                 const int64_t *columns, const double *values) {
    const int64_t size = op->unknowns->global_size;
    if (count < 0 || (count && !(rows && columns && values)))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the list of entries is NULL or of negative length");
    for (int64_t i = 0; i < count; i++)
        if (rows[i] < 0 || rows[i] >= size || columns[i] < 0 || columns[i] >= size)
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                             "the entry (%" PRId64 ", %" PRId64
                             ") is outside the matrix, whose indices run from 0 to %" PRId64,
                             rows[i], columns[i], size - 1);
    return HTLR_OK;
}

static htlr_status find_entries(htlr_operator *op, int64_t count, const int64_t *rows,
                                const int64_t *columns, htlr_site *sites, double *values) {
    const int reals = htlr_scalar_reals(htlr_operator_scalar(op));
    for (int64_t first = 0;; first += ENTRIES_AT_ONCE) {
        const int64_t size = htlr_max(0, htlr_min(ENTRIES_AT_ONCE, count - first));
        for (int64_t i = 0, entry = first; i < size; i++, entry++) {
            sites[i] = (htlr_site){.index = rows[entry], .diagonal = rows[entry] == columns[entry]};
            sites[size + i] = (htlr_site){.index = columns[entry]};
        }
        HTLR_TRY(htlr_exact_fetch_sites(op, 2 * size, sites));
        double more = first + size < count;
        const htlr_status status = size ? htlr_exact_entries(op, size, sites, sites + size, 1,
                                                             reals, values + first * reals)
                                        : HTLR_OK;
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
        HTLR_TAKE(&arena, 2 * htlr_max(0, htlr_min(count, ENTRIES_AT_ONCE)), htlr_site);
    htlr_status status = htlr_consent(
        op->placement.comm,
        sites ? check_entries(op, count, rows, columns, values) : HTLR_ERROR_MEMORY, 0, NULL);
    if (status == HTLR_OK)
        status = find_entries(op, count, rows, columns, sites, values);
    htlr_arena_release(&arena);
    return status;
}
