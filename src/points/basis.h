/* The functions on a cluster's nodes that a level's smooth blocks need, found from the kernel at
 * sample points in those blocks.
 *
 * Blocks are taken as real matrices between [channel][node], with the nodes weighted as in a Gauss
 * rule and the imaginary outputs negated. A symmetric kernel then gives a symmetric matrix. */
#ifndef HTLR_POINTS_BASIS_H
#define HTLR_POINTS_BASIS_H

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

/* One number of that matrix, from an entry whose planes are `stride` apart. */
static inline double htlr_real_form(htlr_block_shape shape, const double *entry, int64_t stride,
                                    int output, int input) {
    const htlr_plane_use use = htlr_plane_between(shape, output, input);
    return (output % shape.reals ? -use.sign : use.sign) * entry[use.plane * stride];
}

/* What the basis leaves out is `allowed` times the level's scale. */
htlr_status htlr_find_basis(const htlr_cloud *cloud, int level, int side, double allowed,
                            htlr_evaluator *e, htlr_arena *arena, htlr_node_basis *basis);

#endif
