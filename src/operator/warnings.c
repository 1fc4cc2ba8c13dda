#include "operator/warnings.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>

#include "htlr/machine.h"
#include "operator/midpoint.h"
#include "parallel/collective.h"

/* Below this ratio of a cell's sides, its size is to blame for an error and not its shape. */
static const double LONG_CELL = 1.9;
static const double POOR_ERROR = 0.01;

void htlr_warn(htlr_warnings *warnings, const char *format, ...) {
    if (warnings->count == HTLR_MAX_WARNINGS)
        return;
    va_list list;
    va_start(list, format);
    (void)vsnprintf(warnings->text[warnings->count++], sizeof *warnings->text, format, list);
    va_end(list);
}

htlr_status htlr_warn_of_cells(const htlr_placement *placement, const htlr_grid *grid,
                               const htlr_kernel *kernel, htlr_quadrature quadrature,
                               htlr_warnings *warnings) {
    const int first = htlr_grid_first_axis(grid);
    int longest = first, shortest = first;
    for (int axis = first; axis < HTLR_AXES; axis++) {
        longest = grid->step[axis] > grid->step[longest] ? axis : longest;
        shortest = grid->step[axis] < grid->step[shortest] ? axis : shortest;
    }
    const double ratio = grid->step[longest] / grid->step[shortest];
    if (ratio < LONG_CELL || quadrature == HTLR_QUADRATURE_CELL ||
        quadrature == HTLR_QUADRATURE_GALERKIN)
        return HTLR_OK;
    double error = 0;
    const htlr_status status =
        placement->rank == 0 ? htlr_midpoint_error(grid, kernel, &error) : HTLR_OK;
    HTLR_TRY(htlr_reduce(placement->comm, status, &error, 1, MPI_MAX));
    if (error > POOR_ERROR && quadrature != HTLR_QUADRATURE_MIDPOINT)
        htlr_warn(warnings,
                  "the grid's cells are %.3g times as long along x%d as along x%d: the quadrature "
                  "has its order only for a density that is smooth over several of the long sides "
                  "in every direction; for any other, use the quadrature cell or galerkin",
                  ratio, longest - first + 1, shortest - first + 1);
    else if (error > POOR_ERROR)
        htlr_warn(
            warnings,
            "the grid's cells are %.3g times as long along x%d as along x%d, and the kernel "
            "changes too much within them: whatever the tolerance, the matrix is off from the "
            "integral by about %.0f%%; %s a grid whose cells have nearly equal sides",
            ratio, longest - first + 1, shortest - first + 1, 100 * error,
            htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT)
                ? "use the quadrature cell or galerkin (--quadrature), or choose"
                : "choose");
    return HTLR_OK;
}

htlr_status htlr_warn_of_crowding(const htlr_placement *placement, int threads,
                                  htlr_warnings *warnings) {
    /* The share is a sum of fractions, and may fall a rounding short of a whole number. */
    double crowded = placement->threads > placement->cpu_share + 1e-9;
    HTLR_TRY(htlr_reduce(placement->comm, HTLR_OK, &crowded, 1, MPI_MAX));
    if (crowded == 0)
        return HTLR_OK;
    htlr_machine *machine = NULL;
    HTLR_TRY(htlr_machine_create(placement->comm, threads, &machine));
    if (htlr_machine_warning(machine))
        htlr_warn(warnings, "%s", htlr_machine_warning(machine));
    htlr_machine_destroy(machine);
    return HTLR_OK;
}
