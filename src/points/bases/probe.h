/* How smooth the kernel is between two boxes. It is sampled along lines through each, and the tail
 * of a line's Chebyshev series is the error of interpolating it. Some lines run through the nearest
 * and the farthest points of the boxes, where a cut-off shows first. A last one runs from the
 * nearest pair to the farthest, and so crosses any kink. */
#ifndef HTLR_POINTS_BASES_PROBE_H
#define HTLR_POINTS_BASES_PROBE_H

#include "points/internal.h"

enum { HTLR_DIAGONAL_NODES = 48, HTLR_DIAGONAL_TAIL = 3 };

/* Arrays are by side, and then by order. Sizes are root mean squares of an entry's norm. */
typedef struct htlr_smoothness {
    double size, peak; /* the peak is infinite where a value is not finite */
    double kink;       /* the end of that last series, beyond rounding */
    double typical[2][HTLR_MOST_NODES],
        extreme[2][HTLR_MOST_NODES]; /* the second over what it may be */
} htlr_smoothness;

typedef struct htlr_box_prober {
    htlr_cloud *cloud;
    const htlr_kernel *kernel; /* the cloud's, or one of its shape */
    int order, lines; /* the highest that it can judge; and typical lines along each axis */
    double nodes[HTLR_MOST_NODES + 2], *transform, *pairs, *values, *series;
    double places[HTLR_DIAGONAL_NODES], tails[HTLR_DIAGONAL_TAIL][HTLR_DIAGONAL_NODES];
} htlr_box_prober;

htlr_status htlr_box_prober_begin(htlr_cloud *cloud, int order, int lines, htlr_arena *arena,
                                  htlr_box_prober *prober);

/* The frames are by side, and apart. The result is the same with the two exchanged. */
htlr_status htlr_probe_frames(const htlr_box_prober *prober, const htlr_frame frames[2],
                              htlr_smoothness *smoothness);

/* Whether one side can take that order, where a level's blocks may err by `allowed` on average. */
bool htlr_is_smooth(const htlr_smoothness *smoothness, int side, int order, double allowed);

#endif
