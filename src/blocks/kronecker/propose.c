#include "blocks/kronecker/propose.h"

#include <math.h>
#include <string.h>

#include "blocks/kronecker/check.h"
#include "blocks/kronecker/near.h"
#include "blocks/kronecker/planner.h"
#include "blocks/kronecker/tail.h"
#include "parallel/collective.h"

enum { ATTEMPTS = 3, FURTHER = 3 };

typedef struct search {
    const htlr_norms *norms;
    const htlr_plan_request *request;
    htlr_radials *radials;
    htlr_kronecker_plan *plan; /* scratch */
    int range;                 /* see htlr_fitted_cells */
    htlr_fit *open;            /* before its tail is fitted */
} search;

/* Until it is fitted again a periodic tail has weights that mean nothing, and it costs little. */
static htlr_status draft(const search *s, htlr_fit fit, double *work) {
    const double tail = htlr_tail_start(s->request->grid, s->request->averages, s->range);
    const int count = fit.sum.count;
    fit.sum.count = 0;
    for (int j = 0; j < count; j++)
        if (!j || fit.sum.list[j].log_size > tail)
            fit.sum.list[fit.sum.count++] = fit.sum.list[j];
    return htlr_draft_plan(s->request, &fit, HTLR_MAX_HEIGHT, s->plan, work);
}

/* The Gaussians that stay on the cells cost the most, and the more the wider they are. So the first
 * to leave them is tried at several widths, in place of the last to stay and after it. */
static htlr_status move_seam(const search *s, htlr_error allowed, htlr_fit *fit) {
    enum { PLACES = 6 };
    const htlr_gaussians given = fit->sum;
    htlr_fit other = *fit;

    double least = 0, work = 0;
    HTLR_TRY(draft(s, *fit, &least));
    const int staying = s->plan->levels > 1 ? s->plan->rising[0].gaussians : 0;
    for (int i = 1; staying && i <= PLACES; i++) {
        bool fits = false;
        other.sum = given;
        for (int pinned = staying - 1; !fits && pinned <= staying; pinned++)
            HTLR_TRY(htlr_refit_pinned(s->radials, allowed, pinned,
                                       staying - 1 + (double)i / PLACES, &other.sum, &fits));
        if (!fits)
            continue;
        HTLR_TRY(draft(s, other, &work));
        if (work < least)
            fit->sum = other.sum;
        else if (s->plan->rising[0].gaussians <= staying && work > 1.05 * least)
            break;
        least = fmin(least, work);
    }
    return HTLR_OK;
}

static htlr_status fit_radials(const search *s, htlr_error allowed, double margin, htlr_fit *fit) {
    /* Images further out than the shells add errors of their own. */
    const double share = htlr_grid_is_periodic(s->request->grid) ? 0.6 : 1;
    const htlr_error part = {allowed.energy * margin * margin,
                             allowed.patch_energy * margin * margin, allowed.sum * margin * share};
    bool fits = false;
    HTLR_TRY(htlr_fit_gaussians(s->radials, part, &fit->sum, &fits));
    fit->form.count = fits ? fit->form.count : 0;
    return fits ? move_seam(s, part, fit) : HTLR_OK;
}

static htlr_status fit_all(htlr_builder *builder, const search *s, htlr_error allowed,
                           double margin, htlr_fit *fit) {
    HTLR_TRY(fit_radials(s, allowed, margin, s->open));
    *fit = *s->open;
    return fit->form.count && htlr_grid_is_periodic(&builder->grid)
               ? htlr_fit_tail(builder, allowed, s->range, fit)
               : HTLR_OK;
}

static htlr_status share_result(const htlr_builder *builder, htlr_status status, void *result,
                                int bytes) {
    HTLR_TRY(htlr_agree(builder->placement->comm, status));
    return htlr_mpi(MPI_Bcast(result, bytes, MPI_BYTE, 0, builder->placement->comm));
}

/* Rank 0 fits and plans, because the rates that a search ends on depend on every rounding error. A
 * fit that narrowly fails the check was misled by the shells, and is tightened. */
static htlr_status fit_and_check(htlr_builder *builder, const search *s, htlr_error allowed,
                                 htlr_fit *fit) {
    const bool first = !builder->placement->rank;
    const double slack = 0.1 * builder->method.tolerance;
    htlr_status status =
        first ? htlr_find_form(builder, slack, s->range, &s->open->form, s->radials) : HTLR_OK;
    double ratio = 2;
    for (int attempt = 0; attempt < ATTEMPTS && ratio > 1 && ratio < 100; attempt++) {
        htlr_error error = {.energy = INFINITY};
        if (status == HTLR_OK && first && s->open->form.count)
            status = fit_all(builder, s, allowed, ldexp(0.95, -attempt), fit);
        HTLR_TRY(share_result(builder, status, fit, sizeof *fit));
        if (fit->form.count)
            HTLR_TRY(htlr_check_fit(builder, s->norms, fit, &error));
        ratio = htlr_error_ratio(error, allowed);
    }
    s->plan->levels = 0;
    if (ratio > 1)
        return HTLR_OK;
    return share_result(builder, first ? htlr_plan_levels(s->request, fit, s->plan) : HTLR_OK,
                        s->plan, sizeof *s->plan);
}

