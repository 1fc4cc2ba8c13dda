/* A few sample cells are integrated by shells of rising order, until two orders agree. Where they
 * do not, or a scan finds what both missed, the cell is rough and goes to the adaptive cones. That
 * is the answer for a translation-invariant kernel.
 *
 * For another, the cheapest product rule that matches the smooth samples serves all the cells; if
 * none does, the shells do. A sentinel watches each cell, and passes those that are unlike the
 * samples to a rule of twice the order, and from there to the cones.
 *
 * That full rule takes hundreds of values. Where the cells are many and there is an allowance, it
 * trains a reduced rule of about twenty, and is left with the cells that this refuses. */
#include "cell/cell_integral.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "cell/reduced_rule.h"
#include "cell/sentinel.h"
#include "cell/shells.h"

enum { MAX_SAMPLES = 12, INNER_SAMPLES = 4, CELLS_AT_ONCE = 128, SAMPLE_SEED = 0xce11 };

/* Cells that are looked at but not integrated: one in so many, within these bounds. */
enum { SURVEY_SHARE = 64, LEAST_SURVEY = 256, MOST_SURVEY = 4096 };

/* The cells that training a reduced rule integrates, as a rule. */
enum { USUAL_BASIS = 16 };

/* Panels of a scan: for a cell that stands for all, and for one of many. */
enum { CLOSE_SCAN = 64, QUICK_SCAN = 8, LEAST_SCAN_SHELLS = 20 };

static const double PRECISION = 1e-12;
static const double MAX_EVALUATIONS = 1e8; /* in raising the order for all the samples */
static const double MARGIN = 8; /* by which a cell's reading may exceed those of the samples */

/* Every other rule is closed, so that of two that agree, one has looked beside the edges. */
static const int SHELL_ORDERS[] = {5, 7, 12, 15, 23, 32, 48, 68, HTLR_MAX_GAUSS_ORDER};
/* By dimension: the least order at which the outer shells of an invariant kernel are looked at. */
static const int LOOK_ORDERS[] = {0, 32, 15};
static const int FACE_ORDERS[] = {1, 2, 3, 4, 6, 8, 10, 13};
static const int RAY_ORDERS[] = {1, 2, 3, 4, 6, 8, 12, 16, 24};
/* t = s suits powers of r, t = s^2 half powers, and t = s^4 logarithms. */
static const int RAY_POWERS[] = {1, 2, 4};
static const int SENTINEL_ORDERS[] = {4, 5, 6, 7, 9, 11, 14, 17, 21, 29};

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

typedef struct product {
    int face_order, ray_power;
    htlr_face_rule face;
    htlr_ray_rule ray;
    htlr_sentinel sentinel;
} product;

struct htlr_cell_rule {
    htlr_kernel kernel;
    htlr_grid grid;
    htlr_arena arena;
    enum { BY_CALLBACK, BY_CONSTANT, BY_PRODUCT, BY_SHELLS, BY_CONES, BY_PARTS } kind;
    htlr_cell_rule **parts; /* one for each number of a matrix */
    htlr_star cell;         /* about the origin */
    double allowance;
    htlr_goal goal; /* for a rough cell */
    htlr_integral constant;
    product usual, finer;
    htlr_shell_rule shells;
    int sentinel_form;
    double usual_reading; /* no alarm, even where it is past the goal */
    int scan_panels;
    htlr_reduced_rule reduced;
    int64_t setup_cost, cost; /* the second of the full rule */
    int64_t *rough_cost;      /* threads add to it through a const rule */
};

typedef struct sample {
    double centre[3];
    htlr_shell_sum sum;
    htlr_integral integral;
    double changes[COUNT(SHELL_ORDERS)]; /* from the order before */
    enum { UNSETTLED, SMOOTH, ROUGH } state;
} sample;

typedef struct samples {
    int count;
    sample at[MAX_SAMPLES];
    int surveyed;
    double centres[3 * MOST_SURVEY]; /* of the survey */
} samples;

static const double *cell_sides(const htlr_cell_rule *rule) {
    return rule->grid.step + htlr_grid_first_axis(&rule->grid);
}

