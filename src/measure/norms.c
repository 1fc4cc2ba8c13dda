#include "measure/norms.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

/* A shell is the offsets u from the anchor with 2^(scale - 1) <= max |u_k| < 2^scale. An entry at
 * u occurs in a patch of sides W with the weight prod (1 - |u_k| / W_k), so the energy of any patch
 * follows from each shell's moments: its sums times |u_k| over each subset of axes. */
enum { OCTANTS = 8, PIECE = 16384, RADIAL_SAMPLES = 12 };

enum { COUNT, ENERGY, REAL, IMAGINARY, MAGNITUDE, SUMS };

typedef struct shell_sums {
    double moments[HTLR_SCALES][OCTANTS][SUMS];
    double uneven[HTLR_AXES]; /* entries that differ from their mirror image */
} shell_sums;

/* Part of one shell, in the octant where no coordinate is negative. */
typedef struct slab_scan {
    const htlr_view *view;
    htlr_region slab;
    int scale;
    int64_t first_piece, piece_step;
    shell_sums *sums;
} slab_scan;

/* The mirror image of `piece` in `octant`, as far as the view has entries there. */
static htlr_lattice reflect(const htlr_builder *builder, const htlr_view *view,
                            const htlr_region *piece, unsigned octant) {
    const htlr_region domain = htlr_view_domain(&builder->grid, view);
    htlr_lattice lattice = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool negative = octant >> axis & 1;
        const int64_t end = negative ? 1 - domain.lower[axis] : domain.upper[axis];
        const int64_t side = htlr_max(htlr_min(piece->upper[axis], end) - piece->lower[axis], 0);
        const int64_t count = builder->kernel.radial ? htlr_min(side, RADIAL_SAMPLES) : side;
        const double step = count ? (double)side / (double)count : 1;
        lattice.count[axis] = count;
        lattice.step[axis] = negative ? -step : step;
        lattice.start[axis] = ((double)piece->lower[axis] + 0.5 * (step - 1)) * (negative ? -1 : 1);
    }
    return lattice;
}

/* Each octant has half of the points on its faces. */
static double weight_at(const htlr_lattice *lattice, int axis, int64_t i, double *distance) {
    *distance = fabs(lattice->start[axis] + (double)i * lattice->step[axis]);
    return fabs(lattice->step[axis]) * (*distance == 0 ? 0.5 : 1);
}

static void add_moments(const htlr_lattice *lattice, int planes, const double *values,
                        double copies, double moments[OCTANTS][SUMS]) {
    for (int64_t line = 0; line < lattice->count[0] * lattice->count[1]; line++) {
        double u[HTLR_AXES], sums[2][SUMS] = {{0}};
        const double outer = copies * weight_at(lattice, 0, line / lattice->count[1], &u[0]) *
                             weight_at(lattice, 1, line % lattice->count[1], &u[1]);
        for (int64_t i = 0; i < lattice->count[2]; i++, values += planes) {
            const double weight = weight_at(lattice, 2, i, &u[2]);
            const double real = values[0], imaginary = planes > 1 ? values[1] : 0;
            const double terms[SUMS] = {1, real * real + imaginary * imaginary, real, imaginary,
                                        fabs(real) + fabs(imaginary)};
            for (int k = 0; k < SUMS; k++) {
                sums[0][k] += weight * terms[k];
                sums[1][k] += weight * u[2] * terms[k];
            }
        }
        for (int m = 0; m < OCTANTS; m++)
            for (int k = 0; k < SUMS; k++)
                moments[m][k] += outer * (m & 1 ? u[0] : 1) * (m & 2 ? u[1] : 1) * sums[m >> 2][k];
    }
}

static double count_uneven(int64_t count, const double *a, const double *b) {
    int64_t uneven = 0;
    for (int64_t i = 0; i < count; i++)
        uneven += fabs(a[i] - b[i]) > 16 * DBL_EPSILON * fabs(a[i]);
    return (double)uneven;
}

static htlr_region piece_of(const htlr_builder *builder, const htlr_region *slab, int64_t piece) {
    return builder->kernel.radial ? *slab : htlr_region_piece(slab, PIECE, piece);
}

static htlr_status scan_piece(void *context, htlr_sampler *sampler, int64_t job) {
    const slab_scan *scan = context;
    const htlr_builder *builder = sampler->builder;
    const htlr_region piece =
        piece_of(builder, &scan->slab, scan->first_piece + job * scan->piece_step);
    /* Octants that differ only along the leading axes, or for a radial kernel, are copies. */
    const unsigned copies =
        builder->kernel.radial ? OCTANTS : 1U << htlr_grid_first_axis(&builder->grid);
    const bool compare = scan->view->kind == HTLR_DIFFERENCE && !builder->kernel.radial;
    const int64_t count = compare ? htlr_region_size(&piece) * htlr_planes(builder->shape) : 0;
    double *kept = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, OCTANTS * count);
    double moments[OCTANTS][SUMS] = {{0}}, uneven[HTLR_AXES] = {0};
    if (!kept)
        return HTLR_ERROR_MEMORY;
    for (unsigned octant = 0; octant < OCTANTS; octant += copies) {
        const htlr_lattice lattice = reflect(builder, scan->view, &piece, octant);
        HTLR_TRY(htlr_sample_view(sampler, scan->view, &lattice, 0));
        add_moments(&lattice, htlr_planes(builder->shape), sampler->tensor.values, copies, moments);
        memcpy(kept + octant * count, sampler->tensor.values, count * sizeof *kept);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (octant >> axis & 1)
                uneven[axis] += count_uneven(count, kept + octant * count,
                                             kept + (octant ^ 1U << axis) * count);
    }
