#include "geometry/partition.h"

#include <math.h>

#include "base/numbers.h"

/* Ranks first, ..., first + ranks - 1 share these cells. */
typedef struct share {
    htlr_region cells;
    int first, ranks;
} share;

/* The longest axis with a leaf boundary inside, or -1. The last axis counts half, because
 * vector lanes run along it and short lines leave them idle. */
static int axis_to_cut(const htlr_partition *partition, const htlr_region *cells) {
    int best = -1;
    int64_t longest = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = htlr_region_side(cells, axis);
        const int64_t length = axis == HTLR_AXES - 1 ? side : 2 * side;
        if (side > partition->leaf[axis] && length > longest) {
            best = axis;
            longest = length;
        }
    }
    return best;
}

/* A cut near `ideal`, on the boundary of the largest cluster that costs under 1% of balance:
 * clusters that a cut crosses have to send their coefficients up and down the tree. */
static int64_t place_cut(int64_t lower, int64_t upper, int64_t leaf, double ideal) {
    const double slack = 0.01 * fmin(ideal - (double)lower, (double)upper - ideal);
    int64_t cut = llround(ideal / (double)leaf) * leaf;
    for (int64_t side = 2 * leaf; side < upper; side *= 2) {
        const int64_t coarser = llround(ideal / (double)side) * side;
        if (fabs((double)coarser - ideal) <= slack)
            cut = coarser;
    }
    return htlr_min(htlr_max(cut, lower + leaf), (upper - 1) / leaf * leaf);
}

/* False where the share cannot be divided: its first rank then takes all of it. */
static bool divide(const htlr_partition *partition, const share *whole, share halves[2]) {
    const int axis = whole->ranks > 1 ? axis_to_cut(partition, &whole->cells) : -1;
    if (axis < 0)
        return false;
    const int64_t lower = whole->cells.lower[axis], upper = whole->cells.upper[axis];
    const double cells_per_rank = (double)(upper - lower) / whole->ranks;
    const int half = whole->ranks / 2;
    const int64_t cut =
        place_cut(lower, upper, partition->leaf[axis], (double)lower + half * cells_per_rank);
    const int64_t fair = llround((double)(cut - lower) / cells_per_rank);
    const int ranks = (int)htlr_min(htlr_max(fair, 1), whole->ranks - 1);
    halves[0] = (share){whole->cells, whole->first, ranks};
    halves[1] = (share){whole->cells, whole->first + ranks, whole->ranks - ranks};
    halves[0].cells.upper[axis] = halves[1].cells.lower[axis] = cut;
    return true;
}

static share everything(const htlr_partition *partition) {
    return (share){htlr_region_of(partition->cells), 0, partition->ranks};
}

htlr_region htlr_partition_subdomain(const htlr_partition *partition, int rank) {
    share node = everything(partition), halves[2];
    while (divide(partition, &node, halves))
        node = halves[rank >= halves[1].first];
    return rank == node.first ? node.cells : (htlr_region){0};
}

int htlr_partition_owner(const htlr_partition *partition, htlr_index cell) {
    share node = everything(partition), halves[2];
    while (divide(partition, &node, halves))
        node = halves[htlr_region_holds(&halves[1].cells, cell)];
    return node.first;
}

static void visit_share(const htlr_partition *partition, const share *node,
                        const htlr_region *cells, htlr_subdomain_fn visit, void *context) {
    const htlr_region common = htlr_region_intersect(&node->cells, cells);
    share halves[2];
    if (!htlr_region_size(&common))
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
