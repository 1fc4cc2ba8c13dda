/* How large K is at each scale, and the share of the tolerance that follows for each link.
 *
 * "Energy" is a sum of squares. It is counted for one row of K, on average, so the energy of K is
 * its squared Frobenius norm over the number of unknowns. */
#ifndef HTLR_MATRIX_PROFILE_H
#define HTLR_MATRIX_PROFILE_H

#include "matrix/sampler.h"

enum {
    HTLR_SCALES = 64,
    HTLR_SMALLEST_LEAF = 16, /* cells */
    HTLR_PATCH = 32          /* the side of the smallest patch on which the tolerance is promised */
};

/* The diagonal is left out. A smooth kernel is close to its mean, which a random input can all but
 * miss; errors are therefore measured against the energy of K less its mean, the `varying` part. */
typedef struct htlr_profile {
    double whole, varying;
    double magnitude; /* the sum of |entry|, which does not underflow as the energies may */
    double patches[HTLR_SCALES]; /* the varying part on a patch with sides of 2^scale cells */
    bool even[HTLR_AXES];        /* an invariant kernel, in this coordinate of x - y */
} htlr_profile;

/* Collective. It looks at every entry of the views, the ranks sharing the work, unless the kernel
 * is radial. The whole is their mean, and each patch their least. */
htlr_status htlr_measure_profile(htlr_scheme *scheme, int view_count, const htlr_view *views,
                                 htlr_profile *profile);

/* The energy that the errors of all of a level's blocks may have together, if all were like this
 * link's: the errors of a level, each over its link's allowance, may add up to 1. */
double htlr_allowance(const htlr_scheme *scheme, const htlr_profile *profile, double tolerance,
                      int level, htlr_index offset);

/* The same for one level's errors within the smallest patch. */
double htlr_patch_allowance(const htlr_scheme *scheme, const htlr_profile *profile,
                            double tolerance);

#endif
