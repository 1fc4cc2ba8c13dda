#include "blocks/kronecker/near.h"

#include <math.h>
#include <string.h>

#include "quadrature/gaussian_mean.h"
#include "scheme/diagonal.h"

/* Along one axis a stencil is a sum of three: the cell, its two neighbours, and their difference.
 */
enum { OWN, SUM, DIFFERENCE, PARTS, MOST_PRODUCTS = 2 * PARTS * PARTS };

static const int STRIDES[] = {PARTS * PARTS, PARTS, 1};

/* Takes from a tap what the Gaussians put at its offset. */
static void subtract_fit(const htlr_builder *builder, const htlr_fit *fit, htlr_tap *tap) {
    const int averages = htlr_kernel_averages(&builder->kernel);
    double aspect[HTLR_AXES];
    htlr_cell_aspect(&builder->grid, averages, aspect);
    for (const htlr_gaussians *sum = fit->sums; sum < fit->sums + fit->count; sum++)
        for (const htlr_gaussian *g = sum->list; g < sum->list + sum->count; g++) {
            double complex value = 1;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                value *= htlr_gaussian_mean(htlr_gaussian_rate(g) * aspect[axis] * aspect[axis],
                                            sum->powers[axis], aspect[axis] > 0 ? averages : 0,
                                            (double)-tap->offset.at[axis]);
            for (int plane = 0; plane < htlr_planes(builder->shape); plane++)
                tap->entry[plane] -=
                    g->weights[0][plane] * creal(value) + g->weights[1][plane] * cimag(value);
        }
}

/* parts[part][part][part]. Those of a parity that the plane lacks come out as exactly 0. */
static void split_plane(const htlr_correction *correction, int plane, double *parts) {
    memset(parts, 0, PARTS * PARTS * PARTS * sizeof *parts);
    for (const htlr_tap *tap = correction->taps; tap < correction->taps + correction->count;
         tap++) {
        int64_t place = 0;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            place += (tap->offset.at[axis] + PARTS) % PARTS * STRIDES[axis];
        parts[place] = tap->entry[plane];
    }
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int place = 0; place < PARTS * PARTS * PARTS; place++)
            if (place / STRIDES[axis] % PARTS == SUM) {
                const double ahead = parts[place], behind = parts[place + STRIDES[axis]];
                parts[place] = 0.5 * (ahead + behind);
                parts[place + STRIDES[axis]] = 0.5 * (ahead - behind);
            }
}

static void set_band(htlr_kronecker_plan *plan, htlr_planned_product *product, int axis, bool odd,
                     double own, double neighbour) {
    product->bands[axis].kind = odd ? HTLR_ODD : HTLR_EVEN;
    product->bands[axis].reach = neighbour != 0;
    product->bands[axis].taps = plan->tap_count;
    plan->taps[plan->tap_count++] = own;
    plan->taps[plan->tap_count++] = neighbour;
}

/* The product joins the terms on the cells, which are the first of all. */
static void insert_product(const htlr_builder *builder, const htlr_planned_product *product,
                           htlr_kronecker_plan *plan) {
    htlr_planned_level *cells = plan->rising;
    const htlr_kronecker bands = htlr_product_of(product, plan->taps);
    memmove(plan->terms + 1, plan->terms, plan->term_count++ * sizeof *plan->terms);
    plan->terms[0] = *product;
    cells->terms++;
    for (int height = 1; height < plan->levels; height++)
        plan->rising[height].first_term++;
    cells->work += htlr_kronecker_cost_of(&bands, htlr_roles_for(&builder->grid), &cells->members,
                                          htlr_outputs(builder->shape))
                       .work /
                   (double)htlr_region_size(&cells->members);
}

/* That along which the most parts are sums of neighbours. */
static int most_even_axis(const double *parts) {
    int counts[HTLR_AXES] = {0}, best = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        for (int place = 0; place < PARTS * PARTS * PARTS; place++)
            counts[axis] += place / STRIDES[axis] % PARTS == SUM && parts[place] != 0;
        best = counts[axis] > counts[best] ? axis : best;
    }
    return best;
}

/* A product for each part, but that along the axis `joined` one band holds both even parts. */
static void add_plane(const htlr_builder *builder, const double *parts, int plane, int joined,
                      htlr_kronecker_plan *plan) {
    for (int place = 0; place < PARTS * PARTS * PARTS; place++) {
        const int along = place / STRIDES[joined] % PARTS;
        const double own = along == SUM ? parts[place - STRIDES[joined]] : 0;
        htlr_planned_product product = {0};
        if (along == OWN || (own == 0 && parts[place] == 0))
            continue;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const int part = place / STRIDES[axis] % PARTS;
            set_band(plan, &product, axis, part == DIFFERENCE, axis == joined ? own : part == OWN,
                     axis == joined ? parts[place] : part != OWN);
        }
        product.entry[plane] = 1;
        insert_product(builder, &product, plan);
    }
}

htlr_status htlr_correct_near(htlr_builder *builder, const htlr_fit *fit, htlr_kronecker_plan *plan,
                              htlr_correction *correction) {
    const int reach = htlr_corrected_reach(htlr_kernel_averages(&builder->kernel));
    const int planes = htlr_planes(builder->shape), most = planes * MOST_PRODUCTS;
    HTLR_TRY(htlr_list_near_entries(builder, reach, correction));
    for (int i = 0; i < correction->count; i++)
        subtract_fit(builder, fit, &correction->taps[i]);
    if (!reach || plan->term_count + most > HTLR_MAX_TERMS ||
        plan->tap_count + 2 * HTLR_AXES * most > HTLR_MAX_PLAN_TAPS)
        return HTLR_OK;
    for (int plane = 0; plane < planes; plane++) {
        double parts[PARTS * PARTS * PARTS];
        split_plane(correction, plane, parts);
        add_plane(builder, parts, plane, most_even_axis(parts), plan);
    }
    correction->count = 0;
    return HTLR_OK;
}
