/* Small problems whose every entry a test can work out for itself. */
#ifndef HTLR_TESTS_TRIAL_H
#define HTLR_TESTS_TRIAL_H

#include <complex.h>
#include <stdbool.h>

#include "geometry/grid.h"
#include "support/harness.h"

/* A kernel, one pair at a time. Coordinates past `dim` are zero. */
typedef double complex (*formula)(int dim, const double x[3], const double y[3]);

/* The fields are in the order in which the tests write them. */
// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding)
typedef struct trial {
    int64_t shape[3];          /* zero past the dimension */
    double lower[3], upper[3]; /* the unit box if left out */
    formula formula;
    const char *name; /* the built-in kernel that equals the formula; NULL to pass a callback */
    unsigned declarations;
    double tolerance; /* or else: */
    int tucker_rank, leaf_side;
    htlr_admissibility admissibility;
    double eta;
    htlr_storage storage;
    int threads;
    bool rough_diagonal; /* one value of the formula for each cell, in place of the quadrature */
    int periodic[3];     /* trial_entry and direct_product know nothing of it */
    htlr_quadrature quadrature; /* nor of this */
} trial;

enum {
    INVARIANT = HTLR_KERNEL_TRANSLATION_INVARIANT,
    SYMMETRIC = HTLR_KERNEL_SYMMETRIC,
    COMPLEX = HTLR_KERNEL_COMPLEX
};

int trial_dim(const trial *t);
int64_t trial_size(const trial *t);
double trial_step(const trial *t, int k);
void trial_point(const trial *t, int64_t index, double point[3]);

/* The whole grid, with the coordinates of a trial as axes. */
htlr_region trial_cells(const trial *t);

/* K[row][column] by the formula, off the diagonal. */
double complex trial_entry(const trial *t, int64_t row, int64_t column);

/* `t` must outlive the problem and its operators. A callback fails if it is called at x = y. */
htlr_problem *trial_problem(const trial *t);
htlr_operator *trial_operator(const trial *t, MPI_Comm comm);

/* Whole vectors, the same on every rank, from malloc. */
double complex *normal_vectors(const trial *t, int vectors, uint64_t seed);
double complex *whole_diagonal(htlr_operator *op, MPI_Comm comm);
double complex *whole_product(htlr_operator *op, MPI_Comm comm, htlr_mode mode, int vectors,
                              const double complex *x);

/* The same by direct sums, with the operator's cell integrals on the diagonal. */
double complex *direct_product(const trial *t, htlr_operator *op, MPI_Comm comm, htlr_mode mode,
                               int vectors, const double complex *x);

/* |got - expected| / |expected| in the 2-norm; zero if they are equal. */
double relative_error(int64_t count, const double complex *got, const double complex *expected);

double distance(const double x[3], const double y[3]);
double complex laplace(int dim, const double x[3], const double y[3]);
double complex gaussian(int dim, const double x[3], const double y[3]); /* sigma^2 = dim */

/* exp(-r / (0.1 (2 + x1 + y2))): neither invariant nor symmetric. */
double complex drifting(int dim, const double x[3], const double y[3]);

/* Invariant, complex, and even in no coordinate. */
double complex skewed(int dim, const double x[3], const double y[3]);

/* Symmetric and singular, but not invariant. */
double complex weighted(int dim, const double x[3], const double y[3]);

#endif
