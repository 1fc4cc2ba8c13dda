/* A box of space for each rank, with about as many nodes in each. All ranks bisect the same sample
 * of the nodes, a few hundred for each rank. */
#ifndef HTLR_FACTOR_REGIONS_H
#define HTLR_FACTOR_REGIONS_H

#include "factor/search.h"

typedef struct htlr_regions {
    int ranks;
    struct htlr_region_cut *cuts; /* cuts[r] has rank r - 1 on one side and r on the other */
} htlr_regions;

/* Collective. `total` counts the nodes of all ranks. */
htlr_status htlr_regions_create(const htlr_placement *placement, int64_t total, int64_t count,
                                const htlr_node *nodes, htlr_arena *arena, htlr_regions *regions);

int htlr_region_owner(const htlr_regions *regions, const htlr_node *node);

/* Counts the ranks, other than `except`, whose boxes may come within the squared distance `reach`
 * of x. They are listed too, unless `ranks` is NULL. */
int htlr_regions_near(const htlr_regions *regions, const htlr_metric *metric, const double *x,
                      double reach, int except, int *ranks);

#endif
