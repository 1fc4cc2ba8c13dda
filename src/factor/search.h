/* A k-d tree that finds the nearest of the nodes that come before a given one. */
#ifndef HTLR_FACTOR_SEARCH_H
#define HTLR_FACTOR_SEARCH_H

#include <math.h>

#include "base/arena.h"
#include "parallel/placement.h"

enum { HTLR_MOST_NEIGHBOURS = 64 };

/* An unknown, away from the caller's layout. Nodes are ordered by descending priority. */
typedef struct htlr_node {
    double x[3];
    uint64_t priority;
    int64_t index;       /* global */
    int32_t rank, place; /* where the caller holds it */
} htlr_node;

/* Nodes lie in a box from `lower` on, whose periods are infinite along open axes. */
typedef struct htlr_metric {
    double lower[3], periods[3];
} htlr_metric;

/* The squared distance to the nearest image. */
static inline double htlr_metric_square(const htlr_metric *metric, const double *x,
                                        const double *y) {
    double square = 0;
    for (int k = 0; k < 3; k++) {
        const double direct = fabs(x[k] - y[k]), around = metric->periods[k] - direct,
                     gap = direct < around ? direct : around;
        square += gap * gap;
    }
    return square;
}

/* Reorders nodes so that none before `at` lies beyond nodes[at], and none after it short of it,
 * along the axis on which they spread most. That is the result. */
int htlr_split_nodes(htlr_node *nodes, int64_t count, int64_t at);

/* The comparison in that: coincident nodes go by their indices. */
static inline bool htlr_lies_before(const htlr_node *a, const htlr_node *b, int axis) {
    return a->x[axis] < b->x[axis] || (a->x[axis] == b->x[axis] && a->index < b->index);
}

/* Over nodes[first], ..., nodes[first + count - 1] of an array that may move. */
typedef struct htlr_search {
    const htlr_metric *metric;
    int64_t first, count;
    struct htlr_search_box *boxes; /* the root is 1, and the halves of b are 2 b and 2 b + 1 */
} htlr_search;

/* Both reorder the nodes. The second is needed after the first, and whenever priorities change. */
htlr_status htlr_search_build(const htlr_placement *placement, htlr_node *nodes, htlr_arena *arena,
                              htlr_search *search);
void htlr_search_rank(const htlr_search *search, htlr_node *nodes);

typedef struct htlr_candidate {
    double square; /* of its distance */
    uint64_t priority;
    int64_t node;
} htlr_candidate;

/* The nearest so far, in order. Of two at one distance, the earlier is the nearer. */
typedef struct htlr_nearest {
    int wanted, count;
    double floor;
    htlr_candidate found[HTLR_MOST_NEIGHBOURS + 1];
} htlr_nearest;

/* Starts an empty list, for nodes whose squared distance is above `floor` and at most `reach`. */
void htlr_nearest_begin(int wanted, double floor, double reach, htlr_nearest *nearest);

/* Improves the list with the predecessors of `node`. Safe in threads. */
void htlr_search_nearest(const htlr_search *search, const htlr_node *nodes, const htlr_node *node,
                         htlr_nearest *nearest);

#endif
