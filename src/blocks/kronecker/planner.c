#include "blocks/kronecker/planner.h"

#include <math.h>
#include <stddef.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/kronecker/factor.h"

enum { POWERS = HTLR_MAX_POWER + 1 };

/* One Gaussian, in all pieces. */
typedef struct term {
    const htlr_gaussian *gaussian;
    htlr_factor factors[HTLR_AXES][POWERS];
    htlr_error sizes[HTLR_AXES][POWERS]; /* of all the products that have that factor */
    int height;                          /* of its level above the cells */
} term;

typedef struct planner {
    const htlr_grid *grid;
    const htlr_form *form;
    htlr_block_shape shape;
    unsigned powers[HTLR_AXES]; /* bit k: some piece has the power k */
    double aspect[HTLR_AXES];
    int averages;

    int active; /* axes of more than one cell */
    htlr_error cutting, aliasing;
    double caution; /* multiplies every excess, so that the bands have more room */
    int count;
    term terms[HTLR_MAX_GAUSSIANS];
    htlr_filter filters[HTLR_AXES][HTLR_MAX_HEIGHT];
    htlr_kronecker_plan *plan;
    bool failed;
} planner;

/* The errors of a number's pieces add up, and those of the numbers add in squares. */
static htlr_error size_with(const planner *p, const term *t, htlr_error own[HTLR_AXES][POWERS],
                            int axis, int power) {
    htlr_error total = {0}, number = {0};
    for (const htlr_piece *piece = p->form->pieces, *end = piece + p->form->count; piece < end;
         piece++) {
        const htlr_error *a = &own[0][piece->powers[0]], *b = &own[1][piece->powers[1]],
                         *c = &own[2][piece->powers[2]];
        const double weight = piece->powers[axis] == power
                                  ? hypot(cabs(htlr_piece_weight(piece, t->gaussian, 0)),
                                          cabs(htlr_piece_weight(piece, t->gaussian, 1)))
                                  : 0;
        number.energy += weight * sqrt(a->energy * b->energy * c->energy);
        number.patch_energy += weight * sqrt(a->patch_energy * b->patch_energy * c->patch_energy);
        number.sum += weight * a->sum * b->sum * c->sum;
        if (piece + 1 < end && piece[1].number == piece->number)
            continue;
        total = (htlr_error){total.energy + number.energy * number.energy,
                             total.patch_energy + number.patch_energy * number.patch_energy,
                             hypot(total.sum, number.sum)};
        number = (htlr_error){0};
    }
    return total;
}

static bool has_power(const planner *p, int axis, int power) {
    return p->powers[axis] >> power & 1;
}

static term term_of(const planner *p, const htlr_gaussian *gaussian) {
    term t = {.gaussian = gaussian};
    htlr_error own[HTLR_AXES][POWERS] = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int power = 0; power < POWERS; power++) {
            t.factors[axis][power] =
                htlr_factor_along(p->grid, p->averages, axis, htlr_gaussian_rate(gaussian), power);

            if (has_power(p, axis, power))
                own[axis][power] = htlr_factor_size(&t.factors[axis][power]);
        }
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int power = 0; power < POWERS; power++)
            if (has_power(p, axis, power))
                t.sizes[axis][power] = size_with(p, &t, own, axis, power);
    return t;
}

/* Returns their place. */
static int keep_taps(planner *p, int count, const double *taps) {
    const int place = p->failed ? -1 : htlr_keep_taps(count, taps, p->plan);
    p->failed = place < 0;
    return p->failed ? 0 : place;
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
        const int64_t overhang = level->rings[axis] && points % 2 == 0 ? 0 : OVERHANG;
        const bool gains = htlr_whole_packs(points / 2 + overhang) < htlr_whole_packs(points);
        spacings[axis] = gains ? ldexp(p->aspect[axis], level->halvings[axis]) : INFINITY;
        finest = fmin(finest, spacings[axis]);
    }
    for (int axis = 0; axis < HTLR_AXES; axis++)
        axes |= (unsigned)(isfinite(finest) && spacings[axis] < 1.45 * finest) << axis;
    return axes;
}

/* A size in units of what one axis of a transfer is allowed. */
static htlr_error relative_size(const planner *p, htlr_error size, double share) {
    return (htlr_error){.energy = fmax(size.energy / p->aliasing.energy,
                                       size.patch_energy / p->aliasing.patch_energy) /
                                  share,
                        .sum = size.sum / p->aliasing.sum / sqrt(share)};
}

