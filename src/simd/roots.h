/* Reciprocal square roots, at a few times the rate of the instructions for the root and the
 * quotient. */
#ifndef HTLR_SIMD_ROOTS_H
#define HTLR_SIMD_ROOTS_H

/* values = factor / sqrt(squares), to the last bit or two, in arrays that have room for a multiple
 * of eight. The value at 0 is not finite. */
void htlr_inverse_roots(int count, double factor, const double *squares, double *values);

#endif
