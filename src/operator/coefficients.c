/* Setting a, b and c. */
#include <inttypes.h>
#include <math.h>

#include "base/numbers.h"
#include "operator/operator.h"
#include "parallel/consensus.h"

static const char *const COEFFICIENT_NAMES[] = {"diagonal", "left", "right"};

/* Those on which a coefficient is given. */
static const htlr_unknowns *unknowns_of(const htlr_operator *op, htlr_coefficient which) {
    return which == HTLR_LEFT ? op->targets : op->unknowns;
}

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
    htlr_field field = {.reals = imaginary != 0 ? 2 : 1, .constant = CMPLX(real, imaginary)};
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
    const htlr_unknowns *unknowns = unknowns_of(op, which);
    unknowns->indices(unknowns, bad / field->reals / numbers, 1, &index);
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "the %s coefficient is not finite at the global index %" PRId64,
                     COEFFICIENT_NAMES[which], index);
}

static htlr_status make_field(htlr_operator *op, htlr_coefficient which, htlr_scalar scalar,
                              int rows, int columns, bool uniform, const double *values,
                              htlr_field *field) {
    const int64_t blocks = uniform ? 1 : unknowns_of(op, which)->local_size;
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
