/* The 2-norm of K from below, by the Rayleigh quotients of waves.
 *
 * A window of the grid is cut into equal bins, and the wave has one value in each. For an invariant
 * kernel its quotient is the sum over d = x - y of k(d) times the wave's autocorrelation, which is
 * linear between multiples of a bin. So one pass over the offsets, which shares each entry between
 * its nearest multiples, serves every frequency. Smaller windows reach shorter waves. */
#ifndef HTLR_MEASURE_SPECTRUM_H
#define HTLR_MEASURE_SPECTRUM_H

#include "measure/norms.h"

/* Collective. The largest quotient, with the builder's diagonal. A row or a column is taken for an
 * invariant kernel, so its result is only an estimate. The quotients of a matrix kernel make a
 * matrix, of which the longest row or column counts. */
htlr_status htlr_largest_quotient(htlr_builder *builder, const htlr_view *view,
                                  const htlr_norms *norms, double *quotient);

#endif
