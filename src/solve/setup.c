/* Which preconditioner suits a kernel cannot be told in advance, so each is
 * tried for a few iterations on a right-hand side of our own, the quickest first. The choice is
 * then fixed, as a host's Krylov method needs. */
#include "solve/setup.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "base/numbers.h"
#include "parallel/collective.h"

enum { SEED = 0x7e57, DENSE_RESTART = 8 };

/* A trial passes if it reaches `goal` within `iterations`. */
typedef struct trial {
    double goal;
    int iterations;
} trial;

/* CG goes far enough to meet any direction in which a cycle is not definite. The sum is definite if
 * the operator is, and CG has nothing else to turn to: a glance will do. */
static const trial GMRES_TRIAL = {1e-3, 12}, CG_TRIAL = {1e-7, 16}, CG_GLANCE = {1e-7, 3};
static const trial FACTOR_TRIAL = {1e-2, 20};

/* |b K c| / |a| below which plain iterations cost less than the set-up: with one local inverse,
 * and with up to one for each window or unknown. */
static const double WORTH_CHEAP = 100, WORTH_DEAR = 1000;

/* An operator whose norm is within this factor of 1 is left as it is. */
static const double ORDINARY_NORM = 1e30;

/* ---- The balanced operator and its preconditioner ---- */

static htlr_space space_of(const htlr_setup *setup, int reals) {
    return (htlr_space){&setup->op->placement, reals, htlr_operator_length(setup->op) * reals};
}

static htlr_status apply_operator(void *op, int reals, const double *x, double *y) {
    const htlr_application product = {
        HTLR_FORWARD, reals == 2 ? HTLR_COMPLEX : HTLR_REAL, 1, 1, 0, x, y};
    return htlr_operator_multiply(op, &product);
}

/* y = 4^shift times the map of x. Half of the factor goes on each side, so that the map's own input
 * and output are both far from the ends of the range. */
static htlr_status apply_shifted(const htlr_setup *setup, htlr_map map, int shift, int reals,
                                 const double *x, double *y) {
    if (shift == 0)
        return map.apply(map.context, reals, x, y);
    const htlr_space space = space_of(setup, reals);
    htlr_shift_exponents(&space, shift, x, setup->balanced);
    HTLR_TRY(map.apply(map.context, reals, setup->balanced, y));
    htlr_shift_exponents(&space, shift, y, y);
    return HTLR_OK;
}

/* GMRES on the exact matrix is iterative refinement, and ends after one step as a rule. */
static htlr_status multiply(void *context, int reals, const double *x, double *y) {
    const htlr_setup *setup = context;
    const htlr_map map = setup->dense ? (htlr_map){htlr_dense_multiply, setup->dense}
                                      : (htlr_map){apply_operator, setup->op};
    setup->op->lift = setup->survey.lift;
    const htlr_status status = apply_shifted(setup, map, -setup->balance, reals, x, y);
    setup->op->lift = 0;
    return status;
}

static htlr_map inverse_in_use(const htlr_setup *setup) {
    if (setup->dense)
        return (htlr_map){htlr_dense_solve, setup->dense};
    if (setup->factor)
        return (htlr_map){htlr_factor_apply, setup->factor};
    return (htlr_map){htlr_multilevel_apply, setup->multilevel};
}

htlr_map htlr_setup_inverse(const htlr_setup *setup) {
    return setup->dense || setup->factor || setup->multilevel ? inverse_in_use(setup)
                                                              : (htlr_map){0};
}

static htlr_status precondition(void *context, int reals, const double *x, double *y) {
    const htlr_setup *setup = context;
    return apply_shifted(setup, inverse_in_use(setup), setup->balance, reals, x, y);
}

htlr_status htlr_setup_krylov(htlr_setup *setup, int reals, htlr_krylov *krylov) {
    htlr_operator *op = setup->op;
    *krylov = (htlr_krylov){
        .space = space_of(setup, reals), .matrix = {multiply, setup}, .weights = setup->volumes};
    if (htlr_setup_inverse(setup).apply)
        krylov->preconditioner = (htlr_map){precondition, setup};

    const int64_t bytes =
        setup->multilevel
            ? htlr_multilevel_spare_bytes(setup->multilevel)
            : op->memory_bytes - (setup->factor ? htlr_factor_bytes(setup->factor) : 0);
    double vectors = (double)bytes / (double)htlr_max(krylov->space.length * 8, 1);
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, &vectors, 1, MPI_MIN));
    const double fitting = (vectors - 3) / (krylov->preconditioner.apply ? 2 : 1);
    if (fitting < 3)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the solve will not fit in memory: a rank has room for %.0f more vectors, "
                         "and needs %d; use more nodes or %s",
                         fmax(0, floor(vectors)), krylov->preconditioner.apply ? 9 : 6,
                         op->scattered ? "fewer unknowns" : "a coarser grid");
    krylov->restart = (int)fmin(fitting, setup->dense ? DENSE_RESTART : setup->restart);
    return HTLR_OK;
}

