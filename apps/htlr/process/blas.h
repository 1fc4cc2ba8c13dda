/* The BLAS that the command is linked to, as a yardstick for the product. */
#ifndef HTLR_COMMAND_BLAS_H
#define HTLR_COMMAND_BLAS_H

#include "outcome.h"

/* Its version, and the CPU that it chose its kernels for, if it is OpenBLAS. */
const char *blas_description(void);

/* Collective. The best flop rate of a 512^3 dgemm on one thread, while the other ranks run theirs:
 * the mean over the ranks. */
htlr_status blas_measure_rate(double *flops_per_second);

#endif
