/* Usage: copy_vectors GRID [FROM TO]...
 *
 * Copies each file of vectors through an operator on the box [1, 2] x [2, 4] x [3, 6], under the
 * environment's locale, and prints its status and message on a line. */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>

#include "htlr/htlr.h"

static htlr_status copy(const htlr_operator *op, const int64_t *shape, const char *from,
                        const char *to) {
    htlr_input *input = NULL;
    htlr_status status =
        htlr_input_open(MPI_COMM_WORLD, from, htlr_operator_dim(op), shape, &input);
    const int64_t vectors = htlr_input_vectors(input);
    double *values =
        calloc((size_t)(vectors * htlr_operator_local_size(op)) + 1, 2 * sizeof *values);
    if (status == HTLR_OK)
        status = htlr_input_read(input, op, htlr_input_scalar(input), values);
    if (status == HTLR_OK)
        status = htlr_write_vectors(op, to, htlr_input_array(input), htlr_input_scalar(input),
                                    vectors, values);
    free(values);
    htlr_input_close(input);
    return status;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    int rank = 0, dim = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int64_t shape[3] = {0};
    for (char *at = argv[1]; dim < 3 && *at; at += *at == 'x')
        shape[dim++] = strtoll(at, &at, 10);

    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    const int failed =
        htlr_problem_create(&problem) || htlr_problem_set_grid(problem, dim, shape) ||
        htlr_problem_set_box(problem, dim, (double[]){1, 2, 3}, (double[]){2, 4, 6}) ||
        htlr_problem_set_kernel(problem, "gaussian") ||
        htlr_problem_set_fixed_rank(problem, 2, 2, HTLR_WEAK) ||
        htlr_operator_create(MPI_COMM_WORLD, problem, &op);
    if (setlocale(LC_ALL, "") && rank == 0)
        printf("%s\n", localeconv()->decimal_point);
    for (int i = 2; !failed && i + 1 < argc; i += 2) {
        const htlr_status status = copy(op, shape, argv[i], argv[i + 1]);
        if (rank == 0)
            printf("%d %s\n", (int)status, status == HTLR_OK ? "" : htlr_error_message());
    }
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    MPI_Finalize();
    return failed;
}
