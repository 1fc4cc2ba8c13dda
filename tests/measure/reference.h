/* K of a trial, made without the library's approximations, on a box of the grid's cells. */
#ifndef HTLR_TESTS_REFERENCE_H
#define HTLR_TESTS_REFERENCE_H

#include "support/trial.h"

/* A kernel left(x) middle(x - y) right(y) is a convolution, so its grid can be large. */
typedef struct factors {
    formula middle;
    double (*left)(const double x[3]), (*right)(const double y[3]); /* NULL for 1 */
} factors;

/* Collective. An invariant operator's own entries. A formula has no context, so each call replaces
 * the last. */
factors tabulated_factors(const trial *t, htlr_operator *op);

typedef struct reference reference;

/* A diagonal callback, for a trial whose kernel has no integral over a cell. */
int zero_diagonal(void *context, int dim, int64_t count, const double *x, const double *sides,
                  double *values);

/* By FFTW if there is a `middle`, and otherwise entry by entry. `diagonal` is the whole grid's. */
reference *reference_create(const trial *t, factors kernel, const htlr_region *cells,
                            const double complex *diagonal);
void reference_destroy(reference *k);

/* Forward or adjoint. Vectors are whole, and the result, from malloc, is zero off the box. */
double complex *reference_product(const reference *k, htlr_mode mode, const double complex *x);

/* The 2-norm of K, or of K less `op` if that is not NULL, by so many steps of Golub and Kahan's
 * bidiagonalisation. It comes from below. Collective over `comm`, which is the operator's. */
double two_norm(const reference *k, htlr_operator *op, MPI_Comm comm, int steps,
                const double complex *start);

double vector_norm(int64_t count, const double complex *x);

#endif
