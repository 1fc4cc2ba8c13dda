/* An operator's state: its work space and its unknowns, and the checks of arguments. */
#include "operator/operator.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

/* ---- Arguments ---- */

htlr_status htlr_operator_check_usable(const htlr_operator *op) {
    HTLR_REQUIRE(op, "the operator is NULL");
    return htlr_require_reachable(op->placement.comm);
}

htlr_status htlr_operator_check_vectors(const htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                        int64_t vectors, const double *x, const double *y) {
    const int64_t inputs = htlr_operator_side(op, mode, false)->local_size,
                  results = htlr_operator_side(op, mode, true)->local_size,
                  size = htlr_max(inputs, results);
    if ((unsigned)mode > HTLR_ADJOINT)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the mode is %d; it must be HTLR_FORWARD, HTLR_TRANSPOSE or HTLR_ADJOINT",
                         (int)mode);
    if ((unsigned)scalar > HTLR_COMPLEX)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the scalar is %d; it must be HTLR_REAL or HTLR_COMPLEX", (int)scalar);
    if (scalar == HTLR_REAL && htlr_operator_scalar(op) == HTLR_COMPLEX)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the operator is complex, so its vectors have to be complex too");
    if (vectors < 0 || (double)vectors * (double)size > 0x1p56)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "there cannot be %" PRId64 " vectors", vectors);
    if (vectors && ((inputs && !x) || (results && !y)))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a vector is NULL on a rank with %" PRId64 " unknowns", size);
    return HTLR_OK;
}

htlr_status htlr_operator_check_square(const htlr_operator *op, const char *what) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    HTLR_REQUIRE(shape.rows == shape.columns, "%s needs a square kernel, and this one is %d x %d",
                 what, shape.rows, shape.columns);
    HTLR_REQUIRE(!htlr_has_targets(op),
                 "%s needs a square operator, and this one has separate targets", what);
    return HTLR_OK;
}

htlr_status htlr_operator_set_comparison(htlr_operator *op, int compare) {
    HTLR_TRY(htlr_operator_check_usable(op));
    const htlr_argument arguments[] = {{"whether products compare their arguments", compare != 0}};
    HTLR_TRY(HTLR_CONSENT(op->placement.comm, HTLR_OK, arguments));
    op->trusts_ranks = !compare;
    return HTLR_OK;
}

/* ---- Work space ---- */

/* The length of a channel as K takes it. */
static int64_t channel_size(const htlr_operator *op) {
    return op->scattered ? htlr_max(op->unknowns->local_size, op->targets->local_size)
                         : htlr_region_size(&op->subdomain);
}

htlr_status htlr_operator_reserve(htlr_operator *op, int channels) {
    if (channels <= op->channels)
        return HTLR_OK;
    htlr_arena_release(&op->work);
    op->channels = 0;
    op->on_grid = HTLR_TAKE(&op->work, channel_size(op) * channels, double);
    op->on_unknowns = op->unknowns->in_place
                          ? op->on_grid
                          : HTLR_TAKE(&op->work, op->unknowns->local_size * channels, double);
    HTLR_TRY(htlr_agree(op->placement.comm, op->work.status));
    op->channels = channels;
    return HTLR_OK;
}

/* K's work space grows with the channels as ours does, out of the same memory, and has room for one
 * vector already. That one is never refused. */
htlr_status htlr_operator_fit_channels(htlr_operator *op) {
    const int vector = htlr_widest(htlr_kernel_shape(&op->kernel));
    const int64_t doubles =
        channel_size(op) + (op->unknowns->in_place ? 0 : op->unknowns->local_size);
    const double spare = (double)(op->memory_bytes - op->arena.bytes) + vector * op->matrix_bytes;
    double channels = spare / fmax(1, (double)doubles * sizeof(double) + op->matrix_bytes);
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &channels, 1, MPI_MIN));
    op->most_channels = vector * (int)fmax(1, fmin(channels / vector, 1 << 20));
    return HTLR_OK;
}

/* ---- The unknowns ---- */

int64_t htlr_operator_global_size(const htlr_operator *op) {
    return op ? op->unknowns->global_size : 0;
}

int64_t htlr_operator_local_size(const htlr_operator *op) {
    return op ? op->unknowns->local_size : 0;
}

int64_t htlr_operator_global_targets(const htlr_operator *op) {
    return op ? op->targets->global_size : 0;
}

int64_t htlr_operator_local_targets(const htlr_operator *op) {
    return op ? op->targets->local_size : 0;
}

int htlr_operator_dim(const htlr_operator *op) {
    return op ? op->grid.dim : 0;
}

int htlr_operator_rows(const htlr_operator *op) {
    return op ? htlr_kernel_shape(&op->kernel).rows : 0;
}

int htlr_operator_columns(const htlr_operator *op) {
    return op ? htlr_kernel_shape(&op->kernel).columns : 0;
}

htlr_scalar htlr_operator_scalar(const htlr_operator *op) {
    for (int which = 0; op && which < 3; which++)
        if (op->fields[which].reals == 2)
            return HTLR_COMPLEX;
    return op && htlr_kernel_reals(&op->kernel) == 2 ? HTLR_COMPLEX : HTLR_REAL;
}

htlr_status htlr_operator_local_box(const htlr_operator *op, int64_t *first, int64_t *count) {
    if (!op || !first || !count)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator or the place for its box is NULL");
    HTLR_REQUIRE(!op->scattered, "an operator on points or cells has no grid, and so no local box");
    for (int k = 0, axis = htlr_grid_first_axis(&op->grid); axis < HTLR_AXES; k++, axis++) {
        first[k] = op->subdomain.lower[axis];
        count[k] = htlr_region_side(&op->subdomain, axis);
    }
    return HTLR_OK;
}

static htlr_status check_range(const htlr_operator *op, int64_t first, int64_t count,
                               const void *result) {
    if (!op || (!result && count))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator or the place for the result is NULL");
    const int64_t size = op->unknowns->local_size;
    if (first < 0 || count < 0 || first > size || count > size - first)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "%" PRId64 " unknowns from number %" PRId64 " were asked for, and this "
                         "rank has %" PRId64,
                         count, first, size);
    return HTLR_OK;
}

htlr_status htlr_operator_indices(const htlr_operator *op, int64_t first, int64_t count,
                                  int64_t *indices) {
    HTLR_TRY(check_range(op, first, count, indices));
    op->unknowns->indices(op->unknowns, first, count, indices);
    return HTLR_OK;
}

htlr_status htlr_operator_points(const htlr_operator *op, int64_t first, int64_t count,
                                 double *points) {
    HTLR_TRY(check_range(op, first, count, points));
    op->unknowns->points(op->unknowns, first, count, points);
    return HTLR_OK;
}

htlr_status htlr_own_entries(htlr_operator *op, int64_t first, int64_t count, double *values) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    if (op->correction.own) {
        memcpy(values, op->correction.own + first * htlr_planes(shape),
               count * htlr_planes(shape) * sizeof *values);
        return HTLR_OK;
    }
    if (!op->scattered || !op->rule.has_self)
        return op->unknowns->self_integrals(op->unknowns, &op->kernel, first, count, values);
    for (int64_t i = 0; i < count * htlr_planes(shape); i++) {
        const int number = (int)(i / shape.reals % htlr_numbers(shape));
        values[i] =
            number / shape.columns == number % shape.columns ? op->rule.self[i % shape.reals] : 0;
    }
    return HTLR_OK;
}
