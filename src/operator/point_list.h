/* Unknowns that are points, as the caller lists them. */
#ifndef HTLR_OPERATOR_POINT_LIST_H
#define HTLR_OPERATOR_POINT_LIST_H

#include "base/arena.h"
#include "operator/unknowns.h"

/* One rank's. Starts zeroed. */
typedef struct htlr_point_list {
    const char *name; /* of one of them, for messages; NULL until they are given */
    int dim;
    int64_t count;
    double *x, *weights; /* [coordinate][point]; and NULL for 1 */
    htlr_arena arena;
} htlr_point_list;

/* Local. Replaces the list with a copy of arrays in the public layout, unless they are refused. */
htlr_status htlr_point_list_set(htlr_point_list *list, const char *name, int dim, int64_t count,
                                const double *points, const double *weights);

/* An htlr_scatter_fn, whose context is a list. It refuses numbers that are not finite. */
htlr_status htlr_point_list_unknowns(const void *context, const htlr_placement *placement,
                                     MPI_Comm callers, htlr_unknowns **unknowns);

#endif
