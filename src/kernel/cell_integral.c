/* A few sample cells are integrated by shells of rising order, until two orders agree. That is the
 * answer for a translation-invariant kernel. For another, the cheapest product rule that matches
 * every sample serves all the cells; if none does, the shells do. */
#include "kernel/cell_integral.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "kernel/shells.h"

enum { MAX_SAMPLES = 12, INNER_SAMPLES = 4, CELLS_AT_ONCE = 128, SAMPLE_SEED = 0xce11 };

static const double PRECISION = 1e-12;
static const double MAX_EVALUATIONS = 1e8; /* in raising the order for all the samples */

static const int SHELL_ORDERS[] = {4, 7, 11, 15, 22, 32, 48, 68, HTLR_MAX_GAUSS_ORDER};
static const int FACE_ORDERS[] = {1, 2, 3, 4, 6, 8, 10, 13};
static const int RAY_ORDERS[] = {1, 2, 3, 4, 6, 8, 12, 16, 24};
/* t = s suits powers of r, t = s^2 half powers, and t = s^4 logarithms. */
static const int RAY_POWERS[] = {1, 2, 4};

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

struct htlr_cell_rule {
    htlr_kernel kernel;
    htlr_grid grid;
    htlr_arena arena;
    enum { BY_CALLBACK, BY_CONSTANT, BY_PRODUCT, BY_SHELLS } kind;
    double constant[2];
    htlr_face_rule face;
    htlr_ray_rule ray;
    htlr_shell_rule shells;
    int64_t setup_cost, cost;
};

typedef struct samples {
    int count;
    double centres[MAX_SAMPLES][3];
    htlr_shell_sum sums[MAX_SAMPLES];
    double errors[MAX_SAMPLES];
} samples;

static const double *cell_sides(const htlr_cell_rule *rule) {
    return rule->grid.step + htlr_grid_first_axis(&rule->grid);
}

static void find_centre(const htlr_grid *grid, htlr_index cell, double *centre) {
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < 3; k++, axis++)
        centre[k] = axis < HTLR_AXES ? htlr_grid_coordinate(grid, axis, (double)cell.at[axis]) : 0;
}

/* The corners and some cells between them. An invariant kernel is taken about the origin, where
 * the coordinates resolve any distance. */
static void choose_samples(const htlr_cell_rule *rule, samples *chosen) {
    const htlr_grid *grid = &rule->grid;
    *chosen = (samples){.count = 1};
    if (htlr_kernel_is(&rule->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT))
        return;
    const int corners = 1 << grid->dim;
    chosen->count = corners + INNER_SAMPLES;
    for (int s = 0; s < chosen->count; s++) {
        htlr_index cell;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const uint64_t bits = htlr_random_bits(SAMPLE_SEED, HTLR_AXES * s + axis);
            cell.at[axis] = s < corners
                                ? (s >> (HTLR_AXES - 1 - axis) & 1) * (grid->cells[axis] - 1)
                                : (int64_t)(bits % (uint64_t)grid->cells[axis]);
        }
        find_centre(grid, cell, chosen->centres[s]);
    }
}

static double distance(const htlr_integral *a, const htlr_integral *b) {
    return hypot(a->value[0] - b->value[0], a->value[1] - b->value[1]);
}

/* Half of the allowance is kept for the cells between the samples. */
static double allowed_error(const htlr_cell_rule *rule, const htlr_shell_sum *sum) {
    const double size = hypot(sum->integral.value[0], sum->integral.value[1]);
    const double floor = PRECISION * fmax(size / 2, sum->integral.magnitude / 100);
    return fmax(rule->shells.allowance / 2, fmax(floor, 2 * sum->noise));
}

