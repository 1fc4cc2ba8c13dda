/* Moving values of grid cells between the subdomains and any other arrangement of cells: a caller's
 * layout, or a box with a halo. A plan is made once. It lists runs of consecutive values, so its
 * size follows the lines of a box, and not its cells. */
#ifndef HTLR_PARALLEL_REDISTRIBUTION_H
#define HTLR_PARALLEL_REDISTRIBUTION_H

#include "base/arena.h"
#include "geometry/partition.h"
#include "parallel/placement.h"

/* The cells that this rank wants, in order. It starts as {.partition = ..., .width = ...}; a
 * failure to allocate is left in the arena. */
typedef struct htlr_wishes {
    const htlr_partition *partition;
    int width; /* doubles for each cell */
    htlr_arena arena;
    int64_t values, count;
    struct htlr_wish *runs;
    int owner; /* of the last cell, whose subdomain follows */
    htlr_region subdomain;
} htlr_wishes;

/* `length` cells along the last axis, or a region in C order. Those off the grid are periodic
 * images. */
void htlr_wish_line(htlr_wishes *wishes, htlr_index first, int64_t length);
void htlr_wish_region(htlr_wishes *wishes, const htlr_region *region);

typedef struct htlr_redistribution htlr_redistribution;

/* Collective. Releases `wishes`, even on failure. */
htlr_status htlr_redistribution_create(const htlr_placement *placement, htlr_wishes *wishes,
                                       htlr_redistribution **plan);

/* Collective. Safe on NULL, and after MPI_Finalize. */
void htlr_redistribution_destroy(htlr_redistribution *plan);

/* Whether every rank wants its own subdomain, as it is. */
bool htlr_redistribution_is_identity(const htlr_redistribution *plan);

void htlr_redistribution_bytes(const htlr_redistribution *plan, int64_t *kept, int64_t *workspace);

/* The first cell of this rank's subdomain that is not wanted exactly once. */
typedef struct htlr_flaw {
    enum { HTLR_NO_FLAW, HTLR_GAP, HTLR_OVERLAP } kind;
    int64_t place; /* among the subdomain's values */
    int ranks[2];  /* that both want it */
} htlr_flaw;

htlr_status htlr_redistribution_find_flaw(const htlr_redistribution *plan, htlr_flaw *flaw);

/* Collective, on `channels` arrays that follow one another. Fetching fills `wanted` from the
 * subdomains. Putting is the way back; with `add` it is the transpose, added to `own`. */
htlr_status htlr_redistribution_fetch(htlr_redistribution *plan, int channels, const double *own,
                                      double *wanted);
htlr_status htlr_redistribution_put(htlr_redistribution *plan, int channels, bool add,
                                    const double *wanted, double *own);

#endif
