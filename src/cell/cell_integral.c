#include "cell/cell_integral.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "cell/choice.h"

/* One cone for each face of each orthant. The rays pass just beside the corners, since a jump along
 * a diagonal would flicker on them. */
static void describe_cell(int dim, const double *sides, htlr_star *cell) {
    *cell = (htlr_star){
        .volume = 1, .narrowest = INFINITY, .cone_count = dim << dim, .ray_count = 1 << dim};
    for (int k = 0; k < dim; k++) {
        cell->volume *= sides[k];
        cell->narrowest = fmin(cell->narrowest, sides[k]);
    }
    for (int orthant = 0; orthant < 1 << dim; orthant++)
        for (int axis = 0; axis < dim; axis++) {
            const double half = (orthant >> axis & 1 ? -0.5 : 0.5) * sides[axis];
            htlr_cone *cones = &cell->cones[orthant * dim];
            cell->rays[orthant][axis] = half * (1 - 1e-7 * axis);
            cones[axis].corner[axis] = half;
            cones[axis].volume = cell->volume / cell->cone_count;
            for (int edge = 0; edge < dim - 1; edge++)
                cones[(axis + dim - 1 - edge) % dim].edges[edge][axis] = half;
        }
}

static int count_parts(const htlr_cell_rule *rule) {
    return rule->parts ? htlr_numbers(htlr_kernel_shape(&rule->kernel)) : 0;
}

static htlr_status choose_parts(htlr_cell_rule *rule) {
    const int count = htlr_numbers(htlr_kernel_shape(&rule->kernel));
    htlr_kernel_part *parts = HTLR_TAKE(&rule->arena, count, htlr_kernel_part);
    rule->kind = BY_PARTS;
    rule->parts = HTLR_TAKE(&rule->arena, count, htlr_cell_rule *);
    HTLR_TRY(rule->arena.status);
    for (int i = 0; i < count; i++) {
        parts[i] = (htlr_kernel_part){rule->kernel, i};
        const htlr_kernel part = htlr_kernel_of_part(&parts[i]);
        HTLR_TRY(htlr_cell_rule_create(&part, &rule->grid, rule->allowance / sqrt(count),
                                       &rule->parts[i]));
        rule->cost += htlr_cell_rule_cost(rule->parts[i]);
    }
    return HTLR_OK;
}

htlr_status htlr_cell_rule_create(const htlr_kernel *kernel, const htlr_grid *grid,
                                  double allowance, htlr_cell_rule **rule) {
    const bool invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    htlr_cell_rule *made = *rule = calloc(1, sizeof *made);
    if (!made)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    made->kernel = *kernel;
    made->grid = *grid;
    made->kind = kernel->diagonal || htlr_has_given_diagonal(kernel) ? BY_CALLBACK
                 : invariant                                         ? BY_CONSTANT
                                                                     : BY_CONES;
    describe_cell(grid->dim, htlr_cell_sides(made), &made->cell);
    made->allowance = allowance;
    made->shells.allowance = invariant ? 0 : allowance;
    made->shells.narrowest = made->cell.narrowest;
    made->goal = htlr_goal_for(kernel, made->shells.allowance);
    made->scan_panels = HTLR_QUICK_SCAN;
    htlr_panel_rule_fill(HTLR_MAX_PANEL_ORDER, &made->panels);
    made->rough_cost = HTLR_TAKE(&made->arena, 1, int64_t);

    htlr_status status = made->arena.status;
    if (status == HTLR_OK && made->kind != BY_CALLBACK)
        status = htlr_kernel_is_matrix(kernel) ? choose_parts(made) : htlr_choose_cell_rule(made);
    if (status != HTLR_OK) {
        htlr_cell_rule_destroy(made);
        *rule = NULL;
    }
    return status;
}

void htlr_cell_rule_destroy(htlr_cell_rule *rule) {
    for (int i = 0; rule && i < count_parts(rule); i++)
        htlr_cell_rule_destroy(rule->parts[i]);
    if (rule)
        htlr_arena_release(&rule->arena);
    free(rule);
}

int64_t htlr_cell_rule_setup_cost(const htlr_cell_rule *rule) {
    int64_t cost = rule->setup_cost + *rule->rough_cost;
    for (int i = 0; i < count_parts(rule); i++)
        cost += htlr_cell_rule_setup_cost(rule->parts[i]);
    return cost;
}

int64_t htlr_cell_rule_cost(const htlr_cell_rule *rule) {
    return rule->reduced.count ? rule->reduced.count : rule->cost;
}

static htlr_status ask_callback(const htlr_cell_rule *rule, int count, const double *centres,
                                double *values) {
    const htlr_kernel *kernel = &rule->kernel;
    const int planes = htlr_kernel_planes(kernel);
    double x[3 * HTLR_CELLS_AT_ONCE];
    if (htlr_has_given_diagonal(kernel))
        return kernel->rule->diagonal(kernel->rule, count, centres, values);
    for (int k = 0; k < kernel->dim; k++)
        for (int i = 0; i < count; i++)
            x[k * count + i] = centres[3 * i + k];
    const int code =
        kernel->diagonal(kernel->context, kernel->dim, count, x, htlr_cell_sides(rule), values);
    if (code)
        return HTLR_FAIL(HTLR_ERROR_KERNEL, "the diagonal callback failed, returning %d", code);
    for (int i = 0; i < count * planes; i++)
        if (!isfinite(values[i])) {
            const htlr_point_text point = htlr_describe_point(kernel->dim, count, x, i / planes);
            return HTLR_FAIL(HTLR_ERROR_KERNEL, "the diagonal callback is not finite at x = %s",
                             point.text);
        }
    return HTLR_OK;
}

static htlr_status integrate_cells(const htlr_cell_rule *rule, int count, const htlr_index *cells,
                                   double *values) {
    const int reals = htlr_kernel_reals(&rule->kernel);
    double centres[3 * HTLR_CELLS_AT_ONCE] = {0};
    htlr_integral integrals[HTLR_CELLS_AT_ONCE];
    int64_t evaluations = 0;
    for (int i = 0; i < count; i++)
        htlr_cell_centre(&rule->grid, cells[i], centres + 3 * i);
    if (rule->kind == BY_CALLBACK)
        return ask_callback(rule, count, centres, values);
    for (int64_t part = 0, parts = count_parts(rule); part < parts; part++) {
        double own[2 * HTLR_CELLS_AT_ONCE];
        HTLR_TRY(integrate_cells(rule->parts[part], count, cells, own));
        for (int64_t i = 0; i < count; i++)
            memcpy(values + (i * parts + part) * reals, own + i * reals, reals * sizeof *own);
    }
    if (rule->kind == BY_PARTS)
        return HTLR_OK;
    HTLR_TRY(htlr_apply_rule(rule, count, centres, integrals, &evaluations));
#pragma omp atomic
    *rule->rough_cost += evaluations;
    for (int i = 0; i < count; i++)
        memcpy(values + i * reals, integrals[i].value, (size_t)reals * sizeof *values);
    return HTLR_OK;
}

htlr_status htlr_cell_integrals(const htlr_cell_rule *rule, int64_t count, const htlr_index *cells,
                                double *values) {
    for (int64_t first = 0; first < count; first += HTLR_CELLS_AT_ONCE)
        HTLR_TRY(integrate_cells(rule, (int)htlr_min(HTLR_CELLS_AT_ONCE, count - first),
                                 cells + first,
                                 values + first * htlr_kernel_planes(&rule->kernel)));
    return HTLR_OK;
}
