/* The offsets between cells, and what an error at each of them weighs in the three promises. */
#ifndef HTLR_MEASURE_OFFSETS_H
#define HTLR_MEASURE_OFFSETS_H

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

/* Along a periodic axis they end at half the period. */
void htlr_list_nodes(int64_t cells, bool periodic, htlr_nodes *nodes);

/* The weights of `offsets` offsets at a distance along one axis. Those of the axes multiply. */
htlr_error htlr_axis_weights(int64_t cells, bool periodic, double distance, double offsets);

/* The offsets up to this along every axis are corrected by themselves. An average over cells
 * meets the kernel at distances below a cell's side only there. */
static inline int htlr_corrected_reach(int averages) {
    return averages > 0;
}

/* Where along one axis the entries take the kernel, in cells, and what an error there weighs: in
 * the offsets within the corrected reach, and in the others. */
typedef struct htlr_distances {
    int count;
    double at[HTLR_MAX_NODES];
    htlr_error inner[HTLR_MAX_NODES], outer[HTLR_MAX_NODES];
} htlr_distances;

/* The offsets along an axis up to which the kernel is fitted. Along a periodic one that is half as
 * far again as the box's longest side, times `range`. */
int64_t htlr_fitted_cells(const htlr_grid *grid, int axis, int range);

/* Up to `cells`. With a `period` they are those of images, whose errors add up in one entry. */
void htlr_list_distances(int64_t cells, int64_t period, double aspect, int averages,
                         htlr_distances *distances);

/* A cell's sides over the least along which there are several cells. An axis of one cell gets 0,
 * unless the kernel is averaged along it, or has images there. */
void htlr_cell_aspect(const htlr_grid *grid, int averages, double aspect[HTLR_AXES]);

#endif
