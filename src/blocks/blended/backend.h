/* Blocks of a kernel that varies with position, as blends: all blocks at one offset are weighted
 * sums of the same few terms. So a level is a short sum of matrices with shared cores, each scaled
 * block by block, and a block costs a few weights. One that is no such sum is kept by itself. */
#ifndef HTLR_BLOCKS_BLENDED_BACKEND_H
#define HTLR_BLOCKS_BLENDED_BACKEND_H

#include "level/backend.h"

extern const htlr_backend htlr_blended_backend;

#endif