static void find_centre(const htlr_grid *grid, htlr_index cell, double *centre) {
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < 3; k++, axis++)
        centre[k] = axis < HTLR_AXES ? htlr_grid_coordinate(grid, axis, (double)cell.at[axis]) : 0;
}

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

static htlr_star cell_at(const htlr_cell_rule *rule, const double *centre) {
    htlr_star cell = rule->cell;
    memcpy(cell.centre, centre, sizeof cell.centre);
    return cell;
}

static htlr_status integrate_rough(const htlr_cell_rule *rule, const double *centre,
                                   int scan_panels, htlr_integral *integral, int64_t *evaluations) {
    const htlr_star cell = cell_at(rule, centre);
    HTLR_TRY(htlr_integrate_cones(&rule->kernel, &cell, scan_panels, rule->kind == BY_CONSTANT,
                                  rule->goal, integral, evaluations));
    return htlr_require_accuracy(&rule->kernel, &cell, rule->allowance, integral);
}

/* ---- The samples ---- */

static double count_cells(const htlr_grid *grid) {
    return (double)grid->cells[0] * (double)grid->cells[1] * (double)grid->cells[2];
}

/* The corners, and then cells at random. */
static void choose_survey(const htlr_grid *grid, samples *chosen) {
    chosen->surveyed = (int)fmax(LEAST_SURVEY, fmin(MOST_SURVEY, count_cells(grid) / SURVEY_SHARE));
    for (int s = 0; s < chosen->surveyed; s++) {
        htlr_index cell;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const uint64_t bits = htlr_random_bits(SAMPLE_SEED, HTLR_AXES * s + axis);
            cell.at[axis] = s < 1 << grid->dim
                                ? (s >> (HTLR_AXES - 1 - axis) & 1) * (grid->cells[axis] - 1)
                                : (int64_t)(bits % (uint64_t)grid->cells[axis]);
        }
        find_centre(grid, cell, chosen->centres + 3 * s);
    }
}

