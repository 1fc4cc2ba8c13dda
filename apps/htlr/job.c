#include "job.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "progress.h"

htlr_status job_place(job *work) {
    TRY(agree(library(htlr_simd() ? HTLR_OK : HTLR_ERROR_ARGUMENT)));
    TRY(library(htlr_machine_create(MPI_COMM_WORLD, integer_or(&work->opts, OPT_THREADS, 0),
                                    &work->machine)));
    if (htlr_machine_warning(work->machine))
        warn("%s", htlr_machine_warning(work->machine));
    return HTLR_OK;
}

int job_threads(const job *work) {
    return (int)htlr_machine_resource(work->machine, HTLR_RESOURCE_THREADS);
}

/* ---- Files and formulas ---- */

static htlr_mode mode_of(const options *opts) {
    if (given(opts, OPT_ADJOINT))
        return HTLR_ADJOINT;
    return given(opts, OPT_TRANSPOSE) ? HTLR_TRANSPOSE : HTLR_FORWARD;
}

/* Of A's rows, or of its columns. */
static const vector_space *space_of(const job *work, bool rows) {
    return rows && work->targets.points ? &work->targets : &work->space;
}

/* These three are of the vectors that are sought, or that are given. */
static bool is_on_rows(const job *work, bool sought) {
    return sought == (mode_of(&work->opts) == HTLR_FORWARD);
}

static int count_components(const job *work, bool sought) {
    return is_on_rows(work, sought) ? work->shape.rows : work->shape.columns;
}

static int64_t count_numbers(const job *work, bool sought) {
    return count_local(space_of(work, is_on_rows(work, sought)), work->op) *
           count_components(work, sought) * work->vectors;
}

/* A square block may be given by a number or by its diagonal. */
static shape_list shapes_of(const job *work, htlr_coefficient which) {
    const value_shape block = {which == HTLR_RIGHT ? work->shape.columns : work->shape.rows,
                               which == HTLR_LEFT ? work->shape.rows : work->shape.columns};
    if (block.rows != block.columns || block.rows == 1)
        return (shape_list){1, {block}};
    return (shape_list){3, {{1, 1}, {block.rows, 1}, block}};
}

static htlr_status open_option(const job *work, option which, const shape_list *allowed,
                               source *from) {
    if (!given(&work->opts, which))
        return HTLR_OK;
    return source_open(option_specs[which].name, work->opts.text[which],
                       space_of(work, which == OPT_LEFT), allowed, from);
}

static htlr_status open_vectors(job *work, option input) {
    const options *opts = &work->opts;
    const shape_list field = {1, {{count_components(work, false), 1}}};
    source *in = &work->input;
    TRY(source_open(option_specs[input].name, given(opts, input) ? opts->text[input] : "random",
                    space_of(work, is_on_rows(work, false)), &field, in));
    if (given(opts, OPT_VECTORS) && in->kind == SOURCE_RANDOM) {
        in->vectors = integer_or(opts, OPT_VECTORS, 1);
        in->array = HTLR_ARRAY_STACKED;
    }
    work->vectors = in->vectors;
    if (given(opts, OPT_VECTORS) && integer_or(opts, OPT_VECTORS, 1) != in->vectors)
        return REFUSE("--vectors %s counts random vectors, but --%s gives %" PRId64,
                      opts->text[OPT_VECTORS], in->option, in->vectors);
    TRY(open_option(work, OPT_GUESS, &field, &work->guess));
    if (given(opts, OPT_GUESS) && work->guess.vectors != in->vectors)
        return REFUSE("--guess gives %" PRId64 " vectors and --%s %" PRId64 "; they must agree",
                      work->guess.vectors, in->option, in->vectors);
    return HTLR_OK;
}

static htlr_status try_output(const job *work) {
    const char *path = work->opts.text[OPT_OUT];
    if (has_extension(path, given(&work->opts, OPT_GRID) ? ".vtu" : ".vti"))
        return REFUSE("%s: ParaView's format is .vti on a grid and .vtu on a mesh or points", path);
    /* Nothing has run yet, so this is a bad argument. */
    return library(htlr_check_writable(MPI_COMM_WORLD, path)) == HTLR_OK ? HTLR_OK
                                                                         : HTLR_ERROR_ARGUMENT;
}

