#include "cell/samples.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"

enum { INNER_SAMPLES = 4, SAMPLE_SEED = 0xce11, LEAST_SCAN_SHELLS = 20 };

/* The survey has one cell in so many, and at least so many. */
enum { SURVEY_SHARE = 64, LEAST_SURVEY = 256 };

static const double PRECISION = 1e-12;
static const double MAX_EVALUATIONS = 1e8; /* in raising the order for all the samples */

/* Every other rule is closed, so that of two that agree, one has looked beside the edges. */
static const int SHELL_ORDERS[HTLR_SHELL_STEPS] = {
    5, 7, 12, 15, 23, 32, 48, 68, HTLR_MAX_GAUSS_ORDER};
/* By dimension: the least order at which the outer shells of an invariant kernel are looked at. */
static const int LOOK_ORDERS[] = {0, 32, 15};

/* The corners, and then cells at random. */
static void choose_survey(const htlr_grid *grid, htlr_sample_cells *chosen) {
    const htlr_region all = htlr_region_of(grid->cells);
    chosen->surveyed = (int)fmax(
        LEAST_SURVEY, fmin(HTLR_MOST_SURVEY, (double)htlr_grid_size(grid) / SURVEY_SHARE));
    for (int s = 0; s < chosen->surveyed; s++) {
        htlr_index cell = htlr_region_corner(&all, s);
        for (int axis = 0; s >= 1 << grid->dim && axis < HTLR_AXES; axis++) {
            const uint64_t bits = htlr_random_bits(SAMPLE_SEED, HTLR_AXES * s + axis);
            cell.at[axis] = (int64_t)(bits % (uint64_t)grid->cells[axis]);
        }
        htlr_cell_centre(grid, cell, chosen->centres + 3 * s);
    }
}

htlr_status htlr_look_inside(htlr_cell_rule *rule, const double *centre, double *size) {
    double y[3], value[2] = {0};
    for (int k = 0; k < 3; k++)
        y[k] = htlr_step_off(centre[k], rule->cell.rays[0][k] / 2);
    HTLR_TRY(htlr_kernel_evaluate(&rule->kernel, 1, centre, y, value));
    rule->setup_cost++;
    *size = rule->cell.volume * hypot(value[0], value[1]);
    return HTLR_OK;
}

/* Moves the sample to the cell of the survey where the kernel is largest, if that is far larger
 * than in any sample. Under a narrow bump they may all be too faint to need a rule. */
static htlr_status find_strongest(htlr_cell_rule *rule, const htlr_sample_cells *chosen,
                                  htlr_sample_cell *cell) {
    double strongest = 0;
    for (int s = 0; s < chosen->surveyed; s++) {
        const double *x = chosen->centres + 3 * s;
        double size = 0;
        HTLR_TRY(htlr_look_inside(rule, x, &size));
        if (s >= chosen->count && size > strongest)
            memcpy(cell->centre, x, sizeof cell->centre);
        strongest = fmax(strongest, s < chosen->count ? 2 * size : size);
    }
    return HTLR_OK;
}

/* The corners and some cells between them. An invariant kernel is taken about the origin, where
 * the coordinates resolve any distance. */
