/* The subdomains: one box of whole leaves for each rank, by recursive bisection of the grid and of
 * the ranks. Consecutive ranks get neighbouring boxes, and a rank may get an empty one. Nothing is
 * stored: every answer is a descent of O(log ranks) steps. */
#ifndef HTLR_GEOMETRY_PARTITION_H
#define HTLR_GEOMETRY_PARTITION_H

#include "geometry/grid.h"

typedef struct htlr_partition {
    int ranks;
    int64_t cells[HTLR_AXES]; /* of the grid */
    int64_t leaf[HTLR_AXES];  /* cuts fall on multiples of these */
    /* How the work divides among the leaves and the two levels above them, which hold nearly all of
     * it. All zero stands for leaves alone. */
    double work[3];
    bool periodic[HTLR_AXES];
} htlr_partition;

htlr_region htlr_partition_subdomain(const htlr_partition *partition, int rank);
int htlr_partition_owner(const htlr_partition *partition, htlr_index cell);

typedef void (*htlr_subdomain_fn)(void *context, int rank, const htlr_region *subdomain);

/* Visits, in rank order, the subdomains that share a cell with `cells` or their periodic images. */
void htlr_partition_visit(const htlr_partition *partition, const htlr_region *cells,
                          htlr_subdomain_fn visit, void *context);

#endif
