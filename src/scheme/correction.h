/* The local correction: what K has next to its diagonal, beyond the point values that its blocks
 * hold. It is a small stencil, of which the cell integrals are the centre. */
#ifndef HTLR_SCHEME_CORRECTION_H
#define HTLR_SCHEME_CORRECTION_H

#include "kernel/kernel.h"

typedef struct htlr_tap {
    htlr_index offset; /* source minus target */
    double entry[HTLR_MAX_PLANES];
} htlr_tap;

typedef struct htlr_correction {
    int count;
    htlr_tap taps[HTLR_MAX_TAPS];
    bool varies;  /* each cell has a centre of its own besides: see htlr_correct_cells */
    bool covered; /* the blocks hold the kernel's limit at x = y, and not zero */
} htlr_correction;

#endif
