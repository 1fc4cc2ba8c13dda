/* The tensor cluster tree. A level is a regular array of equal boxes of cells, so a cluster is its
 * index and nothing is stored for it. From one level to the next each axis is halved or kept, and
 * all leaves are on the last level. The last clusters along an axis may overhang the grid. */
#ifndef HTLR_GEOMETRY_TREE_H
#define HTLR_GEOMETRY_TREE_H

#include "geometry/grid.h"

enum { HTLR_MAX_LEVELS = 66 }; /* a grid of 2^62 cells, rounded up, halved one axis at a time */

typedef struct htlr_tree {
    htlr_grid grid;
    int levels;
    int64_t sides[HTLR_MAX_LEVELS][HTLR_AXES]; /* in cells; level 0 is the root */
} htlr_tree;

/* The paper's tree: bisection until no side has more than `leaf_side` cells. */
void htlr_tree_with_leaf(const htlr_grid *grid, int64_t leaf_side, htlr_tree *tree);

/* Sides that are `units` cells times powers of two, down to one unit; lower `levels` to choose the
 * leaves. */
void htlr_tree_dyadic(const htlr_grid *grid, const int64_t units[HTLR_AXES], htlr_tree *tree);

static inline int64_t htlr_tree_cluster_cells(const htlr_tree *tree, int level) {
    return tree->sides[level][0] * tree->sides[level][1] * tree->sides[level][2];
}

/* What a cluster consists of along an axis: 1 or 2 children, or a leaf's cells. */
static inline int64_t htlr_tree_members(const htlr_tree *tree, int level, int axis) {
    return tree->sides[level][axis] / (level + 1 < tree->levels ? tree->sides[level + 1][axis] : 1);
}

/* The members of one cluster, as a region from zero. */
htlr_region htlr_tree_member_region(const htlr_tree *tree, int level);

htlr_region htlr_tree_clusters(const htlr_tree *tree, int level);

/* The cells of some clusters, overhang included. */
htlr_region htlr_tree_cells(const htlr_tree *tree, int level, const htlr_region *clusters);
htlr_region htlr_tree_cells_of(const htlr_tree *tree, int level, htlr_index cluster);

/* A cluster belongs to the subdomain that holds its first cell. */
htlr_region htlr_tree_owned(const htlr_tree *tree, int level, const htlr_region *subdomain);

/* The existing clusters of level + 1 that lie in some of `level`. */
htlr_region htlr_tree_children(const htlr_tree *tree, int level, const htlr_region *clusters);

/* In cells along an axis, between clusters `offset` apart, or their nearest images. */
static inline int64_t htlr_tree_distance(const htlr_tree *tree, int level, htlr_index offset,
                                         int axis) {
    return (int64_t)fabs(
        htlr_grid_nearest(&tree->grid, axis, (double)(offset.at[axis] * tree->sides[level][axis])));
}

/* Whether diameter <= eta * distance for two clusters `offset` apart. A tie is admissible.
 * An axis one cell thick adds nothing to the diameter, as nothing is interpolated along it. */
bool htlr_tree_admissible(const htlr_tree *tree, int level, htlr_index offset, double eta);

#endif
