/* How large K is at each scale.
 *
 * "Energy" is a sum of squares. It is counted for one row of K, on average, so the energy of K is
 * its squared Frobenius norm over the number of cells. All planes count together. */
#ifndef HTLR_MEASURE_NORMS_H
#define HTLR_MEASURE_NORMS_H

#include "measure/sampler.h"

enum { HTLR_SCALES = 64 };

/* The diagonal is left out. A smooth kernel is close to its mean, which a random input can all but
 * miss; errors are therefore measured against the energy of K less its mean, the `varying` part. */
typedef struct htlr_norms {
    double whole, varying;
    double magnitude; /* the sum of |entry|, which does not underflow as the energies may */
    double patches[HTLR_SCALES];  /* the varying part on a patch with sides of 2^scale cells */
    bool even[HTLR_AXES];         /* an invariant kernel, in this coordinate of x - y */
    bool mirrored[HTLR_AXES];     /* each of its planes is even or odd there */
    uint8_t odd[HTLR_MAX_PLANES]; /* bit k: along mirrored axis k */
} htlr_norms;

/* Collective. It looks at every entry of the views, the ranks sharing the work, unless the kernel
 * is radial. The whole is their mean, and each patch their least. */
htlr_status htlr_measure_norms(htlr_builder *builder, int view_count, const htlr_view *views,
                               htlr_norms *norms);

/* The patch with sides of 2^scale cells, as far as the grid has them. */
htlr_region htlr_patch_on_grid(const htlr_grid *grid, int scale);

#endif
