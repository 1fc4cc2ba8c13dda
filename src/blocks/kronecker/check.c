#include "blocks/kronecker/check.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "blocks/kronecker/factor.h"
#include "parallel/collective.h"

#include "tensor/lapack.h"

enum { PIECE = 16384 };

typedef struct check {
    const htlr_fit *fit;
    htlr_nodes *nodes; /* or NULL */
    htlr_region places;
    bool mirrored[HTLR_AXES]; /* the places are those that are not negative */
    htlr_error *errors;       /* of this rank's pieces */
} check;

static double offset_at(const check *c, int axis, int64_t place) {
    return c->nodes ? c->nodes[axis].at[place] : (double)place;
}

/* The Gaussians' factors on some places: [Gaussian][power][real or imaginary][place], with the
 * places of the three axes end to end. */
typedef struct factor_table {
    int64_t sides[HTLR_AXES], starts[HTLR_AXES], length;
    double *values;
} factor_table;

static double *factors_of(const factor_table *table, int64_t gaussian, int power, int axis) {
    return table->values + (gaussian * (HTLR_MAX_POWER + 1) + power) * 2 * table->length +
           table->starts[axis];
}

static void list_factors(const check *c, const htlr_builder *builder, const htlr_region *places,
                         const factor_table *table) {
    const int averages = htlr_kernel_averages(&builder->kernel);

    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int power = 0; power <= HTLR_MAX_POWER; power++)
            for (int j = 0; htlr_form_has(&c->fit->form, axis, power) && j < c->fit->sum.count;
                 j++) {
                const htlr_factor factor =
                    htlr_factor_along(&builder->grid, averages, axis,
                                      htlr_gaussian_rate(&c->fit->sum.list[j]), power);
                double *real = factors_of(table, j, power, axis), *imaginary = real + table->length;
                for (int64_t i = 0; i < table->sides[axis]; i++) {
                    const double n = offset_at(c, axis, places->lower[axis] + i);
                    const double complex value =
                        averages || factor.periodic || creal(factor.rate) * n * n < 100
                            ? htlr_factor_value(&factor, n)
                            : 0;
                    real[i] = creal(value);
                    imaginary[i] = cimag(value);
                }
            }
}

/* One line of a piece, as sums[plane of its number][place]. */
static void sum_line(const check *c, const factor_table *table, const htlr_piece *piece,
                     int64_t line, double *sums) {
    const int64_t side = table->sides[2], length = table->length;
    for (int j = 0; j < c->fit->sum.count; j++) {
        const htlr_gaussian *gaussian = &c->fit->sum.list[j];
        const double *first = factors_of(table, j, piece->powers[0], 0) + line / table->sides[1];
        const double *second = factors_of(table, j, piece->powers[1], 1) + line % table->sides[1];
        const double *third = factors_of(table, j, piece->powers[2], 2);
        const double complex outer =
            CMPLX(first[0], first[length]) * CMPLX(second[0], second[length]);
        if (outer == 0)
            continue;
        const double complex w = htlr_piece_weight(piece, gaussian, 0),
                             v = htlr_piece_weight(piece, gaussian, 1);
        const double complex factors[2] = {w * creal(outer) + v * cimag(outer),
                                           v * creal(outer) - w * cimag(outer)};
        for (int part = 0; part < 2; part++)
            for (int plane = 0; plane < 2; plane++) {
                const double factor = plane ? cimag(factors[part]) : creal(factors[part]);
                if (factor != 0)
                    htlr_add_multiple(side, factor, third + part * length, sums + plane * side);
            }
    }
}

/* Takes the fit from values[offset][plane]. `sums` is scratch for two lines. */
static void subtract(const check *c, htlr_block_shape shape, const factor_table *table,
                     double *sums, double *values) {
    const htlr_form *form = &c->fit->form;
    const int64_t side = table->sides[2], planes = htlr_planes(shape);
    for (int64_t line = 0; line < table->sides[0] * table->sides[1];
         line++, values += side * planes)
        for (const htlr_piece *piece = form->pieces; piece < form->pieces + form->count; piece++) {
            memset(sums, 0, 2 * side * sizeof *sums);
            sum_line(c, table, piece, line, sums);
            for (int part = 0; part < shape.reals; part++)
                for (int64_t k = 0; k < side; k++)
                    values[k * planes + piece->number * shape.reals + part] -=
                        sums[part * side + k];
        }
}

static htlr_error weights_at(const check *c, const htlr_grid *grid, int axis, int64_t place) {
    const bool halfway = grid->periodic[axis] && 2 * llabs(place) == grid->cells[axis];
    return htlr_axis_weights(grid->cells[axis], grid->periodic[axis],
                             fabs(offset_at(c, axis, place)),
                             c->nodes ? c->nodes[axis].offsets[place]
                                      : (1.0 + (c->mirrored[axis] && place)) / (1 + halfway));
}

