/* A fit holds as far as the box is long, and the images go on without end. What the fit misses of
 * those further out is smooth, and so is any convention for their sum. The widest Gaussians take it
 * up: they are fitted again, with their own images, to the periodic kernel itself. */
#ifndef HTLR_BLOCKS_KRONECKER_TAIL_H
#define HTLR_BLOCKS_KRONECKER_TAIL_H

#include "blocks/kronecker/gaussians.h"

/* The logarithm of the rate up to which Gaussians are fitted again. */
double htlr_tail_start(const htlr_grid *grid, int averages, int range);

/* Local. Adds Gaussians while that brings the error at its samples nearer to `allowed`. `range` is
 * as for htlr_fitted_cells. */
htlr_status htlr_fit_tail(htlr_builder *builder, htlr_error allowed, int range, htlr_fit *fit);

#endif
