/* The 2-norm of K from below, by the Rayleigh quotients of waves.
 *
 * A window of the grid is cut into equal bins, and the wave has one value in each. For an invariant
 * kernel its quotient is the sum over d = x - y of k(d) times the wave's autocorrelation, which is
 * linear between multiples of a bin. So one pass over the offsets, which shares each entry between
 * its nearest multiples, serves every frequency. Smaller windows reach shorter waves. */
#ifndef HTLR_MEASURE_SPECTRUM_H
#define HTLR_MEASURE_SPECTRUM_H

#include "measure/sampler.h"

/* Collective. The largest quotient, with the builder's diagonal. A row or a column is taken for an
 * invariant kernel, so its result is only an estimate. `even` is as in htlr_norms. */
htlr_status htlr_largest_quotient(htlr_builder *builder, const htlr_view *view,
                                  const bool even[HTLR_AXES], double *quotient);

#endif
