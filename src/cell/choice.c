#include "cell/choice.h"

#include <math.h>

#include "base/numbers.h"
#include "cell/samples.h"

/* The cells that training a reduced rule integrates, as a rule. */
enum { USUAL_BASIS = 16 };

static const double MARGIN = 8; /* by which a cell's reading may exceed those of the samples */

static const int FACE_ORDERS[] = {1, 2, 3, 4, 6, 8, 10, 13};
static const int RAY_ORDERS[] = {1, 2, 3, 4, 6, 8, 12, 16, 24};
/* t = s suits powers of r, t = s^2 half powers, and t = s^4 logarithms. */
static const int RAY_POWERS[] = {1, 2, 4};
static const int SENTINEL_ORDERS[] = {4, 5, 6, 7, 9, 11, 14, 17, 21, 29};

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* ---- A rule for all the cells ---- */

static htlr_status read_sentinel(htlr_cell_rule *rule, const htlr_sentinel *sentinel,
                                 const double *centre, double *reading) {
    rule->setup_cost += (int64_t)sentinel->count * rule->cell.ray_count;
    return htlr_sentinel_read(&rule->kernel, sentinel, &rule->cell, 1, centre, reading);
}

/* The shortest that is quiet on the smooth samples, or else the quietest. */
static htlr_status choose_sentinel(htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    const int forms = htlr_sentinel_forms(rule->grid.dim);
    rule->usual_reading = INFINITY;
    for (int i = 0; i < COUNT(SENTINEL_ORDERS) * forms && rule->usual_reading > 0; i++) {
        htlr_sentinel sentinel;
        double loudest = 0;
        htlr_sentinel_fill(rule->grid.dim, i % forms, SENTINEL_ORDERS[i / forms], &sentinel);
        for (const htlr_sample_cell *cell = cells->at; cell < cells->at + cells->count; cell++) {
            double reading = 0;
            if (cell->state == SMOOTH)
                HTLR_TRY(read_sentinel(rule, &sentinel, cell->centre, &reading));
            if (MARGIN * reading > htlr_goal_error(rule->goal, &cell->integral))
                loudest = fmax(loudest, MARGIN * reading);
        }
        if (loudest < rule->usual_reading) {
            rule->usual_reading = loudest;
            rule->usual.sentinel = sentinel;
            rule->sentinel_form = i % forms;
        }
    }
    return HTLR_OK;
}

static htlr_status matches_samples(htlr_cell_rule *rule, const htlr_product_rule *trial,
                                   const htlr_sample_cells *cells, bool *matches) {
    *matches = true;
    for (const htlr_sample_cell *cell = cells->at; cell < cells->at + cells->count && *matches;
         cell++) {
        htlr_integral integral;
        if (cell->state != SMOOTH)
            continue;
        HTLR_TRY(htlr_integrate_pyramids(&rule->kernel, &trial->face, &trial->ray, 1, cell->centre,
                                         &integral));
        rule->setup_cost += trial->face.count * trial->ray.count;
        *matches = htlr_integral_distance(&integral, &cell->integral) <=
                   htlr_sample_slack(rule, &cell->integral);
    }
    return HTLR_OK;
}

/* Takes the face rule with the shortest ray rule that will do, if that beats the rule in hand. */
static htlr_status try_face(htlr_cell_rule *rule, int order, const htlr_sample_cells *cells) {
    htlr_product_rule trial = {.face_order = order, .sentinel = rule->usual.sentinel};
    HTLR_TRY(htlr_face_rule_create(&rule->kernel, htlr_cell_sides(rule), order, false, &rule->arena,
                                   &trial.face));
    for (int i = 0; i < COUNT(RAY_ORDERS); i++)
        for (int p = 0; p < COUNT(RAY_POWERS) && trial.face.count * RAY_ORDERS[i] < rule->cost;
             p++) {
            bool matches = false;
            trial.ray_power = RAY_POWERS[p];
            htlr_ray_rule_fill(rule->grid.dim, RAY_ORDERS[i], false, trial.ray_power, 0, 1,
                               &trial.ray);
            HTLR_TRY(matches_samples(rule, &trial, cells, &matches));
            if (matches) {
                rule->kind = BY_PRODUCT;
                rule->usual = trial;
                rule->cost = trial.face.count * trial.ray.count;
            }
        }
    return HTLR_OK;
}