htlr_status job_open(job *work, option input) {
    if (given(&work->opts, OPT_OUT))
        TRY(blame("out", try_output(work)));
    progress_step("opening the input");
    for (int which = HTLR_DIAG; which <= HTLR_RIGHT; which++) {
        source *from = &work->coefficients[which];
        const shape_list allowed = shapes_of(work, (htlr_coefficient)which);
        TRY(open_option(work, OPT_DIAG + which, &allowed, from));
        if (from->vectors > 1)
            return FAIL(HTLR_ERROR_INPUT, "--%s: %s holds %" PRId64 " vectors, not one",
                        from->option, from->text, from->vectors);
    }
    return open_vectors(work, input);
}

/* ---- The operator and its vectors ---- */

/* The vectors given and sought, a copy on its way to or from a file, and that copy as text. */
static int copies_of_vectors(const job *work) {
    const char *out = work->opts.text[OPT_OUT];
    if (out && (has_extension(out, ".csv") || has_extension(out, ".txt")))
        return 6;
    return out || work->input.kind == SOURCE_FILE ? 3 : 2;
}

/* `size` and `targets` count the unknowns on this rank. */
static htlr_status require_room(const job *work, double size, double targets, double taken) {
    const int copies = copies_of_vectors(work);
    const double needed =
        taken + copies * (targets * work->shape.rows + size * work->shape.columns) / 2 *
                    (double)work->vectors * scalar_width(work->scalar) * sizeof(double);
    const double room = (double)htlr_machine_resource(work->machine, HTLR_RESOURCE_MEMORY_BYTES);
    return agree(needed <= room
                     ? HTLR_OK
                     : FAIL(HTLR_ERROR_TOO_LARGE,
                            "the run will not fit in memory: with its vectors a rank needs at "
                            "least %.3g GB, and has %.3g GB; use more nodes, or see htlr plan",
                            needed / 1e9, room / 1e9));
}

/* That many numbers. They are zeroed, and on huge pages where the system has
 * them: a product strides through all of it. */
static htlr_status take_vectors(const job *work, htlr_scalar scalar, int64_t numbers,
                                double **values) {
    enum { LINE = 64, HUGE_PAGE = 2 << 20, WORTH_THREADS = 4 * HUGE_PAGE };
    const size_t bytes = (size_t)numbers * (size_t)scalar_width(scalar) * sizeof **values;
    const size_t alignment = bytes < HUGE_PAGE ? LINE : HUGE_PAGE;
    const size_t rounded = (bytes / alignment + 1) * alignment;
    *values = aligned_alloc(alignment, rounded);
    if (!*values)
        return agree(FAIL(HTLR_ERROR_MEMORY, "out of memory: cannot allocate %zu bytes", bytes));
    if (alignment == HUGE_PAGE)
        (void)madvise(*values, rounded, MADV_HUGEPAGE);
        /* Each page lands near one of the threads that will work on it. */
#pragma omp parallel for num_threads(bytes >= WORTH_THREADS ? job_threads(work) : 1)               \
    schedule(static)
    for (size_t start = 0; start < rounded; start += alignment)
        memset((char *)*values + start, 0, alignment);
    return agree(HTLR_OK);
}

static htlr_status set_coefficient(job *work, htlr_coefficient which) {
    const source *from = &work->coefficients[which];
    if (from->kind == SOURCE_NONE)
        return HTLR_OK;
    if (from->kind == SOURCE_NUMBER)
        return library(
            htlr_operator_set_constant(work->op, which, from->number[0], from->number[1]));
    double *values = NULL, block[2 * HTLR_MOST_COMPONENTS * HTLR_MOST_COMPONENTS];
    if (source_components(from) > 1 && from->kind == SOURCE_EXPRESSION &&
        !expression_uses(from->formula) &&
        expression_evaluate(from->formula, 1, 1, (double[]){0}, NULL, block) == 0)
        return library(htlr_operator_set_blocks(work->op, which, from->scalar, from->shape.rows,
                                                from->shape.columns, 1, block));
    htlr_status status = take_vectors(
        work, from->scalar, count_local(from->space, work->op) * source_components(from), &values);
    if (status == HTLR_OK)
        status = source_fill(from, work->op, from->scalar, values);
    if (status == HTLR_OK)
        status = library(htlr_operator_set_blocks(work->op, which, from->scalar, from->shape.rows,
                                                  from->shape.columns, 0, values));
    free(values);
    return status;
}

/* The machine's and the mesh's warnings were given before the long wait for the operator. */
static bool was_told(const job *work, const char *warning) {
    const char *told = htlr_machine_warning(work->machine);
    bool found = told && strcmp(told, warning) == 0;
    for (int i = 0; !found && (told = htlr_mesh_warning(work->mesh, work->oversample, i)); i++)
        found = strcmp(told, warning) == 0;
    return found;
}

