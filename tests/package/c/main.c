/* A program outside the project. It is valid as C and as C++, and needs no library but htlr. */
#include <htlr/htlr.h>

#include <stdio.h>
#include <string.h>

static void require(int condition, const char *what) {
    if (!condition) {
        (void)fprintf(stderr, "%s is wrong. %s\n", what, htlr_error_message());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

static htlr_problem *problem_with(const char *kernel) {
    htlr_problem *problem = NULL;
    require(!htlr_problem_create(&problem) && !htlr_problem_set_kernel(problem, kernel), kernel);
    return problem;
}

/* Destroys the problem. */
static htlr_operator *operator_of(htlr_problem *problem) {
    htlr_operator *op = NULL;
    require(!htlr_operator_create(MPI_COMM_WORLD, problem, &op), "the construction");
    htlr_problem_destroy(problem);
    return op;
}

static void scalar_on_grid(void) {
    const int64_t shape[] = {24, 24};
    htlr_problem *problem = problem_with("gaussian");
    require(!htlr_problem_set_grid(problem, 2, shape), "the grid");
    htlr_operator *op = operator_of(problem);

    double u[24 * 24], f[24 * 24], error = 1;
    for (int i = 0; i < 24 * 24; i++)
        u[i] = i % 7;
    require(!htlr_apply(op, u, f) &&
                !htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, u, f, 50, &error) && error < 1e-5,
            "the product");
    htlr_operator_destroy(op);
}

/* A bar of cross section 1 x 2, magnetised along the longer side, has the demagnetising factor
 * (2 atan(1/2) + 2 log 2 - (3/4) log 5) / pi. */
static void field_on_grid(void) {
    enum { CELLS = 8 * 16 };
    const int64_t shape[] = {8, 16};
    const double lower[] = {0, 0}, upper[] = {1, 2}, factor = 0.352213;
    htlr_problem *problem = problem_with("laplace-hessian");
    require(!htlr_problem_set_grid(problem, 2, shape) &&
                !htlr_problem_set_box(problem, 2, lower, upper) &&
                !htlr_problem_set_quadrature(problem, HTLR_QUADRATURE_GALERKIN),
            "the bar");
    htlr_operator *op = operator_of(problem);

    double m[CELLS][2], h[CELLS][2], mean = 0;
    for (int i = 0; i < CELLS; i++) {
        m[i][0] = 0;
        m[i][1] = 1;
    }
    require(!htlr_apply(op, m[0], h[0]), "the product with a field");
    for (int64_t i = 0; i < htlr_operator_local_size(op); i++)
        mean += h[i][1] / CELLS;
    MPI_Allreduce(MPI_IN_PLACE, &mean, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    require(-factor - 1e-5 < mean && mean < -factor + 1e-5, "the demagnetising factor");
    htlr_operator_destroy(op);
}

/* The field of charges in the plane, -(x - y) / (2 pi r^2), against a dense sum. */
static void field_on_points(void) {
    enum { POINTS = 1000 };
    double x[POINTS][2], q[POINTS], e[POINTS][2];
    for (int i = 0; i < POINTS; i++) {
        x[i][0] = (double)(i * i) / (POINTS * POINTS);
        x[i][1] = (double)(i * 381 % POINTS) / POINTS;
        q[i] = i % 7 - 2;
    }
    int rank, ranks;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int first = POINTS * rank / ranks, end = POINTS * (rank + 1) / ranks;
    htlr_problem *problem = problem_with("laplace-gradient");
    require(!htlr_problem_set_points(problem, 2, end - first, x[first], NULL), "the points");
    htlr_operator *op = operator_of(problem);
    require(!htlr_apply(op, q + first, e[first]), "the product on points");

    double squared_error = 0, squared_norm = 0;
    for (int i = first; i < end; i++)
        for (int k = 0; k < 2; k++) {
            double sum = 0;
            for (int j = 0; j < POINTS; j++) {
                const double d[] = {x[i][0] - x[j][0], x[i][1] - x[j][1]};
                if (j != i)
                    sum -= q[j] * d[k] / (6.283185307179586 * (d[0] * d[0] + d[1] * d[1]));
            }
            squared_error += (e[i][k] - sum) * (e[i][k] - sum);
            squared_norm += sum * sum;
        }
    require(squared_error < 1e-12 * squared_norm, "the field of the charges");
    htlr_operator_destroy(op);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    require(argc == 2 && strcmp(htlr_version(), argv[1]) == 0, "the version");
    scalar_on_grid();
    field_on_grid();
    field_on_points();
    return MPI_Finalize();
}
