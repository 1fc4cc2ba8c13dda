/* The adaptive cluster tree over scattered points. A cluster is a dyadic box that holds a point,
 * and is halved along every axis while it holds many. Points that coincide are one *site*.
 *
 * All ranks know the top of the tree, down to where a cluster lies on one rank. Below that a rank
 * has its own clusters, and after them ghosts of other ranks' as it needs them. */
#ifndef HTLR_POINTS_SITES_TREE_H
#define HTLR_POINTS_SITES_TREE_H

#include "points/sites/repetition.h"

/* The two sides of K. They are one and the same unless there are separate targets. */
enum { HTLR_SOURCES, HTLR_TARGETS };

enum { HTLR_DEEPEST = 60, HTLR_NO_SLOT = -1 };

typedef struct htlr_site_record {
    double x[3];
    int64_t origin;
} htlr_site_record;

/* Arrays of two are by side. */
typedef struct htlr_cluster {
    double centre[3];
    int64_t counts[2];         /* of its sites, on all ranks */
    int32_t first[2], held[2]; /* those of them that are on this rank, as own or as ghosts */
    int32_t slots[2];          /* of its nodes, among the level's */
    int32_t child;             /* the first; 0 until this rank knows them */
    int32_t owner, id;         /* its rank, and its number there */
    int16_t image;             /* of the box, in which a ghost lies */
    uint8_t level, children;
    bool leaf;
    bool reached;  /* this rank owns it, or a cluster within it */
    bool rough[2]; /* polynomials do not describe the kernel on its sites */
} htlr_cluster;

/* This rank's sites, in the order of the tree. Coordinate k of site i is x[k * count + i]. */
typedef struct htlr_sites {
    int64_t count;
    double *x;
} htlr_sites;

typedef struct htlr_point_tree {
    int dim, depth;
    int sides; /* 2 with separate targets, and otherwise 1 */
    int leaf_size;
    double side, aspect[3];            /* the root's sides are their products */
    const htlr_repetition *repetition; /* or NULL */
    double lower[3], upper[3];         /* around all points */
    bool stretches;             /* the root may grow, so that leaves come out at their best size */
    bool clips;                 /* nodes stay within those bounds */
    int32_t tops, owned, count; /* where the top, this rank's clusters and the ghosts end */
    htlr_cluster *clusters;
    htlr_sites sites[2];
    /* By level and side, on all ranks: clusters, and their sites. */
    double tallies[HTLR_DEEPEST + 1][2][2];
    htlr_arena arena;
} htlr_point_tree;

/* A box: that of a cluster's nodes. */
typedef struct htlr_frame {
    double middle[3], half[3];
} htlr_frame;

static inline double htlr_cluster_side(const htlr_point_tree *tree, int level) {
    return tree->side / (double)((int64_t)1 << level);
}

/* The coarsest on which clusters can be apart. */
static inline int htlr_first_far(const htlr_point_tree *tree) {
    return tree->repetition ? 0 : 2;
}

htlr_frame htlr_frame_at(const htlr_point_tree *tree, int level, const double centre[3]);

static inline htlr_frame htlr_frame_of(const htlr_point_tree *tree, const htlr_cluster *cluster) {
    return htlr_frame_at(tree, cluster->level, cluster->centre);
}

/* Makes the root around the tree's bounds, so many times as wide as it has to be. */
htlr_status htlr_plant_root(htlr_point_tree *tree, double stretch);

/* Appends so many clusters, zeroed. The array may move. NULL on failure. */
htlr_cluster *htlr_add_clusters(htlr_point_tree *tree, int64_t count);

bool htlr_should_split(const htlr_point_tree *tree, const htlr_cluster *cluster);

/* Sorts a cluster's records by child, and counts them by side and octant. */
void htlr_sort_octants(const htlr_point_tree *tree, const htlr_cluster *cluster,
                       htlr_site_record *const records[2], htlr_site_record *spare,
                       int64_t held[2][8]);

/* Adds a child for each octant that has a count. */
htlr_status htlr_add_children(htlr_point_tree *tree, int32_t parent, const int64_t *counts);

/* Gives the children their parts of the parent's records. */
void htlr_share_out(htlr_point_tree *tree, int32_t parent, const int64_t *held);

/* Builds the whole subtree of a cluster whose records are all on this rank. */
htlr_status htlr_grow_subtree(htlr_point_tree *tree, int32_t cluster,
                              htlr_site_record *const records[2], htlr_site_record *spare);

#endif
