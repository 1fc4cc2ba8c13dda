/* An operator's life: from a problem or from another operator, or only as a plan. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "kernel/claims.h"
#include "operator/operator.h"
#include "operator/problem.h"
#include "operator/scattered.h"
#include "parallel/collective.h"

/* ---- Steps of every construction ---- */

static htlr_status attach_rule(htlr_operator *op) {
    return htlr_agree(
        op->placement.comm,
        htlr_rule_attach(&op->rule, &op->grid, op->method.tolerance, &op->arena, &op->kernel));
}

/* Builds K within op->memory_bytes, and takes its bytes from them. */
static htlr_status build_matrix(htlr_operator *op) {
    double figures[HTLR_FIGURES];
    op->method.memory_limit = htlr_max(op->memory_bytes, 1);
    HTLR_TRY(op->scattered ? htlr_build_cloud(op)
                           : htlr_matrix_create(&op->placement, &op->grid, &op->kernel, &op->method,
                                                &op->matrix));
    op->method.progress = NULL;
    if (op->matrix)
        op->partition = *htlr_matrix_partition(op->matrix);
    HTLR_TRY(htlr_figures_of(op, 0, 0, figures));
    op->memory_bytes -= (int64_t)figures[HTLR_FIGURE_MAX_BYTES_PER_RANK];
    op->matrix_bytes = figures[HTLR_FIGURE_WORKSPACE_BYTES] /
                       htlr_widest(htlr_kernel_shape(&op->kernel)) / op->placement.ranks *
                       figures[HTLR_FIGURE_IMBALANCE];
    return HTLR_OK;
}

/* The last step, once there are a partition and unknowns. */
static htlr_status complete(htlr_operator *op) {
    if (!op->scattered) {
        op->targets = op->unknowns;
        op->subdomain = htlr_partition_subdomain(&op->partition, op->placement.rank);
    }
    op->memory_bytes -= op->unknowns->operator_bytes + op->unknowns->workspace_bytes;
    for (int which = 0; which < 3; which++)
        op->fields[which] = (htlr_field){.reals = 1, .constant = which != HTLR_DIAG};
    return htlr_operator_fit_channels(op);
}

void htlr_operator_release(htlr_operator *op) {
    if (op->targets && htlr_has_targets(op))
        op->targets->destroy(op->targets);
    htlr_cloud_destroy(op->cloud);
    htlr_correction_release(&op->correction);
    if (op->unknowns)
        op->unknowns->destroy(op->unknowns);
    if (!op->borrows_matrix)
        htlr_matrix_destroy(op->matrix);
    htlr_arena_release(&op->work);
    htlr_arena_release(&op->arena);
}

/* ---- From a problem ---- */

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
    const int vector = htlr_widest(htlr_kernel_shape(kernel));
    return moves || vector > 1 ? vector : 0;
}

/* Sets aside the caller's two vectors and our copies of them, and leaves the rest to K. A limit
 * that the caller sets is on the library's own memory. */
static htlr_status budget_memory(htlr_operator *op, bool moves) {
    const htlr_region cells = htlr_region_of(op->grid.cells);
    const double channel =
        sizeof(double) * (op->scattered
                              ? (double)htlr_max(op->unknowns->local_size, op->targets->local_size)
                              : (double)htlr_region_size(&cells) / op->placement.ranks);
    const double ours = channel * idle_channels(&op->kernel, moves) * (moves ? 2 : 1);
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    const double callers = channel * (htlr_inputs(shape) + htlr_outputs(shape));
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
    op->rule = problem->rule;
    op->rule.grid = op->grid;
    return htlr_holding_check(&problem->holding, &op->grid, rank);
}

static htlr_status build_on_grid(htlr_operator *op, MPI_Comm comm, const htlr_problem *problem) {
    const htlr_placement *placement = &op->placement;
    HTLR_TRY(
        htlr_warn_of_cells(placement, &op->grid, &op->kernel, op->rule.quadrature, &op->warnings));
    HTLR_TRY(attach_rule(op));
    HTLR_TRY(build_matrix(op));
    return problem->factory ? problem->factory(problem->factory_context, placement, &op->grid,
                                               &op->partition, op->memory_bytes, &op->unknowns)
                            : htlr_layout_create(placement, comm, &op->grid, &op->partition,
                                                 &problem->holding, &op->unknowns);
}

static htlr_status build(htlr_operator *op, MPI_Comm comm, const htlr_problem *problem) {
    const htlr_placement *placement = &op->placement;
    HTLR_TRY(htlr_problem_compare(placement->comm, check_problem(op, comm, problem), problem));
    op->scattered = problem->scatter != NULL;
    if (op->scattered)
        HTLR_TRY(htlr_scatter_unknowns(op, comm, problem));
    const bool moves = problem->factory || problem->holding.kind != HTLR_HOLDS_OWN;
    HTLR_TRY(htlr_agree(placement->comm, budget_memory(op, moves)));
    HTLR_TRY(check_kernel(placement, &op->grid, &op->kernel, &op->method));

    op->warnings = problem->warnings;
    HTLR_TRY(htlr_warn_of_crowding(placement, problem->threads, &op->warnings));
    HTLR_TRY(op->scattered ? build_matrix(op) : build_on_grid(op, comm, problem));
    HTLR_TRY(complete(op));
    return htlr_operator_reserve(op, idle_channels(&op->kernel, !op->unknowns->in_place));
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
    htlr_operator_release(op);
    htlr_placement_destroy(&op->placement);
    free(op);
}

