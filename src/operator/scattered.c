#include "operator/scattered.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

static htlr_status find_bounds(htlr_operator *op) {
    enum { CHUNK = 1024 };
    const int dim = op->kernel.dim;
    double bounds[6]; /* the lowest coordinates, and minus the highest */
    for (int k = 0; k < 6; k++)
        bounds[k] = k % 3 < dim ? INFINITY : 0;
    for (int side = 0; side <= htlr_has_targets(op); side++) {
        const htlr_unknowns *unknowns = side ? op->targets : op->unknowns;
        for (int64_t first = 0; first < unknowns->local_size; first += CHUNK) {
            const int64_t count = htlr_min(CHUNK, unknowns->local_size - first);
            double points[3 * CHUNK];
            unknowns->points(unknowns, first, count, points);
            for (int k = 0; k < dim && k < 3; k++)
                for (const double *x = points + k * count; x < points + (k + 1) * count; x++) {
                    bounds[k] = *x < bounds[k] ? *x : bounds[k];
                    bounds[3 + k] = -*x < bounds[3 + k] ? -*x : bounds[3 + k];
                }
        }
    }
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, bounds, 6, MPI_MIN));
    for (int k = 0; k < 3; k++) {
        op->lower[k] = bounds[k];
        op->upper[k] = -bounds[3 + k];
    }
    return HTLR_OK;
}

/* An axis along which the points hardly spread gets one thin cell. */
static void cover_with_grid(htlr_operator *op) {
    htlr_grid *grid = &op->grid;
    double extent = 0, reach = 0;
    for (int k = 0; k < 3; k++) {
        extent = fmax(extent, op->upper[k] - op->lower[k]);
        reach = fmax(reach, fmax(fabs(op->lower[k]), fabs(op->upper[k])));
    }
    extent = fmax(extent, reach > 0 ? 1e-9 * reach : 1);
    const double cells = fmin(1e3, pow((double)op->unknowns->global_size, 1.0 / grid->dim));
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < grid->dim && k < 3; k++, axis++) {
        const double side = fmax(op->upper[k] - op->lower[k], 1e-3 * extent / cells);
        grid->cells[axis] = (int64_t)ceil(cells * side / extent);
        grid->origin[axis] = op->lower[k];
        grid->step[axis] = side / (double)grid->cells[axis];
    }
    op->rule.grid = *grid;
}

/* Until it is covered, the grid is the box as one cell. */
static htlr_status repeat_box(htlr_operator *op) {
    htlr_grid *box = &op->grid;
    htlr_repetition *r = op->repetition = HTLR_TAKE(&op->arena, 1, htlr_repetition);
    double extents[3] = {0}, longest = 0;
    HTLR_TRY(op->arena.status);
    r->dim = box->dim;
    for (int k = 0, axis = htlr_grid_first_axis(box); k < box->dim && k < 3; k++, axis++) {
        r->lower[k] = box->origin[axis];
        r->periods[k] = box->periodic[axis] ? box->step[axis] : 0;
        extents[k] = op->upper[k] - op->lower[k];
        longest = fmax(longest, r->periods[k]);
        box->periodic[axis] = false;
    }
    return htlr_repetition_begin(
        &op->kernel, op->method.tolerance, extents,
        longest / (1 + pow((double)op->unknowns->global_size, 1.0 / r->dim)), &op->arena, r);
}

htlr_status htlr_scatter_unknowns(htlr_operator *op, MPI_Comm callers,
                                  const htlr_problem *problem) {
    HTLR_TRY(problem->scatter(problem->factory_context, &op->placement, callers, &op->unknowns));
    op->targets = op->unknowns;
    if (problem->targets.name)
        HTLR_TRY(
            htlr_point_list_unknowns(&problem->targets, &op->placement, callers, &op->targets));
    HTLR_TRY(find_bounds(op));
    if (htlr_grid_is_periodic(&op->grid))
        HTLR_TRY(htlr_agree(op->placement.comm, repeat_box(op)));
    cover_with_grid(op);
    return HTLR_OK;
}

static htlr_status list_points(htlr_operator *op, htlr_arena *arena, htlr_cloud_request *request) {
    for (int side = 0; side <= request->has_targets; side++) {
        const htlr_unknowns *unknowns = side ? op->targets : op->unknowns;
        const int64_t count = unknowns->local_size;
        double *x = HTLR_TAKE(arena, (op->kernel.dim + 1) * count, double);
        if (!x)
            return HTLR_ERROR_MEMORY;
        double *weights = unknowns->equal_volumes ? NULL : x + op->kernel.dim * count;
        unknowns->points(unknowns, 0, count, x);
        if (op->repetition)
            htlr_wrap_points(op->repetition, count, x);
        if (weights)
            unknowns->volumes(unknowns, 0, count, weights);
        request->points[side] = (htlr_given_points){count, x, weights};
    }
    return HTLR_OK;
}

/* Its bytes count as the unknowns', and K has that much less room. */
static htlr_status make_correction(htlr_operator *op, const htlr_given_points *points) {
    htlr_pair_correction *c = &op->correction;
    const htlr_unknowns *targets = htlr_has_targets(op) ? op->targets : NULL;
    const bool near = op->rule.quadrature != HTLR_QUADRATURE_MIDPOINT,
               diagonal = !targets && (op->rule.has_self || op->unknowns->have_extent);
    *c = (htlr_pair_correction){.placement = &op->placement,
                                .shape = htlr_kernel_shape(&op->kernel),
                                .counts = {points->count, targets ? targets->local_size : 0}};
    double *own =
        diagonal ? HTLR_TAKE(&c->arena, points->count * htlr_planes(c->shape), double) : NULL;
    htlr_status status = htlr_agree(op->placement.comm, c->arena.status);
    if (status == HTLR_OK && near)
        status = op->unknowns->integrate_near(
            op->unknowns,
            &(htlr_near_request){&op->kernel, &op->method, op->rule.quadrature, targets}, &c->pairs,
            op->rule.has_self ? NULL : own);
    if (status == HTLR_OK && diagonal && (op->rule.has_self || !near))
        status = htlr_own_entries(op, 0, points->count, own);
    if (status == HTLR_OK && diagonal)
        status = htlr_correction_set_own(c, &op->kernel, points->x, points->weights, own);
    HTLR_TRY(htlr_agree(op->placement.comm, status));
    HTLR_TRY(htlr_correction_connect(c));
    const int64_t bytes = c->arena.bytes + c->pairs.arena.bytes;
    op->unknowns->operator_bytes += bytes;
    op->method.memory_limit = htlr_max(op->method.memory_limit - bytes, 1);
    return HTLR_OK;
}

htlr_status htlr_build_cloud(htlr_operator *op) {
    htlr_cloud_request request = {.has_targets = htlr_has_targets(op),
                                  .repetition = op->repetition};
    htlr_arena scratch = {0};
    memcpy(request.lower, op->lower, sizeof op->lower);
    memcpy(request.upper, op->upper, sizeof op->upper);
    htlr_status status = htlr_agree(op->placement.comm, list_points(op, &scratch, &request));
    if (status == HTLR_OK)
        status = make_correction(op, &request.points[HTLR_SOURCES]);
    request.correction = htlr_corrects(&op->correction) ? &op->correction : NULL;
    if (status == HTLR_OK)
        status = htlr_cloud_create(&op->placement, &request, &op->kernel, &op->method, &op->cloud);
    htlr_arena_release(&scratch);
    return status;
}
