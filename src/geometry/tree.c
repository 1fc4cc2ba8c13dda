#include "geometry/tree.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"

/* Rounding must not decide a tie. */
static const double TIE = 1 + 1e-12;

/* Halves the axes that are at least `least` times as long as the longest one with more than
 * `leaf_side` cells. An axis that is short enough in cells is halved only once it is twice that
 * long: flat clusters have many neighbours. */
static void bisect(htlr_tree *tree, const int64_t root[HTLR_AXES], int64_t leaf_side,
                   double least) {
    int halvings[HTLR_MAX_LEVELS][HTLR_AXES] = {{0}};
    int64_t leaf[HTLR_AXES];
    int last = 0;
    for (;; last++) {
        double lengths[HTLR_AXES], longest = 0;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            leaf[axis] = htlr_ceil_div(root[axis], (int64_t)1 << halvings[last][axis]);
            lengths[axis] =
                ldexp((double)root[axis] * tree->grid.step[axis], -halvings[last][axis]);
            if (leaf[axis] > leaf_side)
                longest = fmax(longest, lengths[axis]);
        }
        if (longest == 0)
            break;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const double bar = longest * (leaf[axis] > leaf_side ? least / TIE : 2 * TIE);
            halvings[last + 1][axis] =
                halvings[last][axis] + (leaf[axis] > 1 && lengths[axis] >= bar);
        }
    }
    tree->levels = last + 1;
    for (int level = 0; level <= last; level++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            tree->sides[level][axis] = leaf[axis] << (halvings[last][axis] - halvings[level][axis]);
}

void htlr_tree_with_leaf(const htlr_grid *grid, int64_t leaf_side, htlr_tree *tree) {
    tree->grid = *grid;
    bisect(tree, grid->cells, leaf_side, 0.5);
}

void htlr_tree_dyadic(const htlr_grid *grid, const int64_t units[HTLR_AXES], htlr_tree *tree) {
    int64_t root[HTLR_AXES] = {1, 1, 1};
    tree->grid = *grid;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        while (root[axis] * units[axis] < grid->cells[axis])
            root[axis] *= 2;
        tree->grid.step[axis] *= (double)units[axis];
    }
    bisect(tree, root, 1, M_SQRT1_2);
    tree->grid = *grid;
    for (int level = 0; level < tree->levels; level++)
        for (int axis = 0; axis < HTLR_AXES; axis++)
            tree->sides[level][axis] *= units[axis];
}

htlr_region htlr_tree_member_region(const htlr_tree *tree, int level) {
    htlr_region members = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        members.upper[axis] = htlr_tree_members(tree, level, axis);
    return members;
}

htlr_region htlr_tree_clusters(const htlr_tree *tree, int level) {
    const htlr_region grid = htlr_region_of(tree->grid.cells);
    return htlr_tree_owned(tree, level, &grid);
}

htlr_region htlr_tree_cells(const htlr_tree *tree, int level, const htlr_region *clusters) {
    htlr_region cells;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        cells.lower[axis] = clusters->lower[axis] * tree->sides[level][axis];
        cells.upper[axis] = clusters->upper[axis] * tree->sides[level][axis];
    }
    return cells;
}

htlr_region htlr_tree_cells_of(const htlr_tree *tree, int level, htlr_index cluster) {
    const htlr_region one = htlr_region_at(cluster);
    return htlr_tree_cells(tree, level, &one);
}

htlr_region htlr_tree_owned(const htlr_tree *tree, int level, const htlr_region *subdomain) {
    htlr_region owned;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        owned.lower[axis] = htlr_ceil_div(subdomain->lower[axis], tree->sides[level][axis]);
        owned.upper[axis] = htlr_ceil_div(subdomain->upper[axis], tree->sides[level][axis]);
    }
    return htlr_region_size(&owned) ? owned : (htlr_region){0};
}

htlr_region htlr_tree_children(const htlr_tree *tree, int level, const htlr_region *clusters) {
    const htlr_region grid = htlr_region_of(tree->grid.cells);
    const htlr_region cells = htlr_tree_cells(tree, level, clusters);
    const htlr_region inside = htlr_region_intersect(&cells, &grid);
    return htlr_tree_owned(tree, level + 1, &inside);
}

bool htlr_tree_admissible(const htlr_tree *tree, int level, htlr_index offset, double eta) {
    double diameter = 0, distance = 0;
    for (int axis = htlr_grid_first_axis(&tree->grid); axis < HTLR_AXES; axis++) {
        const double length = (double)tree->sides[level][axis] * tree->grid.step[axis];
        diameter = hypot(diameter, tree->sides[level][axis] > 1 ? length : 0);
        distance = hypot(distance, length * (double)htlr_max(llabs(offset.at[axis]) - 1, 0));
    }
    return distance > 0 && diameter <= eta * distance * TIE;
}
