/* The images of a harmonic kernel, by Ewald's idea. The kernel is an integral of Gaussians, each a
 * product over the axes, and so is each one's sum over images. A narrow one is summed as it stands,
 * and a wide one by its Fourier series, whose constant term is all that diverges. */
#ifndef HTLR_IMAGES_THETA_H
#define HTLR_IMAGES_THETA_H

#include "images/expansion.h"

/* The table has its spans, planes and parities, and gets the rest. */
htlr_status htlr_sum_by_theta(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                              htlr_accuracy accuracy, htlr_arena *arena, htlr_expansion *table);

#endif