/* ---- Vectors for trials ---- */

typedef struct bench {
    htlr_setup *setup;
    htlr_space space;
    double *f, *u, *spare;
} bench;

/* The same on any number of ranks. */
static void fill_with_noise(const bench *b, uint64_t seed, double *x) {
    enum { CHUNK = 1024 };
    const htlr_unknowns *unknowns = b->setup->op->unknowns;
    const int side = htlr_operator_rows(b->setup->op), width = side * b->space.reals;
#pragma omp parallel for num_threads(htlr_team_for(b->space.placement, 20.0 * b->space.length))
    for (int64_t first = 0; first < unknowns->local_size; first += CHUNK) {
        const int64_t count = htlr_min(CHUNK, unknowns->local_size - first);
        int64_t indices[CHUNK];
        unknowns->indices(unknowns, first, count, indices);
        for (int64_t i = 0; i < count; i++)
            for (int part = 0; part < width; part++)
                x[(first + i) * width + part] =
                    htlr_random_uniform(seed, indices[i] * 2 * side + part) - 0.5;
    }
}

/* Noise is nearly all of high frequency, and (A - a) makes the low ones of it: f has both. */
static htlr_status make_right_side(const bench *b) {
    const htlr_field *a = &b->setup->op->fields[HTLR_DIAG];
    const int reals = b->space.reals, side = htlr_operator_rows(b->setup->op);
    const double half = ldexp(1, -b->setup->balance);
    double rough = 0, smooth = 0;
    fill_with_noise(b, SEED, b->u);
    HTLR_TRY(multiply(b->setup, reals, b->u, b->f));
    for (int64_t i = 0; i < b->space.length / reals && b->setup->survey.most_diagonal > 0; i++)
        for (int column = 0, row = (int)(i % side); column < side; column++)
            htlr_store(b->f, reals, i,
                       htlr_load(b->f, reals, i) -
                           htlr_times(htlr_field_entry(a, i / side, row, column) * half * half,
                                      htlr_load(b->u, reals, i - row + column)));
    HTLR_TRY(htlr_norm(&b->space, b->u, &rough));
    HTLR_TRY(htlr_norm(&b->space, b->f, &smooth));
    htlr_combine(&b->space, 2 / rough, b->u, smooth > 0 ? 1 / smooth : 0, b->f, b->f);
    return HTLR_OK;
}

/* ---- Can the method work? ---- */

/* The survey's samples can miss a narrow kernel, so a product has the last word. */
static htlr_status choose_balance(htlr_setup *setup, htlr_arena *scratch) {
    htlr_operator *op = setup->op;
    double size = fmax(setup->survey.strength, setup->survey.most_diagonal);
    if (size <= ORDINARY_NORM && size >= 1 / ORDINARY_NORM)
        return HTLR_OK;
    const bench b = {setup, space_of(setup, htlr_scalar_reals(htlr_operator_scalar(op))), NULL,
                     NULL, NULL};
    double *image = HTLR_TAKE(scratch, b.space.length, double);
    setup->balanced = HTLR_TAKE(&setup->arena, space_of(setup, 2).length, double);
    HTLR_TRY(htlr_agree(op->placement.comm, image ? setup->arena.status : HTLR_ERROR_MEMORY));
    fill_with_noise(&b, SEED, setup->balanced);
    HTLR_TRY(apply_operator(op, b.space.reals, setup->balanced, image));
    HTLR_TRY(htlr_largest(&b.space, image, &size));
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
static htlr_status require_hermitian(const bench *b) {
    const htlr_operator *op = b->setup->op;
    double *x = b->u, *y = b->f, *image = b->spare, one = 0, other = 0;
    fill_with_noise(b, SEED, x);
    HTLR_TRY(multiply(b->setup, b->space.reals, x, y));
    HTLR_TRY(multiply(b->setup, b->space.reals, y, image));
    HTLR_TRY(htlr_dot(&b->space, b->setup->volumes, x, image, &one));
    HTLR_TRY(htlr_dot(&b->space, b->setup->volumes, y, y, &other));
    const double slack = op->method.tolerance > 0 ? 10 * op->method.tolerance : 1e-3;
    if (fabs(one - other) <= fmax(slack, 1e-6) * other)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                     "CG cannot converge: the operator is not %s, and so not positive definite; "
                     "try gmres",
                     b->space.reals == 2 ? "Hermitian" : "symmetric");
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
    const htlr_space space = space_of(setup, 1);
    double largest = 0;
    HTLR_TRY(htlr_largest(&space, setup->volumes, &largest));
    if (largest > 0)
        htlr_shift_exponents(&space, -ilogb(largest), setup->volumes, setup->volumes);
    return HTLR_OK;
}

