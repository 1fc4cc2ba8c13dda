#include "geometry/grid.h"

#include "base/numbers.h"

htlr_index htlr_region_index(const htlr_region *region, int64_t place) {
    htlr_index index;
    for (int axis = HTLR_AXES - 1; axis >= 0; axis--) {
        const int64_t side = htlr_max(htlr_region_side(region, axis), 1);
        index.at[axis] = region->lower[axis] + place % side;
        place /= side;
    }
    return index;
}

htlr_region htlr_region_of(const int64_t sides[HTLR_AXES]) {
    return (htlr_region){.upper = {sides[0], sides[1], sides[2]}};
}

htlr_region htlr_region_intersect(const htlr_region *a, const htlr_region *b) {
    htlr_region common;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        common.lower[axis] = htlr_max(a->lower[axis], b->lower[axis]);
        common.upper[axis] = htlr_min(a->upper[axis], b->upper[axis]);
    }
    return htlr_region_size(&common) ? common : (htlr_region){0};
}

htlr_region htlr_region_hull(const htlr_region *a, const htlr_region *b) {
    if (!htlr_region_size(a) || !htlr_region_size(b))
        return htlr_region_size(a) ? *a : *b;
    htlr_region hull;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        hull.lower[axis] = htlr_min(a->lower[axis], b->lower[axis]);
        hull.upper[axis] = htlr_max(a->upper[axis], b->upper[axis]);
    }
    return hull;
}

htlr_region htlr_region_widen(const htlr_region *region, const int64_t margin[HTLR_AXES]) {
    htlr_region wide = {0};
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(region); axis++) {
        wide.lower[axis] = region->lower[axis] - margin[axis];
        wide.upper[axis] = region->upper[axis] + margin[axis];
    }
    return wide;
}

int htlr_region_subtract(const htlr_region *outer, const htlr_region *inner,
                         htlr_region slabs[2 * HTLR_AXES]) {
    htlr_region rest = *outer;
    int count = 0;
    if (!htlr_region_size(inner)) {
        slabs[0] = rest;
        return htlr_region_size(outer) > 0;
    }
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        slabs[count] = rest;
        slabs[count].upper[axis] = rest.lower[axis] = inner->lower[axis];
        count += htlr_region_size(&slabs[count]) > 0;
        slabs[count] = rest;
        slabs[count].lower[axis] = rest.upper[axis] = inner->upper[axis];
        count += htlr_region_size(&slabs[count]) > 0;
    }
    return count;
}

/* The sides of a piece, and the array of pieces. No side passes 512, so that work which is done
 * once for each side stays small beside the piece's own. */
static htlr_region cut_into_pieces(const htlr_region *region, int64_t size,
                                   int64_t sides[HTLR_AXES]) {
    htlr_region pieces = {0};
    for (int axis = HTLR_AXES - 1; axis >= 0; axis--) {
        sides[axis] = htlr_max(htlr_min(htlr_region_side(region, axis), htlr_min(size, 512)), 1);
        pieces.upper[axis] = htlr_ceil_div(htlr_region_side(region, axis), sides[axis]);
        size /= sides[axis];
    }
    return pieces;
}

int64_t htlr_region_pieces(const htlr_region *region, int64_t size) {
    int64_t sides[HTLR_AXES];
    const htlr_region pieces = cut_into_pieces(region, size, sides);
    return htlr_region_size(&pieces);
}

htlr_region htlr_region_piece(const htlr_region *region, int64_t size, int64_t piece) {
    int64_t sides[HTLR_AXES];
    const htlr_region pieces = cut_into_pieces(region, size, sides);
    const htlr_index index = htlr_region_index(&pieces, piece);
    htlr_region part;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        part.lower[axis] = region->lower[axis] + index.at[axis] * sides[axis];
        part.upper[axis] = htlr_min(part.lower[axis] + sides[axis], region->upper[axis]);
    }
    return part;
}