/* `settled` says whether every sample is near enough to its former value. */
static htlr_status integrate_samples(htlr_cell_rule *rule, int order, samples *cells,
                                     bool *settled) {
    htlr_arena_drop(&rule->arena, rule->shells.face.points);
    rule->shells.order = order;
    HTLR_TRY(htlr_face_rule_create(&rule->kernel, cell_sides(rule), order, &rule->arena,
                                   &rule->shells.face));
    *settled = true;
    rule->cost = 0;
    for (int s = 0; s < cells->count; s++) {
        const htlr_integral former = cells->sums[s].integral;
        HTLR_TRY(htlr_integrate_shells(&rule->kernel, &rule->shells, cells->centres[s],
                                       &cells->sums[s]));
        cells->errors[s] = distance(&former, &cells->sums[s].integral);
        *settled = *settled && cells->errors[s] <= allowed_error(rule, &cells->sums[s]);
        rule->setup_cost += cells->sums[s].evaluations;
        rule->cost = htlr_max(rule->cost, cells->sums[s].evaluations);
    }
    return HTLR_OK;
}

/* A kernel with a jump or a kink inside the cell may leave the orders unsettled. With no
 * allowance, nothing was promised, and the last order stands. */
static htlr_status settle_samples(htlr_cell_rule *rule, samples *cells) {
    const double growth = pow(1.5, rule->grid.dim);
    for (int i = 0; i < COUNT(SHELL_ORDERS); i++) {
        bool settled = false;
        HTLR_TRY(integrate_samples(rule, SHELL_ORDERS[i], cells, &settled));
        if (settled && i > 0)
            return HTLR_OK;
        if (i > 1 && growth * (double)rule->cost * cells->count > MAX_EVALUATIONS)
            break;
    }
    for (int s = 0; s < cells->count && rule->shells.allowance > 0; s++) {
        const double magnitude = cells->sums[s].integral.magnitude;
        if (cells->errors[s] > fmax(4 * allowed_error(rule, &cells->sums[s]), 1e-10 * magnitude))
            return HTLR_FAIL(HTLR_ERROR_ACCURACY,
                             "the tolerance is out of reach: the kernel is so rough within a cell "
                             "that its integral there reached only %.1e; refine the grid, loosen "
                             "the tolerance, or give the diagonal with a callback of its own",
                             cells->errors[s] / magnitude);
    }
    return HTLR_OK;
}

static htlr_status matches_samples(htlr_cell_rule *rule, const htlr_face_rule *face,
                                   const htlr_ray_rule *ray, const samples *cells, bool *matches) {
    *matches = true;
    for (int s = 0; s < cells->count && *matches; s++) {
        htlr_integral integral;
        HTLR_TRY(
            htlr_integrate_pyramids(&rule->kernel, face, ray, 1, cells->centres[s], &integral));
        rule->setup_cost += face->count * ray->count;
        *matches =
            distance(&integral, &cells->sums[s].integral) <= allowed_error(rule, &cells->sums[s]);
    }
    return HTLR_OK;
}

/* Takes the face rule with the shortest ray rule that will do, if that beats the rule in hand. */
static htlr_status try_face(htlr_cell_rule *rule, const htlr_face_rule *face,
                            const samples *cells) {
    for (int i = 0; i < COUNT(RAY_ORDERS); i++)
        for (int p = 0; p < COUNT(RAY_POWERS) && face->count * RAY_ORDERS[i] < rule->cost; p++) {
            htlr_ray_rule ray;
            bool matches = false;
            htlr_ray_rule_fill(rule->grid.dim, RAY_ORDERS[i], RAY_POWERS[p], 0, 1, &ray);
            HTLR_TRY(matches_samples(rule, face, &ray, cells, &matches));
            if (matches) {
                rule->kind = BY_PRODUCT;
                rule->face = *face;
                rule->ray = ray;
                rule->cost = face->count * ray.count;
            }
        }
    return HTLR_OK;
}

