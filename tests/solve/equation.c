#include "solve/equation.h"

#include <math.h>
#include <stdlib.h>

htlr_problem *equation_problem(const equation *e) {
    const double longest =
        fmax((double)e->shape[0], fmax((double)e->shape[1], (double)e->shape[2]));
    const double lower[3] = {0, 0, 0};
    const double upper[3] = {(double)e->shape[0] / longest, (double)e->shape[1] / longest,
                             (double)e->shape[2] / longest};
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, e->dim, e->shape));
    assert_ok(htlr_problem_set_box(problem, e->dim, lower, upper));
    assert_ok(htlr_problem_set_kernel(problem, e->kernel));
    assert_ok(htlr_problem_set_tolerance(problem, e->tolerance));
    assert_ok(htlr_problem_set_threads(problem, 1));
    return problem;
}

htlr_operator *operator_from(htlr_problem *problem, MPI_Comm comm, double diagonal) {
    htlr_operator *op = NULL;
    assert_ok(htlr_operator_create(comm, problem, &op));
    assert_ok(htlr_operator_set_constant(op, HTLR_DIAG, diagonal, 0));
    htlr_problem_destroy(problem);
    return op;
}

htlr_operator *equation_operator(const equation *e) {
    return operator_from(equation_problem(e), MPI_COMM_WORLD, e->diagonal);
}

htlr_solver *solver_for(htlr_operator *op, htlr_solve_method method,
                        htlr_preconditioner preconditioner) {
    htlr_solver *solver = NULL;
    assert_ok(htlr_solver_create(op, &solver));
    assert_ok(htlr_solver_set_method(solver, method));
    assert_ok(htlr_solver_set_preconditioner(solver, preconditioner));
    return solver;
}

attempt begin_attempt(htlr_operator *op, htlr_scalar scalar, htlr_solve_method method,
                      htlr_preconditioner preconditioner) {
    return (attempt){solver_for(op, method, preconditioner), model_vectors(op, scalar, 0, 1),
                     model_vectors(op, scalar, 1, 1)};
}

void end_attempt(attempt *a) {
    free(a->f);
    free(a->u);
    htlr_solver_destroy(a->solver);
}

double dot(int64_t length, const double *x, const double *y) {
    double sum = 0;
    for (int64_t i = 0; i < length; i++)
        sum += x[i] * y[i];
    MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return sum;
}

double relative_distance(int64_t length, const double *x, const double *reference) {
    double sum = 0;
    for (int64_t i = 0; i < length; i++)
        sum += pow(x[i] - reference[i], 2);
    MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return sqrt(sum / dot(length, reference, reference));
}

int64_t length_of(const htlr_operator *op, htlr_scalar scalar) {
    return htlr_operator_local_size(op) * (scalar == HTLR_COMPLEX ? 2 : 1);
}

double residual_of(htlr_operator *op, htlr_scalar scalar, const double *f, const double *u) {
    double *product = model_vectors(op, scalar, 0, 1);
    assert_ok(htlr_apply_general(op, HTLR_FORWARD, scalar, 1, NULL, u, NULL, product));
    const double residual = relative_distance(length_of(op, scalar), product, f);
    free(product);
    return residual;
}
