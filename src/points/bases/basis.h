/* The functions on a cluster's nodes that a level's smooth blocks need, found from the kernel at
 * sample points in those blocks.
 *
 * They are real vectors over [component][node], with the nodes weighted as in a Gauss rule. The
 * real and the imaginary parts of a kernel share them, so its blocks stay linear over the complex
 * numbers. */
#ifndef HTLR_POINTS_BASES_BASIS_H
#define HTLR_POINTS_BASES_BASIS_H

#include "points/internal.h"

typedef struct htlr_node_basis {
    int length, rank;
    double *vectors; /* [rank][length], orthonormal, the most important first */
    double *roots;   /* of the nodes' weights */
    /* `rank` of a vector's entries, which determine it. Entry i is at the point places[i]. */
    int *skeleton, *places;
    htlr_point_set points;
    double *inverse; /* from those entries of a vector to its coefficients */
} htlr_node_basis;

/* What the basis leaves out is `allowed` times the level's scale. */
htlr_status htlr_find_basis(const htlr_cloud *cloud, int level, int side, double allowed,
                            htlr_evaluator *e, htlr_arena *arena, htlr_node_basis *basis);

#endif
