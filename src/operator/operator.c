/* An operator's life, its coefficients, and what it tells of itself. */
#include "operator/operator.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "kernel/claims.h"
#include "operator/problem.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

static const char *const COEFFICIENT_NAMES[] = {"diagonal", "left", "right"};

/* ---- Creation ---- */

static htlr_status check_kernel(const htlr_placement *placement, const htlr_grid *grid,
                                const htlr_kernel *kernel, const htlr_method *method) {
    htlr_fingerprint print = {0};
    if (!kernel->callback)
        return HTLR_OK;
    const double slack = method->tolerance > 0 ? method->tolerance : 1e-9;
    const htlr_status status = htlr_check_claims(kernel, grid, slack, &print);
    double most[] = {print.sum, -print.sum, print.magnitude};
    HTLR_TRY(htlr_reduce(placement->comm, status, most, 3, MPI_MAX));
    if (most[0] + most[1] > (slack + 1e-11) * most[2])
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the ranks disagree on the kernel: their callbacks "
                                              "give different values at the same points");
    return HTLR_OK;
}

/* Channels of work space that a product with one vector takes, before any coefficient is set. */
static int idle_channels(const htlr_kernel *kernel, bool moves) {
    return moves || htlr_kernel_reals(kernel) == 2 ? htlr_kernel_reals(kernel) : 0;
}

/* Sets aside the caller's two vectors and our copies of them, and leaves the rest to K. A limit
 * that the caller sets is on the library's own memory. */
static htlr_status budget_memory(htlr_operator *op, bool moves) {
    const htlr_region cells = htlr_region_of(op->grid.cells);
    const double channel = (double)htlr_region_size(&cells) * sizeof(double) / op->placement.ranks;
    const double ours = channel * idle_channels(&op->kernel, moves) * (moves ? 2 : 1);
    const double callers = 2 * channel * htlr_kernel_reals(&op->kernel);
    const double limit = (double)op->method.memory_limit;
    const double machine = fmax(limit, (double)op->placement.memory_bytes);
    const bool limited = limit > 0 && limit < machine - callers;
    const double needed = limited ? ours : ours + callers, room = limited ? limit : machine;
    if (needed >= room)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "the problem will not fit in memory: its vectors alone need %.3g GB on a "
                         "rank, which has %.3g GB; use more nodes or a coarser grid",
                         needed / 1e9, room / 1e9);
    op->memory_bytes = (int64_t)fmin(ceil(room - needed), 0x1p62);
    return HTLR_OK;
}

static htlr_status check_problem(htlr_operator *op, MPI_Comm comm, const htlr_problem *problem) {
    int rank = 0;
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(comm, &rank)));
    HTLR_TRY(htlr_problem_resolve(problem, &op->grid, &op->kernel));
    op->method = problem->method;
    return htlr_holding_check(&problem->holding, &op->grid, rank);
}

static htlr_status build(htlr_operator *op, MPI_Comm comm, const htlr_problem *problem) {
    const htlr_placement *placement = &op->placement;
    HTLR_TRY(htlr_problem_compare(placement->comm, check_problem(op, comm, problem), problem));
    const bool moves = problem->factory || problem->holding.kind != HTLR_HOLDS_OWN;
    HTLR_TRY(htlr_agree(placement->comm, budget_memory(op, moves)));
    HTLR_TRY(check_kernel(placement, &op->grid, &op->kernel, &op->method));

    op->method.memory_limit = op->memory_bytes;
    HTLR_TRY(htlr_matrix_create(placement, &op->grid, &op->kernel, &op->method, &op->matrix));
    op->method.progress = NULL;
    double figures[HTLR_FIGURES];
    HTLR_TRY(htlr_matrix_figures(op->matrix, 0, 0, figures));
    op->memory_bytes -= (int64_t)figures[HTLR_FIGURE_MAX_BYTES_PER_RANK];

    const htlr_partition *partition = htlr_matrix_partition(op->matrix);
    op->subdomain = htlr_partition_subdomain(partition, placement->rank);
    HTLR_TRY(problem->factory ? problem->factory(problem->factory_context, placement, &op->grid,
                                                 partition, op->memory_bytes, &op->unknowns)
                              : htlr_layout_create(placement, comm, &op->grid, partition,
                                                   &problem->holding, &op->unknowns));
    op->memory_bytes -= op->unknowns->operator_bytes + op->unknowns->workspace_bytes;
    for (int which = 0; which < 3; which++)
        op->fields[which] = (htlr_field){.reals = 1, .constant = which != HTLR_DIAG};
    return htlr_operator_reserve(op, idle_channels(&op->kernel, op->unknowns->to_grid));
}

