#include "measure/spectrum.h"

#include <math.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "geometry/tree.h"
#include "parallel/collective.h"

enum {
    PIECE = 16384,
    MOST_BINS = 64, /* along an axis */
    /* Of a radial kernel, along an axis: in a bin, and in a shell about x = y. */
    BIN_SAMPLES = 4,
    SHELL_SAMPLES = 16
};

typedef struct window {
    const htlr_view *view;
    const bool *mirrored;
    const uint8_t *odd;     /* as in htlr_norms */
    int64_t bin[HTLR_AXES]; /* its sides, in cells */
    /* The differences of two bins, none negative along a mirrored axis; and sums[number][offset].
     */
    htlr_region offsets;
    double complex *sums;

    /* The part being scanned: cells in the octant where no coordinate is negative. */
    htlr_region slab;
    int64_t stride[HTLR_AXES];
} window;

/* A point's weights at the multiple of a bin below it, and at the next. */
typedef struct tent {
    int64_t below;
    double weights[2];
} tent;

/* A point stands for the cells about it. Each octant has half of the cells on its faces. */
static tent tent_at(const window *w, const htlr_lattice *lattice, int axis, int64_t i) {
    const double step = fabs(lattice->step[axis]);
    const double distance = fabs(lattice->start[axis]) + (double)i * step;
    const double bins = distance / (double)w->bin[axis];
    const double cells = step - (distance < 0.5 * step ? 0.5 : 0);
    const int64_t below = (int64_t)bins;
    const double above = cells * (bins - (double)below);
    return (tent){below, {cells - above, above}};
}

static void add_lines(const window *w, const htlr_lattice *lattice, htlr_block_shape shape,
                      int number, const double *values) {
    const int planes = htlr_planes(shape);
    values += number * shape.reals;
    for (int64_t line = 0; line < lattice->count[0] * lattice->count[1]; line++) {
        const tent outer[2] = {tent_at(w, lattice, 0, line / lattice->count[1]),
                               tent_at(w, lattice, 1, line % lattice->count[1])};
        double complex sums[MOST_BINS + 1];
        for (int64_t j = 0; j <= w->offsets.upper[2]; j++)
            sums[j] = 0;
        for (int64_t i = 0; i < lattice->count[2]; i++, values += planes) {
            const tent inner = tent_at(w, lattice, 2, i);
            const double complex value = values[0] + I * (shape.reals > 1 ? values[1] : 0);
            sums[inner.below] += inner.weights[0] * value;
            sums[inner.below + 1] += inner.weights[1] * value;
        }
        for (int corner = 0; corner < 4; corner++) {
            htlr_index offset = {{0}};
            double weight = 1;
            for (int axis = 0; axis < 2; axis++) {
                const int next = corner >> axis & 1;
                offset.at[axis] = (outer[axis].below + next) * (lattice->step[axis] < 0 ? -1 : 1);
                weight *= outer[axis].weights[next];
            }
            if (!htlr_region_holds(&w->offsets, offset))
                continue;
            double complex *middle = w->sums + number * htlr_region_size(&w->offsets) +
                                     htlr_region_place(&w->offsets, offset);
            for (int64_t j = 0; j < w->offsets.upper[2]; j++)
                middle[lattice->step[2] < 0 ? -j : j] += weight * sums[j];
        }
    }
}

static int64_t pieces_of(const htlr_builder *builder, const window *w) {
    return builder->kernel.radial ? 1 : htlr_region_pieces(&w->slab, PIECE);
}

/* The ranks take the pieces in turn. */
static htlr_status scan_piece(void *context, htlr_sampler *sampler, int64_t job) {
    const window *w = context;
    const htlr_builder *builder = sampler->builder;
    const int64_t turn = builder->placement->rank + job * builder->placement->ranks;
    const htlr_region piece =
        builder->kernel.radial ? w->slab : htlr_region_piece(&w->slab, PIECE, turn);
    const htlr_region domain = htlr_view_domain(&builder->grid, w->view);
    for (unsigned octant = 0; octant < 1U << HTLR_AXES; octant++) {
        htlr_lattice lattice = {0};
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const bool negative = octant >> axis & 1;
            const int64_t end = !negative           ? domain.upper[axis]
                                : w->mirrored[axis] ? 0
                                                    : 1 - domain.lower[axis];
            const int64_t side = htlr_max(htlr_min(piece.upper[axis], end) - piece.lower[axis], 0);
            htlr_lattice_spread(&lattice, axis, piece.lower[axis], side,
                                htlr_ceil_div(side, w->stride[axis]), negative);
        }
        if (!htlr_lattice_size(&lattice))
            continue;
        HTLR_TRY(htlr_sample_view(sampler, w->view, &lattice, 0));
#pragma omp critical(htlr_spectrum)
        for (int number = 0; number < htlr_numbers(builder->shape); number++)
            add_lines(w, &lattice, builder->shape, number, sampler->tensor.values);
    }
    return HTLR_OK;
}

