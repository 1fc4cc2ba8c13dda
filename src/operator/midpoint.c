/* The sum and the integral are both products of rules along the axes. Within NEAR cells of the
 * middle one, the sum's rule takes the centres. Everywhere else a rule is Gauss's, on pieces that
 * double in length away from x. */
#include "operator/midpoint.h"

#include <math.h>

#include "kernel/gauss.h"

/* Either way there are at most HALVINGS + 1 pieces in the middle cell, and 50 beyond it. */
enum { NEAR = 3, ORDER = 3, HALVINGS = 12, MAX_NODES = 2 * ORDER * (HALVINGS + 52), BATCH = 512 };

/* In cells, from the centre of the middle one. */
typedef struct rule {
    int count;
    double nodes[MAX_NODES], weights[MAX_NODES];
} rule;

typedef struct row {
    double others[HTLR_MAX_PLANES]; /* of k, without the middle cell */
    double magnitude;               /* of |k| */
} row;

static void add_node(rule *r, double node, double weight) {
    r->nodes[r->count] = node;
    r->weights[r->count++] = weight;
}

static void add_piece(rule *r, double from, double to) {
    double nodes[ORDER], weights[ORDER];
    htlr_gauss_legendre(ORDER, nodes, weights);
    for (int i = 0; i < ORDER; i++)
        add_node(r, from + (to - from) * nodes[i], fabs(to - from) * weights[i]);
}

/* The `cells` on one side of the middle cell. */
static void add_side(rule *r, bool centres, int sign, int64_t cells) {
    for (int64_t done = 0; done < cells;) {
        const int64_t end = 2 * done + 1 < cells ? 2 * done + 1 : cells;
        if (centres && end <= NEAR)
            for (int64_t cell = done + 1; cell <= end; cell++)
                add_node(r, (double)(sign * cell), 1);
        else
            add_piece(r, sign * ((double)done + 0.5), sign * ((double)end + 0.5));
        done = end;
    }
}

/* Neighbours across the cell's `shortest` side see k change over that distance along any axis. */
static void make_rule(const htlr_grid *grid, int axis, bool centres, double shortest, rule *r) {
    const int64_t cells = grid->cells[axis];
    r->count = 0;
    if (centres || axis < htlr_grid_first_axis(grid)) {
        add_node(r, 0, 1);
    } else {
        const int halvings = (int)fmin(HALVINGS, ceil(log2(grid->step[axis] / shortest)));
        for (int piece = 0; piece <= halvings; piece++) {
            const double outer = ldexp(0.5, -piece), inner = piece < halvings ? outer / 2 : 0;
            add_piece(r, inner, outer);
            add_piece(r, -inner, -outer);
        }
    }
    add_side(r, centres, -1, cells / 2);
    add_side(r, centres, 1, (cells - 1) / 2);
}

/* Adds the nodes first, ..., first + count - 1 of the product of the rules. */
static htlr_status add_batch(const htlr_grid *grid, const htlr_kernel *kernel, const rule *rules,
                             int64_t first, int count, row *sums) {
    const htlr_region nodes = {.upper = {rules[0].count, rules[1].count, rules[2].count}};
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    const int planes = htlr_planes(shape);
    const bool invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    double x[HTLR_AXES * BATCH], y[HTLR_AXES * BATCH] = {0}, weights[BATCH], values[2 * BATCH];
    bool outside[BATCH];
    for (int i = 0; i < count; i++) {
        const htlr_index node = htlr_region_index(&nodes, first + i);
        bool apart = false;
        weights[i] = 1;
        outside[i] = false;
        for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
            const int64_t middle = grid->cells[axis] / 2;
            const double offset = rules[axis].nodes[node.at[axis]];
            x[k * count + i] = invariant ? 0 : htlr_grid_coordinate(grid, axis, (double)middle);
            y[k * count + i] = x[k * count + i] + offset * grid->step[axis];
            weights[i] *= rules[axis].weights[node.at[axis]];
            outside[i] |= fabs(offset) > 0.5;
            apart |= y[k * count + i] != x[k * count + i];
        }
        /* Far from the origin a node may round to x, where k may not be asked. */
        if (!apart) {
            y[i] += 0.25 * grid->step[htlr_grid_first_axis(grid)];
            weights[i] = 0;
        }
    }
    HTLR_TRY(htlr_kernel_sample(kernel, count, x, y, values));
    for (int i = 0; i < count; i++) {
        const double *value = values + i * planes;
        sums->magnitude +=
            weights[i] * (planes > 1 ? htlr_entry_norm(shape, value) : fabs(value[0]));
        for (int part = 0; part < planes && outside[i]; part++)
            sums->others[part] += weights[i] * value[part];
    }
    return HTLR_OK;
}

static htlr_status sum_row(const htlr_grid *grid, const htlr_kernel *kernel, bool centres,
                           row *sums) {
    rule rules[HTLR_AXES];
    double shortest = INFINITY;
    int64_t size = 1;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++)
        shortest = fmin(shortest, grid->step[axis]);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        make_rule(grid, axis, centres, shortest, &rules[axis]);
        size *= rules[axis].count;
    }
    const int batch = BATCH / htlr_numbers(htlr_kernel_shape(kernel));
    for (int64_t first = 0; first < size; first += batch)
        HTLR_TRY(add_batch(grid, kernel, rules, first,
                           size - first < batch ? (int)(size - first) : batch, sums));
    return HTLR_OK;
}

htlr_status htlr_midpoint_error(const htlr_grid *grid, const htlr_kernel *kernel, double *error) {
    row sum = {0}, integral = {0};
    HTLR_TRY(sum_row(grid, kernel, true, &sum));
    HTLR_TRY(sum_row(grid, kernel, false, &integral));
    for (int plane = 0; plane < HTLR_MAX_PLANES; plane++)
        sum.others[plane] -= integral.others[plane];
    const double ratio =
        htlr_entry_norm(htlr_kernel_shape(kernel), sum.others) / integral.magnitude;
    *error = isfinite(ratio) ? ratio : 0;
    return HTLR_OK;
}
