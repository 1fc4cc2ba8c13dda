/* The differences between nearby cells that sites need, copied from the stored correction. */
#ifndef HTLR_EXACT_NEAR_H
#define HTLR_EXACT_NEAR_H

#include "exact/sites.h"

static inline bool htlr_has_near_pairs(const htlr_operator *op) {
    return op->correction.pairs.form != HTLR_NO_PAIRS;
}

/* Collective. Sets `near` in sites that have their index, with memory from the arena: some
 * kilobytes for each distinct unknown. It does nothing if the operator has no such pairs. */
htlr_status htlr_exact_fetch_near(htlr_operator *op, int64_t count, htlr_site *sites,
                                  htlr_arena *arena);

/* Local, and safe in threads. Adds D[row][column] to a value of the kernel. */
void htlr_add_near(const htlr_operator *op, const htlr_site *row, const htlr_site *column,
                   double *value);

#endif