/* Collective, with the same results on every rank. The fit's error, which leaves out what is
 * corrected, is within `allowed`. The plan has no levels where there is no such fit. */
static htlr_status fit_kernel(htlr_builder *builder, const htlr_norms *norms, htlr_error allowed,
                              const htlr_plan_request *request, int range, htlr_fit *fit,
                              htlr_kronecker_plan *plan) {
    htlr_arena arena = {0};
    const search s = {norms, request, HTLR_TAKE(&arena, 1, htlr_radials),
                      plan,  range,   HTLR_TAKE(&arena, 1, htlr_fit)};
    memset(fit, 0, sizeof *fit);
    htlr_status status = htlr_agree(builder->placement->comm, arena.status);
    if (status == HTLR_OK)
        status = fit_and_check(builder, &s, allowed, fit);
    htlr_arena_release(&arena);
    return status;
}

/* A cluster is a cube of a level's members. It is what a rank owns or does not, so on the higher
 * levels few ranks work, each on enough to make its halo worth sending. */
static void deal_out(const htlr_grid *grid, const htlr_kronecker_plan *plan, htlr_tree *tree) {
    enum { SIDE = 8 };
    *tree = (htlr_tree){.grid = *grid, .levels = plan->levels};
    for (int height = 0; height < plan->levels; height++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            tree->sides[plan->levels - 1 - height][axis] =
                grid->cells[axis] > 1 ? (int64_t)SIDE << plan->rising[height].halvings[axis] : 1;
}

static double least_width(const htlr_fit *fit) {
    double width = INFINITY;
    for (int j = 0; j < fit->sum.count; j++)
        width = fmin(width, sqrt(0.5 / exp(fit->sum.list[j].log_size)));
    return width;
}

htlr_status htlr_propose_kronecker(htlr_builder *builder, const htlr_budget *budget,
                                   htlr_scheme *scheme) {
    const htlr_placement *placement = builder->placement;
    const int64_t *cells = builder->grid.cells;
    const htlr_error fitting = htlr_source_allowance(budget, HTLR_FITTING);
    const htlr_plan_request request = {
        &builder->grid, builder->shape, htlr_source_allowance(budget, HTLR_CUTTING),
        htlr_source_allowance(budget, HTLR_ALIASING), htlr_kernel_averages(&builder->kernel)};
    /* On one axis there is no product, and nothing to lie along the lanes. */
    if (!builder->invariant || (cells[0] > 1) + (cells[1] > 1) + (cells[2] > 1) < 2 ||
        !(fitting.energy > 0))
        return HTLR_OK;
    htlr_fit *fit = HTLR_TAKE(&scheme->arena, 1, htlr_fit);
    htlr_kronecker_plan *plan = HTLR_TAKE(&scheme->arena, 1, htlr_kronecker_plan);
    HTLR_TRY(htlr_agree(placement->comm, fit && plan ? HTLR_OK : HTLR_ERROR_MEMORY));
    /* The further a fit holds, the smoother is what it leaves of the images. */
    const int range = 1 + (builder->method.tolerance < 1e-7);
    HTLR_TRY(fit_kernel(builder, &budget->norms, fitting, &request, range, fit, plan));
    /* A wave that outlasts the box leaves a tail that is not smooth. */
    if (!plan->levels && fit->form.count && htlr_grid_is_periodic(&builder->grid))
        HTLR_TRY(
            fit_kernel(builder, &budget->norms, fitting, &request, FURTHER * range, fit, plan));
    if (!plan->levels)
        return HTLR_OK;

    scheme->shape = builder->shape;
    scheme->invariant = true;
    scheme->finest = least_width(fit);
    deal_out(&builder->grid, plan, &scheme->tree);
    HTLR_TRY(
        htlr_agree(placement->comm, htlr_correct_near(builder, fit, plan, &scheme->correction)));
    for (int level = 0; level < plan->levels; level++) {
        scheme->levels[level].plan = plan;
        scheme->levels[level].error_share = plan->rising[plan->levels - 1 - level].error_share;
    }
    return HTLR_OK;
}
