/* Points in a box that repeats along some axes. The root's sides are the periods times powers of
 * two, so the clusters of nearby images are ghosts like any other, at the usual offsets. The sum
 * over all further images is smooth across the root, and is one block of the root with itself. */
#ifndef HTLR_POINTS_SITES_REPETITION_H
#define HTLR_POINTS_SITES_REPETITION_H

#include "images/images.h"

/* Arrays are by coordinate. */
typedef struct htlr_repetition {
    int dim;
    double lower[3], periods[3]; /* of the box; a period is 0 along an open axis */
    double sides[3];             /* of the root */
    int64_t reach[3],
        count; /* of the images that are taken one by one, the box itself among them */
    htlr_images images;
    double strength; /* about what the images leave of a row's norm, and at most 1 */
    double centre[HTLR_MAX_PLANES],
        others[HTLR_MAX_PLANES]; /* at x = y: k, or 0 if it is singular; and all other images */
} htlr_repetition;

/* Local, and the same on every rank. Completes one that has its dim and its box. `extents` are
 * those of the points. The table lives in the arena. */
htlr_status htlr_repetition_begin(const htlr_kernel *kernel, double tolerance,
                                  const double extents[3], double spacing, htlr_arena *arena,
                                  htlr_repetition *r);

/* How far an image lies from the box, which is image 0. `r` may be NULL for that one. */
void htlr_image_shift(const htlr_repetition *r, int64_t image, double shift[3]);

/* Moves points, laid out as for a kernel, into the box. */
void htlr_wrap_points(const htlr_repetition *r, int64_t count, double *x);

/* As htlr_kernel_between, summed over all images of y. */
htlr_status htlr_repeated_values(const htlr_repetition *r, int64_t count, double *x, double *y,
                                 double *values);

#endif
