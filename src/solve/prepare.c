#include "solve/prepare.h"

#include <inttypes.h>
#include <math.h>

#include "parallel/collective.h"
#include "solve/choice.h"

/* An operator whose norm is within this factor of 1 is left as it is. */
static const double ORDINARY_NORM = 1e30;

/* The survey's samples can miss a narrow kernel, so a product has the last word. */
static htlr_status choose_balance(htlr_setup *setup, htlr_arena *scratch) {
    htlr_operator *op = setup->op;
    double size = fmax(setup->survey.strength, setup->survey.most_diagonal);
    if (size <= ORDINARY_NORM && size >= 1 / ORDINARY_NORM)
        return HTLR_OK;
    const htlr_scalar scalar = htlr_operator_scalar(op);
    const htlr_space space = htlr_setup_space(setup, htlr_scalar_reals(scalar));
    double *image = HTLR_TAKE(scratch, space.length, double);
    setup->balanced = HTLR_TAKE(&setup->arena, htlr_setup_space(setup, 2).length, double);
    HTLR_TRY(htlr_agree(op->placement.comm, image ? setup->arena.status : HTLR_ERROR_MEMORY));
    htlr_setup_noise(setup, space.reals, setup->balanced);
    HTLR_TRY(htlr_operator_multiply(
        op, &(htlr_application){HTLR_FORWARD, scalar, 1, 1, 0, setup->balanced, image}));
    HTLR_TRY(htlr_largest(&space, image, &size));
    if (isinf(size))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is too large for double precision: its "
                                              "product with entries below 1 overflows; scale the "
                                              "coefficients down");
    setup->balance = size > 0 ? ilogb(size) / 2 : 0;
    return HTLR_OK;
}

static bool is_hermitian_by_form(const htlr_operator *op) {
    return htlr_operator_scalar(op) == HTLR_REAL && !htlr_kernel_is_matrix(&op->kernel) &&
           htlr_kernel_is(&op->kernel, HTLR_KERNEL_SYMMETRIC) && !op->fields[HTLR_LEFT].values &&
           !op->fields[HTLR_RIGHT].values;
}

/* Compares x^H A y and (A x)^H y for y = A x, which is far from orthogonal to A^H x. */
static htlr_status require_hermitian(htlr_setup *setup, htlr_arena *scratch) {
    const htlr_operator *op = setup->op;
    const htlr_space space = htlr_setup_space(setup, htlr_scalar_reals(htlr_operator_scalar(op)));
    double *x = HTLR_TAKE(scratch, space.length, double),
           *y = HTLR_TAKE(scratch, space.length, double),
           *image = HTLR_TAKE(scratch, space.length, double), one = 0, other = 0;
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    htlr_setup_noise(setup, space.reals, x);
    HTLR_TRY(htlr_setup_multiply(setup, space.reals, x, y));
    HTLR_TRY(htlr_setup_multiply(setup, space.reals, y, image));
    HTLR_TRY(htlr_dot(&space, setup->volumes, x, image, &one));
    HTLR_TRY(htlr_dot(&space, setup->volumes, y, y, &other));
    const double slack = op->method.tolerance > 0 ? 10 * op->method.tolerance : 1e-3;
    if (fabs(one - other) <= fmax(slack, 1e-6) * other)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                     "CG cannot converge: the operator is not %s, and so not positive definite; "
                     "try gmres",
                     space.reals == 2 ? "Hermitian" : "symmetric");
}

static htlr_status require_positive(const htlr_unknowns *unknowns, const double *weights) {
    for (int64_t i = 0, index = 0; i < unknowns->local_size; i++)
        if (!(weights[i] > 0)) {
            unknowns->indices(unknowns, i, 1, &index);
            return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                             "CG cannot converge: it works in the inner product of the weights, "
                             "and that of unknown %" PRId64 " is %g; try gmres",
                             index, weights[i]);
        }
    return HTLR_OK;
}