/* ---- From another operator ---- */

static htlr_operator begin_like(const htlr_operator *source, const htlr_grid *grid) {
    return (htlr_operator){.placement = source->placement,
                           .grid = *grid,
                           .kernel = source->kernel,
                           .rule = source->rule,
                           .method = source->method};
}

static htlr_status complete_in_own_layout(htlr_operator *op) {
    const htlr_holding own = {.kind = HTLR_HOLDS_OWN};
    HTLR_TRY(htlr_layout_create(&op->placement, op->placement.comm, &op->grid, &op->partition, &own,
                                &op->unknowns));
    return complete(op);
}

htlr_status htlr_operator_create_alias(const htlr_operator *source, htlr_operator *op) {
    *op = begin_like(source, &source->grid);
    op->matrix = source->matrix;
    op->borrows_matrix = true;
    op->matrix_bytes = source->matrix_bytes;
    op->memory_bytes = source->memory_bytes;
    op->partition = source->partition;
    return complete_in_own_layout(op);
}

htlr_status htlr_operator_create_coarse(const htlr_operator *source, const htlr_grid *grid,
                                        const htlr_method *method, htlr_operator *op) {
    *op = begin_like(source, grid);
    op->method = method ? *method : op->method;
    HTLR_TRY(attach_rule(op));
    if (method) {
        op->memory_bytes = method->memory_limit;
        HTLR_TRY(build_matrix(op));
    } else {
        op->partition = (htlr_partition){.ranks = op->placement.ranks, .leaf = {8, 8, 8}};
        memcpy(op->partition.cells, grid->cells, sizeof grid->cells);
    }
    return complete_in_own_layout(op);
}

/* ---- Plans ---- */

static htlr_status plan(const htlr_problem *problem, const htlr_grid *grid,
                        const htlr_kernel *kernel, int ranks, double figures[HTLR_FIGURES],
                        htlr_level_view *rows) {
    htlr_placement alone;
    htlr_arena arena = {0};
    htlr_kernel ruled = *kernel;
    htlr_rule_request rule = problem->rule;
    rule.grid = *grid;
    HTLR_TRY(htlr_placement_create(MPI_COMM_SELF, problem->threads, &alone));
    /* The run is elsewhere: this machine's cores say nothing of its threads. */
    alone.threads = problem->threads ? problem->threads : 1;
    htlr_status status = check_kernel(&alone, grid, kernel, &problem->method);
    if (status == HTLR_OK)
        status = htlr_rule_attach(&rule, grid, problem->method.tolerance, &arena, &ruled);
    if (status == HTLR_OK)
        status = htlr_matrix_plan(&alone, grid, &ruled, &problem->method, ranks, figures, rows);
    const double rule_bytes = (double)arena.bytes;
    htlr_arena_release(&arena);
    htlr_placement_destroy(&alone);
    HTLR_TRY(status);

    const htlr_region cells = htlr_region_of(grid->cells);
    const double work =
        (double)htlr_region_size(&cells) * idle_channels(kernel, false) * sizeof(double);
    figures[HTLR_FIGURE_OPERATOR_BYTES] += ranks * rule_bytes;
    rows[(int)figures[HTLR_FIGURE_LEVELS] - 1].bytes += ranks * rule_bytes;
    figures[HTLR_FIGURE_WORKSPACE_BYTES] += work;
    figures[HTLR_FIGURE_MAX_BYTES_PER_RANK] +=
        rule_bytes + round(work / ranks * figures[HTLR_FIGURE_IMBALANCE]);
    return HTLR_OK;
}

htlr_status htlr_plan_view(const htlr_problem *problem, int ranks, int count,
                           const htlr_figure *figures, double *values, int *levels,
                           htlr_level_view *rows) {
    htlr_grid grid;
    htlr_kernel kernel;
    double all[HTLR_FIGURES];
    HTLR_TRY(htlr_problem_resolve(problem, &grid, &kernel));
    if (problem->factory)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a plan is for a grid: for a mesh, plan the grid that covers it");
    HTLR_REQUIRE(!problem->scatter, "a plan is for a grid, and does not go with points or cells");
    if (ranks < 1)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cannot plan for %d ranks; give at least 1", ranks);
    if (count < 0 || (count && !figures))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the list of figures is NULL or of negative length");
    for (int i = 0; i < count; i++)
        HTLR_TRY(htlr_check_figure(figures[i], values));
    if (!levels || !rows)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the view is NULL");
    HTLR_TRY(plan(problem, &grid, &kernel, ranks, all, rows));
    *levels = (int)all[HTLR_FIGURE_LEVELS];
    for (int level = 0; level < *levels; level++)
        htlr_present_view(&grid, &rows[level]);
    for (int i = 0; i < count; i++)
        values[i] = all[figures[i]];
    return HTLR_OK;
}

htlr_status htlr_plan(const htlr_problem *problem, int ranks, int count, const htlr_figure *figures,
                      double *values) {
    htlr_level_view rows[HTLR_MOST_LEVELS];
    int levels = 0;
    return htlr_plan_view(problem, ranks, count, figures, values, &levels, rows);
}
