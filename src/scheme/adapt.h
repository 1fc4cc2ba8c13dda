/* The scheme for a tolerance, from the kernel's measured behaviour. From the root down, each
 * interaction is dropped if it is negligible, far if polynomials resolve it, and near otherwise;
 * the descent ends where dense leaves are cheaper than another level. */
#ifndef HTLR_SCHEME_ADAPT_H
#define HTLR_SCHEME_ADAPT_H

#include "scheme/scheme.h"

enum { HTLR_MAX_HINTS = 16 };

/* What an attempt that fell short leaves to the next. A general kernel is measured along a few rows
 * and columns, and these cells add theirs. */
typedef struct htlr_hints {
    int attempts, count;
    htlr_index cells[HTLR_MAX_HINTS];
} htlr_hints;

/* Collective. */
htlr_status htlr_adapt_scheme(htlr_scheme *scheme, const htlr_grid *grid, const htlr_hints *hints);

#endif