static htlr_status choose_samples(htlr_cell_rule *rule, htlr_sample_cells *chosen) {
    chosen->count = 1;
    if (htlr_kernel_is(&rule->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        return HTLR_OK;
    choose_survey(&rule->grid, chosen);
    chosen->count = (1 << rule->grid.dim) + INNER_SAMPLES;
    for (int s = 0; s < chosen->count; s++)
        memcpy(chosen->at[s].centre, chosen->centres + 3 * s, sizeof chosen->at[s].centre);
    return find_strongest(rule, chosen, &chosen->at[chosen->count - 1]);
}

/* Half of the allowance is kept for the cells between the samples. */
double htlr_sample_slack(const htlr_cell_rule *rule, const htlr_integral *integral) {
    const double floor = PRECISION / 2 * htlr_integral_size(integral);
    return fmax(rule->shells.allowance / 2, fmax(floor, 2 * integral->error));
}

static htlr_status set_shell_order(htlr_cell_rule *rule, int order, bool closed) {
    htlr_arena_drop(&rule->arena, rule->shells.face.points);
    htlr_ray_rule_fill(rule->grid.dim, order, closed, 1, 0.5, 1, &rule->shells.ray);
    return htlr_face_rule_create(&rule->kernel, htlr_cell_sides(rule), order, closed, &rule->arena,
                                 &rule->shells.face);
}

static htlr_status integrate_sample(htlr_cell_rule *rule, htlr_sample_cell *cell, double *change) {
    HTLR_TRY(htlr_integrate_shells(&rule->kernel, &rule->shells, cell->centre, &cell->sum,
                                   &rule->setup_cost));
    *change = htlr_integral_distance(&cell->integral, &cell->sum.integral);
    cell->integral = cell->sum.integral;
    return HTLR_OK;
}

/* The error of a smooth kernel falls ever faster as the order rises. One that stalls well within
 * the goal is noise, such as that of single precision. */
static htlr_status raise_order(htlr_cell_rule *rule, int step, htlr_sample_cell *cell) {
    double *changes = cell->changes;
    HTLR_TRY(integrate_sample(rule, cell, &changes[step]));
    if (step > 0 && changes[step] <= htlr_sample_slack(rule, &cell->integral))
        cell->state = SMOOTH;
    else if (step > 2 && !rule->kernel.radial && changes[step] > changes[step - 2] / 300)
        cell->state =
            changes[step] + changes[step - 1] > htlr_goal_error(rule->goal, &cell->integral) / 4
                ? ROUGH
                : SMOOTH;
    return HTLR_OK;
}

int htlr_count_samples(const htlr_sample_cells *cells, unsigned state) {
    int count = 0;
    for (int s = 0; s < cells->count; s++)
        count += cells->at[s].state == state;
    return count;
}

int64_t htlr_shell_cost(const htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    int64_t shells = 0;
    for (int s = 0; s < cells->count; s++)
        shells = htlr_max(shells, cells->at[s].sum.count);
    return shells * rule->shells.face.count * rule->shells.ray.count;
}

static htlr_status settle_samples(htlr_cell_rule *rule, htlr_sample_cells *cells) {
    const double growth = pow(1.5, rule->grid.dim);
    int needed = 0;
    for (int step = 0; step < HTLR_SHELL_STEPS && htlr_count_samples(cells, UNSETTLED); step++) {
        const int smooth = htlr_count_samples(cells, SMOOTH);
        HTLR_TRY(set_shell_order(rule, SHELL_ORDERS[step], step % 2 == 0));
        for (int s = 0; s < cells->count; s++)
            if (cells->at[s].state == UNSETTLED)
                HTLR_TRY(raise_order(rule, step, &cells->at[s]));
        needed = htlr_count_samples(cells, SMOOTH) > smooth ? step : needed;
        if (step > 1 &&
            growth * (double)htlr_shell_cost(rule, cells) * cells->count > MAX_EVALUATIONS)
            break;
    }
    return set_shell_order(rule, SHELL_ORDERS[needed], needed % 2 == 0);
}

/* Low orders agree on a kernel that is plain but for a spot between their nodes. */
static htlr_status look_for_spots(htlr_cell_rule *rule, htlr_sample_cell *cell) {
    const int order = LOOK_ORDERS[rule->grid.dim - 1];
    double change = 0;
    if (rule->shells.ray.count >= order)
        return HTLR_OK;
    for (int shell = 0; shell < cell->sum.count; shell++)
        cell->sum.settled[shell] = shell > 0;
    HTLR_TRY(set_shell_order(rule, order, false));
    HTLR_TRY(integrate_sample(rule, cell, &change));
    if (change > htlr_sample_slack(rule, &cell->integral))
        cell->state = ROUGH;
    return HTLR_OK;
}

static htlr_status finish_sample(htlr_cell_rule *rule, htlr_sample_cell *cell, int scan_panels) {
    const bool once = rule->kind == BY_CONSTANT;
    if (cell->state == SMOOTH && !rule->kernel.radial) {
        const htlr_star star = htlr_cell_at(rule, cell->centre);
        const htlr_scan scan = {(int)htlr_max(cell->sum.count, LEAST_SCAN_SHELLS), scan_panels,
                                rule->shells.ray.count};
        bool rough = false;
        HTLR_TRY(htlr_is_rough(&rule->kernel, &star, scan, rule->goal, &rough, &rule->setup_cost));
        if (rough)
            cell->state = ROUGH;
        else if (once)
            HTLR_TRY(look_for_spots(rule, cell));
    }
    if (cell->state == SMOOTH)
        return HTLR_OK;
    cell->state = ROUGH;
    bool cut = false;
    HTLR_TRY(htlr_try_cut_cell(rule, cell->centre, &cell->integral, &cut, &rule->setup_cost));
    rule->wary = rule->wary || cut;
    return cut ? HTLR_OK
               : htlr_integrate_rough(rule, cell->centre, HTLR_CLOSE_SCAN, &cell->integral,
                                      &rule->setup_cost);
}

htlr_status htlr_integrate_samples(htlr_cell_rule *rule, htlr_sample_cells *cells) {
    HTLR_TRY(choose_samples(rule, cells));
    HTLR_TRY(settle_samples(rule, cells));
    for (int s = 0; s < cells->count; s++)
        HTLR_TRY(
            finish_sample(rule, &cells->at[s],
                          s == 0 || s == cells->count - 1 ? HTLR_CLOSE_SCAN : HTLR_QUICK_SCAN));
    return HTLR_OK;
}
