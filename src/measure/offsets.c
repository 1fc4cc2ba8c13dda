#include "measure/offsets.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"

double htlr_error_ratio(htlr_error error, htlr_error allowed) {
    const double ratio =
        fmax(fmax(error.energy / allowed.energy, error.patch_energy / allowed.patch_energy),
             pow(error.sum / allowed.sum, 2));
    return isfinite(error.energy + error.sum) ? ratio : INFINITY;
}

void htlr_list_nodes(int64_t cells, bool periodic, htlr_nodes *nodes) {
    const int64_t end = periodic ? cells / 2 + 1 : cells;
    enum { STEPS = 16 }; /* within a distance */
    nodes->count = 0;
    for (int64_t first = 0, width = 1; first < end; first += width) {
        width = htlr_min(1 + first / STEPS, end - first);
        nodes->at[nodes->count] = (double)(first + width / 2); // NOLINT(bugprone-integer-division)
        nodes->offsets[nodes->count++] =
            (double)(first ? 2 * width - (periodic && 2 * (first + width - 1) == cells) : 1);
    }
}

htlr_error htlr_axis_weights(int64_t cells, bool periodic, double distance, double offsets) {
    const double patch = (double)htlr_min(cells, HTLR_PATCH);
    const double around = periodic ? fmax(1 - ((double)cells - distance) / patch, 0) : 0;
    return (htlr_error){offsets * (periodic ? 1 : 1 - distance / (double)cells),
                        offsets * (fmax(1 - distance / patch, 0) + around), offsets};
}

/* The errors of images at about the same distance are alike, so their sum counts in squares. */
static htlr_error image_weights(int64_t cells, int64_t period, double distance, double offsets) {
    htlr_error weights = htlr_axis_weights(cells, false, distance, offsets);
    if (period) {
        weights.energy = offsets * fmax(1, distance / (double)period);
        weights.patch_energy = period > HTLR_PATCH ? weights.patch_energy : weights.energy;
    }
    return weights;
}

int64_t htlr_fitted_cells(const htlr_grid *grid, int axis, int range) {
    double longest = 0;
    for (int other = htlr_grid_first_axis(grid); other < HTLR_AXES; other++)
        longest = fmax(longest, (double)grid->cells[other] * grid->step[other]);
    return grid->periodic[axis] ? llround(fmin(1.5 * range * longest / grid->step[axis], 0x1p50))
                                : grid->cells[axis];
}

static void add_weights(htlr_error *sum, htlr_error more) {
    *sum = (htlr_error){sum->energy + more.energy, sum->patch_energy + more.patch_energy,
                        sum->sum + more.sum};
}

/* The square of a mean is at most the mean of the squares, so each offset may pass its weights on
 * to the points that it averages over. These are a fifth of the least side apart, or a twelfth of
 * their distance. */
static void list_averaged(int64_t cells, int64_t period, double aspect, int averages,
                          htlr_distances *d) {
    const double end = (double)cells - 1 + 0.5 * averages;
    const double finest = fmin(fmax(0.2 / aspect, 1e-9), 0.25);
    for (double from = 0; from < end; d->count++) {
        const double to = fmin(from + fmax(finest, from / 12), end), at = 0.5 * (from + to);
        const int64_t first = (int64_t)(averages == 1 ? at + 0.5 : at);
        for (int64_t n = first; n < first + averages && n < cells; n++)
            add_weights(
                n > htlr_corrected_reach(averages) ? &d->outer[d->count] : &d->inner[d->count],
                image_weights(cells, period, (double)n,
                              2 * (to - from) * (1 - (averages - 1) * fabs(at - (double)n))));
        d->at[d->count] = at;
        from = to;
    }
}

void htlr_list_distances(int64_t cells, int64_t period, double aspect, int averages,
                         htlr_distances *distances) {
    htlr_nodes nodes;
    memset(distances, 0, sizeof *distances);
    if (averages && aspect > 0) {
        list_averaged(cells, period, aspect, averages, distances);
        return;
    }
    htlr_list_nodes(cells, false, &nodes);
    distances->count = nodes.count;
    for (int i = 0; i < nodes.count; i++) {
        distances->at[i] = nodes.at[i];
        (i ? distances->outer : distances->inner)[i] =
            image_weights(cells, period, nodes.at[i], nodes.offsets[i]);
    }
}

void htlr_cell_aspect(const htlr_grid *grid, int averages, double aspect[HTLR_AXES]) {
    double least = INFINITY;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        least =
            grid->cells[axis] > 1 || grid->periodic[axis] ? fmin(least, grid->step[axis]) : least;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        aspect[axis] = grid->cells[axis] > 1 || grid->periodic[axis] ||
                               (averages && axis >= htlr_grid_first_axis(grid))
                           ? grid->step[axis] / least
                           : 0;
}
