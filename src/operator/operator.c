/* An operator's state: its work space, its coefficients, and what it tells of itself. */
#include "operator/operator.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

static const char *const COEFFICIENT_NAMES[] = {"diagonal", "left", "right"};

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

/* ---- Coefficients ---- */

static htlr_status check_coefficient(htlr_coefficient which) {
    return (unsigned)which <= HTLR_RIGHT
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                           "the coefficient is %d; it must be HTLR_DIAG, HTLR_LEFT or HTLR_RIGHT",
                           (int)which);
}

/* Collective. Takes over `field`. A failure on any rank leaves the former coefficient. */
static htlr_status replace_field(htlr_operator *op, htlr_status status, htlr_coefficient which,
                                 htlr_field field) {
    const htlr_argument arguments[] = {
        {"which coefficient to set", which},
        {"whether the coefficient is a constant", !field.values},
        {"the coefficient's real part", creal(field.constant)},
        {"the coefficient's imaginary part", cimag(field.constant)},
        {"whether the coefficient is complex", field.reals == 2},
        {"whether the coefficient is a number, a diagonal or a matrix", field.form},
        {"whether one block serves all unknowns", !field.step},
    };
    status = HTLR_CONSENT(op->placement.comm, status, arguments);
    htlr_arena_drop(&op->arena, status == HTLR_OK ? op->fields[which].values : field.values);
    HTLR_TRY(status);
    op->fields[which] = field;
    op->revision++;
    return htlr_operator_fit_channels(op);
}

/* Finds the form of a coefficient that is given as rows x columns. */
static htlr_status shape_field(const htlr_operator *op, htlr_coefficient which, int rows,
                               int columns, htlr_field *field) {
    const htlr_block_shape kernel = htlr_kernel_shape(&op->kernel);
    const int m = which == HTLR_RIGHT ? kernel.columns : kernel.rows,
              n = which == HTLR_LEFT ? kernel.rows : kernel.columns;
    const int64_t line = rows == 1 ? columns : columns == 1 ? rows : 0;
    HTLR_REQUIRE(which != HTLR_DIAG || !htlr_has_targets(op),
                 "with separate targets there is no diagonal, so its coefficient must be 0");
    field->rows = m;
    field->columns = n;
    if (m == n && line == 1)
        field->form = HTLR_MULTIPLE;
    else if (m == n && line == m)
        field->form = HTLR_DIAGONAL;
    else if ((rows == m && columns == n) || ((m == 1 || n == 1) && line == (int64_t)m * n))
        field->form = HTLR_FULL;
    else
        return HTLR_FAIL(
            HTLR_ERROR_ARGUMENT,
            "the %s coefficient is %d x %d, but with a kernel of %d x %d it must be %d x %d%s",
            COEFFICIENT_NAMES[which], rows, columns, kernel.rows, kernel.columns, m, n,
            m != n  ? ", or 0"
            : m > 1 ? ", the diagonal of that, or a number"
                    : "");
    return HTLR_OK;
}

htlr_status htlr_operator_set_constant(htlr_operator *op, htlr_coefficient which, double real,
                                       double imaginary) {
    HTLR_TRY(htlr_operator_check_usable(op));
    htlr_field field = {.reals = imaginary != 0 ? 2 : 1,
                        .constant = __builtin_complex(real, imaginary)};
    htlr_status status = check_coefficient(which);
    if (status == HTLR_OK && !(isfinite(real) && isfinite(imaginary)))
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the %s coefficient is not finite",
                           COEFFICIENT_NAMES[which]);
    if (status == HTLR_OK && field.constant != 0)
        status = shape_field(op, which, 1, 1, &field);
    return replace_field(op, status, which, field);
}

/* Copies `blocks` blocks of `numbers`. */
static htlr_status copy_field(htlr_operator *op, htlr_coefficient which, int64_t blocks,
                              int numbers, const double *values, htlr_field *field) {
    const int64_t count = blocks * numbers * field->reals;
    double *copy = field->values = HTLR_TAKE(&op->arena, count, double);
    if (!copy)
        return HTLR_ERROR_MEMORY;
    int64_t bad = count;
#pragma omp parallel for num_threads(htlr_team_for_stream(&op->placement, 2.0 * (double)count))    \
    reduction(min                                                                                  \
              : bad)
    for (int64_t i = 0; i < count; i++) {
        copy[i] = values[i];
        bad = isfinite(values[i]) ? bad : htlr_min(bad, i);
    }
    if (bad == count)
        return HTLR_OK;
    HTLR_REQUIRE(field->step, "the %s coefficient is not finite", COEFFICIENT_NAMES[which]);
    int64_t index = 0;
    const htlr_unknowns *unknowns = htlr_field_unknowns(op, which);
    unknowns->indices(unknowns, bad / field->reals / numbers, 1, &index);
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "the %s coefficient is not finite at the global index %" PRId64,
                     COEFFICIENT_NAMES[which], index);
}