static int64_t stride_for(const htlr_builder *builder, int64_t bin, int64_t shell) {
    return builder->kernel.radial ? htlr_max(htlr_min(bin / BIN_SAMPLES, shell / SHELL_SAMPLES), 1)
                                  : 1;
}

/* The tree's clusters are nearly cubes in space, so the shells between them follow r. */
static htlr_status scan_window(htlr_builder *builder, const htlr_tree *tree, window *w) {
    htlr_region cells = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cells.upper[axis] = w->offsets.upper[axis] * w->bin[axis];
    for (int level = 0; level + 1 < tree->levels; level++) {
        htlr_region outer = htlr_region_of(tree->sides[level]);
        htlr_region inner = htlr_region_of(tree->sides[level + 1]), slabs[2 * HTLR_AXES];
        outer = htlr_region_intersect(&outer, &cells);
        inner = htlr_region_intersect(&inner, &cells);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            w->stride[axis] = stride_for(builder, w->bin[axis], tree->sides[level][axis]);
        for (int i = htlr_region_subtract(&outer, &inner, slabs) - 1; i >= 0; i--) {
            w->slab = slabs[i];
            const int64_t jobs = htlr_ceil_div(pieces_of(builder, w) - builder->placement->rank,
                                               builder->placement->ranks);
            HTLR_TRY(htlr_run_jobs(builder, NULL, jobs, scan_piece, w));
        }
    }
    return HTLR_OK;
}

/* Along one axis, from the offsets j to the frequencies pi f / bins, in place. Two bins j apart
 * occur bins - |j| times. */
static void transform_axis(const window *w, int axis, bool odd, double complex *sums) {
    const int64_t bins = w->offsets.upper[axis], first = w->offsets.lower[axis];
    const int64_t count = bins - first, size = htlr_region_size(&w->offsets);
    double complex turns[2 * MOST_BINS], line[2 * MOST_BINS];
    int64_t stride = 1;
    for (int later = axis + 1; later < HTLR_AXES; later++)
        stride *= htlr_region_side(&w->offsets, later);
    for (int64_t k = 0; k < 2 * bins; k++) {
        const double angle = M_PI * (double)k / (double)bins;
        turns[k] = !w->mirrored[axis] ? cexp(I * angle) : odd ? 2 * I * sin(angle) : 2 * cos(angle);
    }
    for (int64_t i = 0; i < size / count; i++) {
        double complex *values = sums + i / stride * stride * count + i % stride;
        for (int64_t j = 0; j < count; j++)
            line[j] = values[j * stride] * (1 - fabs((double)(first + j)) / (double)bins);
        for (int64_t f = 0; f < count; f++) {
            const int64_t turn = (first + f + 2 * bins) % (2 * bins);
            double complex sum = 0;
            for (int64_t j = 0, k = turn * (first + 2 * bins) % (2 * bins); j < count; j++) {
                sum += line[j] * turns[k];
                k += k + turn < 2 * bins ? turn : turn - 2 * bins;
            }
            values[f * stride] = sum;
        }
    }
}

/* The longest row or column of the matrix of quotients at one frequency. */
static double longest_line(const htlr_builder *builder, const window *w, int64_t frequency) {
    const htlr_block_shape shape = builder->shape;
    double energies[2 * HTLR_MAX_SIDE] = {0}, most = 0;
    for (int number = 0; number < htlr_numbers(shape); number++) {
        const double *own = builder->diagonal + number * shape.reals;
        const double complex value = w->sums[number * htlr_region_size(&w->offsets) + frequency] +
                                     CMPLX(own[0], shape.reals > 1 ? own[1] : 0);
        const double energy = creal(value) * creal(value) + cimag(value) * cimag(value);
        energies[number / shape.columns] += energy;
        energies[shape.rows + number % shape.columns] += energy;
    }
    for (int i = 0; i < shape.rows + shape.columns; i++)
        most = fmax(most, energies[i]);
    return sqrt(most);
}

static htlr_status try_window(htlr_builder *builder, const htlr_tree *tree, window *w,
                              double *quotient) {
    const int64_t size = htlr_region_size(&w->offsets);
    htlr_arena arena = {0};
    const int numbers = htlr_numbers(builder->shape);
    w->sums = HTLR_TAKE(&arena, numbers * size, double complex);
    const htlr_status status = htlr_reduce(builder->placement->comm,
                                           w->sums ? scan_window(builder, tree, w) : arena.status,
                                           (double *)w->sums, 2 * numbers * (int)size, MPI_SUM);
    if (status == HTLR_OK && w->sums) {
        for (int number = 0; number < numbers; number++)
            for (int axis = 0; axis < HTLR_AXES; axis++)
                transform_axis(w, axis, w->odd[number * builder->shape.reals] >> axis & 1,
                               w->sums + number * size);
        for (int64_t i = 0; i < size; i++)
            *quotient = fmax(*quotient, longest_line(builder, w, i));
    }
    htlr_arena_release(&arena);
    return status;
}

