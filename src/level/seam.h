/* A periodic axis whose period is no whole number of a lattice's points. The lattice then covers
 * one period and a little more, as if the axis were open, and its images lie between its points.
 * They are interpolated onto it, and added.
 *
 * The halo takes the lattice for a ring, and so parks the points of each image next to it.
 * Mending turns those into the sum. A rank that has the whole axis parks nothing. */
#ifndef HTLR_LEVEL_SEAM_H
#define HTLR_LEVEL_SEAM_H

#include "level/stage.h"
#include "tensor/filter.h"

enum { HTLR_MAX_TURNS = 3 };

/* One axis of a level. */
typedef struct htlr_seam {
    int turns;            /* images on either side that count; 0 where there is no seam */
    int64_t lower, upper; /* the lattice's points */
    double period;
    htlr_shift shifts[HTLR_MAX_TURNS]; /* by the fractions of one period, of two, and so on */
} htlr_seam;

/* Whether the image that many periods away has a part in points within `reach` of the lattice. */
bool htlr_seam_reaches(const htlr_seam *seam, int turns, const htlr_shift *shift, int64_t reach);

/* Widens `fetched` along the seam's axis, by where the images are parked that have a part in
 * `wanted`. It stays within this margin of the place that `wanted` has in the period. */
void htlr_claim_images(const htlr_seam *seam, int axis, const htlr_region *owned,
                       const htlr_region *wanted, htlr_region *fetched);
int64_t htlr_seam_margin(const htlr_seam *seam);

/* One rank's work on all axes. Starts zeroed. */
typedef struct htlr_mending {
    struct htlr_patch *patches[HTLR_AXES];
    int counts[HTLR_AXES];
    htlr_region fetched, wanted;
    int64_t lattice[HTLR_AXES][2]; /* the ends of each seam's */
    int64_t scratch_size;          /* doubles for each thread */
    double flops;                  /* for one channel */
} htlr_mending;

/* Local. The array has `fetched` after the halo, and is to have `wanted`. */
htlr_status htlr_mending_lay_out(const htlr_seam seams[HTLR_AXES], const htlr_region *fetched,
                                 const htlr_region *wanted, htlr_arena *arena,
                                 htlr_mending *mending);

/* Local, on an array of one row in lines. */
void htlr_mend(const htlr_pass *pass, const htlr_mending *mending, const htlr_array *array);

#endif
