/* A level's series with their recipes and terms. The ranks share out the search, and then all have
 * the same, so the matrix does not depend on the partition. */
#ifndef HTLR_BLOCKS_BLENDED_LIBRARY_H
#define HTLR_BLOCKS_BLENDED_LIBRARY_H

#include "blocks/blended/series.h"

typedef struct htlr_library {
    htlr_blender blender;

    htlr_arena terms, rest;
} htlr_library;

/* Collective. `library` starts zeroed. It gets one series in `every`. */
htlr_status htlr_library_make(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                              int every, const htlr_region *owned, htlr_library *library);

/* Whether a rank that owns these clusters keeps the recipe and the terms of a series. It needs
 * those of its own blocks, and those that mark the clusters within reach. */
bool htlr_library_keeps(const htlr_library *library, const htlr_series *series,
                        const htlr_region *owned);

/* Frees all that products do not need. */
void htlr_library_keep_terms(htlr_library *library);
void htlr_library_release(htlr_library *library);

#endif