/* How fast the phase of a radial kernel turns, in radians over a unit of length. */
static htlr_status measure_wavenumber(htlr_builder *builder, double *wavenumber) {
    const htlr_grid *grid = &builder->grid;
    int along = HTLR_AXES - 1;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++)
        if ((double)grid->cells[axis] * grid->step[axis] >
            (double)grid->cells[along] * grid->step[along])
            along = axis;
    htlr_lattice pair = {.count = {1, 1, 1}};
    pair.count[along] = 2;
    htlr_sampler sampler = htlr_sampler_for(builder);
    htlr_status status = HTLR_OK;
    /* A damped wave may have faded to zero at the far end. */
    for (int64_t far = grid->cells[along]; far >= 1; far /= 2) {
        pair.start[along] = (double)far;
        pair.step[along] = 0x1p-30 * pair.start[along];
        status = htlr_sample(&sampler, &pair, NULL, 0);
        if (status != HTLR_OK)
            break;
        const double *k = sampler.tensor.values;
        const int planes = htlr_planes(builder->shape);
        if (k[planes] == 0 && k[planes + 1] == 0)
            continue;
        *wavenumber =
            fabs(remainder(atan2(k[planes + 1], k[planes]) - atan2(k[1], k[0]), 2 * M_PI)) /
            (pair.step[along] * grid->step[along]);
        break;
    }
    htlr_sampler_release(&sampler, builder);
    return htlr_reduce(builder->placement->comm, status, wavenumber, 1, MPI_MAX);
}

/* Bins that are the clusters of `level`, as many as fit in the grid and are allowed. Returns
 * whether those span the grid. */
static bool lay_bins(const htlr_tree *tree, int level, int64_t most, window *w) {
    bool spans = true;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        w->bin[axis] = htlr_min(tree->sides[level][axis], tree->grid.cells[axis]);
        const int64_t fitting = tree->grid.cells[axis] / w->bin[axis];
        w->offsets.upper[axis] = htlr_min(fitting, most);
        w->offsets.lower[axis] = w->mirrored[axis] ? 0 : 1 - w->offsets.upper[axis];
        spans = spans && fitting <= most;
    }
    return spans;
}

/* Samples more than a radian apart would alias. */
static bool resolves(const htlr_builder *builder, const window *w, double wavenumber) {
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t stride = stride_for(builder, w->bin[axis], INT64_MAX);
        if (stride > 1 && wavenumber * (double)stride * builder->grid.step[axis] > 1)
            return false;
    }
    return true;
}

htlr_status htlr_largest_quotient(htlr_builder *builder, const htlr_view *view,
                                  const htlr_norms *norms, double *quotient) {
    /* The transform costs the bins to the power dim + 1, and a general kernel has many views. */
    const int64_t most =
        MOST_BINS / (builder->grid.dim == 3 ? 4 : 1) / (builder->invariant ? 1 : 4);
    bool mirrored[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        mirrored[axis] = norms->mirrored[axis] || builder->grid.cells[axis] == 1;
        /* Both parts of a number are transformed together. */
        for (int plane = 1; builder->shape.reals > 1 && plane < htlr_planes(builder->shape);
             plane += 2)
            mirrored[axis] &= !((norms->odd[plane] ^ norms->odd[plane - 1]) >> axis & 1);
    }
    window w = {.view = view, .mirrored = mirrored, .odd = norms->odd};
    double wavenumber = 0;
    if (builder->kernel.radial && builder->shape.reals > 1) {
        htlr_builder open = htlr_open_builder(builder);
        HTLR_TRY(measure_wavenumber(&open, &wavenumber));
        builder->evaluations = open.evaluations;
    }
    htlr_tree tree;
    htlr_tree_dyadic(&builder->grid, (int64_t[]){1, 1, 1}, &tree);
    int level = 0;
    while (level + 1 < tree.levels && lay_bins(&tree, level + 1, most, &w))
        level++;
    for (*quotient = 0; level <= tree.levels; level += 2) {
        lay_bins(&tree, (int)htlr_min(level, tree.levels - 1), most, &w);
        if (resolves(builder, &w, wavenumber))
            HTLR_TRY(try_window(builder, &tree, &w, quotient));
    }
    return HTLR_OK;
}