static htlr_status choose_rule(htlr_cell_rule *rule) {
    samples cells;
    choose_samples(rule, &cells);
    HTLR_TRY(settle_samples(rule, &cells));
    if (htlr_kernel_is(&rule->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT)) {
        rule->kind = BY_CONSTANT;
        rule->constant[0] = cells.sums[0].integral.value[0];
        rule->constant[1] = cells.sums[0].integral.value[1];
        rule->cost = 0;
        return HTLR_OK;
    }
    rule->kind = BY_SHELLS;
    for (int i = 0; i < COUNT(FACE_ORDERS); i++) {
        htlr_face_rule face;
        if (htlr_face_rule_size(&rule->kernel, cell_sides(rule), FACE_ORDERS[i]) >= rule->cost)
            break;
        HTLR_TRY(htlr_face_rule_create(&rule->kernel, cell_sides(rule), FACE_ORDERS[i],
                                       &rule->arena, &face));
        HTLR_TRY(try_face(rule, &face, &cells));
    }
    return HTLR_OK;
}

htlr_status htlr_cell_rule_create(const htlr_kernel *kernel, const htlr_grid *grid,
                                  double allowance, htlr_cell_rule **rule) {
    htlr_cell_rule *made = *rule = calloc(1, sizeof *made);
    if (!made)
        return HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory");
    made->kernel = *kernel;
    made->grid = *grid;
    made->kind = BY_CALLBACK;
    made->shells.allowance = allowance;
    made->shells.narrowest = INFINITY;
    for (int k = 0; k < grid->dim; k++)
        made->shells.narrowest = fmin(made->shells.narrowest, cell_sides(made)[k]);

    const htlr_status status = kernel->diagonal ? HTLR_OK : choose_rule(made);
    if (status != HTLR_OK) {
        htlr_cell_rule_destroy(made);
        *rule = NULL;
    }
    return status;
}

void htlr_cell_rule_destroy(htlr_cell_rule *rule) {
    if (rule)
        htlr_arena_release(&rule->arena);
    free(rule);
}

int64_t htlr_cell_rule_setup_cost(const htlr_cell_rule *rule) {
    return rule->setup_cost;
}

int64_t htlr_cell_rule_cost(const htlr_cell_rule *rule) {
    return rule->cost;
}

static htlr_status ask_callback(const htlr_cell_rule *rule, int count, const double *centres,
                                double *values) {
    const htlr_kernel *kernel = &rule->kernel;
    const int reals = htlr_kernel_reals(kernel);
    double x[3 * CELLS_AT_ONCE];
    for (int k = 0; k < kernel->dim; k++)
        for (int i = 0; i < count; i++)
            x[k * count + i] = centres[3 * i + k];
    const int code =
        kernel->diagonal(kernel->context, kernel->dim, count, x, cell_sides(rule), values);
    if (code)
        return HTLR_FAIL(HTLR_ERROR_KERNEL, "the diagonal callback failed, returning %d", code);
    for (int i = 0; i < count * reals; i++)
        if (!isfinite(values[i])) {
            const htlr_point_text point = htlr_describe_point(kernel->dim, count, x, i / reals);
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
    for (int i = 0; i < count; i++)
        find_centre(&rule->grid, cells[i], centres + 3 * i);
    if (rule->kind == BY_CALLBACK)
        return ask_callback(rule, count, centres, values);
    if (rule->kind == BY_PRODUCT)
        HTLR_TRY(htlr_integrate_pyramids(&rule->kernel, &rule->face, &rule->ray, count, centres,
                                         integrals));
    for (int i = 0; i < count; i++) {
        htlr_shell_sum sum = {.integral = {{rule->constant[0], rule->constant[1]}, 0}};
        if (rule->kind == BY_PRODUCT)
            sum.integral = integrals[i];
        if (rule->kind == BY_SHELLS)
            HTLR_TRY(htlr_integrate_shells(&rule->kernel, &rule->shells, centres + 3 * i, &sum));
        for (int part = 0; part < reals; part++)
            values[i * reals + part] = sum.integral.value[part];
    }
    return HTLR_OK;
}

htlr_status htlr_cell_integrals(const htlr_cell_rule *rule, int64_t count, const htlr_index *cells,
                                double *values) {
    for (int64_t first = 0; first < count; first += CELLS_AT_ONCE)
        HTLR_TRY(integrate_cells(rule, (int)htlr_min(CELLS_AT_ONCE, count - first), cells + first,
                                 values + first * htlr_kernel_reals(&rule->kernel)));
    return HTLR_OK;
}
