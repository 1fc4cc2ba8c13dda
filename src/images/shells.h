/* The images of any kernel that decays, shell by shell. Each shell is twice as wide as the last, so
 * the kernel is as smooth across one as across the next: Gauss's rules for sums stand for its
 * images, and ever fewer nodes for the offsets. */
#ifndef HTLR_IMAGES_SHELLS_H
#define HTLR_IMAGES_SHELLS_H

#include "images/expansion.h"

/* The table has its spans, planes and parities, and gets the rest. `untabled` starts as the cell's
 * nearest, and grows past any shell that is not smooth. */
htlr_status htlr_sum_by_shells(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                               htlr_accuracy accuracy, htlr_arena *arena,
                               int64_t untabled[HTLR_AXES], htlr_expansion *table);

#endif