htlr_status htlr_operator_create(MPI_Comm comm, const htlr_problem *problem, htlr_operator **op) {
    htlr_placement placement;
    if (op)
        *op = NULL;
    HTLR_TRY(htlr_placement_create(comm, problem ? problem->threads : 0, &placement));
    htlr_operator *made = calloc(1, sizeof *made);
    htlr_status status = !op ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the operator is NULL")
                         : !made ? HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory")
                                 : HTLR_OK;
    status = htlr_agree(placement.comm, status);
    if (made)
        made->placement = placement;
    else
        htlr_placement_destroy(&placement);
    if (status == HTLR_OK)
        status = build(made, comm, problem);
    if (status == HTLR_OK)
        *op = made;
    else
        htlr_operator_destroy(made);
    return status;
}

void htlr_operator_destroy(htlr_operator *op) {
    if (!op)
        return;
    if (op->unknowns)
        op->unknowns->destroy(op->unknowns);
    htlr_matrix_destroy(op->matrix);
    htlr_placement_destroy(&op->placement);
    htlr_arena_release(&op->work);
    htlr_arena_release(&op->arena);
    free(op);
}

/* ---- The unknowns ---- */

int64_t htlr_operator_global_size(const htlr_operator *op) {
    return op ? op->unknowns->global_size : 0;
}

int64_t htlr_operator_local_size(const htlr_operator *op) {
    return op ? op->unknowns->local_size : 0;
}

int htlr_operator_dim(const htlr_operator *op) {
    return op ? op->grid.dim : 0;
}

htlr_scalar htlr_operator_scalar(const htlr_operator *op) {
    for (int which = 0; op && which < 3; which++)
        if (op->fields[which].reals == 2)
            return HTLR_COMPLEX;
    return op && htlr_kernel_reals(&op->kernel) == 2 ? HTLR_COMPLEX : HTLR_REAL;
}

htlr_status htlr_operator_local_box(const htlr_operator *op, int64_t *first, int64_t *count) {
    if (!op || !first || !count)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator or the place for its box is NULL");
    for (int k = 0, axis = htlr_grid_first_axis(&op->grid); axis < HTLR_AXES; k++, axis++) {
        first[k] = op->subdomain.lower[axis];
        count[k] = htlr_region_side(&op->subdomain, axis);
    }
    return HTLR_OK;
}

static htlr_status check_range(const htlr_operator *op, int64_t first, int64_t count,
                               const void *result) {
    if (!op || (!result && count))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator or the place for the result is NULL");
    const int64_t size = op->unknowns->local_size;
    if (first < 0 || count < 0 || first > size || count > size - first)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "%" PRId64 " unknowns from number %" PRId64 " were asked for, and this "
                         "rank has %" PRId64,
                         count, first, size);
    return HTLR_OK;
}

htlr_status htlr_operator_indices(const htlr_operator *op, int64_t first, int64_t count,
                                  int64_t *indices) {
    HTLR_TRY(check_range(op, first, count, indices));
    op->unknowns->indices(op->unknowns, first, count, indices);
    return HTLR_OK;
}

htlr_status htlr_operator_points(const htlr_operator *op, int64_t first, int64_t count,
                                 double *points) {
    HTLR_TRY(check_range(op, first, count, points));
    op->unknowns->points(op->unknowns, first, count, points);
    return HTLR_OK;
}

/* ---- Coefficients ---- */

static htlr_status check_coefficient(htlr_coefficient which) {
    return (unsigned)which <= HTLR_RIGHT
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                           "the coefficient is %d; it must be HTLR_DIAG, HTLR_LEFT or HTLR_RIGHT",
                           (int)which);
}

/* Collective. Takes over `field`. A failure on any rank leaves the former coefficient. */
static htlr_status replace_field(htlr_operator *op, htlr_status status, htlr_coefficient which,
                                 htlr_field field) {
    const htlr_argument arguments[] = {
        {"which coefficient to set", which},
        {"whether the coefficient is a constant", !field.values},
        {"the coefficient's real part", creal(field.constant)},
        {"the coefficient's imaginary part", cimag(field.constant)},
        {"whether the coefficient is complex", field.reals == 2},
    };
    status = HTLR_CONSENT(op->placement.comm, status, arguments);
    htlr_arena_drop(&op->arena, status == HTLR_OK ? op->fields[which].values : field.values);
    if (status == HTLR_OK) {
        op->fields[which] = field;
        op->revision++;
    }
    return status;
}

htlr_status htlr_operator_set_constant(htlr_operator *op, htlr_coefficient which, double real,
                                       double imaginary) {
    if (!op)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL");
    htlr_status status = check_coefficient(which);
    if (status == HTLR_OK && !(isfinite(real) && isfinite(imaginary)))
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the %s coefficient is not finite",
                           COEFFICIENT_NAMES[which]);
    return replace_field(
        op, status, which,
        (htlr_field){imaginary != 0 ? 2 : 1, __builtin_complex(real, imaginary), NULL});
}

