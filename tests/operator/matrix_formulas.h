/* Entry (i, j) of kernels whose values are matrices, written without the library. */
#ifndef HTLR_OPERATOR_MATRIX_FORMULAS_H
#define HTLR_OPERATOR_MATRIX_FORMULAS_H

#include <complex.h>

/* Of Laplace's kernel. */
double complex gradient(int dim, const double x[3], const double y[3], int i, int j);
double complex hessian(int dim, const double x[3], const double y[3], int i, int j);

double complex stokes(int dim, const double x[3], const double y[3], int i, int j);

/* For k = 3, in the form of the textbooks. */
double complex maxwell(int dim, const double x[3], const double y[3], int i, int j);

/* Invariant and complex. Its numbers are zero, equal, odd, and neither even nor odd along x1. */
double complex mixed(int dim, const double x[3], const double y[3], int i, int j);

/* A monomial times one of two functions of r, and not symmetric. */
double complex swirl(int dim, const double x[3], const double y[3], int i, int j);

/* Complex, and neither invariant nor symmetric. */
double complex varying(int dim, const double x[3], const double y[3], int i, int j);

/* k(x, y) is the transpose of k(y, x), but neither is symmetric. */
double complex reciprocal(int dim, const double x[3], const double y[3], int i, int j);

#endif
