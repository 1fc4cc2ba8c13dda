/* A program outside the project. It is valid as C and as C++. */
#include <htlr/htlr.h>

#include <stdio.h>
#include <string.h>

static void require(int condition, const char *what) {
    if (!condition) {
        (void)fprintf(stderr, "%s is wrong. %s\n", what, htlr_error_message());
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    require(argc == 2 && strcmp(htlr_version(), argv[1]) == 0, "the version");

    const int64_t shape[] = {24, 24};
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    require(!htlr_problem_create(&problem) && !htlr_problem_set_grid(problem, 2, shape) &&
                !htlr_problem_set_kernel(problem, "gaussian") &&
                !htlr_operator_create(MPI_COMM_WORLD, problem, &op),
            "the construction");

    double u[24 * 24], f[24 * 24], error = 1;
    for (int i = 0; i < 24 * 24; i++)
        u[i] = i % 7;
    require(!htlr_apply(op, u, f) &&
                !htlr_check(op, HTLR_FORWARD, HTLR_REAL, 1, u, f, 50, &error) && error < 1e-5,
            "the product");

    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    return MPI_Finalize();
}
