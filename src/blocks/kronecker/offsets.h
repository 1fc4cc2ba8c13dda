/* The offsets between cells, and what an error at each of them weighs in the three promises. */
#ifndef HTLR_BLOCKS_KRONECKER_OFFSETS_H
#define HTLR_BLOCKS_KRONECKER_OFFSETS_H

#include "measure/budget.h"

/* The most that any of the three takes of what is `allowed`, in squares. */
double htlr_error_ratio(htlr_error error, htlr_error allowed);

/* Distances along one axis, in cells: every small one, and then a dozen for each doubling. Each
 * stands for some offsets of either sign. */
enum { HTLR_MAX_NODES = 800 };

typedef struct htlr_nodes {
    int count;
    double at[HTLR_MAX_NODES], offsets[HTLR_MAX_NODES];
} htlr_nodes;

void htlr_list_nodes(int64_t cells, htlr_nodes *nodes);

/* The weights of `offsets` offsets at a distance along one axis. Those of the axes multiply. */
htlr_error htlr_axis_weights(int64_t cells, double distance, double offsets);

/* A cell's sides over the least of them. Axes of one cell get 0. */
void htlr_cell_aspect(const htlr_grid *grid, double aspect[HTLR_AXES]);

#endif
