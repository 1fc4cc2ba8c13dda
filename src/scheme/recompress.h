/* The recompressed cores of an invariant kernel, level by level from the root down.
 *
 * A level's polynomial cores are stacked with what the levels above still need of it, each weighted
 * by its allowance, and truncated in three steps that each count the energy they discard:
 *
 *   1. terms: the products of polynomials that carry next to nothing are left out;
 *   2. basis: the stack's leading left singular vectors, a truncated higher-order SVD;
 *   3. entries: in that basis a core is graded, and its negligible corner is set to zero. */
#ifndef HTLR_SCHEME_RECOMPRESS_H
#define HTLR_SCHEME_RECOMPRESS_H

#include "scheme/probe.h"

/* Collective. Gives the prober's level its basis, and its far interactions their cores. */
htlr_status htlr_recompress_level(htlr_builder *builder, htlr_scheme *scheme,
                                  const htlr_prober *prober);

#endif
