/* Gauss-Legendre quadrature. */
#ifndef HTLR_KERNEL_GAUSS_H
#define HTLR_KERNEL_GAUSS_H

/* The rule of `order` points on [0, 1]: nodes ascend, and weights sum to 1. */
void htlr_gauss_legendre(int order, double *nodes, double *weights);

#endif
