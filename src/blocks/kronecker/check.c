#include "blocks/kronecker/check.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "quadrature/gaussian_mean.h"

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

/* Takes one Gaussian from values[offset][plane]. `factors` is scratch. */
static void subtract(const check *c, const htlr_builder *builder, const htlr_region *piece,
                     const int powers[HTLR_AXES], const htlr_gaussian *gaussian, double *factors,
                     double *values) {
    const int planes = htlr_planes(builder->shape);
    const int64_t sides[] = {htlr_region_side(piece, 0), htlr_region_side(piece, 1),
                             htlr_region_side(piece, 2)};
    double aspect[HTLR_AXES], *real[HTLR_AXES], *imaginary[HTLR_AXES];
    const int averages = htlr_kernel_averages(&builder->kernel);
    htlr_cell_aspect(&builder->grid, averages, aspect);
    for (int axis = 0; axis < HTLR_AXES; factors += 2 * sides[axis++]) {
        const double complex rate = htlr_gaussian_rate(gaussian) * aspect[axis] * aspect[axis];
        real[axis] = factors;
        imaginary[axis] = factors + sides[axis];
        for (int64_t i = 0; i < sides[axis]; i++) {
            const double n = offset_at(c, axis, piece->lower[axis] + i);
            const double complex value = averages || creal(rate) * n * n < 100
                                             ? htlr_gaussian_mean(rate, powers[axis], averages, n)
                                             : 0;
            real[axis][i] = creal(value);
            imaginary[axis][i] = cimag(value);
        }
    }
    for (int64_t line = 0; line < sides[0] * sides[1]; line++, values += sides[2] * planes) {
        const int64_t i = line / sides[1], j = line % sides[1];
        const double complex outer =
            CMPLX(real[0][i], imaginary[0][i]) * CMPLX(real[1][j], imaginary[1][j]);
        for (int plane = 0; outer != 0 && plane < planes; plane++) {
            const double complex weight =
                outer * CMPLX(gaussian->weights[0][plane], -gaussian->weights[1][plane]);
            for (int64_t k = 0; k < sides[2]; k++)
                values[k * planes + plane] -=
                    creal(weight) * real[2][k] - cimag(weight) * imaginary[2][k];
        }
    }
}

static htlr_error weights_at(const check *c, const htlr_grid *grid, int axis, int64_t place) {
    return htlr_axis_weights(grid->cells[axis], fabs(offset_at(c, axis, place)),
                             c->nodes ? c->nodes[axis].offsets[place]
                                      : 1 + (c->mirrored[axis] && place));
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
    double *scratch = htlr_sampler_scratch(
        sampler, HTLR_FOR_STEP, 3 * (lattice.count[0] + lattice.count[1] + lattice.count[2]));
    if (!scratch)
        return HTLR_ERROR_MEMORY;
    HTLR_TRY(htlr_sample(sampler, &lattice, NULL, 0));
    for (const htlr_gaussians *sum = c->fit->sums; sum < c->fit->sums + c->fit->count; sum++)
        for (int j = 0; j < sum->count; j++)
            subtract(c, builder, &piece, sum->powers, &sum->list[j], scratch,
                     sampler->tensor.values);
    c->errors[job] = add_up(c, builder, &piece, sampler->tensor.values, (htlr_error *)scratch);
    return HTLR_OK;
}

htlr_status htlr_check_fit(htlr_builder *builder, const bool even[HTLR_AXES], const htlr_fit *fit,
                           htlr_error *error) {
    const htlr_placement *placement = builder->placement;
    htlr_arena arena = {0};
    check c = {.fit = fit,
               .nodes = builder->kernel.radial ? HTLR_TAKE(&arena, HTLR_AXES, htlr_nodes) : NULL,
               .places = htlr_view_domain(&builder->grid, &(htlr_view){.kind = HTLR_DIFFERENCE})};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        c.mirrored[axis] = even[axis];
        for (int m = 0; m < fit->count; m++)
            c.mirrored[axis] = c.mirrored[axis] && fit->sums[m].powers[axis] % 2 == 0;
        if (c.mirrored[axis] || c.nodes)
            c.places.lower[axis] = 0;
        if (c.nodes) {
            htlr_list_nodes(builder->grid.cells[axis], &c.nodes[axis]);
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
