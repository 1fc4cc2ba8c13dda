#include "blocks/kronecker/plan.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/kronecker/factor.h"

/* One Gaussian with its monomial. */
typedef struct term {
    const htlr_gaussian *gaussian;
    htlr_factor factors[HTLR_AXES];
    htlr_error size;
    int height; /* of its level above the cells */
} term;

typedef struct planner {
    const htlr_grid *grid;
    double aspect[HTLR_AXES];
    int averages;
    int active; /* axes of more than one cell */
    htlr_error cutting, aliasing;
    double caution; /* multiplies every excess, so that the bands have more room */
    int count;
    term terms[HTLR_MAX_MONOMIALS * HTLR_MAX_GAUSSIANS];
    htlr_filter filters[HTLR_AXES][HTLR_MAX_HEIGHT];
    htlr_kronecker_plan *plan;
    bool failed;
} planner;

htlr_kronecker htlr_product_of(const htlr_planned_product *planned, const double *taps) {
    htlr_kronecker product;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        product.bands[axis] = (htlr_band){planned->bands[axis].kind, planned->bands[axis].reach,
                                          taps + planned->bands[axis].taps};
    memcpy(product.entry, planned->entry, sizeof product.entry);
    return product;
}

htlr_kronecker htlr_doubling_of(htlr_kronecker halving) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (halving.bands[axis].kind == HTLR_HALVING)
            halving.bands[axis].kind = HTLR_DOUBLING;
    return halving;
}

htlr_region htlr_touched_by(const htlr_kronecker *halving, const htlr_region *members) {
    const htlr_kronecker doubling = htlr_doubling_of(*halving);
    return htlr_kronecker_input(&doubling, members);
}

htlr_kronecker_cost htlr_transfer_cost(const htlr_kronecker *halving, htlr_roles roles,
                                       const htlr_region *members) {
    const htlr_kronecker doubling = htlr_doubling_of(*halving);
    const htlr_region touched = htlr_touched_by(halving, members);
    const htlr_kronecker_cost up = htlr_kronecker_cost_of(halving, roles, &touched, 1);
    const htlr_kronecker_cost down = htlr_kronecker_cost_of(&doubling, roles, members, 1);
    return (htlr_kronecker_cost){up.flops + down.flops, up.work + down.work};
}

static term term_of(const planner *p, const int powers[HTLR_AXES], const htlr_gaussian *gaussian) {
    double weight = 0;
    for (int i = 0; i < 2 * HTLR_MAX_REALS; i++)
        weight = hypot(weight, gaussian->weights[i % 2][i / 2]);
    term t = {.gaussian = gaussian, .size = {weight * weight, weight * weight, weight}};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        t.factors[axis] =
            (htlr_factor){htlr_gaussian_rate(gaussian) * pow(p->aspect[axis], 2), powers[axis],
                          p->grid->cells[axis], p->aspect[axis] > 0 ? p->averages : 0};
        const htlr_error own = htlr_factor_size(&t.factors[axis]);
        t.size = (htlr_error){t.size.energy * own.energy, t.size.patch_energy * own.patch_energy,
                              t.size.sum * own.sum};
    }
    return t;
}

/* Returns their place. */
static int keep_taps(planner *p, int count, const double *taps) {
    htlr_kronecker_plan *plan = p->plan;
    p->failed = p->failed || count < 1 || plan->tap_count + count > HTLR_MAX_PLAN_TAPS;
    if (p->failed)
        return 0;
    memcpy(plan->taps + plan->tap_count, taps, count * sizeof *taps);
    plan->tap_count += count;
    return plan->tap_count - count;
}

/* ---- Transfers ---- */

/* A halved line runs past the grid by its filter, so a short one gains nothing. Of the others, the
 * finest are halved, which keeps the points of a level about equally spaced. */
static unsigned axes_to_halve(const planner *p, const htlr_planned_level *level) {
    enum { OVERHANG = 4 }; /* of a short filter */
    double spacings[HTLR_AXES], finest = INFINITY;
    unsigned axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t points = htlr_region_side(&level->members, axis);
        const bool gains = htlr_whole_packs(points / 2 + OVERHANG) < htlr_whole_packs(points);
        spacings[axis] = gains ? ldexp(p->aspect[axis], level->halvings[axis]) : INFINITY;
        finest = fmin(finest, spacings[axis]);
    }
    for (int axis = 0; axis < HTLR_AXES; axis++)
        axes |= (unsigned)(isfinite(finest) && spacings[axis] < 1.45 * finest) << axis;
    return axes;
}

/* A term's size in units of what one axis of a transfer is allowed. */
static htlr_error relative_size(const planner *p, const term *t, double share) {
    return (htlr_error){.energy = fmax(t->size.energy / p->aliasing.energy,
                                       t->size.patch_energy / p->aliasing.patch_energy) /
                                  share,
                        .sum = t->size.sum / p->aliasing.sum / sqrt(share)};
}

