/* The rule of a grid with periodic axes: each entry is the open rule's, summed over the images of
 * its source. K is then that of another invariant kernel, which has the box's periods. */
#ifndef HTLR_QUADRATURE_PERIODIC_H
#define HTLR_QUADRATURE_PERIODIC_H

#include "base/arena.h"
#include "kernel/kernel.h"

/* Whether the rule's own error would leave K a mean where its convention has none. */
bool htlr_needs_background(const htlr_kernel *kernel, const htlr_grid *grid);

/* Local. Replaces kernel->rule, which is the open one, with one that lives in the arena. Where that
 * has a given self, `selfless` is the kernel to set the background by; otherwise it is NULL. */
htlr_status htlr_attach_images(const htlr_grid *grid, double tolerance, const htlr_kernel *selfless,
                               htlr_arena *arena, htlr_kernel *kernel);

#endif