static htlr_status make_field(htlr_operator *op, htlr_coefficient which, htlr_scalar scalar,
                              int rows, int columns, bool uniform, const double *values,
                              htlr_field *field) {
    const int64_t blocks = uniform ? 1 : htlr_field_unknowns(op, which)->local_size;
    HTLR_TRY(check_coefficient(which));
    HTLR_REQUIRE((unsigned)scalar <= HTLR_COMPLEX && (values || !blocks),
                 "the %s coefficient is NULL, or neither HTLR_REAL nor HTLR_COMPLEX",
                 COEFFICIENT_NAMES[which]);
    HTLR_TRY(shape_field(op, which, rows, columns, field));
    field->step = uniform ? 0 : rows * columns;
    HTLR_TRY(copy_field(op, which, blocks, rows * columns, values, field));
    /* The ranks compare the constant, which for a block stands in as a sum that tells it apart. */
    for (int i = 0; uniform && i < rows * columns; i++)
        field->constant += htlr_load(values, field->reals, i) *
                           (i ? htlr_random_uniform(0, i) / (rows * columns) : 1);
    if (uniform && field->form == HTLR_MULTIPLE) {
        htlr_arena_drop(&op->arena, field->values);
        field->values = NULL;
    }
    return HTLR_OK;
}

htlr_status htlr_operator_set_blocks(htlr_operator *op, htlr_coefficient which, htlr_scalar scalar,
                                     int rows, int columns, int uniform, const double *values) {
    HTLR_TRY(htlr_operator_check_usable(op));
    htlr_field field = {.reals = htlr_scalar_reals(scalar)};
    const htlr_status status =
        make_field(op, which, scalar, rows, columns, uniform != 0, values, &field);
    return replace_field(op, status, which, field);
}

htlr_status htlr_operator_set_coefficient(htlr_operator *op, htlr_coefficient which,
                                          htlr_scalar scalar, const double *values) {
    return htlr_operator_set_blocks(op, which, scalar, 1, 1, 0, values);
}

/* ---- Warnings and figures ---- */

const char *htlr_operator_warning(const htlr_operator *op, int index) {
    return op && index >= 0 && index < op->warnings.count ? op->warnings.text[index] : NULL;
}

htlr_status htlr_check_figure(htlr_figure figure, const double *value) {
    if (!value)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the figure is NULL");
    return (unsigned)figure < HTLR_FIGURES
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "there is no figure number %d", (int)figure);
}

htlr_status htlr_figures_of(const htlr_operator *op, int64_t operator_bytes,
                            int64_t workspace_bytes, double figures[HTLR_FIGURES]) {
    return op->scattered
               ? htlr_cloud_figures(op->cloud, operator_bytes, workspace_bytes, figures)
               : htlr_matrix_figures(op->matrix, operator_bytes, workspace_bytes, figures);
}

static int64_t bytes_beside_matrix(const htlr_operator *op) {
    return op->arena.bytes + op->unknowns->operator_bytes +
           (htlr_has_targets(op) ? op->targets->operator_bytes : 0);
}

htlr_status htlr_operator_figure(const htlr_operator *op, htlr_figure figure, double *value) {
    HTLR_TRY(htlr_operator_check_usable(op));
    const htlr_argument arguments[] = {{"which figure to give", figure}};
    double figures[HTLR_FIGURES];
    HTLR_TRY(HTLR_CONSENT(op->placement.comm, htlr_check_figure(figure, value), arguments));
    HTLR_TRY(htlr_figures_of(op, bytes_beside_matrix(op),
                             op->work.bytes + op->unknowns->workspace_bytes, figures));
    *value = figures[figure];
    return HTLR_OK;
}

/* ---- A look inside ---- */

_Static_assert((int)HTLR_PHASE_EXPANSION == (int)HTLR_EXPANDING, "a phase is a lap");

void htlr_present_view(const htlr_grid *grid, htlr_level_view *view) {
    for (int k = 0; k < HTLR_AXES; k++)
        view->sides[k] = k < grid->dim ? view->sides[k + htlr_grid_first_axis(grid)] : 1;
    view->bytes = round(view->bytes);
    view->flops = round(view->flops);
}

htlr_status htlr_operator_view(const htlr_operator *op, int *levels, htlr_level_view *rows) {
    HTLR_TRY(htlr_operator_check_usable(op));
    double figures[HTLR_FIGURES], own = (double)bytes_beside_matrix(op);
    HTLR_TRY(htlr_agree(op->placement.comm,
                        levels && rows
                            ? HTLR_OK
                            : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the view is NULL")));
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &own, 1, MPI_SUM));
    HTLR_TRY(htlr_figures_of(op, 0, 0, figures));
    *levels = (int)figures[HTLR_FIGURE_LEVELS];
    for (int level = 0; level < *levels; level++) {
        HTLR_TRY(op->scattered ? htlr_cloud_view(op->cloud, level, &rows[level])
                               : htlr_matrix_view(op->matrix, level, &rows[level]));
        rows[level].bytes += level == *levels - 1 ? own : 0;
        htlr_present_view(&op->grid, &rows[level]);
    }
    return HTLR_OK;
}

htlr_status htlr_operator_set_timing(htlr_operator *op, int timed) {
    HTLR_REQUIRE(op, "the operator is NULL");
    if (timed)
        op->watch = (htlr_stopwatch){0};
    if (op->scattered)
        htlr_cloud_time(op->cloud, timed ? &op->watch : NULL);
    else
        htlr_matrix_time(op->matrix, timed ? &op->watch : NULL);
    return HTLR_OK;
}

htlr_status htlr_operator_phase_seconds(const htlr_operator *op, htlr_phase phase,
                                        double *seconds) {
    HTLR_REQUIRE(op && seconds, "the operator or the place for the seconds is NULL");
    HTLR_REQUIRE((unsigned)phase < HTLR_LAPS, "there is no phase number %d", (int)phase);
    *seconds = op->watch.seconds[phase];
    return HTLR_OK;
}
