/* Where the values of this rank's sets lie, which of them it exchanges, and in which order it
 * applies its blocks. */
#ifndef HTLR_POINTS_LAYOUT_H
#define HTLR_POINTS_LAYOUT_H

#include "points/pairs.h"

enum { HTLR_CHUNK = 256 }; /* slots, whose coefficients stay in the cache while the cores pass */

/* Collective. Leaves the cloud ready for a product, with no block stored. */
htlr_status htlr_lay_out_cloud(htlr_cloud *cloud, const htlr_shared_blocks *shared);

/* Of the children on `level` whose parents are on other ranks. */
static inline const htlr_link *htlr_lineage(const htlr_cloud *cloud, int side, int level) {
    return &cloud->blocks.links[1 + 2 * level + htlr_side_of(cloud, side)];
}

#endif
