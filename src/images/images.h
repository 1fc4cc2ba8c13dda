/* The sum of an invariant kernel over the images of its source along periodic axes,
 *
 *     the sum over whole m of  k(d + m L),
 *
 * less the nearest, which are the caller's. What is left is smooth in d, and is kept as a table.
 *
 * The sum must converge absolutely, or the kernel be a harmonic one (see builtin.h). Those have one
 * convention: the mean of the sum over the periodic axes is the same family's kernel in the open
 * axes, over the product of the periods; and with no open axis it is zero, any delta included. */
#ifndef HTLR_IMAGES_IMAGES_H
#define HTLR_IMAGES_IMAGES_H

#include "images/expansion.h"

/* Arrays are by coordinate. */
typedef struct htlr_image_request {
    double periods[3]; /* 0 along an open axis */
    /* The sum is wanted for |d| up to this. It is positive, and at most (nearest + 3/4) periods. */
    double spans[3];
    int nearest[3]; /* images with |m| up to this along every axis are left out */
    /* Relative to the mean of |k| over the spans, outside distances of `spacing`; or to the sum, if
     * that is larger. The spacing is that of the unknowns, roughly. */
    double tolerance, spacing;
} htlr_image_request;

/* Threads may share it. */
typedef struct htlr_images {
    htlr_kernel kernel; /* without its rule */
    htlr_unit_cell cell;
    /* By axis, the images that the table leaves out. They are more than the request's `nearest`
     * where the kernel has a kink or a narrow feature that far out; the sum is then not smooth. */
    int64_t untabled[HTLR_AXES];
    htlr_expansion table;
} htlr_images;

/* Whether the convention above applies. */
bool htlr_has_convention(const htlr_kernel *kernel);

/* Local, and the same on every rank. Refuses, with the reason, a kernel whose images cannot be
 * summed. The table lives in the arena. */
htlr_status htlr_images_create(const htlr_kernel *kernel, const htlr_image_request *request,
                               htlr_arena *arena, htlr_images *images);

/* values[point][plane] at d[coordinate][point]. It is quickest where consecutive points differ only
 * in their last coordinate, as on a tensor grid in C order. */
htlr_status htlr_images_evaluate(const htlr_images *images, int64_t count, const double *d,
                                 double *values);

/* Adds k(d + m L) for the m up to `outer` that are not up to `inner`, which may be NULL for none.
 * The term with d + m L = 0 is left out. */
htlr_status htlr_add_images(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                            const int64_t *inner, const int64_t *outer, int64_t count,
                            const double *d, double *values);

#endif
