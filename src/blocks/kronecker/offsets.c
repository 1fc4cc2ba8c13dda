#include "blocks/kronecker/offsets.h"

#include <math.h>

#include "base/numbers.h"

double htlr_error_ratio(htlr_error error, htlr_error allowed) {
    const double ratio =
        fmax(fmax(error.energy / allowed.energy, error.patch_energy / allowed.patch_energy),
             pow(error.sum / allowed.sum, 2));
    return isfinite(error.energy + error.sum) ? ratio : INFINITY;
}

void htlr_list_nodes(int64_t cells, htlr_nodes *nodes) {
    enum { STEPS = 16 }; /* within a distance */
    nodes->count = 0;
    for (int64_t first = 0, width = 1; first < cells; first += width) {
        width = htlr_min(1 + first / STEPS, cells - first);
        nodes->at[nodes->count] = (double)(first + width / 2); // NOLINT(bugprone-integer-division)
        nodes->offsets[nodes->count++] = (double)(first ? 2 * width : 1);
    }
}

htlr_error htlr_axis_weights(int64_t cells, double distance, double offsets) {
    const double patch = (double)htlr_min(cells, HTLR_PATCH);
    return (htlr_error){offsets * (1 - distance / (double)cells),
                        offsets * fmax(1 - distance / patch, 0), offsets};
}

void htlr_cell_aspect(const htlr_grid *grid, double aspect[HTLR_AXES]) {
    double least = INFINITY;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        least = grid->cells[axis] > 1 ? fmin(least, grid->step[axis]) : least;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        aspect[axis] = grid->cells[axis] > 1 ? grid->step[axis] / least : 0;
}