/* ---- The preconditioner ---- */

/* `score` is the residual that the trial reached, or infinity if CG broke down. */
static htlr_status run_trial(const bench *b, const trial *t, bool preconditioned, double *score) {
    htlr_krylov krylov;
    HTLR_TRY(htlr_setup_krylov(b->setup, b->space.reals, &krylov));
    if (!preconditioned)
        krylov.preconditioner = (htlr_map){0};
    krylov.tolerance = t->goal;
    krylov.max_iterations = t->iterations;
    htlr_combine(&b->space, 0, NULL, 0, NULL, b->u);
    const htlr_status status = htlr_setup_iteration(b->setup)(&krylov, b->f, false, b->u);
    htlr_arena_release(&krylov.arena);
    *score = krylov.ending == HTLR_INDEFINITE || krylov.ending == HTLR_INDEFINITE_PRECONDITIONER
                 ? INFINITY
                 : krylov.residual;
    return status;
}

/* Failures that leave plain iterations as a way on. */
static bool is_bearable(htlr_status status) {
    return status == HTLR_ERROR_TOO_LARGE || status == HTLR_ERROR_CONVERGENCE ||
           status == HTLR_ERROR_ACCURACY;
}

static htlr_status try_smoothing(const bench *b, htlr_smoothing smoothing, const trial *t,
                                 double *score) {
    *score = INFINITY;
    HTLR_TRY(htlr_multilevel_smooth_by(b->setup->multilevel, smoothing));
    return run_trial(b, t, true, score);
}

/* The cycle, if it passes. If not, CG takes the sum, and GMRES whichever got furthest.
 *
 * A cycle's windows leave constants to the coarse grid, which keeps smooth data out of them however
 * large the grid. A kernel with no cusp does better with the plain local inverse. */
static htlr_status choose_smoothing(const bench *b) {
    htlr_setup *setup = b->setup;
    const htlr_smoothing cycle = {false, setup->survey.flat ? -1 : 0}, sum = {true, 1};
    const bool cg = setup->method == HTLR_CG;
    const trial *t = cg ? &CG_TRIAL : &GMRES_TRIAL;
    double by_cycle = INFINITY, by_sum = INFINITY, plain = INFINITY;
    HTLR_TRY(make_right_side(b));
    htlr_status status = try_smoothing(b, cycle, t, &by_cycle);
    if (status == HTLR_OK ? by_cycle <= t->goal : !is_bearable(status))
        return status;

    status = try_smoothing(b, sum, cg ? &CG_GLANCE : t, &by_sum);
    if (status != HTLR_OK && (cg || isinf(by_cycle) || !is_bearable(status)))
        return status;
    if (cg)
        return isfinite(by_sum) ? HTLR_OK
                                : HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                                            "CG cannot converge: the operator or its "
                                            "preconditioner is not positive definite; try gmres");
    if (by_cycle < by_sum)
        HTLR_TRY(htlr_multilevel_smooth_by(setup->multilevel, cycle));
    if (setup->preconditioner == HTLR_PRECONDITIONER_AUTO)
        HTLR_TRY(run_trial(b, t, false, &plain));
    return plain < fmin(by_cycle, by_sum)
               ? HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                           "in a trial the multilevel preconditioner did worse than none")
               : HTLR_OK;
}