static htlr_status take_volumes(htlr_setup *setup) {
    const htlr_unknowns *unknowns = setup->op->unknowns;
    const int side = htlr_operator_rows(setup->op);
    setup->volumes = HTLR_TAKE(&setup->arena, unknowns->local_size * side, double);
    HTLR_TRY(htlr_agree(setup->op->placement.comm, setup->arena.status));
    unknowns->volumes(unknowns, 0, unknowns->local_size, setup->volumes);
    HTLR_TRY(htlr_agree(setup->op->placement.comm, require_positive(unknowns, setup->volumes)));
    for (int64_t i = unknowns->local_size * side - 1; i > 0; i--)
        setup->volumes[i] = setup->volumes[i / side];
    /* Only their ratios matter, whatever the unit of length. */
    const htlr_space space = htlr_setup_space(setup, 1);
    double largest = 0;
    HTLR_TRY(htlr_largest(&space, setup->volumes, &largest));
    if (largest > 0)
        htlr_shift_exponents(&space, -ilogb(largest), setup->volumes, setup->volumes);
    return HTLR_OK;
}

static htlr_status require_suitable(const htlr_setup *setup) {
    const bool scattered = setup->op->scattered;
    HTLR_REQUIRE(setup->preconditioner != HTLR_PRECONDITIONER_MULTILEVEL || !scattered,
                 "the multilevel preconditioner is for grids, and cannot serve points or a mesh; "
                 "use factor, or auto");
    HTLR_REQUIRE(setup->preconditioner != HTLR_PRECONDITIONER_FACTOR || scattered,
                 "the factor preconditioner is for points and a mesh's own cells, and cannot serve "
                 "a grid or a transfer to one; use auto");
    return HTLR_OK;
}

static htlr_status prepare_iteration(htlr_setup *setup, htlr_arena *scratch) {
    htlr_operator *op = setup->op;
    HTLR_TRY(require_suitable(setup));
    if (setup->survey.least_diagonal == 0 && !op->scattered)
        HTLR_TRY(op->unknowns->require_lossless(op->unknowns));
    if (setup->survey.hollow && setup->method == HTLR_CG)
        return HTLR_FAIL(
            HTLR_ERROR_CONVERGENCE,
            "CG cannot converge: the operator is not positive definite, as " HTLR_HOLLOW);
    if (op->scattered && op->rule.quadrature == HTLR_QUADRATURE_CELL && setup->method == HTLR_CG)
        return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                         "CG cannot converge: on a mesh the quadrature cell is not symmetric; try "
                         "the quadrature galerkin, or gmres");
    if (!op->unknowns->equal_volumes && setup->method == HTLR_CG)
        HTLR_TRY(take_volumes(setup));
    if (setup->method == HTLR_CG && !is_hermitian_by_form(op))
        HTLR_TRY(require_hermitian(setup, scratch));
    htlr_arena_release(scratch);
    return htlr_choose_preconditioner(setup);
}

static htlr_status prepare_dense(htlr_setup *setup) {
    htlr_operator *op = setup->op;
    op->lift = setup->survey.lift;
    const htlr_status status = htlr_dense_create(op, true, op->memory_bytes, &setup->dense);
    op->lift = 0;
    return status;
}

htlr_status htlr_setup_update(htlr_setup *setup, htlr_operator *op, htlr_solve_method method,
                              htlr_preconditioner preconditioner, int restart) {
    setup->restart = restart;
    if (setup->op == op && setup->revision == op->revision && setup->method == method &&
        setup->preconditioner == preconditioner)
        return HTLR_OK;
    htlr_setup_release(setup);
    *setup = (htlr_setup){
        .op = op, .method = method, .preconditioner = preconditioner, .restart = restart};
    htlr_arena scratch = {0};
    htlr_status status = htlr_survey_operator(op, &setup->survey);
    if (status == HTLR_OK)
        status = choose_balance(setup, &scratch);
    if (status == HTLR_OK)
        status = method == HTLR_DENSE ? prepare_dense(setup) : prepare_iteration(setup, &scratch);
    htlr_arena_release(&scratch);
    if (status == HTLR_OK)
        setup->revision = op->revision;
    else
        htlr_setup_drop_method(setup);
    return status;
}
