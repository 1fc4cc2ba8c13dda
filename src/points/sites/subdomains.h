/* From the points that the ranks happen to hold to the tree. A rank's subdomain is a run of whole
 * clusters in the tree's order, with an equal share of the sites. */
#ifndef HTLR_POINTS_SITES_SUBDOMAINS_H
#define HTLR_POINTS_SITES_SUBDOMAINS_H

#include "parallel/link.h"
#include "points/sites/tree.h"

/* Coordinate k of point i is x[k * count + i]. Without weights they are 1. */
typedef struct htlr_given_points {
    int64_t count;
    const double *x, *weights;
} htlr_given_points;

/* The way between the caller's points and the sites. A point's place is a site of this rank, or
 * else one of `away` places before the first, which the link joins to other ranks' sites. */
typedef struct htlr_gateway {
    int64_t count, away;
    int32_t *places;
    bool merges; /* some points have the same place */
} htlr_gateway;

/* Collective. Builds the tree, which comes with its dim, sides, leaf_size and bounds. Each of those
 * sides gets a gateway and a link, which start zeroed, from the tree's arena. */
htlr_status htlr_distribute_points(MPI_Comm comm, const htlr_given_points given[2],
                                   htlr_point_tree *tree, htlr_gateway gateways[2],
                                   htlr_link links[2]);

#endif
