/* Moving vectors between the caller's distribution and the order of a file.
 *
 * The entries of a file, in its own order, are cut into one equal run for each rank: its share.
 * A rank reads or writes its share in one piece, whatever unknowns it holds. */
#ifndef HTLR_IO_SHARE_H
#define HTLR_IO_SHARE_H

#include <mpi.h>

#include "base/arena.h"
#include "io/array.h"
#include "operator/unknowns.h"

typedef enum htlr_file_order {
    HTLR_ORDER_C,       /* the last axis is the fastest */
    HTLR_ORDER_FORTRAN, /* the first is, and that is the axis of the vectors */
    HTLR_ORDER_VTK      /* vector after vector, its first axis fastest but for the components */
} htlr_file_order;

typedef struct htlr_file_share {
    MPI_Comm comm;
    int rank, ranks;
    htlr_file_array array;
    htlr_file_order order;
    int width;            /* doubles in an entry */
    int64_t total, run;   /* entries of the file, and of a full share */
    int64_t first, count; /* this rank's */
    double *values;
    htlr_arena arena;
} htlr_file_share;

/* Collective. Release it whether or not this succeeds. */
htlr_status htlr_share_create(MPI_Comm comm, const htlr_file_array *array, htlr_file_order order,
                              htlr_scalar scalar, htlr_file_share *share);
void htlr_share_release(htlr_file_share *share);

/* The `count` unknowns that a rank holds. Without `unknowns`, they are those from `first` on. */
typedef struct htlr_held {
    const htlr_unknowns *unknowns;
    int64_t first, count;
} htlr_held;

static inline htlr_held htlr_held_of(const htlr_unknowns *unknowns) {
    return (htlr_held){unknowns, 0, unknowns->local_size};
}

/* Collective. Fills the shares from the ranks' vectors, and the other way round. Each unknown is
 * held once. */
htlr_status htlr_share_collect(htlr_file_share *share, htlr_held held, const double *vectors);
htlr_status htlr_share_deal(htlr_file_share *share, htlr_held held, double *vectors);

#endif
