/* The product with one rank's strokes, on its threads. */
#ifndef HTLR_BLOCKS_BLENDED_PRODUCT_H
#define HTLR_BLOCKS_BLENDED_PRODUCT_H

#include "blocks/blended/strokes.h"

/* Adds the products of the interior streams, or of the others, to the results. */
void htlr_strokes_apply(const htlr_pass *pass, const htlr_strokes *strokes,
                        const htlr_array *sources, const htlr_array *results, bool boundary);

#endif
