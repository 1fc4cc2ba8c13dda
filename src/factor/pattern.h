/* The order of the unknowns from coarse to fine, and each one's neighbours among its predecessors.
 * Both follow from the coordinates alone; only between coincident points does the index decide.
 *
 * The order starts as a hash of the coordinates. Each round then sorts the points by the distance
 * to their nearest predecessor, the farthest first. All that come before a point are then at least
 * its distance apart, as in the farthest-point order, but no step is sequential.
 *
 * Three quarters of the neighbours are the nearest predecessors. The rest lie beyond those, and are
 * the nearest of a coarser level. Without them the small errors that all rows make on a smooth
 * vector add up, and a covariance with noise takes twice the iterations. */
#ifndef HTLR_FACTOR_PATTERN_H
#define HTLR_FACTOR_PATTERN_H

#include "factor/regions.h"
#include "operator/operator.h"

/* The squared spacing of that coarser level, over the squared distance of the last near one. */
#define HTLR_COARSER 0.3

static inline int htlr_near_neighbours(int width) {
    return width - width / 4;
}

/* Starts zeroed. */
typedef struct htlr_pattern {
    int64_t owned, count; /* nodes in this rank's region; and with the ghosts that follow them */
    htlr_node *nodes;
    htlr_metric metric;
    int width;           /* of a row */
    int32_t *neighbours; /* [owned][width]: the nearest first, then -1 where there are too few */
    htlr_arena arena;
} htlr_pattern;

/* Collective. Both agree on their status. The first only shares the nodes out, and the second
 * finds the rest, for a width of at least 4. The caller releases the arena. */
htlr_status htlr_pattern_distribute(const htlr_operator *op, htlr_regions *regions,
                                    htlr_pattern *pattern);
htlr_status htlr_pattern_find(const htlr_placement *placement, const htlr_regions *regions,
                              int width, htlr_pattern *pattern);

#endif