htlr_status job_build(job *work) {
    const bool complex_data =
        work->input.scalar == HTLR_COMPLEX || work->guess.scalar == HTLR_COMPLEX;
    work->scalar = complex_data ? HTLR_COMPLEX : HTLR_REAL;
    TRY(require_room(work, count_global(&work->space) / world_size(),
                     count_global(space_of(work, true)) / world_size(), 0));

    progress_step("building the operator");
    const double started = MPI_Wtime();
    TRY(library(htlr_operator_create(MPI_COMM_WORLD, work->problem, &work->op)));
    work->construct_seconds = largest(MPI_Wtime() - started);
    for (int i = 0; htlr_operator_warning(work->op, i); i++)
        if (!was_told(work, htlr_operator_warning(work->op, i)))
            warn("%s", htlr_operator_warning(work->op, i));
    TRY(library(htlr_operator_set_comparison(work->op, !given(&work->opts, OPT_NO_COMPARE))));

    progress_step("filling the vectors");
    for (int which = HTLR_DIAG; which <= HTLR_RIGHT; which++)
        TRY(set_coefficient(work, (htlr_coefficient)which));
    if (htlr_operator_scalar(work->op) == HTLR_COMPLEX)
        work->scalar = HTLR_COMPLEX;
    double taken = 0;
    TRY(library(htlr_operator_figure(work->op, HTLR_FIGURE_MAX_BYTES_PER_RANK, &taken)));
    TRY(require_room(work, (double)htlr_operator_local_size(work->op),
                     (double)htlr_operator_local_targets(work->op), taken));
    TRY(take_vectors(work, work->scalar, count_numbers(work, false), &work->given));
    TRY(source_fill(&work->input, work->op, work->scalar, work->given));
    TRY(take_vectors(work, work->scalar, count_numbers(work, true), &work->sought));
    if (work->guess.kind == SOURCE_NONE)
        return HTLR_OK;
    return source_fill(&work->guess, work->op, work->scalar, work->sought);
}

htlr_status job_apply(job *work, double *seconds) {
    MPI_Barrier(MPI_COMM_WORLD);
    const double started = MPI_Wtime();
    TRY(library(htlr_apply_general(work->op, mode_of(&work->opts), work->scalar, work->vectors,
                                   NULL, work->given, NULL, work->sought)));
    *seconds = largest(MPI_Wtime() - started);
    return HTLR_OK;
}

htlr_status job_check(job *work, const double *x, const double *y, double *error) {
    *error = NAN;
    if (!given(&work->opts, OPT_CHECK))
        return HTLR_OK;
    progress_step("checking against direct sums");
    return library(htlr_check(work->op, mode_of(&work->opts), work->scalar, work->vectors, x, y,
                              integer_or(&work->opts, OPT_CHECK, 0), error));
}

static htlr_status require_finite_result(const job *work) {
    const int64_t count = count_numbers(work, true) * scalar_width(work->scalar);
    for (int64_t i = 0; i < count; i++)
        if (!isfinite(work->sought[i]))
            return FAIL(HTLR_ERROR_SYSTEM, "the result overflows a double, and was not written; "
                                           "scale the input or the coefficients down");
    return HTLR_OK;
}

htlr_status job_write(job *work) {
    const char *path = work->opts.text[OPT_OUT];
    progress_step("writing the output");
    TRY(agree(require_finite_result(work)));
    const bool on_rows = is_on_rows(work, true);
    const int components = count_components(work, true);
    if (has_extension(path, ".vtu") && !space_of(work, on_rows)->points)
        return library(htlr_mesh_write_fields(work->mesh, path, "values", work->scalar, components,
                                              work->vectors, work->sought));
    return library((on_rows ? htlr_write_target_fields : htlr_write_fields)(
        work->op, path, work->input.array, work->scalar, components, work->vectors, work->sought));
}

void job_release(job *work) {
    free(work->given);
    free(work->sought);
    htlr_solver_destroy(work->solver);
    htlr_operator_destroy(work->op);
    for (int which = HTLR_DIAG; which <= HTLR_RIGHT; which++)
        source_close(&work->coefficients[which]);
    source_close(&work->input);
    source_close(&work->guess);
    htlr_problem_destroy(work->problem);
    expression_destroy(work->kernel);
    htlr_mesh_destroy(work->mesh);
    free(work->space.points);
    free(work->targets.points);
    htlr_machine_destroy(work->machine);
}
