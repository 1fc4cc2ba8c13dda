#include "cell/rule.h"

#include <math.h>
#include <string.h>

#include "cell/cut.h"

htlr_star htlr_cell_at(const htlr_cell_rule *rule, const double *centre) {
    htlr_star cell = rule->cell;
    memcpy(cell.centre, centre, sizeof cell.centre);
    return cell;
}

htlr_status htlr_integrate_rough(const htlr_cell_rule *rule, const double *centre, int scan_panels,
                                 htlr_integral *integral, int64_t *evaluations) {
    const htlr_star cell = htlr_cell_at(rule, centre);
    HTLR_TRY(htlr_integrate_cones(&rule->kernel, &cell, scan_panels, rule->kind == BY_CONSTANT,
                                  rule->goal, integral, evaluations));
    return htlr_require_accuracy(&rule->kernel, &cell, rule->allowance, integral);
}

bool htlr_is_alarming(const htlr_cell_rule *rule, double reading, const htlr_integral *integral) {
    return reading > fmax(rule->usual_reading, htlr_goal_error(rule->goal, integral));
}

static htlr_vicinity vicinity_of(const htlr_cell_rule *rule, const double *centre) {
    const htlr_grid *grid = &rule->grid;
    htlr_vicinity vicinity = {.kernel = &rule->kernel,
                              .volume = rule->cell.volume,
                              .goal = rule->goal,
                              .panels = &rule->panels};
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
        const double before =
            round((centre[k] - htlr_grid_coordinate(grid, axis, 0)) / grid->step[axis]);
        vicinity.centre[k] = centre[k];
        vicinity.halves[k] = grid->step[axis] / 2;
        vicinity.lower[k] = -1 - 2 * before;
        vicinity.upper[k] = vicinity.lower[k] + 2 * (double)grid->cells[axis];
    }
    vicinity.goal.relative =
        fmax(vicinity.goal.relative, 16 * htlr_cell_rounding(centre, rule->cell.narrowest));
    return vicinity;
}

/* On a line the cones are cheap, and a cell that stands for all deserves them. */
htlr_status htlr_try_cut_cell(const htlr_cell_rule *rule, const double *centre,
                              htlr_integral *integral, bool *done, int64_t *evaluations) {
    *done = false;
    if (rule->grid.dim == 1 || rule->kind == BY_CONSTANT)
        return HTLR_OK;
    htlr_vicinity vicinity = vicinity_of(rule, centre);
    htlr_surface surface;
    bool found = false;
    HTLR_TRY(htlr_find_surface(&vicinity, &surface, &found));
    if (found)
        HTLR_TRY(htlr_integrate_cut(&vicinity, &surface, integral, done));
    *evaluations += vicinity.evaluations;
    return HTLR_OK;
}

/* For a cell at which the first sentinel raised the alarm. */
static htlr_status integrate_unusual(const htlr_cell_rule *rule, const double *centre,
                                     htlr_integral *integral, int64_t *evaluations) {
    const htlr_product_rule *finer = &rule->finer;
    if (rule->kind == BY_PRODUCT) {
        double reading = 0;
        HTLR_TRY(
            htlr_sentinel_read(&rule->kernel, &finer->sentinel, &rule->cell, 1, centre, &reading));
        *evaluations += (int64_t)finer->sentinel.count * rule->cell.ray_count;
        if (!htlr_is_alarming(rule, reading, integral)) {
            *evaluations += finer->face.count * finer->ray.count;
            return htlr_integrate_pyramids(&rule->kernel, &finer->face, &finer->ray, 1, centre,
                                           integral);
        }
    }
    bool done = false;
    if (!rule->wary)
        HTLR_TRY(htlr_try_cut_cell(rule, centre, integral, &done, evaluations));
    return done ? HTLR_OK
                : htlr_integrate_rough(rule, centre, rule->scan_panels, integral, evaluations);
}

static htlr_status apply_full(const htlr_cell_rule *rule, int count, const double *centres,
                              htlr_integral *integrals, int64_t *evaluations) {
    const htlr_kernel *kernel = &rule->kernel;
    double readings[HTLR_CELLS_AT_ONCE] = {0};
    if (rule->kind == BY_PRODUCT)
        HTLR_TRY(htlr_integrate_pyramids(kernel, &rule->usual.face, &rule->usual.ray, count,
                                         centres, integrals));
    if (rule->kind == BY_PRODUCT || rule->kind == BY_SHELLS)
        HTLR_TRY(htlr_sentinel_read(kernel, &rule->usual.sentinel, &rule->cell, count, centres,
                                    readings));
    for (int i = 0; i < count; i++) {
        if (rule->kind == BY_SHELLS) {
            htlr_shell_sum sum = {0};
            int64_t counted = 0;
            HTLR_TRY(htlr_integrate_shells(kernel, &rule->shells, centres + 3 * i, &sum, &counted));
            integrals[i] = sum.integral;
        }
        if (rule->kind == BY_CONSTANT)
            integrals[i] = rule->constant;
        else if (rule->kind == BY_CONES || htlr_is_alarming(rule, readings[i], &integrals[i]))
            HTLR_TRY(integrate_unusual(rule, centres + 3 * i, &integrals[i], evaluations));
    }
    return HTLR_OK;
}

static htlr_status apply_reduced(const htlr_cell_rule *rule, int count, const double *centres,
                                 htlr_integral *integrals, int64_t *evaluations) {
    bool accepted[HTLR_CELLS_AT_ONCE];
    HTLR_TRY(htlr_reduced_rule_apply(&rule->kernel, &rule->reduced, count, centres, integrals,
                                     accepted));
    for (int i = 0; i < count; i++)
        if (!accepted[i]) {
            *evaluations += rule->cost;
            HTLR_TRY(apply_full(rule, 1, centres + 3 * i, &integrals[i], evaluations));
        }
    return HTLR_OK;
}

htlr_status htlr_apply_rule(const htlr_cell_rule *rule, int count, const double *centres,
                            htlr_integral *integrals, int64_t *evaluations) {
    const int run = rule->wary ? 1 : count;
    for (int64_t i = 0; i < count; i += run) {
        bool done = false;
        if (rule->wary)
            HTLR_TRY(htlr_try_cut_cell(rule, centres + 3 * i, &integrals[i], &done, evaluations));
        if (!done)
            HTLR_TRY((rule->reduced.count ? apply_reduced : apply_full)(
                rule, run, centres + 3 * i, &integrals[i], evaluations));
    }
    return HTLR_OK;
}
