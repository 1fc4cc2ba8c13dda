/* Unknowns that are the grid's cells, held as the caller holds them. */
#ifndef HTLR_OPERATOR_LAYOUT_H
#define HTLR_OPERATOR_LAYOUT_H

#include "operator/unknowns.h"

/* This rank's cells, as the caller gave them. */
typedef struct htlr_holding {
    enum { HTLR_HOLDS_OWN, HTLR_HOLDS_RANGE, HTLR_HOLDS_BOX, HTLR_HOLDS_LIST } kind;
    int64_t first, count; /* of a range; a list has the count too */
    int dim;              /* of a box */
    htlr_region box;
    const int64_t *list;
} htlr_holding;

/* Local. Refuses cells that are off the grid. `rank` is for the message. */
htlr_status htlr_holding_check(const htlr_holding *holding, const htlr_grid *grid, int rank);

/* Collective. Refuses gaps and overlaps, naming ranks as `callers` does. The result keeps no
 * reference to `holding`; `placement` outlives it. */
htlr_status htlr_layout_create(const htlr_placement *placement, MPI_Comm callers,
                               const htlr_grid *grid, const htlr_partition *partition,
                               const htlr_holding *holding, htlr_unknowns **unknowns);

#endif
