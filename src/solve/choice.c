#include "solve/choice.h"

#include <math.h>
#include <stdio.h>

#include "parallel/collective.h"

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

typedef struct bench {
    htlr_setup *setup;
    htlr_space space;
    double *f, *u;
} bench;

/* Noise is nearly all of high frequency, and (A - a) makes the low ones of it: f has both. */
static htlr_status make_right_side(const bench *b) {
    const htlr_field *a = &b->setup->op->fields[HTLR_DIAG];
    const int reals = b->space.reals, side = htlr_operator_rows(b->setup->op);
    const double half = ldexp(1, -b->setup->balance);
    double rough = 0, smooth = 0;
    htlr_setup_noise(b->setup, reals, b->u);
    HTLR_TRY(htlr_setup_multiply(b->setup, reals, b->u, b->f));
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
        htlr_setup_drop_preconditioner(setup);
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

htlr_status htlr_choose_preconditioner(htlr_setup *setup) {
    const htlr_operator *op = setup->op;
    if (setup->preconditioner == HTLR_PRECONDITIONER_NONE || !is_worth(setup, WORTH_CHEAP))
        return HTLR_OK;
    htlr_arena arena = {0};
    bench b = {.setup = setup,
               .space = htlr_setup_space(setup, htlr_scalar_reals(htlr_operator_scalar(op)))};
    b.f = HTLR_TAKE(&arena, b.space.length, double);
    b.u = HTLR_TAKE(&arena, b.space.length, double);
    htlr_status status = htlr_agree(op->placement.comm, arena.status);
    if (status == HTLR_OK)
        status = op->scattered ? build_factor(&b) : build_multilevel(&b);
    htlr_arena_release(&arena);
    if (!is_bearable(status) || setup->preconditioner != HTLR_PRECONDITIONER_AUTO)
        return status;
    htlr_setup_drop_preconditioner(setup);
    (void)snprintf(setup->why_plain, sizeof setup->why_plain, "%s", htlr_error_message());
    return HTLR_OK;
}
