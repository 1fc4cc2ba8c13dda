/* Gauss-Legendre quadrature. */
#ifndef HTLR_KERNEL_GAUSS_H
#define HTLR_KERNEL_GAUSS_H

/* The rule of `order` points on [0, 1]: nodes ascend, and weights sum to 1. */
void htlr_gauss_legendre(int order, double *nodes, double *weights);

/* As exact as that of `order` - 1 points, with nodes just inside both ends: Gauss-Lobatto, but that
 * a jump on an end is not seen, and one beside it is. */
void htlr_gauss_closed(int order, double *nodes, double *weights);

#endif
