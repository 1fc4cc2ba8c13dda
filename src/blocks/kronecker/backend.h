/* Kronecker sums: a kernel that is a short sum of Gaussians, times low powers of x - y, is a sum of
 * products of one matrix for each axis. A narrow Gaussian is a short band on the cells, and a wide
 * one is the same on a coarser level. No list of interactions is left. */
#ifndef HTLR_BLOCKS_KRONECKER_BACKEND_H
#define HTLR_BLOCKS_KRONECKER_BACKEND_H

#include "level/backend.h"

extern const htlr_backend htlr_kronecker_backend;

#endif
