#include "blocks/blended/density.h"

#include <math.h>

#include "base/numbers.h"

/* Along an axis of a far block, by dimension. */
enum { LONGEST = 32 };
static const int MOST_STRETCHES[] = {LONGEST, 16, 8};

/* The first cell of stretch i. */
static int64_t start_of(const htlr_density *d, int end, int axis, int64_t i) {
    const int64_t count = d->stretches[end].upper[axis];
    const int64_t spare = htlr_region_side(&d->ends[end], axis) - count;
    return d->ends[end].lower[axis] + i +
           (spare ? llround((double)spare * pow(sin(M_PI / 2 * (double)i / (double)count), 2)) : 0);
}

static htlr_region cells_of(const htlr_density *d, int end, int64_t number) {
    const htlr_index stretch = htlr_region_index(&d->stretches[end], number);
    htlr_region cells;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        cells.lower[axis] = start_of(d, end, axis, stretch.at[axis]);
        cells.upper[axis] = start_of(d, end, axis, stretch.at[axis] + 1);
    }
    return cells;
}

/* A leaf's stretches are its cells. */
static void fill_by_distance(const htlr_grid *grid, htlr_density *d) {
    htlr_index cells[] = {htlr_region_index(&d->ends[0], 0), htlr_region_index(&d->ends[1], 0)};
    double *value = d->values;
    do
        do {
            double square = 0;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                square +=
                    pow((double)(cells[0].at[axis] - cells[1].at[axis]) * grid->step[axis], 2);
            *value++ = square > 0 ? 1 / square : 0;
        } while (htlr_region_advance(&d->ends[1], &cells[1]));
    while (htlr_region_advance(&d->ends[0], &cells[0]));
}

/* The size and not its square, as what sets blocks apart fades more slowly than they do. */
static htlr_status fill_by_entries(htlr_sampler *sampler, bool dense, int64_t count,
                                   htlr_density *d) {
    const htlr_block_shape shape = sampler->builder->shape;
    double middles[2][HTLR_AXES][LONGEST];
    htlr_lattice lattices[2];
    for (int end = 0; end < 2; end++) {
        lattices[end] = htlr_lattice_of_cells(&d->ends[end]);
        for (int axis = 0; !dense && axis < HTLR_AXES; axis++) {
            lattices[end].count[axis] = d->stretches[end].upper[axis];
            lattices[end].start[axis] = -0.5;
            lattices[end].points[axis] = middles[end][axis];
            for (int64_t i = 0; i < lattices[end].count[axis]; i++)
                middles[end][axis][i] =
                    0.5 * (double)(start_of(d, end, axis, i) + start_of(d, end, axis, i + 1));
        }
    }
    HTLR_TRY(htlr_sample(sampler, &lattices[0], &lattices[1], 0));
    for (int64_t i = 0; i < count; i++)
        d->values[i] = htlr_entry_norm(shape, sampler->tensor.values + i * htlr_planes(shape));
    return HTLR_OK;
}

/* The numbers of a target's and a source's stretch, on the last two axes. */
static htlr_region products_of(const htlr_density *d) {
    return (htlr_region){
        .upper = {1, htlr_region_size(&d->stretches[0]), htlr_region_size(&d->stretches[1])}};
}

static double mass_of(const htlr_density *d, int64_t place, htlr_index product) {
    return d->values[place] * d->sizes[0][product.at[1]] * d->sizes[1][product.at[2]];
}

htlr_status htlr_density_make(const htlr_assembler *m, const htlr_interaction *interaction,
                              htlr_index target, bool measured, htlr_sampler *sampler,
                              htlr_arena *arena, htlr_density *density) {
    const htlr_grid *grid = &m->scheme->tree.grid;
    const int64_t most =
        m->dense ? INT64_MAX
                 : htlr_min(htlr_max(interaction->order, 2), MOST_STRETCHES[grid->dim - 1]);
    htlr_density *d = density;
    *d = (htlr_density){.ends = {htlr_cluster_extent(m->scheme, m->level, target),
                                 htlr_cluster_extent(m->scheme, m->level,
                                                     htlr_moved(target, interaction->offset))}};
    if (!measured && !m->dense)
        return HTLR_OK;
    int64_t count = 1;
    for (int end = 0; end < 2; end++) {
        for (int axis = 0; axis < HTLR_AXES; axis++)
            d->stretches[end].upper[axis] = htlr_min(most, htlr_region_side(&d->ends[end], axis));
        const int64_t stretches = htlr_region_size(&d->stretches[end]);
        d->sizes[end] = HTLR_TAKE(arena, stretches, double);
        for (int64_t i = 0; d->sizes[end] && i < stretches; i++) {
            const htlr_region cells = cells_of(d, end, i);
            d->sizes[end][i] = (double)htlr_region_size(&cells);
        }
        count *= stretches;
    }
    d->values = HTLR_TAKE(arena, count, double);
    if (!d->sizes[0] || !d->sizes[1] || !d->values)
        return HTLR_ERROR_MEMORY;
    if (measured)
        HTLR_TRY(fill_by_entries(sampler, m->dense, count, d));
    else
        fill_by_distance(grid, d);
    const htlr_region products = products_of(d);
    htlr_index product = {{0}};
    for (int64_t i = 0; i < count; i++, htlr_region_advance(&products, &product))
        d->total += mass_of(d, i, product);
    return HTLR_OK;
}

double htlr_density_at(const htlr_density *density, const htlr_index cells[2]) {
    int64_t place = 0;
    for (int end = 0; end < 2; end++)
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            int64_t i = 0;
            while (start_of(density, end, axis, i + 1) <= cells[end].at[axis])
                i++;
            place = place * density->stretches[end].upper[axis] + i;
        }
    return density->values[place] / density->total;
}

void htlr_density_draw(const htlr_density *density, uint64_t seed, int count,
                       htlr_index (*pairs)[2]) {
    const htlr_region products = products_of(density);
    const int64_t all = htlr_region_size(&products);
    int64_t next = 0;
    htlr_index product = {{0}}, drawn = {{0}};
    double sum = 0;
    for (int64_t i = 0; i < count; i++) {
        const double wanted = ((double)i + htlr_random_uniform(seed, 3 * i)) / count;
        for (; next < all && sum / density->total <= wanted;
             next++, htlr_region_advance(&products, &product)) {
            sum += mass_of(density, next, product);
            drawn = density->values[next] > 0 ? product : drawn;
        }

        for (int end = 0; end < 2; end++) {
            const htlr_region cells = cells_of(density, end, drawn.at[1 + end]);
            const double at = htlr_random_uniform(seed, 3 * i + 1 + end);
            pairs[i][end] =
                htlr_region_index(&cells, (int64_t)(at * (double)htlr_region_size(&cells)));
        }
    }
}