static double axis_share(int height, unsigned axes) {
    return htlr_transfer_share(height) / __builtin_popcount(axes);
}

/* Whether a term can rise from its level, over which these axes are halved. */
static bool can_rise(const planner *p, const term *t, const htlr_planned_level *level,
                     unsigned axes) {
    const htlr_error size = relative_size(p, t, axis_share(t->height, axes));
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (axes >> axis & 1 &&
            p->caution * htlr_factor_excess(&t->factors[axis], level->halvings[axis] + 1) *
                    fmax(size.energy, 20 * size.sum * size.sum) >
                HTLR_EXCESS_SHARE)
            return false;
    return true;
}

static htlr_status design_transfer(planner *p, int height, int axis, double share) {
    htlr_planned_level *level = &p->plan->rising[height];
    htlr_filter *filter = &p->filters[axis][level->halvings[axis]];
    htlr_spectrum spectrum;
    double taps[HTLR_MAX_ZEROS + 1];
    bool found = false;
    htlr_spectrum_begin(ldexp((double)p->grid->cells[axis], -level->halvings[axis]), &spectrum);
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        if (t->height > height)
            htlr_factor_spectrum(&t->factors[axis], level->halvings[axis],
                                 relative_size(p, t, (1 - HTLR_EXCESS_SHARE) * share), &spectrum);
    HTLR_TRY(htlr_design_filter(&spectrum, filter, &found));
    htlr_filter_taps(filter, taps);
    level->transfer.bands[axis].kind = HTLR_HALVING;
    level->transfer.bands[axis].reach = filter->count;
    level->transfer.bands[axis].taps = keep_taps(p, found ? filter->count + 1 : 0, taps);
    return HTLR_OK;
}

/* The first tap of all is 1, so a band that is left at zero is the identity. */
static htlr_status add_levels(planner *p, int most) {
    htlr_kronecker_plan *plan = p->plan;

    keep_taps(p, 1, (double[]){1});
    plan->rising[0].members = htlr_region_of(p->grid->cells);
    for (plan->levels = 1; plan->levels < most && !p->failed; plan->levels++) {
        const int height = plan->levels - 1;
        htlr_planned_level *level = &plan->rising[height], *above = level + 1;
        const unsigned axes = axes_to_halve(p, level);
        bool any = false;
        for (term *t = p->terms; axes && t < p->terms + p->count; t++)
            if (t->height == height && can_rise(p, t, level, axes)) {
                t->height++;
                any = true;
            }
        if (!any)
            break;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            above->halvings[axis] = level->halvings[axis] + (int)(axes >> axis & 1);
            if (axes >> axis & 1)
                HTLR_TRY(design_transfer(p, height, axis, axis_share(height, axes)));
        }
        level->error_share = htlr_transfer_share(height) * htlr_source_share(HTLR_ALIASING);
        const htlr_kronecker halving = htlr_product_of(&level->transfer, plan->taps);
        above->members = htlr_touched_by(&halving, &level->members);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            above->members.lower[axis] = 2 * htlr_floor_div(above->members.lower[axis], 2);
    }
    return HTLR_OK;
}

/* ---- Bands ---- */

static double cutting_weight(const planner *p, const term *t) {
    double widest = t->gaussian->log_size;
    for (const term *other = p->terms; other < p->terms + p->count; other++)
        widest = other->height == t->height ? fmin(widest, other->gaussian->log_size) : widest;
    return htlr_cutting_weight(t->height, exp((widest - t->gaussian->log_size) / 2));
}

/* The product of three complex factors is eight real ones: i^m times that of m imaginary parts. */
static void add_products(planner *p, const term *t, const htlr_factor_band bands[HTLR_AXES]) {
    htlr_kronecker_plan *plan = p->plan;
    int places[HTLR_AXES][2];
    unsigned complex_axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool imaginary = t->gaussian->phase != 0 && p->aspect[axis] > 0;
        complex_axes |= (unsigned)imaginary << axis;
        for (int part = 0; part <= imaginary; part++)
            places[axis][part] = keep_taps(p, bands[axis].reach + 1, bands[axis].taps[part]);
    }
    for (unsigned parts = 0; parts < 1 << HTLR_AXES; parts++) {
        const int m = __builtin_popcount(parts);
        if (parts & ~complex_axes)
            continue;
        p->failed = p->failed || plan->term_count == HTLR_MAX_TERMS;
        if (p->failed)
            return;
        htlr_planned_product *product = &plan->terms[plan->term_count++];
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            product->bands[axis].kind = t->factors[axis].power % 2 ? HTLR_ODD : HTLR_EVEN;
            product->bands[axis].reach = bands[axis].reach;
            product->bands[axis].taps = places[axis][parts >> axis & 1];
        }
        for (int plane = 0; plane < HTLR_MAX_REALS; plane++)
            product->entry[plane] = (m < 2 ? 1 : -1) * t->gaussian->weights[m % 2][plane];
    }
}

