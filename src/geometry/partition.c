#include "geometry/partition.h"

#include <math.h>

#include "base/numbers.h"

/* Ranks first, ..., first + ranks - 1 share these cells. */
typedef struct share {
    htlr_region cells;
    int first, ranks;
} share;

/* Only an axis with a leaf boundary inside can be cut. The last axis counts half, because vector
 * lanes run along it and short lines leave them idle. */
static double length_along(const htlr_partition *partition, const htlr_region *cells, int axis) {
    const int64_t side = htlr_region_side(cells, axis);
    return side <= partition->leaf[axis] ? 0 : (double)side / (axis == HTLR_AXES - 1 ? 2 : 1);
}

/* How far the busier side of a cut is above its share. A cluster goes to the side that has its
 * first cell. */
static double overload(const double work[3], int64_t lower, int64_t cut, int64_t upper,
                       int64_t leaf, double first_share) {
    const double total = work[0] + work[1] + work[2];
    double first = 0;
    for (int up = 0; up < 3; up++) {
        const int64_t side = leaf << up, start = htlr_ceil_div(lower, side);
        first += (total > 0 ? work[up] / total : !up) * (double)(htlr_ceil_div(cut, side) - start) /
                 (double)htlr_max(htlr_ceil_div(upper, side) - start, 1);
    }
    return fmax(first / first_share, (1 - first) / (1 - first_share));
}

/* Of the cuts near the middle of a long axis, the one that balances best; a shorter axis or a less
 * even split has to earn its place. False where the share cannot be divided: its first rank then
 * takes all of it. */
static bool divide(const htlr_partition *partition, const share *whole, share halves[2]) {
    double longest = 0, best = INFINITY;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        longest = fmax(longest, length_along(partition, &whole->cells, axis));
    if (whole->ranks < 2 || longest == 0)
        return false;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t lower = whole->cells.lower[axis], upper = whole->cells.upper[axis];
        const int64_t leaf = partition->leaf[axis];
        const double shortness = 1 - length_along(partition, &whole->cells, axis) / longest;
        for (int candidate = 0; shortness < 0.6 && candidate < 6; candidate++) {
            const int ranks = (int)htlr_max(whole->ranks / 2 - candidate / 2, 1);
            const double fraction = (double)ranks / whole->ranks;
            const double handicap = 0.05 * shortness + 0.1 * (0.5 - fraction);
            /* No overload is below 1. */
            if (1 + handicap >= best - 1e-9)
                continue;
            const int64_t below =
                (int64_t)(((double)lower + fraction * (double)(upper - lower)) / (double)leaf);
            const int64_t cut = htlr_min(htlr_max((below + candidate % 2) * leaf, lower + leaf),
                                         (upper - 1) / leaf * leaf);
            const double cost =
                overload(partition->work, lower, cut, upper, leaf, fraction) + handicap;
            if (cost >= best - 1e-9)
                continue;
            best = cost;
            halves[0] = (share){whole->cells, whole->first, ranks};
            halves[1] = (share){whole->cells, whole->first + ranks, whole->ranks - ranks};
            halves[0].cells.upper[axis] = halves[1].cells.lower[axis] = cut;
        }
    }
    return best < INFINITY;
}

static share everything(const htlr_partition *partition) {
    return (share){htlr_region_of(partition->cells), 0, partition->ranks};
}

htlr_region htlr_partition_subdomain(const htlr_partition *partition, int rank) {
    share node = everything(partition), halves[2] = {0};
    while (divide(partition, &node, halves))
        node = halves[rank >= halves[1].first];
    return rank == node.first ? node.cells : (htlr_region){0};
}

int htlr_partition_owner(const htlr_partition *partition, htlr_index cell) {
    share node = everything(partition), halves[2] = {0};
    while (divide(partition, &node, halves))
        node = halves[htlr_region_holds(&halves[1].cells, cell)];
    return node.first;
}

static bool meet(const htlr_partition *partition, const htlr_region *inside,
                 const htlr_region *cells) {
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t period = partition->cells[axis];
        /* The first image that ends past the start of `inside` */
        const int64_t shift =
            partition->periodic[axis]
                ? (htlr_floor_div(inside->lower[axis] - cells->upper[axis], period) + 1) * period
                : 0;
        if (htlr_max(inside->lower[axis], cells->lower[axis] + shift) >=
            htlr_min(inside->upper[axis], cells->upper[axis] + shift))
            return false;
    }
    return true;
}

static void visit_share(const htlr_partition *partition, const share *node,
                        const htlr_region *cells, htlr_subdomain_fn visit, void *context) {
    share halves[2] = {0};
    if (!meet(partition, &node->cells, cells))
        return;
    if (!divide(partition, node, halves)) {
        visit(context, node->first, &node->cells);
        return;
    }
    visit_share(partition, &halves[0], cells, visit, context);
    visit_share(partition, &halves[1], cells, visit, context);
}

void htlr_partition_visit(const htlr_partition *partition, const htlr_region *cells,
                          htlr_subdomain_fn visit, void *context) {
    const share root = everything(partition);
    visit_share(partition, &root, cells, visit, context);
}
