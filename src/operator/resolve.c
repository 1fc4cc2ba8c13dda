/* A problem as a whole: whether its settings fit together, and are the same on all ranks. */
#include <math.h>

#include "kernel/builtin.h"
#include "operator/problem.h"
#include "parallel/consensus.h"

static htlr_status shape_kernel(const htlr_problem *problem, htlr_kernel *kernel) {
    if (kernel->callback) {
        kernel->rows = problem->rows;
        kernel->columns = problem->columns;
    } else {
        const htlr_family *family = htlr_builtin_family(kernel->family);
        HTLR_REQUIRE(family->form != HTLR_DYAD || kernel->dim > 1,
                     "the kernel %s needs 2 or 3 dimensions", family->name);
        HTLR_REQUIRE(!problem->rows ||
                         (problem->rows == kernel->rows && problem->columns == kernel->columns),
                     "the kernel is said to be %d x %d, but %s is %d x %d", problem->rows,
                     problem->columns, family->name, kernel->rows, kernel->columns);
    }
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    HTLR_REQUIRE(shape.rows == shape.columns || !htlr_kernel_is(kernel, HTLR_KERNEL_SYMMETRIC),
                 "the kernel is declared symmetric, but is %d x %d, and its transpose is %d x %d",
                 shape.rows, shape.columns, shape.columns, shape.rows);
    HTLR_REQUIRE(
        !problem->factory || htlr_numbers(shape) == 1,
        "a matrix kernel does not go with a mesh: this one is %d x %d, and a mesh takes 1 x 1",
        shape.rows, shape.columns);
    return HTLR_OK;
}

static htlr_status check_scattered(const htlr_problem *problem) {
    HTLR_REQUIRE(problem->method.tolerance > 0,
                 "a fixed rank is for grids; on points or cells, give a tolerance");
    const htlr_quadrature quadrature = problem->rule.quadrature;
    HTLR_REQUIRE(quadrature == HTLR_QUADRATURE_MIDPOINT || !problem->points.name,
                 "a quadrature other than midpoint needs cells, and does not go with points");
    HTLR_REQUIRE(quadrature <= HTLR_QUADRATURE_GALERKIN,
                 "the quadratures order4 and order6 need a grid; on a mesh, use cell or galerkin");
    HTLR_REQUIRE(quadrature != HTLR_QUADRATURE_GALERKIN || !problem->targets.name,
                 "the quadrature galerkin averages over a target's cell, and separate targets have "
                 "none; use cell");
    HTLR_REQUIRE(!problem->rule.has_self || !problem->targets.name,
                 "self replaces the diagonal, and with separate targets there is none");
    return HTLR_OK;
}

static htlr_status check_periodic(const htlr_problem *problem, const htlr_grid *grid) {
    HTLR_REQUIRE(!problem->periodic_dim || problem->periodic_dim == problem->dim,
                 "the periodic axes are flagged for %d dimensions, and the problem has %d",
                 problem->periodic_dim, problem->dim);
    HTLR_REQUIRE(!problem->scatter || !problem->box_dim || htlr_grid_is_periodic(grid),
                 "a box goes with points only where it repeats along a periodic axis");
    if (!htlr_grid_is_periodic(grid))
        return HTLR_OK;
    HTLR_REQUIRE(!problem->factory && (!problem->scatter || problem->points.name),
                 "periodic axes do not go with a mesh, which has no box to repeat");
    HTLR_REQUIRE(
        problem->method.tolerance > 0,
        "periodic axes need a tolerance: the paper's matrix of a fixed rank has no images");
    return HTLR_OK;
}

