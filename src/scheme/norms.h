/* How large K is at each scale, and the share of the tolerance that follows for each interaction.
 *
 * "Energy" is a sum of squares. It is counted for one row of K, on average, so the energy of K is
 * its squared Frobenius norm over the number of unknowns. */
#ifndef HTLR_SCHEME_NORMS_H
#define HTLR_SCHEME_NORMS_H

#include "scheme/sampler.h"

enum {
    HTLR_SCALES = 64,
    HTLR_SMALLEST_LEAF = 16, /* cells */
    HTLR_PATCH = 32          /* the side of the smallest patch on which the tolerance is promised */
};

/* The diagonal is left out. A smooth kernel is close to its mean, which a random input can all but
 * miss; errors are therefore measured against the energy of K less its mean, the `varying` part. */
typedef struct htlr_norms {
    double whole, varying;
    double magnitude; /* the sum of |entry|, which does not underflow as the energies may */
    double patches[HTLR_SCALES]; /* the varying part on a patch with sides of 2^scale cells */
    bool even[HTLR_AXES];        /* an invariant kernel, in this coordinate of x - y */
} htlr_norms;

/* Collective. It looks at every entry of the views, the ranks sharing the work, unless the kernel
 * is radial. The whole is their mean, and each patch their least. */
htlr_status htlr_measure_norms(htlr_scheme *scheme, int view_count, const htlr_view *views,
                               htlr_norms *norms);

/* The energy that the errors of all of a level's blocks may have together, if all were like this
 * interaction's: the errors of a level, each over its interaction's allowance, may add up to 1. */
double htlr_allowance(const htlr_scheme *scheme, const htlr_norms *norms, double tolerance,
                      int level, htlr_index offset);

/* The same for one level's errors within the smallest patch. */
double htlr_patch_allowance(const htlr_scheme *scheme, const htlr_norms *norms, double tolerance);

#endif
