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

/* The sum of each plane comes last. */
enum { COUNT, ENERGY, MAGNITUDE, PLANES, MAX_SUMS = PLANES + HTLR_MAX_PLANES };

enum { UNEVEN, NOT_ODD };

/* Both lie in one array of `size` doubles. */
typedef struct shell_sums {
    int width, size;
    double *moments; /* [scale][octant][width] */
    /* [plane][axis][UNEVEN or NOT_ODD]: entries that are not their mirror image, or its negative */
    double *misfits;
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
        htlr_lattice_spread(&lattice, axis, piece->lower[axis], side, count, negative);
    }
    return lattice;
}

/* Each octant has half of the points on its faces. */
static double weight_at(const htlr_lattice *lattice, int axis, int64_t i, double *distance) {
    *distance = fabs(lattice->start[axis] + (double)i * lattice->step[axis]);
    return fabs(lattice->step[axis]) * (*distance == 0 ? 0.5 : 1);
}

static void add_moments(const htlr_lattice *lattice, int planes, const double *values,
                        double copies, double *moments) {
    const int width = PLANES + planes;
    for (int64_t line = 0; line < lattice->count[0] * lattice->count[1]; line++) {
        double u[HTLR_AXES], sums[MAX_SUMS][2];
        memset(sums, 0, width * sizeof *sums);
        const double outer = copies * weight_at(lattice, 0, line / lattice->count[1], &u[0]) *
                             weight_at(lattice, 1, line % lattice->count[1], &u[1]);
        for (int64_t i = 0; i < lattice->count[2]; i++, values += planes) {
            const double weight = weight_at(lattice, 2, i, &u[2]);
            double energy = 0, magnitude = 0;
            for (int plane = 0; plane < planes; plane++) {
                energy += values[plane] * values[plane];
                magnitude += fabs(values[plane]);
                sums[PLANES + plane][0] += weight * values[plane];
                sums[PLANES + plane][1] += weight * u[2] * values[plane];
            }
            const double terms[PLANES] = {1, energy, magnitude};
            for (int k = 0; k < PLANES; k++) {
                sums[k][0] += weight * terms[k];
                sums[k][1] += weight * u[2] * terms[k];
            }
        }
        for (int m = 0; m < OCTANTS; m++)
            for (int k = 0; k < width; k++)
                moments[m * width + k] +=
                    outer * (m & 1 ? u[0] : 1) * (m & 2 ? u[1] : 1) * sums[k][m >> 2];
    }
}

static void count_misfits(int64_t count, int planes, const double *a, const double *b,
                          double misfits[2]) {
    int64_t uneven = 0, not_odd = 0;
    for (int64_t i = 0; i < count; i += planes) {
        uneven += fabs(a[i] - b[i]) > 16 * DBL_EPSILON * fabs(a[i]);
        not_odd += fabs(a[i] + b[i]) > 16 * DBL_EPSILON * fabs(a[i]);
    }
    misfits[UNEVEN] += (double)uneven;
    misfits[NOT_ODD] += (double)not_odd;
}

static int64_t piece_size(const htlr_builder *builder) {
    return PIECE / htlr_numbers(builder->shape);
}

static htlr_region piece_of(const htlr_builder *builder, const htlr_region *slab, int64_t piece) {
    return builder->kernel.radial ? *slab : htlr_region_piece(slab, piece_size(builder), piece);
}

static htlr_status scan_piece(void *context, htlr_sampler *sampler, int64_t job) {
    const slab_scan *scan = context;
    const htlr_builder *builder = sampler->builder;
    const htlr_region piece =
        piece_of(builder, &scan->slab, scan->first_piece + job * scan->piece_step);
    /* Octants that differ only along the leading axes, or for a function of r, are copies. */
    const bool round = builder->kernel.radial && !builder->kernel.directed;
    const unsigned copies = round ? OCTANTS : 1U << htlr_grid_first_axis(&builder->grid);
    const int planes = htlr_planes(builder->shape), width = scan->sums->width;
    const htlr_lattice first = reflect(builder, scan->view, &piece, 0);
    const int64_t count =
        scan->view->kind == HTLR_DIFFERENCE && !round ? htlr_lattice_size(&first) * planes : 0;
    double *kept = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, OCTANTS * count);
    double moments[OCTANTS * MAX_SUMS] = {0}, misfits[HTLR_MAX_PLANES * HTLR_AXES][2] = {{0}};
    if (!kept)
        return HTLR_ERROR_MEMORY;
    for (unsigned octant = 0; octant < OCTANTS; octant += copies) {
        const htlr_lattice lattice = reflect(builder, scan->view, &piece, octant);
        HTLR_TRY(htlr_sample_view(sampler, scan->view, &lattice, 0));
        add_moments(&lattice, planes, sampler->tensor.values, copies, moments);
        memcpy(kept + octant * count, sampler->tensor.values, count * sizeof *kept);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            for (int plane = 0; octant >> axis & 1 && count && plane < planes; plane++)
                count_misfits(count, planes, kept + octant * count + plane,
                              kept + (octant ^ 1U << axis) * count + plane,
                              misfits[plane * HTLR_AXES + axis]);
    }
