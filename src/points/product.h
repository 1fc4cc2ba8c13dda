/* The product on the sites, between the arrays `in` and `out` of the cloud's blocks. */
#ifndef HTLR_POINTS_PRODUCT_H
#define HTLR_POINTS_PRODUCT_H

#include "points/internal.h"

/* Local. Zeroes both, for a product whose results are on that side. */
void htlr_clear_values(const htlr_cloud *cloud, int taker);

/* Collective. From the sites' values in `in` to theirs in `out`. */
htlr_status htlr_sum_over_sites(const htlr_cloud *cloud, int taker);

#endif
