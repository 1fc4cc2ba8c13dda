#include "input/points.h"

#include <inttypes.h>
#include <stdlib.h>

#include "progress.h"

/* Collective. Zeroed, and not NULL even for none. */
static htlr_status take_doubles(int64_t count, double **values) {
    *values = calloc((size_t)count + 1, sizeof **values);
    return agree(*values ? HTLR_OK
                         : FAIL(HTLR_ERROR_MEMORY,
                                "out of memory: cannot allocate %" PRId64 " numbers", count));
}

static htlr_status read_points(const char *path, int dim, vector_space *space) {
    htlr_input *input = NULL;
    TRY(library(htlr_input_open_points(MPI_COMM_WORLD, path, dim, &input)));
    const int64_t total = htlr_input_size(input), run = total / world_size(),
                  longer = total % world_size(), rank = world_rank();
    *space = (vector_space){.dim = htlr_input_components(input),
                            .axes = 1,
                            .shape = {total},
                            .first = rank * run + (rank < longer ? rank : longer),
                            .count = run + (rank < longer)};
    htlr_status status = take_doubles(space->count * space->dim, &space->points);
    if (status == HTLR_OK)
        status = library(htlr_input_read_in_turn(input, space->count, HTLR_REAL, space->points));
    htlr_input_close(input);
    return status;
}

static htlr_status read_weights(const char *text, const vector_space *space, source *from,
                                double **weights) {
    TRY(source_open("weights", text, space, &(shape_list){1, {{1, 1}}}, from));
    if (from->scalar == HTLR_COMPLEX)
        return REFUSE("--weights must be real; --right takes a complex factor");
    if (from->vectors > 1)
        return FAIL(HTLR_ERROR_INPUT, "--weights: %s holds %" PRId64 " vectors, not one", text,
                    from->vectors);
    TRY(take_doubles(space->count, weights));
    return source_fill(from, NULL, HTLR_REAL, *weights);
}

htlr_status points_describe(const options *opts, htlr_problem *problem, vector_space *space) {
    progress_step("reading the points");
    TRY(blame("points", read_points(opts->text[OPT_POINTS], 0, space)));
    source from = {0};
    double *weights = NULL;
    htlr_status status = given(opts, OPT_WEIGHTS)
                             ? read_weights(opts->text[OPT_WEIGHTS], space, &from, &weights)
                             : HTLR_OK;
    if (status == HTLR_OK)
        status = library(
            htlr_problem_set_points(problem, space->dim, space->count, space->points, weights));
    free(weights);
    source_close(&from);
    return status;
}

htlr_status targets_describe(const options *opts, int dim, htlr_problem *problem,
                             vector_space *space) {
    progress_step("reading the targets");
    TRY(blame("targets", read_points(opts->text[OPT_TARGETS], dim, space)));
    return library(htlr_problem_set_targets(problem, space->count, space->points));
}
