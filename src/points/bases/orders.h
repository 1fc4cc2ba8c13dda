/* The order of each level's polynomials, and where they fail. */
#ifndef HTLR_POINTS_BASES_ORDERS_H
#define HTLR_POINTS_BASES_ORDERS_H

#include "points/internal.h"

/* Collective. Gives each level its nodes, its scale and, for an invariant kernel, its verdicts. For
 * a general one it marks the rough clusters. `typical` is the mean size of k in a typical row. */
htlr_status htlr_choose_orders(htlr_cloud *cloud, double typical);

#endif
