/* Equations with built-in kernels, and measures of vectors. */
#ifndef HTLR_TESTS_EQUATION_H
#define HTLR_TESTS_EQUATION_H

#include "operator/model.h"

/* On a box whose longest side is 1, with equal sides to its cells. */
typedef struct equation {
    const char *kernel;
    int dim;
    int64_t shape[3];
    double tolerance, diagonal;
} equation;

htlr_problem *equation_problem(const equation *e);

/* Consumes the problem. */
htlr_operator *operator_from(htlr_problem *problem, MPI_Comm comm, double diagonal);
htlr_operator *equation_operator(const equation *e);

htlr_solver *solver_for(htlr_operator *op, htlr_solve_method method,
                        htlr_preconditioner preconditioner);

/* A solver, with the model's vector 0 for a right side and its vector 1 for a guess. */
typedef struct attempt {
    htlr_solver *solver;
    double *f, *u;
} attempt;

attempt begin_attempt(htlr_operator *op, htlr_scalar scalar, htlr_solve_method method,
                      htlr_preconditioner preconditioner);
void end_attempt(attempt *a);

/* Over MPI_COMM_WORLD, for arrays of `length` doubles on this rank. */
double dot(int64_t length, const double *x, const double *y);
double relative_distance(int64_t length, const double *x, const double *reference);

/* |f - A u| / |f|, by a product of the test's own. */
double residual_of(htlr_operator *op, htlr_scalar scalar, const double *f, const double *u);

int64_t length_of(const htlr_operator *op, htlr_scalar scalar);

#endif
