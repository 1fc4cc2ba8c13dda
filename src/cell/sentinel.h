/* A cheap test of whether a kernel is as smooth in one cell as it was in the samples.
 *
 * It takes a few values along each ray, from beside the centre to the corner, at t = s^power, and
 * weights them by s^exponent to cancel the singularity. The reading is the size of their two
 * highest divided differences in s, scaled so that a jump reads as about its share of the cell's
 * integral. One more value, close to the centre, is compared with their polynomial: a jump that
 * passes nearer than the second node leaves each ray smooth, and yet unlike the others. */
#ifndef HTLR_CELL_SENTINEL_H
#define HTLR_CELL_SENTINEL_H

#include "cell/cones.h"

enum { HTLR_MAX_SENTINEL_ORDER = 41 };

/* The least and the greatest t. */
#define HTLR_INNERMOST 0x1p-20
#define HTLR_OUTERMOST (1 - 0x1p-30)

typedef struct htlr_sentinel {
    int order, count;   /* of nodes: the last is the close one */
    double singularity; /* the weight is this power of t */
    double nodes[HTLR_MAX_SENTINEL_ORDER + 1], weights[3][HTLR_MAX_SENTINEL_ORDER + 1];
} htlr_sentinel;

/* The forms are numbered from that for a bounded kernel to that for a logarithm. */
int htlr_sentinel_forms(int dim);
void htlr_sentinel_fill(int dim, int form, int order, htlr_sentinel *sentinel);

/* On `count` copies of a cell, whose centres are three doubles each. */
htlr_status htlr_sentinel_read(const htlr_kernel *kernel, const htlr_sentinel *sentinel,
                               const htlr_star *cell, int count, const double *centres,
                               double *readings);

#endif
