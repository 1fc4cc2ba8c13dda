/* One axis of a Gaussian term as K has it: at points, or averaged over one cell or over two. */
#ifndef HTLR_QUADRATURE_GAUSSIAN_MEAN_H
#define HTLR_QUADRATURE_GAUSSIAN_MEAN_H

#include <complex.h>

/* n^power exp(-rate n^2), convolved `averages` times with the box of width 1. */
double complex htlr_gaussian_mean(double complex rate, int power, int averages, double n);

#endif
