/* The grid that covers a mesh. */
#include <math.h>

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