static bool is_worth(const htlr_setup *setup, double threshold) {
    return setup->preconditioner != HTLR_PRECONDITIONER_AUTO ||
           setup->survey.strength > threshold * setup->survey.least_diagonal;
}

static void drop_preconditioner(htlr_setup *setup) {
    htlr_multilevel_destroy(setup->multilevel);
    htlr_factor_destroy(setup->factor);
    setup->multilevel = NULL;
    setup->factor = NULL;
}

static htlr_status build_multilevel(const bench *b) {
    htlr_setup *setup = b->setup;
    const bool matrix = htlr_kernel_is_matrix(&setup->op->kernel);
    if (!setup->op->unknowns->coarsens || matrix)
        return HTLR_FAIL(setup->preconditioner == HTLR_PRECONDITIONER_AUTO ? HTLR_ERROR_CONVERGENCE
                                                                           : HTLR_ERROR_ARGUMENT,
                         "the multilevel preconditioner is for %s",
                         matrix ? "scalar kernels, and cannot serve a matrix kernel"
                                : "grids, and cannot serve a mesh");
    HTLR_TRY(htlr_multilevel_create(setup->op, setup->method == HTLR_CG, &setup->multilevel));
    if (!htlr_multilevel_is_cheap(setup->multilevel) && !is_worth(setup, WORTH_DEAR)) {
        drop_preconditioner(setup);
        return HTLR_OK;
    }
    HTLR_TRY(htlr_multilevel_coarsen(setup->multilevel, &setup->survey));
    return choose_smoothing(b);
}

/* For CG the factors are definite, or there are none. For GMRES they can do harm, as with a kernel
 * that oscillates between neighbours; and for either where periodic images are approximated. */
static htlr_status build_factor(const bench *b) {
    htlr_setup *setup = b->setup;
    const bool cg = setup->method == HTLR_CG;
    double by_factor = INFINITY, plain = INFINITY;
    if (!is_worth(setup, WORTH_DEAR))
        return HTLR_OK;
    HTLR_TRY(htlr_factor_create(
        setup->op, fmax(setup->survey.strength, setup->survey.most_diagonal), cg, &setup->factor));
    if ((cg && !setup->op->repetition) || setup->preconditioner != HTLR_PRECONDITIONER_AUTO)
        return HTLR_OK;
    HTLR_TRY(make_right_side(b));
    HTLR_TRY(run_trial(b, &FACTOR_TRIAL, true, &by_factor));
    if (by_factor > FACTOR_TRIAL.goal)
        HTLR_TRY(run_trial(b, &FACTOR_TRIAL, false, &plain));
    return plain < by_factor ? HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                                         "in a trial the factor preconditioner did worse than none")
                             : HTLR_OK;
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
    const int reals = htlr_scalar_reals(htlr_operator_scalar(op));
    bench b = {.setup = setup, .space = space_of(setup, reals)};
    HTLR_TRY(require_suitable(setup));
    b.f = HTLR_TAKE(scratch, b.space.length, double);
    b.u = HTLR_TAKE(scratch, b.space.length, double);
    b.spare = HTLR_TAKE(scratch, b.space.length, double);
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));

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
        HTLR_TRY(require_hermitian(&b));
    if (setup->preconditioner == HTLR_PRECONDITIONER_NONE || !is_worth(setup, WORTH_CHEAP))
        return HTLR_OK;

    const htlr_status status = op->scattered ? build_factor(&b) : build_multilevel(&b);
    if (!is_bearable(status) || setup->preconditioner != HTLR_PRECONDITIONER_AUTO)
        return status;
    drop_preconditioner(setup);
    (void)snprintf(setup->why_plain, sizeof setup->why_plain, "%s", htlr_error_message());
    return HTLR_OK;
}

static htlr_status prepare_dense(htlr_setup *setup) {
    htlr_operator *op = setup->op;
    op->lift = setup->survey.lift;
    const htlr_status status = htlr_dense_create(op, true, op->memory_bytes, &setup->dense);
    op->lift = 0;
    return status;
}

static void drop_method(htlr_setup *setup) {
    drop_preconditioner(setup);
    htlr_dense_destroy(setup->dense);
    setup->dense = NULL;
    setup->revision = -1;
}

void htlr_setup_release(htlr_setup *setup) {
    drop_method(setup);
    htlr_arena_release(&setup->arena);
    *setup = (htlr_setup){0};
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
        drop_method(setup);
    return status;
}