static htlr_status choose_products(htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    const int dim = rule->grid.dim;
    const htlr_product_rule *usual = &rule->usual;
    rule->kind = BY_SHELLS;
    rule->cost = htlr_shell_cost(rule, cells);
    for (int i = 0; i < COUNT(FACE_ORDERS); i++)
        if (htlr_face_rule_size(&rule->kernel, htlr_cell_sides(rule), FACE_ORDERS[i]) < rule->cost)
            HTLR_TRY(try_face(rule, FACE_ORDERS[i], cells));
    rule->cost += (int64_t)usual->sentinel.count * rule->cell.ray_count;
    if (rule->kind != BY_PRODUCT)
        return HTLR_OK;
    const int order = (int)htlr_min(2 * usual->sentinel.order + 1, HTLR_MAX_SENTINEL_ORDER);
    htlr_sentinel_fill(dim, rule->sentinel_form, order, &rule->finer.sentinel);
    htlr_ray_rule_fill(dim, (int)htlr_max(2 * usual->ray.count, order), false, usual->ray_power, 0,
                       1, &rule->finer.ray);
    return htlr_face_rule_create(&rule->kernel, htlr_cell_sides(rule), 2 * usual->face_order + 4,
                                 false, &rule->arena, &rule->finer.face);
}

/* Where the rule gets a rough sample wrong, the sentinel or the quick scan is blind to its feature.
 */
static htlr_status check_rough_samples(htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    for (const htlr_sample_cell *cell = cells->at; cell < cells->at + cells->count; cell++)
        while (cell->state == ROUGH && rule->scan_panels == HTLR_QUICK_SCAN) {
            htlr_integral integral = {0};
            HTLR_TRY(htlr_apply_rule(rule, 1, cell->centre, &integral, &rule->setup_cost));
            if (htlr_integral_distance(&integral, &cell->integral) <=
                2 * htlr_goal_error(rule->goal, &cell->integral) + cell->integral.error)
                break;
            rule->scan_panels = rule->kind == BY_CONES ? HTLR_CLOSE_SCAN : HTLR_QUICK_SCAN;
            rule->kind = BY_CONES;
            rule->cost = 0;
        }
    return HTLR_OK;
}

/* Whether the full rule would do without the cones. */
static htlr_status is_smooth(void *context, const double *centre, bool *smooth) {
    htlr_cell_rule *rule = context;
    const htlr_sentinel *sentinels[] = {&rule->usual.sentinel, &rule->finer.sentinel};
    htlr_integral estimate = {0};
    HTLR_TRY(htlr_look_inside(rule, centre, &estimate.value[0]));
    *smooth = false;
    for (int i = 0; i < (rule->kind == BY_PRODUCT ? 2 : 1) && !*smooth; i++) {
        double reading = 0;
        HTLR_TRY(read_sentinel(rule, sentinels[i], centre, &reading));
        *smooth = !htlr_is_alarming(rule, reading, &estimate);
    }
    return HTLR_OK;
}

/* A curved surface can dent a cell between the corners that the sentinel watches. It then cuts many
 * others, and so some of the survey. */
static htlr_status look_for_surfaces(htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    enum { MOST_TRIES = 8 };
    for (int64_t s = 0, tries = 0; s < cells->surveyed && tries < MOST_TRIES && !rule->wary; s++) {
        htlr_integral integral;
        bool smooth = false;
        HTLR_TRY(is_smooth(rule, cells->centres + 3 * s, &smooth));
        tries += !smooth;
        if (!smooth)
            HTLR_TRY(htlr_try_cut_cell(rule, cells->centres + 3 * s, &integral, &rule->wary,
                                       &rule->setup_cost));
    }
    return HTLR_OK;
}

