/* A cluster's nodes, and the way between them and its members: its children's nodes, or a leaf's
 * sites. */
#ifndef HTLR_POINTS_BASES_NODES_H
#define HTLR_POINTS_BASES_NODES_H

#include "points/internal.h"

/* Gives a level that many nodes along each axis. Levels are set from the top down. */
htlr_status htlr_set_order(htlr_cloud *cloud, int level, int order);

/* The nodes of a frame, less `origin`, in C order. `x` has room for dim times their number. */
htlr_point_set htlr_place_nodes(const htlr_point_level *level, int dim, const htlr_frame *frame,
                                const double origin[3], double *x);

/* The sites that this rank holds of a cluster. */
htlr_point_set htlr_sites_of(const htlr_cloud *cloud, int side, const htlr_cluster *cluster);

htlr_boxed_points htlr_box_points(int dim, const htlr_frame *frame, htlr_point_set points);

/* On one channel of a side. Adds the members' values to the cluster's nodes; or with `down` the
 * other way round, by the transpose. */
void htlr_pass_values(const htlr_cloud *cloud, int side, int32_t cluster, bool down, double *values,
                      htlr_worker *worker);

#endif