htlr_status htlr_problem_resolve(const htlr_problem *problem, htlr_grid *grid,
                                 htlr_kernel *kernel) {
    HTLR_REQUIRE(problem, "the problem is NULL");
    HTLR_REQUIRE(problem->dim, "the problem has no grid: call htlr_problem_set_grid");
    HTLR_REQUIRE(problem->has_kernel, "the problem has no kernel: call htlr_problem_set_kernel");
    HTLR_REQUIRE(!problem->box_dim || problem->box_dim == problem->dim,
                 "the box has %d dimensions, and the grid has %d", problem->box_dim, problem->dim);
    HTLR_REQUIRE(
        !(problem->factory || problem->scatter) || !problem->kernel.diagonal,
        "a diagonal callback integrates over grid cells, and cannot serve a mesh or points");
    if (problem->scatter)
        HTLR_TRY(check_scattered(problem));

    *grid = (htlr_grid){.dim = problem->dim, .cells = {1, 1, 1}, .step = {1, 1, 1}};
    for (int k = 0, axis = htlr_grid_first_axis(grid); k < grid->dim; k++, axis++) {
        const double reach = fmax(fabs(problem->lower[k]), fabs(problem->upper[k]));
        grid->cells[axis] = problem->shape[k];
        grid->origin[axis] = problem->lower[k];
        grid->periodic[axis] = problem->periodic[k];
        grid->step[axis] = (problem->upper[k] - problem->lower[k]) / (double)problem->shape[k];
        HTLR_REQUIRE(
            grid->step[axis] >= 1e-13 * reach,
            "cells of side %g along x%d cannot be told apart at the coordinate %g; use fewer, "
            "or move the box towards the origin",
            grid->step[axis], k + 1, reach);
    }
    *kernel = problem->kernel;
    htlr_kernel_set_dim(kernel, grid->dim);
    HTLR_TRY(shape_kernel(problem, kernel));
    HTLR_TRY(check_periodic(problem, grid));
    /* Cells are integrated over whatever the kernel, which a grid's rule cannot do. */
    htlr_rule_request rule = problem->rule;
    rule.quadrature = problem->scatter ? HTLR_QUADRATURE_MIDPOINT : rule.quadrature;
    return htlr_rule_check(&rule, kernel, !problem->factory);
}

htlr_status htlr_problem_kernel_shape(const htlr_problem *problem, int *rows, int *columns) {
    htlr_grid grid;
    htlr_kernel kernel;
    HTLR_REQUIRE(rows && columns, "the place for the kernel's shape is NULL");
    HTLR_TRY(htlr_problem_resolve(problem, &grid, &kernel));
    *rows = htlr_kernel_shape(&kernel).rows;
    *columns = htlr_kernel_shape(&kernel).columns;
    return HTLR_OK;
}

htlr_status htlr_problem_compare(MPI_Comm comm, htlr_status status, const htlr_problem *problem) {
    const htlr_problem none = {0}, *p = problem ? problem : &none;
    const bool fixed = p->method.tolerance == 0;
    const htlr_argument arguments[] = {
        {"whether there are points", p->points.name != NULL},
        {"whether there is a mesh", (p->factory != NULL) + 2 * (p->scatter != NULL)},
        {"whether there are separate targets", p->targets.name != NULL},
        {"the dimension", p->dim},
        {"the grid's cells along x1", (double)p->shape[0]},
        {"the grid's cells along x2", (double)p->shape[1]},
        {"the grid's cells along x3", (double)p->shape[2]},
        {"the box's lower x1", p->lower[0]},
        {"the box's lower x2", p->lower[1]},
        {"the box's lower x3", p->lower[2]},
        {"the box's upper x1", p->upper[0]},
        {"the box's upper x2", p->upper[1]},
        {"the box's upper x3", p->upper[2]},
        {"whether x1 is periodic", p->periodic[0]},
        {"whether x2 is periodic", p->periodic[1]},
        {"whether x3 is periodic", p->periodic[2]},
        {"whether the kernel is a callback", p->kernel.callback != NULL},
        {"which built-in kernel to use", p->kernel.family},
        {"the kernel's first parameter", p->kernel.parameters[0]},
        {"the kernel's second parameter", p->kernel.parameters[1]},
        {"the imaginary part of the kernel's first parameter", p->kernel.parameters[2]},
        {"the imaginary part of the kernel's second parameter", p->kernel.parameters[3]},
        {"the kernel's rows", p->rows ? p->rows : 1},
        {"the kernel's columns", p->columns ? p->columns : 1},
        {"the kernel's declarations", p->kernel.declarations},
        {"whether there is a diagonal callback", p->kernel.diagonal != NULL},
        {"the quadrature", p->rule.quadrature},
        {"whether self is given", p->rule.has_self},
        {"the real part of self", p->rule.self[0]},
        {"the imaginary part of self", p->rule.self[1]},
        {"whether the Tucker rank is fixed", fixed},
        {"the tolerance", p->method.tolerance},
        {"the Tucker rank", fixed ? p->method.tucker_rank : 0},
        {"the leaf side", fixed ? p->method.leaf_side : 0},
        {"the admissibility", fixed ? p->method.admissibility : 0},
        {"eta", p->method.eta},
        {"the storage", p->method.storage},
        {"whether the caller gives the distribution", p->holding.kind != HTLR_HOLDS_OWN},
    };
    return HTLR_CONSENT(comm, status, arguments);
}
