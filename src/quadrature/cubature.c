#include "quadrature/cubature.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "simd/simd.h"

enum { CALL = 256 }; /* in values */

typedef struct axis_rule {
    int count;
    double nodes[HTLR_MAX_PAIR_ORDER + 1], weights[HTLR_MAX_PAIR_ORDER + 1];
    double tilts[HTLR_MAX_PAIR_ORDER + 1]; /* the factors of the moment */
} axis_rule;

static const double ORIGIN[3 * HTLR_BATCH_POINTS];

void htlr_cubature_begin(const htlr_kernel *kernel, const htlr_pair_table *table,
                         htlr_cubature *c) {
    c->kernel = kernel;
    c->table = table;
    c->planes = htlr_kernel_planes(kernel);
    c->room =
        (int)htlr_min(HTLR_BATCH_POINTS, HTLR_BATCH_VALUES / c->planes) / HTLR_LANES * HTLR_LANES;
    c->count = c->sum_count = 0;
    c->cost = 0;
}

static void add_up(int planes, int count, const double *weights, const double *tilts,
                   const double *values, double *sum) {
    for (int plane = 0; plane < planes; plane++) {
        double even = 0, odd = 0, size = 0, moment = 0;
        for (int i = 0; i < count; i += 2) {
            const double first = weights[i] * values[i * planes + plane];
            const double second =
                i + 1 < count ? weights[i + 1] * values[(i + 1) * planes + plane] : 0;
            even += first;
            odd += second;
            size += fabs(first) + fabs(second);
            moment += first * tilts[i] + second * tilts[i + (i + 1 < count)];
        }
        sum[plane] += even + odd;
        sum[planes] += size;
        sum[planes + 1 + plane] += moment;
    }
}

/* A batch is padded to whole vectors, since the remainder of a kernel's loop may round differently.
 */
htlr_status htlr_cubature_flush(htlr_cubature *c) {
    double values[HTLR_BATCH_VALUES];
    for (; c->count % HTLR_LANES; c->count++)
        for (int k = 0; k < c->kernel->dim; k++)
            c->x[k * c->room + c->count] = c->x[k * c->room];
    for (int k = 1; k < c->kernel->dim; k++)
        memmove(c->x + k * c->count, c->x + k * c->room, c->count * sizeof *c->x);
    HTLR_TRY(htlr_kernel_evaluate(c->kernel, c->count, c->x, ORIGIN, values));
    for (int i = 0, first = 0; i < c->sum_count; first = c->sums[i++].end)
        add_up(c->planes, c->sums[i].end - first, c->weights + first, c->tilts + first,
               values + first * c->planes, c->sums[i].sum);
    c->cost += c->count + CALL;
    c->count = c->sum_count = 0;
    return HTLR_OK;
}

static const htlr_pair *pair_of(const htlr_cubature *c, const htlr_box *box, int k) {
    return &c->table->pairs[box->spans[k].tent][box->orders[k] - 1];
}

static void make_rule(const htlr_cubature *c, const htlr_box *box, int k, int closed,
                      axis_rule *rule) {
    const htlr_box_axis *span = &box->spans[k];
    const htlr_pair *pair = pair_of(c, box, k);
    const double length = span->ends[1] - span->ends[0];
    rule->count = box->orders[k] + closed;
    for (int i = 0; i < rule->count; i++) {
        const double part = 0.5 + 0.5 * pair->nodes[closed][i];
        const double weight = (1 - part) * span->weights[0] + part * span->weights[1];
        rule->nodes[i] = (span->ends[0] + part * length) * box->steps[k];
        rule->tilts[i] = pair->nodes[closed][i] * (1 - 0.37 * k);
        rule->weights[i] = pair->weights[closed][i] * (span->tent ? 1 : weight * length);
    }
}

/* `rules` are by axis, and the line runs along the last. */
static void add_line(htlr_cubature *c, const htlr_box *box, const axis_rule rules[3], int i,
                     int j) {
    const int dim = c->kernel->dim, count = rules[2].count;
    const double outer = rules[0].weights[i] * rules[1].weights[j];
    double *x = c->x + c->count, *weights = c->weights + c->count;
    for (int n = 0; n < count; n++) {
        x[n] = rules[0].nodes[i];
        x[(dim > 2) * c->room + n] = rules[1].nodes[j];
        x[(dim - 1) * c->room + n] = rules[2].nodes[n];
        weights[n] = outer * rules[2].weights[n];
        c->tilts[c->count + n] = rules[0].tilts[i] + rules[1].tilts[j] + rules[2].tilts[n];
    }
    for (int n = 0; box->log_unit != 0 && n < count; n++)
        weights[n] *= log2(hypot(hypot(rules[0].nodes[i], rules[1].nodes[j]), rules[2].nodes[n]) /
                           box->log_unit);
    c->count += count;
}

/* A rule that does not fit starts a batch, so its rounding does not depend on its company. */
htlr_status htlr_cubature_add(htlr_cubature *c, const htlr_box *box, unsigned closed, double *sum) {
    axis_rule rules[3];
    for (int axis = 0, k = c->kernel->dim - 3; axis < 3; axis++, k++)
        if (k < 0)
            rules[axis] = (axis_rule){1, {0}, {1}, {0}};
        else
            make_rule(c, box, k, (int)(closed >> k & 1), &rules[axis]);
    memset(sum, 0, htlr_rule_sums(c->planes) * sizeof *sum);
    if (c->count + rules[0].count * rules[1].count * rules[2].count > c->room ||
        c->sum_count == HTLR_BATCH_SUMS)
        HTLR_TRY(htlr_cubature_flush(c));
    c->sum_count++;
    for (int i = 0; i < rules[0].count; i++)
        for (int j = 0; j < rules[1].count; j++) {
            if (c->count + rules[2].count > c->room) {
                HTLR_TRY(htlr_cubature_flush(c));
                c->sum_count = 1;
            }
            add_line(c, box, rules, i, j);
            c->sums[c->sum_count - 1].end = c->count;
            c->sums[c->sum_count - 1].sum = sum;
        }
    return HTLR_OK;
}

/* Two short rules may agree by chance across a jump, but hardly on the moment too. For a smooth
 * kernel that is one degree less exact, so the square of its error is below the value's. */
double htlr_cubature_blend(const htlr_cubature *c, const htlr_box *box, const double *open,
                           const double *closed, double *value, double *error) {
    const double magnitude = fmax(open[c->planes], closed[c->planes]);
    double blend = 0, size = 0, moment = 0;
    for (int k = 0; k < c->kernel->dim; k++)
        blend += pair_of(c, box, k)->blend / c->kernel->dim;
    for (int plane = 0; plane < c->planes; plane++) {
        error[plane] = blend * (closed[plane] - open[plane]);
        value[plane] = open[plane] + error[plane];
        size += fabs(error[plane]);
        moment += fabs(closed[c->planes + 1 + plane] - open[c->planes + 1 + plane]);
    }
    return size + (magnitude > 0 ? moment * (moment / magnitude) : 0);
}