/* ---- The reduced rule ---- */

static htlr_status integrate_closely(void *context, const double *centre, htlr_integral *integral) {
    htlr_cell_rule *rule = context;
    const htlr_product_rule *finer = &rule->finer;
    if (rule->kind == BY_PRODUCT) {
        rule->setup_cost += finer->face.count * finer->ray.count;
        return htlr_integrate_pyramids(&rule->kernel, &finer->face, &finer->ray, 1, centre,
                                       integral);
    }
    htlr_shell_sum sum = {0};
    HTLR_TRY(htlr_integrate_shells(&rule->kernel, &rule->shells, centre, &sum, &rule->setup_cost));
    *integral = sum.integral;
    return HTLR_OK;
}

static bool repays_training(const htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    const int64_t closely =
        rule->kind == BY_PRODUCT ? rule->finer.face.count * rule->finer.ray.count : rule->cost;
    const int64_t training =
        (int64_t)cells->surveyed * HTLR_REDUCED_CANDIDATES + USUAL_BASIS * closely;
    return rule->kind != BY_CONES && rule->allowance > 0 &&
           (double)htlr_grid_size(&rule->grid) * (double)rule->cost > 4 * (double)training;
}

/* The rule is dropped if it accepts a sample, smooth or rough, and gets it wrong. */
static htlr_status reduce_rule(htlr_cell_rule *rule, const htlr_sample_cells *cells) {
    const htlr_training training = {.kernel = &rule->kernel,
                                    .cell = &rule->cell,
                                    .count = cells->surveyed,
                                    .centres = cells->centres,
                                    .allowance = rule->allowance,
                                    .relative = rule->goal.relative,
                                    .singularity = rule->usual.sentinel.singularity,
                                    .full_cost = rule->cost,
                                    .is_smooth = is_smooth,
                                    .integrate = integrate_closely,
                                    .context = rule};
    HTLR_TRY(htlr_reduced_rule_train(&training, &rule->reduced));
    rule->setup_cost += (int64_t)cells->surveyed * HTLR_REDUCED_CANDIDATES;
    for (const htlr_sample_cell *cell = cells->at;
         cell < cells->at + cells->count && rule->reduced.count; cell++) {
        htlr_integral integral;
        bool accepted = false;
        HTLR_TRY(htlr_reduced_rule_apply(&rule->kernel, &rule->reduced, 1, cell->centre, &integral,
                                         &accepted));
        if (accepted && htlr_integral_distance(&integral, &cell->integral) >
                            fmax(2 * htlr_sample_slack(rule, &cell->integral),
                                 htlr_goal_error(rule->goal, &cell->integral)))
            rule->reduced.count = 0;
    }
    return HTLR_OK;
}

static htlr_status choose_rule(htlr_cell_rule *rule, htlr_sample_cells *cells) {
    HTLR_TRY(htlr_integrate_samples(rule, cells));
    rule->constant = cells->at[0].integral;
    if (rule->kind == BY_CONSTANT)
        return HTLR_OK;
    if (htlr_count_samples(cells, SMOOTH)) {
        HTLR_TRY(choose_sentinel(rule, cells));
        HTLR_TRY(choose_products(rule, cells));
        HTLR_TRY(look_for_surfaces(rule, cells));
    }
    HTLR_TRY(check_rough_samples(rule, cells));
    return repays_training(rule, cells) ? reduce_rule(rule, cells) : HTLR_OK;
}

htlr_status htlr_choose_cell_rule(htlr_cell_rule *rule) {
    htlr_sample_cells *cells = HTLR_TAKE(&rule->arena, 1, htlr_sample_cells);
    const htlr_status status = cells ? choose_rule(rule, cells) : HTLR_ERROR_MEMORY;
    htlr_arena_drop(&rule->arena, cells);
    return status;
}