static double axis_share(int height, unsigned axes) {
    return htlr_transfer_share(height) / __builtin_popcount(axes);
}

/* Whether a term can rise from its level, over which these axes are halved. */
static bool can_rise(const planner *p, const term *t, const htlr_planned_level *level,
                     unsigned axes) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int power = 0; axes >> axis & 1 && power < POWERS; power++) {
            const htlr_error size =
                relative_size(p, t->sizes[axis][power], axis_share(t->height, axes));
            if (has_power(p, axis, power) &&
                p->caution *
                        htlr_factor_excess(&t->factors[axis][power], level->halvings[axis] + 1) *
                        fmax(size.energy, 20 * size.sum * size.sum) >
                    HTLR_EXCESS_SHARE)
                return false;
        }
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
        for (int power = 0; t->height > height && power < POWERS; power++)
            if (has_power(p, axis, power))
                htlr_factor_spectrum(
                    &t->factors[axis][power], level->halvings[axis],
                    relative_size(p, t->sizes[axis][power], (1 - HTLR_EXCESS_SHARE) * share),
                    &spectrum);
    HTLR_TRY(htlr_design_filter(&spectrum, filter, &found));
    htlr_filter_taps(filter, taps);
    level->transfer.bands[axis].kind = HTLR_HALVING;
    level->transfer.bands[axis].reach = filter->count;
    level->transfer.bands[axis].taps = keep_taps(p, found ? filter->count + 1 : 0, taps);
    return HTLR_OK;
}

static void settle_axis(const planner *p, int axis, htlr_planned_level *level) {
    const int64_t cells = p->grid->cells[axis], spacing = (int64_t)1 << level->halvings[axis];
    htlr_region *members = &level->members;
    level->rings[axis] = p->grid->periodic[axis] && cells % spacing == 0;
    members->lower[axis] = level->rings[axis] ? 0 : 2 * htlr_floor_div(members->lower[axis], 2);
    members->upper[axis] = level->rings[axis] ? cells / spacing : members->upper[axis];
}