#pragma omp critical(htlr_norms)
    for (int m = 0; m < OCTANTS; m++) {
        for (int k = 0; k < SUMS; k++)
            scan->sums->moments[scan->scale][m][k] += moments[m][k];
        if (m < HTLR_AXES)
            scan->sums->uneven[m] += uneven[m];
    }
    return HTLR_OK;
}

htlr_region htlr_patch_on_grid(const htlr_grid *grid, int scale) {
    htlr_region cube = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cube.upper[axis] = htlr_min(grid->cells[axis], (int64_t)1 << htlr_min(scale, 62));
    return cube;
}

/* The ranks take the pieces in turn; `dealt` counts them. */
static htlr_status scan_view(htlr_builder *builder, const htlr_view *view, int64_t *dealt,
                             shell_sums *sums) {
    const int ranks = builder->placement->ranks;
    for (int scale = 1; scale < HTLR_SCALES; scale++) {
        const htlr_region outer = htlr_patch_on_grid(&builder->grid, scale);
        const htlr_region inner = htlr_patch_on_grid(&builder->grid, scale - 1);
        htlr_region slabs[2 * HTLR_AXES];
        const int count = htlr_region_subtract(&outer, &inner, slabs);
        for (int i = 0; i < count; i++) {
            const int64_t pieces =
                builder->kernel.radial ? 1 : htlr_region_pieces(&slabs[i], PIECE);
            const int64_t first = (builder->placement->rank + *dealt) % ranks;
            slab_scan scan = {view, slabs[i], scale, first, ranks, sums};
            HTLR_TRY(htlr_run_jobs(builder, NULL, htlr_ceil_div(pieces - first, ranks), scan_piece,
                                   &scan));
            *dealt += pieces * (ranks - 1);
        }
    }
    return HTLR_OK;
}

/* The sums over a patch. Without `weighted`, every entry of the view counts once. */
static void sum_patch(const htlr_grid *grid, const shell_sums *shells, int scale, bool weighted,
                      double sums[SUMS]) {
    const htlr_region patch = htlr_patch_on_grid(grid, scale);
    memset(sums, 0, SUMS * sizeof *sums);
    for (int m = 0; m < (weighted ? OCTANTS : 1); m++) {
        double factor = 1;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            factor *= m >> axis & 1 ? -1 / (double)patch.upper[axis] : 1;
        for (int shell = 0; shell <= scale; shell++)
            for (int k = 0; k < SUMS; k++)
                sums[k] += factor * shells->moments[shell][m][k];
    }
}

/* Never below a hundredth of all the energy, or a nearly constant kernel would cost without limit.
 */
static double varying_energy(const double sums[SUMS]) {
    const double mean =
        sums[COUNT] > 0 ? pow(hypot(sums[REAL], sums[IMAGINARY]), 2) / sums[COUNT] : 0;
    return fmax(sums[ENERGY] - mean, 0.01 * fabs(sums[ENERGY]));
}

htlr_status htlr_measure_norms(htlr_builder *builder, int view_count, const htlr_view *views,
                               htlr_norms *norms) {
    int64_t dealt = 0;
    double means[HTLR_SCALES] = {0};
    *norms = (htlr_norms){0};
    for (int v = 0; v < view_count; v++) {
        shell_sums sums = {0};
        const htlr_status status = scan_view(builder, &views[v], &dealt, &sums);
        HTLR_TRY(htlr_reduce(builder->placement->comm, status, (double *)&sums,
                             sizeof sums / sizeof(double), MPI_SUM));
        double patch[SUMS];
        for (int scale = 0; scale < HTLR_SCALES; scale++) {
            sum_patch(&builder->grid, &sums, scale, true, patch);
            /* An anchor near the boundary sees only part of a patch. */
            const htlr_region cells = htlr_patch_on_grid(&builder->grid, scale);
            const double seen =
                patch[COUNT] > 0 ? (patch[COUNT] + 1) / (double)htlr_region_size(&cells) : 1;
            norms->patches[scale] =
                fmin(v ? norms->patches[scale] : INFINITY, varying_energy(patch) / seen);
            means[scale] += varying_energy(patch) / seen / view_count;
        }
        sum_patch(&builder->grid, &sums, HTLR_SCALES - 1, builder->invariant, patch);
        norms->magnitude += patch[MAGNITUDE] / view_count;
        norms->whole += patch[ENERGY] / view_count;
        norms->varying += varying_energy(patch) / view_count;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            norms->even[axis] = builder->invariant && sums.uneven[axis] == 0;
    }
    /* A kernel that fades away in places is not followed down to nothing. */
    for (int scale = 0; scale < HTLR_SCALES; scale++)
        norms->patches[scale] = fmax(norms->patches[scale], 1e-6 * means[scale]);

    return HTLR_OK;
}
