#include "blocks/kronecker/propose.h"

#include <math.h>

#include "blocks/kronecker/near.h"
#include "parallel/collective.h"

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
    HTLR_TRY(htlr_fit_kernel(builder, &budget->norms, fitting, &request, fit, plan));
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