/* Roughly the size of the cell's integral, from one value. */
static htlr_status look_inside(htlr_cell_rule *rule, const double *centre, double *size) {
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
static htlr_status find_strongest(htlr_cell_rule *rule, const samples *chosen, sample *cell) {
    double strongest = 0;
    for (int s = 0; s < chosen->surveyed; s++) {
        const double *x = chosen->centres + 3 * s;
        double size = 0;
        HTLR_TRY(look_inside(rule, x, &size));
        if (s >= chosen->count && size > strongest)
            memcpy(cell->centre, x, sizeof cell->centre);
        strongest = fmax(strongest, s < chosen->count ? 2 * size : size);
    }
    return HTLR_OK;
}

/* The corners and some cells between them. An invariant kernel is taken about the origin, where
 * the coordinates resolve any distance. */
static htlr_status choose_samples(htlr_cell_rule *rule, samples *chosen) {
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
static double allowed_error(const htlr_cell_rule *rule, const htlr_integral *integral) {
    const double floor = PRECISION / 2 * htlr_integral_size(integral);
    return fmax(rule->shells.allowance / 2, fmax(floor, 2 * integral->error));
}

static htlr_status set_shell_order(htlr_cell_rule *rule, int order, bool closed) {
    htlr_arena_drop(&rule->arena, rule->shells.face.points);
    htlr_ray_rule_fill(rule->grid.dim, order, closed, 1, 0.5, 1, &rule->shells.ray);
    return htlr_face_rule_create(&rule->kernel, cell_sides(rule), order, closed, &rule->arena,
                                 &rule->shells.face);
}

static htlr_status integrate_sample(htlr_cell_rule *rule, sample *cell, double *change) {
    HTLR_TRY(htlr_integrate_shells(&rule->kernel, &rule->shells, cell->centre, &cell->sum,
                                   &rule->setup_cost));
    *change = htlr_integral_distance(&cell->integral, &cell->sum.integral);
    cell->integral = cell->sum.integral;
    return HTLR_OK;
}

/* The error of a smooth kernel falls ever faster as the order rises. One that stalls well within
 * the goal is noise, such as that of single precision. */
static htlr_status raise_order(htlr_cell_rule *rule, int step, sample *cell) {
    double *changes = cell->changes;
    HTLR_TRY(integrate_sample(rule, cell, &changes[step]));
    if (step > 0 && changes[step] <= allowed_error(rule, &cell->integral))
        cell->state = SMOOTH;
    else if (step > 2 && !rule->kernel.radial && changes[step] > changes[step - 2] / 300)
        cell->state =
            changes[step] + changes[step - 1] > htlr_goal_error(rule->goal, &cell->integral) / 4
                ? ROUGH
                : SMOOTH;
    return HTLR_OK;
}

static int count_samples(const samples *cells, unsigned state) {
    int count = 0;
    for (int s = 0; s < cells->count; s++)
        count += cells->at[s].state == state;
    return count;
}

static int64_t shell_cost(const htlr_cell_rule *rule, const samples *cells) {
    int64_t shells = 0;
    for (int s = 0; s < cells->count; s++)
        shells = htlr_max(shells, cells->at[s].sum.count);
    return shells * rule->shells.face.count * rule->shells.ray.count;
}

/* Leaves the shells at the order that the smooth samples need. */
static htlr_status settle_samples(htlr_cell_rule *rule, samples *cells) {
    const double growth = pow(1.5, rule->grid.dim);
    int needed = 0;
    for (int step = 0; step < COUNT(SHELL_ORDERS) && count_samples(cells, UNSETTLED); step++) {
        const int smooth = count_samples(cells, SMOOTH);
        HTLR_TRY(set_shell_order(rule, SHELL_ORDERS[step], step % 2 == 0));
        for (int s = 0; s < cells->count; s++)
            if (cells->at[s].state == UNSETTLED)
                HTLR_TRY(raise_order(rule, step, &cells->at[s]));
        needed = count_samples(cells, SMOOTH) > smooth ? step : needed;
        if (step > 1 && growth * (double)shell_cost(rule, cells) * cells->count > MAX_EVALUATIONS)
            break;
    }
    return set_shell_order(rule, SHELL_ORDERS[needed], needed % 2 == 0);
}

/* Low orders agree on a kernel that is plain but for a spot between their nodes. */
static htlr_status look_for_spots(htlr_cell_rule *rule, sample *cell) {
    const int order = LOOK_ORDERS[rule->grid.dim - 1];
    double change = 0;
    if (rule->shells.ray.count >= order)
        return HTLR_OK;
    for (int shell = 0; shell < cell->sum.count; shell++)
        cell->sum.settled[shell] = shell > 0;
    HTLR_TRY(set_shell_order(rule, order, false));
    HTLR_TRY(integrate_sample(rule, cell, &change));
    if (change > allowed_error(rule, &cell->integral))
        cell->state = ROUGH;
    return HTLR_OK;
}

static htlr_status finish_sample(htlr_cell_rule *rule, sample *cell, int scan_panels) {
    const bool once = rule->kind == BY_CONSTANT;
    if (cell->state == SMOOTH && !rule->kernel.radial) {
        const htlr_star star = cell_at(rule, cell->centre);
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
    return integrate_rough(rule, cell->centre, CLOSE_SCAN, &cell->integral, &rule->setup_cost);
}

/* ---- A rule for all the cells ---- */

static htlr_status read_sentinel(htlr_cell_rule *rule, const htlr_sentinel *sentinel,
                                 const double *centre, double *reading) {
    rule->setup_cost += (int64_t)sentinel->count * rule->cell.ray_count;
    return htlr_sentinel_read(&rule->kernel, sentinel, &rule->cell, 1, centre, reading);
}

/* The shortest that is quiet on the smooth samples, or else the quietest. */
static htlr_status choose_sentinel(htlr_cell_rule *rule, const samples *cells) {
    const int forms = htlr_sentinel_forms(rule->grid.dim);
    rule->usual_reading = INFINITY;
    for (int i = 0; i < COUNT(SENTINEL_ORDERS) * forms && rule->usual_reading > 0; i++) {
        htlr_sentinel sentinel;
        double loudest = 0;
        htlr_sentinel_fill(rule->grid.dim, i % forms, SENTINEL_ORDERS[i / forms], &sentinel);
        for (const sample *cell = cells->at; cell < cells->at + cells->count; cell++) {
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

static bool is_alarming(const htlr_cell_rule *rule, double reading, const htlr_integral *integral) {
    return reading > fmax(rule->usual_reading, htlr_goal_error(rule->goal, integral));
}

static htlr_status matches_samples(htlr_cell_rule *rule, const product *trial, const samples *cells,
                                   bool *matches) {
    *matches = true;
    for (const sample *cell = cells->at; cell < cells->at + cells->count && *matches; cell++) {
        htlr_integral integral;
        if (cell->state != SMOOTH)
            continue;
        HTLR_TRY(htlr_integrate_pyramids(&rule->kernel, &trial->face, &trial->ray, 1, cell->centre,
                                         &integral));
        rule->setup_cost += trial->face.count * trial->ray.count;
        *matches = htlr_integral_distance(&integral, &cell->integral) <=
                   allowed_error(rule, &cell->integral);
    }
    return HTLR_OK;
}

/* Takes the face rule with the shortest ray rule that will do, if that beats the rule in hand. */
static htlr_status try_face(htlr_cell_rule *rule, int order, const samples *cells) {
    product trial = {.face_order = order, .sentinel = rule->usual.sentinel};
    HTLR_TRY(htlr_face_rule_create(&rule->kernel, cell_sides(rule), order, false, &rule->arena,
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

static htlr_status choose_products(htlr_cell_rule *rule, const samples *cells) {
    const int dim = rule->grid.dim;
    const product *usual = &rule->usual;
    rule->kind = BY_SHELLS;
    rule->cost = shell_cost(rule, cells);
    for (int i = 0; i < COUNT(FACE_ORDERS); i++)
        if (htlr_face_rule_size(&rule->kernel, cell_sides(rule), FACE_ORDERS[i]) < rule->cost)
            HTLR_TRY(try_face(rule, FACE_ORDERS[i], cells));
    rule->cost += (int64_t)usual->sentinel.count * rule->cell.ray_count;
    if (rule->kind != BY_PRODUCT)
        return HTLR_OK;
    const int order = (int)htlr_min(2 * usual->sentinel.order + 1, HTLR_MAX_SENTINEL_ORDER);
    htlr_sentinel_fill(dim, rule->sentinel_form, order, &rule->finer.sentinel);
    htlr_ray_rule_fill(dim, (int)htlr_max(2 * usual->ray.count, order), false, usual->ray_power, 0,
                       1, &rule->finer.ray);
    return htlr_face_rule_create(&rule->kernel, cell_sides(rule), 2 * usual->face_order + 4, false,
                                 &rule->arena, &rule->finer.face);
}

/* For a cell at which the first sentinel raised the alarm. */
static htlr_status integrate_unusual(const htlr_cell_rule *rule, const double *centre,
                                     htlr_integral *integral, int64_t *evaluations) {
    const product *finer = &rule->finer;
    if (rule->kind == BY_PRODUCT) {
        double reading = 0;
        HTLR_TRY(
            htlr_sentinel_read(&rule->kernel, &finer->sentinel, &rule->cell, 1, centre, &reading));
        *evaluations += (int64_t)finer->sentinel.count * rule->cell.ray_count;
        if (!is_alarming(rule, reading, integral)) {
            *evaluations += finer->face.count * finer->ray.count;
            return htlr_integrate_pyramids(&rule->kernel, &finer->face, &finer->ray, 1, centre,
                                           integral);
        }
    }
    return integrate_rough(rule, centre, rule->scan_panels, integral, evaluations);
}

/* At most CELLS_AT_ONCE. Adds the `evaluations` that are beyond the rule's cost. */
static htlr_status apply_rule(const htlr_cell_rule *rule, int count, const double *centres,
                              htlr_integral *integrals, int64_t *evaluations) {
    const htlr_kernel *kernel = &rule->kernel;
    double readings[CELLS_AT_ONCE] = {0};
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
        else if (rule->kind == BY_CONES || is_alarming(rule, readings[i], &integrals[i]))
            HTLR_TRY(integrate_unusual(rule, centres + 3 * i, &integrals[i], evaluations));
    }
    return HTLR_OK;
}

/* Where the rule gets a rough sample wrong, the sentinel or the quick scan is blind to its feature.
 */
static htlr_status check_rough_samples(htlr_cell_rule *rule, const samples *cells) {
    for (const sample *cell = cells->at; cell < cells->at + cells->count; cell++)
        while (cell->state == ROUGH && rule->scan_panels == QUICK_SCAN) {
            htlr_integral integral = {0};
            HTLR_TRY(apply_rule(rule, 1, cell->centre, &integral, &rule->setup_cost));
            if (htlr_integral_distance(&integral, &cell->integral) <=
                2 * htlr_goal_error(rule->goal, &cell->integral) + cell->integral.error)
                break;
            rule->scan_panels = rule->kind == BY_CONES ? CLOSE_SCAN : QUICK_SCAN;
            rule->kind = BY_CONES;
            rule->cost = 0;
        }
    return HTLR_OK;
}

/* ---- The reduced rule ---- */

/* Whether the full rule would do without the cones. */
static htlr_status is_smooth(void *context, const double *centre, bool *smooth) {
    htlr_cell_rule *rule = context;
    const htlr_sentinel *sentinels[] = {&rule->usual.sentinel, &rule->finer.sentinel};
    htlr_integral estimate = {0};
    HTLR_TRY(look_inside(rule, centre, &estimate.value[0]));
    *smooth = false;
    for (int i = 0; i < (rule->kind == BY_PRODUCT ? 2 : 1) && !*smooth; i++) {
        double reading = 0;
        HTLR_TRY(read_sentinel(rule, sentinels[i], centre, &reading));
        *smooth = !is_alarming(rule, reading, &estimate);
    }
    return HTLR_OK;
}

static htlr_status integrate_closely(void *context, const double *centre, htlr_integral *integral) {
    htlr_cell_rule *rule = context;
    const product *finer = &rule->finer;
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

static bool repays_training(const htlr_cell_rule *rule, const samples *cells) {
    const int64_t closely =
        rule->kind == BY_PRODUCT ? rule->finer.face.count * rule->finer.ray.count : rule->cost;
    const int64_t training =
        (int64_t)cells->surveyed * HTLR_REDUCED_CANDIDATES + USUAL_BASIS * closely;
    return rule->kind != BY_CONES && rule->allowance > 0 &&
           count_cells(&rule->grid) * (double)rule->cost > 4 * (double)training;
}

/* The rule is dropped if it accepts a sample, smooth or rough, and gets it wrong. */
static htlr_status reduce_rule(htlr_cell_rule *rule, const samples *cells) {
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
    for (const sample *cell = cells->at; cell < cells->at + cells->count && rule->reduced.count;
         cell++) {
        htlr_integral integral;
        bool accepted = false;
        HTLR_TRY(htlr_reduced_rule_apply(&rule->kernel, &rule->reduced, 1, cell->centre, &integral,
                                         &accepted));
        if (accepted && htlr_integral_distance(&integral, &cell->integral) >
                            fmax(2 * allowed_error(rule, &cell->integral),
                                 htlr_goal_error(rule->goal, &cell->integral)))
            rule->reduced.count = 0;
    }
    return HTLR_OK;
}

/* At most CELLS_AT_ONCE. Adds the `evaluations` that are beyond the reduced rule's. */
static htlr_status apply_reduced(const htlr_cell_rule *rule, int count, const double *centres,
                                 htlr_integral *integrals, int64_t *evaluations) {
    bool accepted[CELLS_AT_ONCE];
    HTLR_TRY(htlr_reduced_rule_apply(&rule->kernel, &rule->reduced, count, centres, integrals,
                                     accepted));
    for (int i = 0; i < count; i++)
        if (!accepted[i]) {
            *evaluations += rule->cost;
            HTLR_TRY(apply_rule(rule, 1, centres + 3 * i, &integrals[i], evaluations));
        }
    return HTLR_OK;
}

/* ---- The interface ---- */

static htlr_status choose_rule(htlr_cell_rule *rule, samples *cells) {
    HTLR_TRY(choose_samples(rule, cells));
    HTLR_TRY(settle_samples(rule, cells));
    for (int s = 0; s < cells->count; s++)
        HTLR_TRY(finish_sample(rule, &cells->at[s],
                               s == 0 || s == cells->count - 1 ? CLOSE_SCAN : QUICK_SCAN));
    rule->constant = cells->at[0].integral;
    if (rule->kind == BY_CONSTANT)
        return HTLR_OK;
    if (count_samples(cells, SMOOTH)) {
        HTLR_TRY(choose_sentinel(rule, cells));
        HTLR_TRY(choose_products(rule, cells));
    }
    HTLR_TRY(check_rough_samples(rule, cells));
    return repays_training(rule, cells) ? reduce_rule(rule, cells) : HTLR_OK;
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
    describe_cell(grid->dim, cell_sides(made), &made->cell);
    made->allowance = allowance;
    made->shells.allowance = invariant ? 0 : allowance;
    made->shells.narrowest = made->cell.narrowest;
    made->goal = htlr_goal_for(kernel, made->shells.allowance);
    made->scan_panels = QUICK_SCAN;
    made->rough_cost = HTLR_TAKE(&made->arena, 1, int64_t);

    samples *cells = HTLR_TAKE(&made->arena, 1, samples);
    htlr_status status = made->arena.status;
    if (status == HTLR_OK && made->kind != BY_CALLBACK)
        status = htlr_kernel_is_matrix(kernel) ? choose_parts(made) : choose_rule(made, cells);
    htlr_arena_drop(&made->arena, cells);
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
    double x[3 * CELLS_AT_ONCE];
    if (htlr_has_given_diagonal(kernel))
        return kernel->rule->diagonal(kernel->rule, count, centres, values);
    for (int k = 0; k < kernel->dim; k++)
        for (int i = 0; i < count; i++)
            x[k * count + i] = centres[3 * i + k];
    const int code =
        kernel->diagonal(kernel->context, kernel->dim, count, x, cell_sides(rule), values);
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
    double centres[3 * CELLS_AT_ONCE] = {0};
    htlr_integral integrals[CELLS_AT_ONCE];
    int64_t evaluations = 0;
    for (int i = 0; i < count; i++)
        find_centre(&rule->grid, cells[i], centres + 3 * i);
    if (rule->kind == BY_CALLBACK)
        return ask_callback(rule, count, centres, values);
    for (int64_t part = 0, parts = count_parts(rule); part < parts; part++) {
        double own[2 * CELLS_AT_ONCE];
        HTLR_TRY(integrate_cells(rule->parts[part], count, cells, own));
        for (int64_t i = 0; i < count; i++)
            memcpy(values + (i * parts + part) * reals, own + i * reals, reals * sizeof *own);
    }
    if (rule->kind == BY_PARTS)
        return HTLR_OK;
    HTLR_TRY((rule->reduced.count ? apply_reduced : apply_rule)(rule, count, centres, integrals,
                                                                &evaluations));
#pragma omp atomic
    *rule->rough_cost += evaluations;
    for (int i = 0; i < count; i++)
        memcpy(values + i * reals, integrals[i].value, (size_t)reals * sizeof *values);
    return HTLR_OK;
}

htlr_status htlr_cell_integrals(const htlr_cell_rule *rule, int64_t count, const htlr_index *cells,
                                double *values) {
    for (int64_t first = 0; first < count; first += CELLS_AT_ONCE)
        HTLR_TRY(integrate_cells(rule, (int)htlr_min(CELLS_AT_ONCE, count - first), cells + first,
                                 values + first * htlr_kernel_planes(&rule->kernel)));
    return HTLR_OK;
}
