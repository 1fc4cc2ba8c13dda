/* The grid that covers a mesh, and whether it is fine enough. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "mesh/mesh.h"
#include "mesh/transfer.h"
#include "operator/problem.h"

htlr_status htlr_mesh_grid(const htlr_mesh *mesh, double oversample, int64_t *shape, double *lower,
                           double *upper) {
    if (!mesh)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the mesh is NULL");
    if (!(oversample > 0 || (oversample == 0 && !shape)) || isinf(oversample))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the oversampling is %g; it must be a positive number", oversample);
    HTLR_REQUIRE(!mesh->cells.surface || oversample == 0,
                 "a surface does not go with an oversampling, as the transfer to a grid needs "
                 "cells that fill a volume; give none, or mesh the solid with \"gmsh -3\"");
    double sides[3] = {1, 1, 1};
    for (int k = 0; k < mesh->cells.dim; k++) {
        const double ideal = oversample * (mesh->upper.at[k] - mesh->lower.at[k]) / mesh->mean_side;
        /* Rounding, which varies with the number of ranks, must not add a cell to a whole number.
         */
        sides[k] = fmax(1, ceil(ideal - 0.0123));
    }
    if (sides[0] * sides[1] * sides[2] > 0x1p50)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "with an oversampling of %g, the grid over the mesh's bounding box would "
                         "have %.3g cells",
                         oversample, sides[0] * sides[1] * sides[2]);
    for (int k = 0; k < mesh->cells.dim && k < 3; k++) {
        if (shape)
            shape[k] = (int64_t)sides[k];
        if (lower)
            lower[k] = mesh->lower.at[k];
        if (upper)
            upper[k] = mesh->upper.at[k];
    }
    return HTLR_OK;
}

static htlr_status make_transfer(const void *mesh, const htlr_placement *placement,
                                 const htlr_grid *grid, const htlr_partition *partition,
                                 int64_t memory_bytes, htlr_unknowns **unknowns) {
    return htlr_transfer_create(mesh, placement, grid, partition, memory_bytes, unknowns);
}

htlr_status htlr_problem_set_mesh(htlr_problem *problem, const htlr_mesh *mesh, double oversample) {
    int64_t shape[3] = {0};
    double lower[3] = {0}, upper[3] = {0};
    HTLR_TRY(htlr_mesh_grid(mesh, oversample, shape, lower, upper));
    HTLR_TRY(htlr_problem_set_unknowns(problem, mesh->cells.dim, shape, lower, upper, make_transfer,
                                       mesh));
    for (int i = 0; htlr_mesh_warning(mesh, oversample, i); i++)
        htlr_warn(&problem->warnings, "%s", htlr_mesh_warning(mesh, oversample, i));
    return HTLR_OK;
}

const char *htlr_mesh_warning(const htlr_mesh *mesh, double oversample, int index) {
    static _Thread_local char text[HTLR_MESSAGE_SIZE];
    if (!mesh || index < 0)
        return NULL;
    if (mesh->curved && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "%" PRId64 " cells are of second or higher order: only their corners are "
                       "used, so their sides are straight",
                       mesh->curved);
        return text;
    }
    if (!(oversample > 0) || mesh->cells.surface)
        return NULL;
    /* Too graded: the finest cells are far below the mean, and well below a grid cell too. */
    const double grading = mesh->mean_side / mesh->finest_side;
    if (grading > 1.4 * fmax(oversample, 2) && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "the mesh is too graded for the grid: its finest cells are %.3g times "
                       "narrower than a grid cell, and the transfer blurs them; an oversampling of "
                       "%.0f would resolve them",
                       grading / oversample, ceil(grading));
        return text;
    }
    if (oversample < 1 && index-- == 0) {
        (void)snprintf(text, sizeof text,
                       "with an oversampling of %g the grid is coarser than the mesh, and the "
                       "transfer blurs its cells; 2 is usual",
                       oversample);
        return text;
    }
    double filled = mesh->volume;
    for (int k = 0; k < mesh->cells.dim && k < 3; k++)
        filled /= mesh->upper.at[k] - mesh->lower.at[k];
    if (filled < 0.02 && index == 0) {
        (void)snprintf(
            text, sizeof text,
            "the mesh fills one part in %.0f of its bounding box, and a product costs as "
            "much as if it filled it all",
            1 / filled);
        return text;
    }
    return NULL;
}
