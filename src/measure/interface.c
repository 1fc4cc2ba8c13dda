#include "measure/interface.h"

#include <math.h>

#include "base/numbers.h"
#include "cell/line.h"
#include "measure/sampler.h"

enum { LINES = 5, PANELS = 7, MAX_SPLITS = 16, SEED = 0x1face };

/* In cells. A flaw at the same place with both is an interface. */
static const double LEADS[] = {0.7, 1.3};

/* One `end` of a pair runs along a line of cells, and the other runs ahead of it. */
typedef struct track {
    htlr_sampler sampler;
    htlr_index start;
    int axis, end;
    double lead;
} track;

/* Unequal weights keep the planes' jumps from cancelling. */
static htlr_status along_track(void *context, int count, const double *z, htlr_integral *values) {
    track *t = context;
    const int64_t planes = htlr_planes(t->sampler.builder->shape);
    double pairs[2 * HTLR_AXES * HTLR_LINE_BATCH] = {0};
    for (int k = 0; k < 2 * HTLR_AXES; k++)
        for (int i = 0; i < count; i++)
            pairs[k * count + i] =
                k % HTLR_AXES != t->axis ? 0 : z[i] + (k / HTLR_AXES == t->end ? 0 : t->lead);
    HTLR_TRY(htlr_sample_pairs(&t->sampler, 1, &t->start, count, pairs));
    for (int64_t i = 0; i < count; i++) {
        values[i] = (htlr_integral){0};
        for (int64_t plane = 0; plane < planes; plane++) {
            const double value = t->sampler.tensor.values[i * planes + plane];
            values[i].value[plane % 2] += value * sqrt((double)plane + 1);
            values[i].magnitude += fabs(value);
        }
    }
    return HTLR_OK;
}

static bool share_a_flaw(const htlr_flaws *a, const htlr_flaws *b) {
    for (int i = 0; i < a->count; i++)
        for (int j = 0; j < b->count; j++)
            if (a->at[i] <= b->at[j] + b->widths[j] && b->at[j] <= a->at[i] + a->widths[i])
                return true;
    return false;
}

static htlr_status search_track(track *t, htlr_line *line, bool *found) {
    const double length = (double)t->sampler.builder->grid.cells[t->axis] - 1 - LEADS[1];
    double breaks[PANELS + 1];
    htlr_flaws flaws[2] = {0};
    for (int i = 0; i <= PANELS; i++)
        breaks[i] = length * i / PANELS;
    for (int i = 0; i < 2 && length > 0 && (!i || flaws[0].count); i++) {
        htlr_integral integral;
        t->lead = LEADS[i];
        HTLR_TRY(htlr_integrate_line(line, PANELS + 1, breaks, NULL, &integral));
        flaws[i] = line->flaws;
    }
    *found = share_a_flaw(&flaws[0], &flaws[1]);
    return HTLR_OK;
}

/* The lines along an axis take each of LINES slabs across the others once. */
htlr_status htlr_find_interface(htlr_builder *builder, bool *found) {
    track t = {.sampler = htlr_sampler_for(builder)};
    htlr_panel_rule rule;
    htlr_panel_rule_fill(HTLR_MAX_PANEL_ORDER, &rule);
    htlr_line line = {.integrand = along_track,
                      .context = &t,
                      .rule = &rule,
                      .relative = builder->method.tolerance / PANELS,
                      .max_splits = MAX_SPLITS,
                      .arena = &t.sampler.arena};
    htlr_status status = HTLR_OK;
    *found = false;
    for (int i = 0; i < 2 * HTLR_AXES * LINES && status == HTLR_OK && !*found; i++) {
        const int number = i / (2 * HTLR_AXES);
        t.end = i % 2;
        t.axis = i / 2 % HTLR_AXES;
        for (int k = 1; k < HTLR_AXES; k++) {
            const int axis = (t.axis + k) % HTLR_AXES, slab = (LINES / 2 + k * number) % LINES;
            const double at = (slab + htlr_random_uniform(SEED + k, i)) / LINES;
            t.start.at[axis] = (int64_t)(at * (double)builder->grid.cells[axis]);
        }
        t.start.at[t.axis] = 0;
        status = search_track(&t, &line, found);
    }
    htlr_sampler_release(&t.sampler, builder);
    return status;
}
