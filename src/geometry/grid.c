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