/* The ends that are cut off have one sign, so in the 2-norm they add up. */
static htlr_status add_term(planner *p, const term *t, double share) {
    const htlr_planned_level *level = &p->plan->rising[t->height];
    const double each = share / p->active;
    const htlr_error allowed = {each * p->cutting.energy, each * p->cutting.patch_energy,
                                p->cutting.sum / p->count / p->active};
    htlr_factor_band bands[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const htlr_line line = {level->halvings[axis], p->filters[axis],
                                htlr_region_side(&level->members, axis)};
        const double excess =
            line.halvings ? p->caution * htlr_factor_excess(&t->factors[axis], line.halvings) : 0;
        HTLR_TRY(htlr_factor_band_on(&t->factors[axis], &line,
                                     fmax(1 / htlr_error_ratio(t->size, allowed), 1e-30) + excess,
                                     &bands[axis]));
    }
    add_products(p, t, bands);
    return HTLR_OK;
}

static htlr_status add_terms(planner *p) {
    double total = 0;
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        total += cutting_weight(p, t);
    for (int height = 0; height < p->plan->levels; height++) {
        htlr_planned_level *level = &p->plan->rising[height];
        level->first_term = p->plan->term_count;
        for (const term *t = p->terms; !p->failed && t < p->terms + p->count; t++)
            if (t->height == height) {
                HTLR_TRY(add_term(p, t, cutting_weight(p, t) / total));
                level->error_share +=
                    cutting_weight(p, t) / total * htlr_source_share(HTLR_CUTTING) +
                    htlr_source_share(HTLR_FITTING) / p->count;
            }
        level->terms = p->plan->term_count - level->first_term;
    }
    return HTLR_OK;
}

/* TRAFFIC is the worth of each member, which is copied, read twice and written. Returns the sum. */
static double count_work(const planner *p, htlr_block_shape shape) {
    enum { TRAFFIC = 50 };
    htlr_kronecker_plan *plan = p->plan;
    const htlr_roles roles = htlr_roles_for(p->grid);
    double total = 0;
    for (htlr_planned_level *level = plan->rising; level < plan->rising + plan->levels; level++) {
        const htlr_kronecker halving = htlr_product_of(&level->transfer, plan->taps);
        level->work = TRAFFIC * (double)htlr_region_size(&level->members);
        if (level + 1 < plan->rising + plan->levels)
            level->work += htlr_transfer_cost(&halving, roles, &level->members).work;
        for (int i = level->first_term; i < level->first_term + level->terms; i++) {
            const htlr_kronecker product = htlr_product_of(&plan->terms[i], plan->taps);
            level->work +=
                htlr_kronecker_cost_of(&product, roles, &level->members, htlr_outputs(shape)).work;
        }
        level->work /= (double)htlr_region_size(&plan->rising[0].members);
        total += level->work;
    }
    return total;
}

htlr_status htlr_draft_plan(const htlr_plan_request *request, const htlr_fit *fit, int levels,
                            htlr_kronecker_plan *plan, double *work) {
    planner p = {.grid = request->grid,
                 .cutting = request->cutting,
                 .aliasing = request->aliasing,
                 .averages = request->averages,
                 .plan = plan,
                 .failed = true};
    htlr_cell_aspect(p.grid, p.averages, p.aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        p.active += p.grid->cells[axis] > 1;
    for (int attempt = 0; p.failed && attempt < 2; attempt++) {
        memset(plan, 0, sizeof *plan);
        p.caution = attempt ? 50 : 1;
        p.count = 0;
        p.failed = false;
        for (const htlr_gaussians *sum = fit->sums; sum < fit->sums + fit->count; sum++)
            for (int j = 0; j < sum->count; j++) {
                p.terms[p.count] = term_of(&p, sum->powers, &sum->list[j]);
                p.count += p.terms[p.count].size.sum > 0; /* not if it is odd across one cell */
            }
        HTLR_TRY(add_levels(&p, levels));
        HTLR_TRY(add_terms(&p));
    }
    plan->levels = p.failed ? 0 : plan->levels;
    *work = p.failed ? INFINITY : count_work(&p, request->shape);
    return HTLR_OK;
}

/* The last levels hardly shrink, and are left out for as long as that saves more than a trifle. */
htlr_status htlr_plan_levels(const htlr_plan_request *request, const htlr_fit *fit,
                             htlr_kronecker_plan *plan) {
    double best = INFINITY, work = 0;
    HTLR_TRY(htlr_draft_plan(request, fit, HTLR_MAX_HEIGHT, plan, &best));
    while (plan->levels > 1 && plan->rising[plan->levels - 1].work > 0.005 * best) {
        const int levels = plan->levels;
        HTLR_TRY(htlr_draft_plan(request, fit, levels - 1, plan, &work));
        if (work >= best)
            return htlr_draft_plan(request, fit, levels, plan, &work);
        best = work;
    }
    return HTLR_OK;
}
