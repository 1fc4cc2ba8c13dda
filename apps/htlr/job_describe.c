/* From the options to the problem. */
#include <string.h>

#include "input/points.h"
#include "job.h"
#include "kernel.h"
#include "progress.h"

static htlr_status set_grid(const job *work) {
    const domain *grid = &work->grid;
    TRY(blame("grid", library(htlr_problem_set_grid(work->problem, grid->dim, grid->shape))));
    return blame("box",
                 library(htlr_problem_set_box(work->problem, grid->dim, grid->lower, grid->upper)));
}

static htlr_status describe_grid(job *work) {
    work->has_grid = true;
    TRY(options_domain(&work->opts, &work->grid));
    work->space = (vector_space){.dim = work->grid.dim, .axes = work->grid.dim};
    memcpy(work->space.shape, work->grid.shape, sizeof work->grid.shape);
    return set_grid(work);
}

/* A fixed rank and a plan need a grid, whether or not one was asked for. */
static htlr_status describe_mesh(job *work) {
    const options *opts = &work->opts;
    domain *grid = &work->grid;
    work->oversample =
        number_or(opts, OPT_OVERSAMPLE, given(opts, OPT_RANK) || opts->command == PLAN ? 2 : 0);
    work->has_grid = work->oversample > 0;
    progress_step("reading the mesh");
    TRY(blame("mesh", library(htlr_mesh_read(MPI_COMM_WORLD, opts->text[OPT_MESH], &work->mesh))));
    grid->dim = htlr_mesh_dim(work->mesh);
    work->space =
        (vector_space){.dim = grid->dim, .axes = 1, .shape = {htlr_mesh_global_size(work->mesh)}};
    TRY(library(htlr_mesh_grid(work->mesh, work->oversample, work->has_grid ? grid->shape : NULL,
                               grid->lower, grid->upper)));
    for (int i = 0; htlr_mesh_warning(work->mesh, work->oversample, i); i++)
        warn("%s", htlr_mesh_warning(work->mesh, work->oversample, i));
    if (!work->has_grid)
        return library(htlr_problem_set_mesh_cells(work->problem, work->mesh));
    if (opts->command != PLAN)
        return library(htlr_problem_set_mesh(work->problem, work->mesh, work->oversample));
    warn("this plans the grid that covers the mesh with --oversample %g; the mesh and its transfer "
         "come on top",
         work->oversample);
    return set_grid(work);
}

static htlr_status describe_points(job *work) {
    TRY(points_describe(&work->opts, work->problem, &work->space));
    work->grid.dim = work->space.dim;
    domain box = work->grid;
    if (!given(&work->opts, OPT_BOX))
        return HTLR_OK;
    TRY(options_box(&work->opts, &box));
    return blame("box",
                 library(htlr_problem_set_box(work->problem, box.dim, box.lower, box.upper)));
}

static htlr_status describe_periods(const job *work) {
    int periodic[3];
    TRY(options_periodic(&work->opts, work->grid.dim, periodic));
    return library(htlr_problem_set_periodic(work->problem, work->grid.dim, periodic));
}

static htlr_status describe_method(const options *opts, htlr_problem *problem) {
    if (given(opts, OPT_TOL))
        TRY(blame("tol", library(htlr_problem_set_tolerance(problem, opts->number[OPT_TOL]))));
    if (given(opts, OPT_RANK))
        TRY(library(htlr_problem_set_fixed_rank(
            problem, integer_or(opts, OPT_RANK, 0), integer_or(opts, OPT_LEAF, 0),
            (htlr_admissibility)integer_or(opts, OPT_ADMISSIBILITY, 0))));
    if (given(opts, OPT_ETA))
        TRY(blame("eta", library(htlr_problem_set_eta(problem, opts->number[OPT_ETA]))));
    TRY(library(htlr_problem_set_storage(problem, (htlr_storage)integer_or(opts, OPT_STORAGE, 0))));
    TRY(blame("threads",
              library(htlr_problem_set_threads(problem, integer_or(opts, OPT_THREADS, 0)))));
    return library(htlr_problem_set_progress(problem, progress_of_library, NULL));
}

static htlr_status describe_quadrature(const options *opts, htlr_problem *problem) {
    double self[2] = {0};
    TRY(library(htlr_problem_set_quadrature(problem,
                                            (htlr_quadrature)integer_or(opts, OPT_QUADRATURE, 0))));
    if (!given(opts, OPT_SELF))
        return HTLR_OK;
    TRY(blame("self", read_constant(opts->text[OPT_SELF], self)));
    return blame("self", library(htlr_problem_set_self(problem, self[0], self[1])));
}

htlr_status job_describe(job *work) {
    TRY(agree(library(htlr_problem_create(&work->problem))));
    TRY(agree(describe_method(&work->opts, work->problem)));
    TRY(agree(describe_quadrature(&work->opts, work->problem)));
    TRY(agree(given(&work->opts, OPT_MESH)     ? describe_mesh(work)
              : given(&work->opts, OPT_POINTS) ? describe_points(work)
                                               : describe_grid(work)));
    if (given(&work->opts, OPT_TARGETS))
        TRY(agree(targets_describe(&work->opts, work->space.dim, work->problem, &work->targets)));
    TRY(agree(describe_periods(work)));
    TRY(agree(choose_kernel(&work->opts, &work->grid, &work->space, work->problem, &work->kernel)));
    return agree(
        library(htlr_problem_kernel_shape(work->problem, &work->shape.rows, &work->shape.columns)));
}