static htlr_status copy_field(htlr_operator *op, htlr_coefficient which, htlr_scalar scalar,
                              const double *values, htlr_field *field) {
    const int64_t count = op->unknowns->local_size * field->reals;
    HTLR_TRY(check_coefficient(which));
    if ((unsigned)scalar > HTLR_COMPLEX || (count && !values))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the %s coefficient is NULL, or neither HTLR_REAL nor HTLR_COMPLEX",
                         COEFFICIENT_NAMES[which]);
    double *copy = field->values = HTLR_TAKE(&op->arena, count, double);
    if (!copy)
        return HTLR_ERROR_MEMORY;
    int64_t bad = count;
#pragma omp parallel for num_threads(op->placement.threads) reduction(min : bad)
    for (int64_t i = 0; i < count; i++) {
        copy[i] = values[i];
        bad = isfinite(values[i]) ? bad : htlr_min(bad, i);
    }
    if (bad == count)
        return HTLR_OK;
    int64_t index = 0;
    op->unknowns->indices(op->unknowns, bad / field->reals, 1, &index);
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                     "the %s coefficient is not finite at the global index %" PRId64,
                     COEFFICIENT_NAMES[which], index);
}

htlr_status htlr_operator_set_coefficient(htlr_operator *op, htlr_coefficient which,
                                          htlr_scalar scalar, const double *values) {
    if (!op)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL");
    htlr_field field = {.reals = htlr_scalar_reals(scalar)};
    const htlr_status status = copy_field(op, which, scalar, values, &field);
    return replace_field(op, status, which, field);
}

/* ---- Figures ---- */

static htlr_status check_figure(htlr_figure figure, const double *value) {
    if (!value)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the figure is NULL");
    return (unsigned)figure < HTLR_FIGURES
               ? HTLR_OK
               : HTLR_FAIL(HTLR_ERROR_ARGUMENT, "there is no figure number %d", (int)figure);
}

htlr_status htlr_operator_figure(const htlr_operator *op, htlr_figure figure, double *value) {
    if (!op)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL");
    const htlr_argument arguments[] = {{"which figure to give", figure}};
    double figures[HTLR_FIGURES];
    HTLR_TRY(HTLR_CONSENT(op->placement.comm, check_figure(figure, value), arguments));
    HTLR_TRY(htlr_matrix_figures(op->matrix, op->arena.bytes + op->unknowns->operator_bytes,
                                 op->work.bytes + op->unknowns->workspace_bytes, figures));
    *value = figures[figure];
    return HTLR_OK;
}

static htlr_status plan(const htlr_problem *problem, const htlr_grid *grid,
                        const htlr_kernel *kernel, int ranks, double figures[HTLR_FIGURES]) {
    htlr_placement alone;
    HTLR_TRY(htlr_placement_create(MPI_COMM_SELF, problem->threads, &alone));
    /* The run is elsewhere: this machine's cores say nothing of its threads. */
    alone.threads = problem->threads ? problem->threads : 1;
    htlr_status status = check_kernel(&alone, grid, kernel, &problem->method);
    if (status == HTLR_OK)
        status = htlr_matrix_plan(&alone, grid, kernel, &problem->method, ranks, figures);
    htlr_placement_destroy(&alone);
    HTLR_TRY(status);

    const htlr_region cells = htlr_region_of(grid->cells);
    const double work =
        (double)htlr_region_size(&cells) * idle_channels(kernel, false) * sizeof(double);
    figures[HTLR_FIGURE_WORKSPACE_BYTES] += work;
    figures[HTLR_FIGURE_MAX_BYTES_PER_RANK] += round(work / ranks * figures[HTLR_FIGURE_IMBALANCE]);
    return HTLR_OK;
}

htlr_status htlr_plan(const htlr_problem *problem, int ranks, int count, const htlr_figure *figures,
                      double *values) {
    htlr_grid grid;
    htlr_kernel kernel;
    double all[HTLR_FIGURES];
    HTLR_TRY(htlr_problem_resolve(problem, &grid, &kernel));
    if (problem->factory)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a plan is for a grid: for a mesh, plan the grid that covers it");
    if (ranks < 1)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cannot plan for %d ranks; give at least 1", ranks);
    if (count < 0 || (count && !figures))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the list of figures is NULL or of negative length");
    for (int i = 0; i < count; i++)
        HTLR_TRY(check_figure(figures[i], values));
    HTLR_TRY(plan(problem, &grid, &kernel, ranks, all));
    for (int i = 0; i < count; i++)
        values[i] = all[figures[i]];
    return HTLR_OK;
}
