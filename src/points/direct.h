/* Direct blocks. One that is not stored is evaluated, together with the others of its set. A stored
 * one is [row][plane][source]. Its rows are its targets, or if it is of low rank they are followed
 * by [row][target], which combines them. */
#ifndef HTLR_POINTS_DIRECT_H
#define HTLR_POINTS_DIRECT_H

#include "points/internal.h"

/* The points of one of a block's sets. Nodes are written to the worker's. Where a block has nodes,
 * an invariant kernel's points are less `origin`, so that nodes keep their digits in a small
 * cluster. */
htlr_point_set htlr_set_points(const htlr_cloud *cloud, int side, int32_t set,
                               const double origin[3], htlr_worker *worker);

/* Adds the products of all direct blocks of one set of the side that takes. */
htlr_status htlr_apply_direct(const htlr_cloud *cloud, int taker, int32_t set, htlr_worker *worker);

#endif