#pragma omp critical(htlr_norms)
    {
        for (int i = 0; i < OCTANTS * width; i++)
            scan->sums->moments[scan->scale * OCTANTS * width + i] += moments[i];
        for (int i = 0; i < 2 * HTLR_AXES * planes; i++)
            scan->sums->misfits[i] += misfits[i / 2][i % 2];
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
                builder->kernel.radial ? 1 : htlr_region_pieces(&slabs[i], piece_size(builder));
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
                      double sums[MAX_SUMS]) {
    const htlr_region patch = htlr_patch_on_grid(grid, scale);
    memset(sums, 0, shells->width * sizeof *sums);
    for (int m = 0; m < (weighted ? OCTANTS : 1); m++) {
        double factor = 1;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            factor *= m >> axis & 1 ? -1 / (double)patch.upper[axis] : 1;
        for (int shell = 0; shell <= scale; shell++)
            for (int k = 0; k < shells->width; k++)
                sums[k] += factor * shells->moments[(shell * OCTANTS + m) * shells->width + k];
    }
}

/* Never below a hundredth of all the energy, or a nearly constant kernel would cost without limit.
 */
static double varying_energy(htlr_block_shape shape, const double sums[MAX_SUMS]) {
    const double mean =
        sums[COUNT] > 0 ? pow(htlr_entry_norm(shape, sums + PLANES), 2) / sums[COUNT] : 0;
    return fmax(sums[ENERGY] - mean, 0.01 * fabs(sums[ENERGY]));
}

static void find_parities(const htlr_builder *builder, const double *misfits, htlr_norms *norms) {
    const int planes = htlr_planes(builder->shape);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const double *own = misfits + 2 * axis;
        norms->even[axis] = norms->mirrored[axis] = true;
        for (int plane = 0; plane < planes; plane++, own += 2 * HTLR_AXES) {
            norms->even[axis] &= own[UNEVEN] == 0;
            norms->mirrored[axis] &= own[UNEVEN] == 0 || own[NOT_ODD] == 0;
        }
        for (int plane = 0; norms->mirrored[axis] && plane < planes; plane++)
            norms->odd[plane] |= (misfits[2 * (plane * HTLR_AXES + axis) + UNEVEN] > 0) << axis;
    }
}

static htlr_status measure(htlr_builder *builder, int view_count, const htlr_view *views,
                           shell_sums sums, htlr_norms *norms) {
    int64_t dealt = 0;
    double means[HTLR_SCALES] = {0};
    *norms = (htlr_norms){0};
    for (int v = 0; v < view_count; v++) {
        memset(sums.moments, 0, sums.size * sizeof(double));
        const htlr_status status = scan_view(builder, &views[v], &dealt, &sums);
        HTLR_TRY(htlr_reduce(builder->placement->comm, status, sums.moments, sums.size, MPI_SUM));
        double patch[MAX_SUMS];
        for (int scale = 0; scale < HTLR_SCALES; scale++) {
            sum_patch(&builder->grid, &sums, scale, true, patch);
            /* An anchor near the boundary sees only part of a patch. */
            const htlr_region cells = htlr_patch_on_grid(&builder->grid, scale);
            const double seen =
                patch[COUNT] > 0 ? (patch[COUNT] + 1) / (double)htlr_region_size(&cells) : 1;
            norms->patches[scale] = fmin(v ? norms->patches[scale] : INFINITY,
                                         varying_energy(builder->shape, patch) / seen);
            means[scale] += varying_energy(builder->shape, patch) / seen / view_count;
        }
        sum_patch(&builder->grid, &sums, HTLR_SCALES - 1, builder->invariant, patch);
        norms->magnitude += patch[MAGNITUDE] / view_count;
        norms->whole += patch[ENERGY] / view_count;
        norms->varying += varying_energy(builder->shape, patch) / view_count;
    }
    if (builder->invariant)
        find_parities(builder, sums.misfits, norms);
    /* A kernel that fades away in places is not followed down to nothing. */
    for (int scale = 0; scale < HTLR_SCALES; scale++)
        norms->patches[scale] = fmax(norms->patches[scale], 1e-6 * means[scale]);

    return HTLR_OK;
}

htlr_status htlr_measure_norms(htlr_builder *builder, int view_count, const htlr_view *views,
                               htlr_norms *norms) {
    const int planes = htlr_planes(builder->shape),
              moments = HTLR_SCALES * OCTANTS * (PLANES + planes);
    htlr_arena arena = {0};
    shell_sums sums = {.width = PLANES + planes, .size = moments + 2 * HTLR_AXES * planes};
    sums.moments = HTLR_TAKE(&arena, sums.size, double);
    htlr_status status = htlr_agree(builder->placement->comm, arena.status);
    if (status == HTLR_OK && sums.moments) {
        sums.misfits = sums.moments + moments;
        status = measure(builder, view_count, views, sums, norms);
    }
    htlr_arena_release(&arena);
    return status;
}