static htlr_error add_up(const check *c, const htlr_builder *builder, const htlr_region *piece,
                         const double *values, htlr_error *inner) {
    const int planes = htlr_planes(builder->shape);
    const int64_t side = htlr_region_side(piece, 2);
    const int reach = htlr_corrected_reach(htlr_kernel_averages(&builder->kernel));
    htlr_error total = {0};
    for (int64_t k = 0; k < side; k++)
        inner[k] = weights_at(c, &builder->grid, 2, piece->lower[2] + k);
    for (int64_t first = 0; first < htlr_region_size(piece); first += side) {
        const htlr_index at = htlr_region_index(piece, first);
        const htlr_error a = weights_at(c, &builder->grid, 0, at.at[0]),
                         b = weights_at(c, &builder->grid, 1, at.at[1]);
        const bool near = llabs(at.at[0]) <= reach && llabs(at.at[1]) <= reach;
        htlr_error line = {0};
        for (int64_t k = 0; k < side; k++) {
            double energy = 0;
            for (int plane = 0; plane < planes; plane++, values++)
                energy += near && llabs(at.at[2] + k) <= reach ? 0 : *values * *values;
            line.energy += inner[k].energy * energy;
            line.patch_energy += inner[k].patch_energy * energy;
            line.sum += inner[k].sum * sqrt(energy);
        }
        total.energy += a.energy * b.energy * line.energy;
        total.patch_energy += a.patch_energy * b.patch_energy * line.patch_energy;
        total.sum += a.sum * b.sum * line.sum;
    }
    return total;
}

static void clear_past_range(const check *c, const htlr_builder *builder, const htlr_region *piece,
                             double *values) {
    const int planes = htlr_planes(builder->shape);
    htlr_index at = htlr_region_index(piece, 0);
    for (int64_t i = 0; i < htlr_region_size(piece); i++, htlr_region_advance(piece, &at)) {
        double square = 0;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            square += pow(offset_at(c, axis, at.at[axis]) * builder->grid.step[axis], 2);
        for (int plane = 0; square > pow(builder->kernel.range, 2) && plane < planes; plane++)
            values[i * planes + plane] = 0;
    }
}

static htlr_status check_piece(void *context, htlr_sampler *sampler, int64_t job) {
    const check *c = context;
    const htlr_builder *builder = sampler->builder;
    const htlr_region piece = htlr_region_piece(
        &c->places, PIECE, builder->placement->rank + job * builder->placement->ranks);
    htlr_lattice lattice = htlr_lattice_of_cells(&piece);
    for (int axis = 0; c->nodes && axis < HTLR_AXES; axis++) {
        lattice.start[axis] = 0;
        lattice.points[axis] = c->nodes[axis].at + piece.lower[axis];
    }
    const int64_t *sides = lattice.count;
    factor_table table = {{sides[0], sides[1], sides[2]},
                          {0, sides[0], sides[0] + sides[1]},
                          sides[0] + sides[1] + sides[2],
                          NULL};
    double *scratch = htlr_sampler_scratch(
        sampler, HTLR_FOR_STEP, table.length * (3 + 2 * (HTLR_MAX_POWER + 1) * c->fit->sum.count));
    if (!scratch)
        return HTLR_ERROR_MEMORY;
    table.values = scratch + 3 * table.length;
    HTLR_TRY(htlr_sample(sampler, &lattice, NULL, 0));
    list_factors(c, builder, &piece, &table);
    subtract(c, builder->shape, &table, scratch, sampler->tensor.values);
    if (builder->kernel.range > 0)
        clear_past_range(c, builder, &piece, sampler->tensor.values);
    c->errors[job] = add_up(c, builder, &piece, sampler->tensor.values, (htlr_error *)scratch);
    return HTLR_OK;
}

/* Whether each plane of the error is even or odd, as the kernel's and its pieces are alike. */
static bool is_mirrored(htlr_block_shape shape, const htlr_norms *norms, const htlr_form *form,
                        int axis) {
    bool mirrored = norms->mirrored[axis];
    for (const htlr_piece *piece = form->pieces; piece < form->pieces + form->count; piece++)
        for (int part = 0; part < shape.reals; part++)
            mirrored &= piece->powers[axis] % 2 ==
                        (norms->odd[piece->number * shape.reals + part] >> axis & 1);
    return mirrored;
}

htlr_status htlr_check_fit(htlr_builder *builder, const htlr_norms *norms, const htlr_fit *fit,
                           htlr_error *error) {
    const htlr_placement *placement = builder->placement;
    htlr_arena arena = {0};
    check c = {.fit = fit,
               .nodes = builder->kernel.radial ? HTLR_TAKE(&arena, HTLR_AXES, htlr_nodes) : NULL,
               .places = htlr_view_domain(&builder->grid, &(htlr_view){.kind = HTLR_DIFFERENCE})};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        c.mirrored[axis] = is_mirrored(builder->shape, norms, &fit->form, axis);
        if (builder->grid.periodic[axis]) {
            c.places.lower[axis] = -(builder->grid.cells[axis] / 2);
            c.places.upper[axis] = 1 - c.places.lower[axis];
        }
        if (c.mirrored[axis] || c.nodes)
            c.places.lower[axis] = 0;
        if (c.nodes) {
            htlr_list_nodes(builder->grid.cells[axis], builder->grid.periodic[axis],
                            &c.nodes[axis]);
            c.places.upper[axis] = c.nodes[axis].count;
        }
    }
    const int64_t jobs =
        htlr_ceil_div(htlr_region_pieces(&c.places, PIECE) - placement->rank, placement->ranks);
    c.errors = HTLR_TAKE(&arena, jobs, htlr_error);
    const htlr_status status =
        arena.status == HTLR_OK ? htlr_run_jobs(builder, "checking the fit", jobs, check_piece, &c)
                                : arena.status;
    *error = (htlr_error){0};
    for (int64_t job = 0; status == HTLR_OK && job < jobs; job++)
        *error = (htlr_error){error->energy + c.errors[job].energy,
                              error->patch_energy + c.errors[job].patch_energy,
                              error->sum + c.errors[job].sum};
    htlr_arena_release(&arena);
    return htlr_reduce(placement->comm, status, (double *)error, 3, MPI_SUM);
}