/* The first tap of all is 1, so a band that is left at zero is the identity. */
static htlr_status add_levels(planner *p, int most) {
    htlr_kronecker_plan *plan = p->plan;

    keep_taps(p, 1, (double[]){1});
    plan->rising[0].members = htlr_region_of(p->grid->cells);
    memcpy(plan->rising[0].rings, p->grid->periodic, sizeof p->grid->periodic);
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
            settle_axis(p, axis, above);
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

/* A Gaussian's bands: [axis][power][real or imaginary part]. */
typedef htlr_planned_band band_table[HTLR_AXES][POWERS][2];

static bool is_complex_along(const planner *p, const term *t, int axis) {
    return t->gaussian->phase != 0 && p->aspect[axis] > 0;
}

/* The product of three complex factors is eight real ones: i^m times that of m imaginary parts. */
static void add_products(planner *p, const term *t, const htlr_piece *piece, band_table bands) {
    htlr_kronecker_plan *plan = p->plan;
    unsigned complex_axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        complex_axes |= (unsigned)is_complex_along(p, t, axis) << axis;
    for (unsigned parts = 0; parts < 1 << HTLR_AXES; parts++) {
        const int m = __builtin_popcount(parts);
        const double complex weight =
            (m < 2 ? 1 : -1) * htlr_piece_weight(piece, t->gaussian, m % 2);
        if (parts & ~complex_axes || weight == 0)
            continue;
        p->failed = p->failed || plan->term_count == HTLR_MAX_TERMS;
        if (p->failed)
            return;
        htlr_planned_product *product = &plan->terms[plan->term_count++];
        *product = (htlr_planned_product){.row = piece->number / p->shape.columns,
                                          .column = piece->number % p->shape.columns,
                                          .entry = {creal(weight), cimag(weight)}};
        for (int axis = 0; axis < HTLR_AXES; axis++)
            product->bands[axis] = bands[axis][piece->powers[axis]][parts >> axis & 1];
    }
}

/* The ends that are cut off have one sign, so in the 2-norm they add up. */
static htlr_status add_bands(planner *p, const term *t, double share, int axis, band_table bands) {
    const htlr_planned_level *level = &p->plan->rising[t->height];
    const htlr_halved_line line = {level->halvings[axis], p->filters[axis],
                                   htlr_region_side(&level->members, axis),
                                   level->rings[axis] || level->seams[axis].turns};
    const int parts = p->active * __builtin_popcount(p->powers[axis]);
    const htlr_error allowed = {share / parts * p->cutting.energy,
                                share / parts * p->cutting.patch_energy,
                                p->cutting.sum / p->count / parts};
    for (int power = 0; power < POWERS; power++) {
        const htlr_factor *factor = &t->factors[axis][power];
        htlr_factor_band band;
        if (!has_power(p, axis, power))
            continue;
        const double excess =
            line.halvings ? p->caution * htlr_factor_excess(factor, line.halvings) : 0;
        HTLR_TRY(htlr_factor_band_on(
            factor, &line,
            fmax(1 / htlr_error_ratio(t->sizes[axis][power], allowed), 1e-30) + excess, &band));
        for (int part = 0; part <= is_complex_along(p, t, axis); part++)
            bands[axis][power][part] =
                (htlr_planned_band){power % 2 ? HTLR_ODD : HTLR_EVEN, band.reach,
                                    keep_taps(p, band.reach + 1, band.taps[part])};
    }
    return HTLR_OK;
}

static htlr_status add_term(planner *p, const term *t, double share) {
    const int first = p->plan->term_count;
    band_table bands = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        HTLR_TRY(add_bands(p, t, share, axis, bands));
    for (int i = 0; i < p->form->count; i++)
        add_products(p, t, &p->form->pieces[i], bands);
    if (!p->failed)
        htlr_tidy_terms(htlr_roles_for(p->grid), first, p->plan);
    return HTLR_OK;
}

/* The longest band of a level's terms, were there a seam; or -1 if one would be too long. */
static htlr_status find_reach(planner *p, int height, int axis, double total, int *reach) {
    const int tap_count = p->plan->tap_count;
    for (const term *t = p->terms; !p->failed && t < p->terms + p->count; t++) {
        band_table bands = {0};
        if (t->height == height)
            HTLR_TRY(add_bands(p, t, cutting_weight(p, t) / total, axis, bands));
        for (int power = 0; power < POWERS; power++)
            *reach = (int)htlr_max(*reach, bands[axis][power][0].reach);
    }
    *reach = p->failed ? -1 : *reach;
    p->plan->tap_count = tap_count;
    p->failed = false;
    return HTLR_OK;
}

/* In multiply-adds for one line: its two ends are dense blocks, and a tap costs about two. */
static bool seam_pays(const htlr_seam *seam, int reach, int products) {
    const double points = (double)(seam->upper - seam->lower),
                 end = points - seam->period + 1.5 * reach;
    return points > HTLR_MAX_REACH || 3 * end * end < 2 * products * (points - reach) * points;
}

/* A seam lets short bands serve a long line. */
static htlr_status choose_seam(planner *p, int height, int axis, double total) {
    htlr_planned_level *level = &p->plan->rising[height];
    htlr_seam *seam = &level->seams[axis];
    htlr_spectrum spectrum;
    int reach = 0, turns = 0, products = 0;
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        products += t->height == height ? p->form->count / p->shape.columns : 0;
    *seam = (htlr_seam){1,
                        level->members.lower[axis],
                        level->members.upper[axis],
                        ldexp((double)p->grid->cells[axis], -level->halvings[axis]),
                        {{0}}};
    HTLR_TRY(find_reach(p, height, axis, total, &reach));
    seam->turns = 0;
    if (reach < 0 || !seam_pays(seam, reach, products))
        return HTLR_OK;
    htlr_spectrum_begin(2 * seam->period, &spectrum);
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        for (int power = 0; t->height == height && power < POWERS; power++)
            if (has_power(p, axis, power))
                htlr_factor_spectrum(
                    &t->factors[axis][power], level->halvings[axis] - 1,
                    relative_size(p, t->sizes[axis][power],
                                  HTLR_SEAM_SHARE * htlr_transfer_share(height - 1)),
                    &spectrum);
    for (;; turns++) {
        const double distance = (turns + 1) * seam->period;
        htlr_shift shift;
        HTLR_TRY(htlr_design_shift(&spectrum, distance - floor(distance), &shift));
        if (shift.reach && turns && !htlr_seam_reaches(seam, turns + 1, &shift, reach))
            break;
        if (!shift.reach || turns == HTLR_MAX_TURNS)
            return HTLR_OK;
        seam->shifts[turns] = shift;
    }
    seam->turns = turns;
    return HTLR_OK;
}

static htlr_status add_terms(planner *p) {
    double total = 0;
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        total += cutting_weight(p, t);
    for (int height = 0; height < p->plan->levels; height++) {
        htlr_planned_level *level = &p->plan->rising[height];
        level->first_term = p->plan->term_count;
        for (int axis = 0; axis < HTLR_AXES && !p->failed; axis++)
            if (p->grid->periodic[axis] && !level->rings[axis])
                HTLR_TRY(choose_seam(p, height, axis, total));
        for (const term *t = p->terms; !p->failed && t < p->terms + p->count; t++)
            if (t->height == height) {
                HTLR_TRY(add_term(p, t, cutting_weight(p, t) / total));
                level->gaussians++;
                level->error_share +=
                    cutting_weight(p, t) / total * htlr_source_share(HTLR_CUTTING) +
                    htlr_source_share(HTLR_FITTING) / p->count;
            }
        level->terms = p->plan->term_count - level->first_term;
    }
    return HTLR_OK;
}

/* Each factor is rounded by itself, so what the terms cancel in their sum stays in its error. That
 * must be a trifle in each promise: a patch may have far smaller entries than the terms' peaks. */
static bool survives_rounding(const planner *p) {
    htlr_error error = {0};
    for (const term *t = p->terms; t < p->terms + p->count; t++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            for (int power = 0; power < POWERS; power++) {
                const htlr_error *size = &t->sizes[axis][power];
                const double rounding = htlr_factor_rounding(
                    &t->factors[axis][power], p->plan->rising[t->height].halvings[axis]);
                error = (htlr_error){error.energy + rounding * rounding * size->energy,
                                     error.patch_energy + rounding * rounding * size->patch_energy,
                                     hypot(error.sum, rounding * size->sum)};
            }
    return htlr_error_ratio(error, p->cutting) <= HTLR_ROUNDING_SHARE;
}

/* TRAFFIC is the worth of each member, which is copied, read twice and written. Returns the sum. */
static double count_work(const planner *p) {
    enum { TRAFFIC = 50 };
    htlr_kronecker_plan *plan = p->plan;
    const htlr_roles roles = htlr_roles_for(p->grid);
    double total = 0;
    for (htlr_planned_level *level = plan->rising; level < plan->rising + plan->levels; level++) {
        const htlr_kronecker halving = htlr_product_of(&level->transfer, plan->taps);
        level->work = TRAFFIC * (double)htlr_region_size(&level->members);
        if (level + 1 < plan->rising + plan->levels)
            level->work += htlr_transfer_cost(&halving, roles, &level->members).work;
        level->work *= (p->shape.rows + p->shape.columns) / 2.0;
        level->work += htlr_terms_cost(level->terms, plan->terms + level->first_term, roles,
                                       p->shape.reals, &level->members)
                           .work;
        level->work /= (double)htlr_region_size(&plan->rising[0].members);
        total += level->work;
    }
    return total;
}

htlr_status htlr_draft_plan(const htlr_plan_request *request, const htlr_fit *fit, int levels,
                            htlr_kronecker_plan *plan, double *work) {
    planner p = {.grid = request->grid,
                 .form = &fit->form,
                 .shape = request->shape,
                 .cutting = request->cutting,
                 .aliasing = request->aliasing,
                 .averages = request->averages,
                 .plan = plan,
                 .failed = true};
    htlr_cell_aspect(p.grid, p.averages, p.aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        p.active += p.grid->cells[axis] > 1;

        for (int power = 0; power < POWERS; power++)
            p.powers[axis] |= (unsigned)htlr_form_has(p.form, axis, power) << power;
    }
    for (int attempt = 0; p.failed && attempt < 2; attempt++) {
        memset(plan, 0, offsetof(htlr_kronecker_plan, terms));
        p.caution = attempt ? 50 : 1;

        p.failed = false;
        for (p.count = 0; p.count < fit->sum.count; p.count++)
            p.terms[p.count] = term_of(&p, &fit->sum.list[p.count]);
        HTLR_TRY(add_levels(&p, levels));
        p.failed = p.failed || !survives_rounding(&p);
        HTLR_TRY(add_terms(&p));
    }
    plan->levels = p.failed ? 0 : plan->levels;
    *work = p.failed ? INFINITY : count_work(&p);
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
