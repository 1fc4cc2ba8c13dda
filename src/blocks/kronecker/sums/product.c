#include "blocks/kronecker/sums/product.h"

#include "base/numbers.h"

enum { ROW = HTLR_LANES };

htlr_roles htlr_roles_for(const htlr_grid *grid) {
    const int64_t *cells = grid->cells;
    const int thinnest = cells[2] == 1 || (cells[2] < cells[0] && cells[2] < cells[1]) ? 2
                         : cells[0] < cells[1]                                         ? 0
                                                                                       : 1;
    const int lines = cells[thinnest] < 2 * ROW ? thinnest : 1;
    return (htlr_roles){{lines == 0 ? 1 : 0, lines, lines == 2 ? 1 : 2}};
}

static int64_t odd_packs(int64_t count) {
    return htlr_whole_packs(count) | ROW;
}

htlr_array htlr_array_of_layers(htlr_roles roles, const htlr_region *region) {
    const int layers = roles.axes[HTLR_LAYERS], lines = roles.axes[HTLR_LINES],
              columns = roles.axes[HTLR_COLUMNS];
    htlr_region padded = *region;
    if (!htlr_region_size(region))
        return (htlr_array){.rows = 1};
    padded.upper[layers]++;
    padded.lower[columns] = htlr_floor_div(region->lower[columns], ROW) * ROW;
    htlr_numbering numbering = {0};
    int64_t *strides = numbering.strides;
    strides[columns] = 1;
    strides[lines] = htlr_whole_packs(htlr_region_side(&padded, columns));
    strides[layers] = odd_packs(htlr_region_side(&padded, lines) * strides[lines]);
    numbering.places = htlr_region_side(&padded, layers) * strides[layers];
    numbering.origin = -htlr_distance(&numbering, htlr_region_index(&padded, 0));
    return (htlr_array){NULL, *region, numbering, 1, ROW, 1, 1, numbering.places};
}

htlr_span htlr_band_reads(const htlr_band *band, htlr_span out) {
    const int64_t reach = band->reach;
    if (band->kind == HTLR_HALVING)
        return (htlr_span){2 * out.lower - reach, 2 * out.upper + reach};
    if (band->kind == HTLR_DOUBLING)
        return (htlr_span){htlr_floor_div(out.lower, 2) - (reach + 1) / 2,
                           htlr_ceil_div(out.upper, 2) + (reach + 1) / 2};
    return (htlr_span){out.lower - reach, out.upper + reach};
}

htlr_region htlr_kronecker_input(const htlr_kronecker *product, const htlr_region *output) {
    htlr_region input = {0};
    for (int axis = 0; htlr_region_size(output) && axis < HTLR_AXES; axis++) {
        const htlr_span s = htlr_band_reads(&product->bands[axis], htlr_span_of(output, axis));
        input.lower[axis] = s.lower;
        input.upper[axis] = s.upper;
    }
    return input;
}

/* A pass is worth its multiply-adds, which additions run beside, and PASS for moving its rows. */
htlr_kronecker_cost htlr_kronecker_cost_of(const htlr_kronecker *product, int shared,
                                           htlr_roles roles, const htlr_region *output,
                                           int outputs) {
    static const double PASS = 4, SLOWDOWN = 1.2;
    htlr_kronecker_cost cost = {0};
    double points = (double)htlr_region_size(output), padding[HTLR_AXES];
    const bool flat = htlr_region_side(output, roles.axes[HTLR_LINES]) == 1;
    for (int role = 0; role < HTLR_AXES; role++) {
        const int64_t side = htlr_max(htlr_region_side(output, roles.axes[role]), 1);
        padding[role] = (double)htlr_whole_packs(side) / (double)side;
    }
    const int last_to_first[] = {HTLR_LINES, HTLR_COLUMNS, HTLR_LAYERS};
    for (int i = flat; i < HTLR_AXES && i < HTLR_AXES - htlr_min(shared, 2 - flat);
         i++, outputs = 1) {
        const htlr_band *band = &product->bands[roles.axes[last_to_first[i]]];
        const double products = band->reach + (band->kind != HTLR_ODD);
        const double additions =
            band->kind == HTLR_DOUBLING ? 0 : band->reach + (band->kind == HTLR_HALVING);
        const double growth = band->kind == HTLR_HALVING    ? 2
                              : band->kind == HTLR_DOUBLING ? 0.5
                                                            : 1;
        const double padded =
            points * padding[HTLR_LAYERS] * padding[i ? HTLR_COLUMNS : HTLR_LINES];
        cost.flops += outputs * points * (2 * products + additions);
        cost.work += outputs * padded * SLOWDOWN * (products * (growth > 1 ? 2 : 1) + PASS);
        points *= growth;
    }
    return cost;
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
    const htlr_kronecker_cost up = htlr_kronecker_cost_of(halving, 0, roles, &touched, 1);
    const htlr_kronecker_cost down = htlr_kronecker_cost_of(&doubling, 0, roles, members, 1);
    return (htlr_kronecker_cost){up.flops + down.flops, up.work + down.work};
}
