/* The samples of a block from a few of its rows and columns, by tensor/cross.h. Entries at random,
 * one in each row and each column, watch the residual. */
#ifndef HTLR_SCHEME_CROSS_H
#define HTLR_SCHEME_CROSS_H

#include "measure/sampler.h"

/* As htlr_sample, between lattices that share no point. The mean squared error of an entry is
 * about `allowed` at most. A block that is small, or not of low rank, is sampled whole. */
htlr_status htlr_sample_by_crosses(htlr_sampler *sampler, const htlr_lattice *targets,
                                   const htlr_lattice *sources, double allowed);

#endif
