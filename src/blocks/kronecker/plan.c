#include "blocks/kronecker/plan.h"

#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"

htlr_kronecker htlr_product_of(const htlr_planned_product *planned, const double *taps) {
    htlr_kronecker product = {.row = planned->row, .column = planned->column};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        product.bands[axis] = (htlr_band){planned->bands[axis].kind, planned->bands[axis].reach,
                                          taps + planned->bands[axis].taps};
    memcpy(product.entry, planned->entry, sizeof product.entry);
    return product;
}

int htlr_keep_taps(int count, const double *taps, htlr_kronecker_plan *plan) {
    if (count < 1 || plan->tap_count + count > HTLR_MAX_PLAN_TAPS)
        return -1;
    memcpy(plan->taps + plan->tap_count, taps, count * sizeof *taps);
    plan->tap_count += count;
    return plan->tap_count - count;
}

static bool same_band(const htlr_planned_product *a, const htlr_planned_product *b, int axis) {
    return a->bands[axis].taps == b->bands[axis].taps;
}

/* Whether it adds to the ring of an earlier term. Those of one Gaussian are together. */
static bool joins_ring(const htlr_planned_product *terms, const htlr_planned_product *own,
                       htlr_roles roles) {
    enum { NEARBY = 32 };
    for (int64_t back = 1; back <= htlr_min(own - terms, NEARBY); back++)
        if (own[-back].row == own->row && same_band(own - back, own, roles.axes[HTLR_LINES]))
            return true;
    return false;
}

htlr_kronecker_cost htlr_terms_cost(int count, const htlr_planned_product *terms, htlr_roles roles,
                                    int reals, const htlr_region *members) {
    const htlr_planned_product *last[HTLR_MAX_SIDE] = {0}; /* on each input component */
    const bool rings = reals == 1 && htlr_region_side(members, roles.axes[HTLR_LINES]) > 1;
    htlr_kronecker_cost total = {0};
    for (const htlr_planned_product *own = terms; own < terms + count;
         last[own->column] = own, own++) {
        const htlr_planned_product *before = last[own->column];
        const int shared = !before || !same_band(before, own, roles.axes[HTLR_LAYERS])
                               ? 0
                               : 1 + same_band(before, own, roles.axes[HTLR_COLUMNS]);
        htlr_kronecker product = {0};
        for (int axis = 0; axis < HTLR_AXES; axis++)
            product.bands[axis] = (htlr_band){own->bands[axis].kind, own->bands[axis].reach, NULL};
        const htlr_kronecker_cost cost = htlr_kronecker_cost_of(
            &product, shared, roles, members,
            rings && shared < 2 && joins_ring(terms, own, roles) ? 0 : reals);
        total = (htlr_kronecker_cost){total.flops + cost.flops, total.work + cost.work};
    }
    return total;
}

/* Two products that differ in one band, and by a real factor, are one with the sum of the bands.
 * Returns whether `into` has become that. */
static bool merge(htlr_kronecker_plan *plan, int axis, htlr_planned_product *into,
                  const htlr_planned_product *other) {
    const double complex ratio =
        CMPLX(other->entry[0], other->entry[1]) / CMPLX(into->entry[0], into->entry[1]);
    htlr_planned_band *band = &into->bands[axis];
    const htlr_planned_band *added = &other->bands[axis];
    double taps[HTLR_MAX_REACH + 1] = {0};
    if (into->row != other->row || into->column != other->column || band->kind != added->kind ||
        !same_band(into, other, (axis + 1) % HTLR_AXES) ||
        !same_band(into, other, (axis + 2) % HTLR_AXES) ||
        !(fabs(cimag(ratio)) <= 1e-15 * fabs(creal(ratio)) && fabs(creal(ratio)) < 1e100) ||
        plan->tap_count > HTLR_MAX_PLAN_TAPS / 2)
        return false;
    memcpy(taps, plan->taps + band->taps, (band->reach + 1) * sizeof *taps);
    for (int k = 0; k <= added->reach; k++)
        taps[k] += creal(ratio) * plan->taps[added->taps + k];
    band->reach = (int)htlr_max(band->reach, added->reach);
    band->taps = htlr_keep_taps(band->reach + 1, taps, plan);
    return true;
}

/* Of the products from `first` on. A merged band is shared with none, so the last pass is tried
 * first. */
static void merge_products(htlr_kronecker_plan *plan, htlr_roles roles, int first) {
    const int order[] = {HTLR_LINES, HTLR_COLUMNS, HTLR_LAYERS};
    htlr_planned_product *products = plan->terms;
    int *end = &plan->term_count;
    for (int k = 0; k < HTLR_AXES; k++)
        for (int i = first; i < *end; i++)
            for (int j = *end - 1; j > i; j--)
                if (merge(plan, roles.axes[order[k]], &products[i], &products[j]))
                    products[j] = products[--*end];
}

static bool comes_before(htlr_roles roles, const htlr_planned_product *a,
                         const htlr_planned_product *b) {
    const int axis =
        roles.axes[same_band(a, b, roles.axes[HTLR_LAYERS]) ? HTLR_COLUMNS : HTLR_LAYERS];
    return a->bands[axis].taps < b->bands[axis].taps;
}

/* Brings those together that share their first passes. */
static void sort_products(htlr_roles roles, int count, htlr_planned_product *products) {
    for (int i = 1; i < count; i++) {
        const htlr_planned_product moving = products[i];
        int j = i;
        for (; j && comes_before(roles, &moving, &products[j - 1]); j--)
            products[j] = products[j - 1];
        products[j] = moving;
    }
}

void htlr_tidy_terms(htlr_roles roles, int first, htlr_kronecker_plan *plan) {
    merge_products(plan, roles, first);
    sort_products(roles, plan->term_count - first, plan->terms + first);
}

void htlr_move_to_cells(htlr_roles roles, int reals, int first, htlr_kronecker_plan *plan) {
    htlr_planned_level *cells = plan->rising;
    const int count = plan->term_count - first;
    sort_products(roles, count, plan->terms + first);
    cells->work += htlr_terms_cost(count, plan->terms + first, roles, reals, &cells->members).work /
                   (double)htlr_region_size(&cells->members);
    for (int i = 0; i < count; i++) {
        const htlr_planned_product moving = plan->terms[first + i];
        memmove(plan->terms + i + 1, plan->terms + i, first * sizeof moving);
        plan->terms[i] = moving;
    }
    cells->terms += count;
    for (int height = 1; height < plan->levels; height++)
        plan->rising[height].first_term += count;
}
