/* What the user of an operator should be told, though nothing failed. */
#ifndef HTLR_OPERATOR_WARNINGS_H
#define HTLR_OPERATOR_WARNINGS_H

#include "geometry/grid.h"
#include "kernel/kernel.h"
#include "parallel/placement.h"

enum { HTLR_MAX_WARNINGS = 8 }; /* more than there are kinds */

/* A plain value. Zeroed, it is empty. */
typedef struct htlr_warnings {
    int count;
    char text[HTLR_MAX_WARNINGS][512];
} htlr_warnings;

void htlr_warn(htlr_warnings *warnings, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Collective. Warns if the cells are so long or flat that k at a cell's centre is far from its mean
 * over the cell, unless the quadrature takes that mean. */
htlr_status htlr_warn_of_cells(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, htlr_quadrature quadrature,
                               htlr_warnings *warnings);

/* Collective. Warns if threads crowd each other on cores. Idle cores are the host's business.
 * `threads` is what the placement was asked for. */
htlr_status htlr_warn_of_crowding(const htlr_placement *placement, int threads,
                                  htlr_warnings *warnings);

#endif
