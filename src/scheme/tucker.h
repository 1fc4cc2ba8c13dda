/* One Tucker block by interpolation: the paper's first algorithm. The kernel is sampled on a
 * tensor grid of points in each cluster, and a mode product along each axis turns the samples into
 * the core for the orthonormal factors. */
#ifndef HTLR_SCHEME_TUCKER_H
#define HTLR_SCHEME_TUCKER_H

#include "measure/sampler.h"
#include "scheme/scheme.h"

/* The projections that the far interactions of one level need: Chebyshev's for a fixed rank and
 * Gauss's otherwise, by order and axis, for a whole cluster and for the last one. */
typedef struct htlr_interpolation {
    const htlr_scheme *scheme;
    bool fixed; /* the paper's rank, and no tolerance */
    int level;
    const htlr_projection *projections[HTLR_MAX_ORDER + 1][HTLR_AXES][2];
} htlr_interpolation;

htlr_status htlr_interpolation_prepare(const htlr_builder *builder, const htlr_scheme *scheme,
                                       int level, htlr_arena *arena,
                                       htlr_interpolation *interpolation);

/* A block's values, [plane][size][size], in the first `size` functions of the level's basis. */
typedef struct htlr_block {
    int size;
    double *values;
    double lost;  /* an estimate of the squared Frobenius norm of its error */
    int extra;    /* points on an axis past its interaction's order: the least, then as taken */
    bool settled; /* no more are taken, whatever is lost */
} htlr_block;

/* The level's basis is its terms, and `block->values` has room for all of it. Under a tolerance, a
 * block that loses more than its part of the allowance is sampled again on more points. */
htlr_status htlr_interpolate_block(htlr_sampler *sampler, const htlr_interpolation *interpolation,
                                   const htlr_interaction *interaction, htlr_index target,
                                   htlr_block *block);

#endif
