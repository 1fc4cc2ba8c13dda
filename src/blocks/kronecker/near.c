#include "blocks/kronecker/near.h"

#include <math.h>
#include <string.h>

#include "blocks/kronecker/factor.h"
#include "scheme/diagonal.h"
#include "tensor/lapack.h"

/* Along one axis a stencil is a sum of three: the cell, its two neighbours, and their difference.
 */
enum { OWN, SUM, DIFFERENCE, PARTS, MOST_PRODUCTS = 2 * PARTS * PARTS };

static const int STRIDES[] = {PARTS * PARTS, PARTS, 1};

/* Takes from a tap what the Gaussians put at its offset. */
static void subtract_fit(const htlr_builder *builder, const htlr_fit *fit, htlr_tap *tap) {
    const int averages = htlr_kernel_averages(&builder->kernel);

    for (const htlr_piece *piece = fit->form.pieces; piece < fit->form.pieces + fit->form.count;
         piece++)
        for (const htlr_gaussian *g = fit->sum.list; g < fit->sum.list + fit->sum.count; g++) {
            double complex value = 1;
            for (int axis = 0; axis < HTLR_AXES; axis++) {
                const htlr_factor factor = htlr_factor_along(
                    &builder->grid, averages, axis, htlr_gaussian_rate(g), piece->powers[axis]);
                value *= htlr_factor_value(&factor, (double)-tap->offset.at[axis]);
            }
            value = htlr_piece_weight(piece, g, 0) * creal(value) +
                    htlr_piece_weight(piece, g, 1) * cimag(value);
            for (int part = 0; part < builder->shape.reals; part++)
                tap->entry[piece->number * builder->shape.reals + part] -=
                    part ? cimag(value) : creal(value);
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

static htlr_planned_band add_band(htlr_kronecker_plan *plan, bool odd, double own,
                                  double neighbour) {
    plan->taps[plan->tap_count++] = own;
    plan->taps[plan->tap_count++] = neighbour;
    return (htlr_planned_band){odd ? HTLR_ODD : HTLR_EVEN, neighbour != 0, plan->tap_count - 2};
}

/* That along which the most parts are sums of neighbours; of equals, that of the latest pass. */
static int most_even_axis(htlr_roles roles, const double *parts) {
    const int order[] = {HTLR_LINES, HTLR_COLUMNS, HTLR_LAYERS};
    int counts[HTLR_AXES] = {0}, best = roles.axes[order[0]];
    for (int i = 0; i < HTLR_AXES; i++) {
        const int axis = roles.axes[order[i]];
        for (int place = 0; place < PARTS * PARTS * PARTS; place++)
            counts[axis] += place / STRIDES[axis] % PARTS == SUM && parts[place] != 0;
        best = counts[axis] > counts[best] ? axis : best;
    }
    return best;
}

/* A product for each part, but that along the axis `joined` one band holds both even parts. Along
 * the others they have the bands of `units`, and so share passes. */
static void add_plane(htlr_block_shape shape, const double *parts, int plane, int joined,
                      const htlr_planned_band units[PARTS], htlr_kronecker_plan *plan) {
    const int number = plane / shape.reals;
    for (int place = 0; place < PARTS * PARTS * PARTS; place++) {
        const int along = place / STRIDES[joined] % PARTS;
        const double own = along == SUM ? parts[place - STRIDES[joined]] : 0;
        htlr_planned_product product = {.row = number / shape.columns,
                                        .column = number % shape.columns};
        if (along == OWN || (own == 0 && parts[place] == 0))
            continue;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            product.bands[axis] = axis == joined
                                      ? add_band(plan, along == DIFFERENCE, own, parts[place])
                                      : units[place / STRIDES[axis] % PARTS];
        product.entry[plane % shape.reals] = 1;
        plan->terms[plan->term_count++] = product;
    }
}

htlr_status htlr_correct_near(htlr_builder *builder, const htlr_fit *fit, htlr_kronecker_plan *plan,
                              htlr_correction *correction) {
    const int reach = htlr_corrected_reach(htlr_kernel_averages(&builder->kernel));
    const int planes = htlr_planes(builder->shape), most = planes * MOST_PRODUCTS;
    HTLR_TRY(htlr_list_near_entries(builder, reach, correction));
    for (htlr_tap *tap = correction->taps; tap < correction->taps + correction->count; tap++) {
        subtract_fit(builder, fit, tap);
        /* Around a period of two cells, both neighbours are the same. */
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (tap->offset.at[axis] && builder->grid.periodic[axis] &&
                builder->grid.cells[axis] == 2)
                htlr_scale(planes, 0.5, tap->entry);
    }
    if (!reach || plan->term_count + most > HTLR_MAX_TERMS ||
        plan->tap_count + 2 * (PARTS + most) > HTLR_MAX_PLAN_TAPS)
        return HTLR_OK;
    const htlr_roles roles = htlr_roles_for(&builder->grid);
    const int first = plan->term_count;
    htlr_planned_band units[PARTS];
    for (int part = 0; part < PARTS; part++)
        units[part] = add_band(plan, part == DIFFERENCE, part == OWN, part != OWN);
    for (int plane = 0; plane < planes; plane++) {
        double parts[PARTS * PARTS * PARTS];
        split_plane(correction, plane, parts);
        add_plane(builder->shape, parts, plane, most_even_axis(roles, parts), units, plan);
    }
    htlr_move_to_cells(roles, builder->shape.reals, first, plan);
    correction->count = 0;
    return HTLR_OK;
}
