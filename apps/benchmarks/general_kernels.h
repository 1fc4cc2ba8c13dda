/* The kernels of the comparison that no FFT can apply, as callbacks for 2D and 3D that declare
 * nothing. Their formulas are in general_kernels.c. */
#ifndef HTLR_BENCHMARKS_GENERAL_KERNELS_H
#define HTLR_BENCHMARKS_GENERAL_KERNELS_H

#include "compared_kernel.h"

extern const compared_kernel decay_kernel, scaled_kernel, bump_kernel, screened_kernel,
    power_kernel, paciorek_kernel, wavy_kernel, rotating_kernel, transfer_kernel, half_space_kernel,
    jump_kernel;

#endif
