#include "blocks/kronecker/tail.h"

#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "blocks/kronecker/factor.h"
#include "tensor/lapack.h"

enum { MOST_NODES = 40, MOST_ADDED = 12, POWERS = HTLR_MAX_POWER + 1 };

/* Widths over the fitted range: from where weights are free, and those of the added Gaussians. */
static const double FREED = 0.16, NARROWEST = 0.3, WIDEST = 3;

/* Terms may be about this much larger than what they correct, as in gaussians.c. */
static const double CANCELLATION = 1000;

typedef struct sampling {
    htlr_builder *builder;
    htlr_region nodes;
    double at[HTLR_AXES][MOST_NODES];
    int64_t length;  /* the samples, times the planes */
    double *weights; /* of each sample: 0 for one that the correction holds */
    double *target;  /* K less the narrow Gaussians, [plane][sample] */
    htlr_arena arena;
} sampling;

/* Offsets of both signs, no two of which mirror each other. Along the periodic axes the tail has
 * only a few waves, and along the open ones it is a function of the distance. */
static void choose_nodes(sampling *s) {
    const htlr_grid *grid = &s->builder->grid;
    int long_axes[2] = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        long_axes[grid->periodic[axis]] += grid->cells[axis] > 4;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool alone = long_axes[grid->periodic[axis]] < 2;
        const int64_t cells = grid->cells[axis],
                      offsets = grid->periodic[axis] ? cells : 2 * cells - 1;
        const int64_t count = s->nodes.upper[axis] =
            htlr_min(offsets, grid->periodic[axis] ? (long_axes[0] + long_axes[1] < 3 ? 16 : 8)
                              : alone              ? MOST_NODES
                                                   : 14);
        for (int i = 0; i < count; i++) {
            /* They crowd towards the ends of an open axis, as a polynomial's would. */
            const double place = (i + 0.25) / (double)count;
            s->at[axis][i] = grid->periodic[axis] || count == offsets
                                 ? floor(place * (double)offsets) - floor(0.5 * (double)offsets)
                                 : rint(-cos(M_PI * place) * (double)(cells - 1));
        }
    }
}

/* rows[radial][real or imaginary part of the Gaussian][of the weight][plane][sample], with `stride`
 * from one to the next of the first three, and each weight 1. */
static void list_rows(const sampling *s, const htlr_form *form, const htlr_gaussian *gaussian,
                      int64_t stride, double *rows) {
    const htlr_builder *builder = s->builder;
    const int64_t samples = htlr_region_size(&s->nodes);
    const int reals = builder->shape.reals, parts = 1 + (gaussian->phase != 0);
    double complex values[HTLR_AXES][POWERS][MOST_NODES];
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int power = 0; power < POWERS; power++) {
            const htlr_factor factor =
                htlr_factor_along(&builder->grid, htlr_kernel_averages(&builder->kernel), axis,
                                  htlr_gaussian_rate(gaussian), power);
            for (int i = 0; htlr_form_has(form, axis, power) && i < s->nodes.upper[axis]; i++)
                values[axis][power][i] = htlr_factor_value(&factor, s->at[axis][i]);
        }
    for (const htlr_piece *piece = form->pieces; piece < form->pieces + form->count; piece++) {
        htlr_index node = {{0}};
        for (int64_t i = 0; i < samples; i++, htlr_region_advance(&s->nodes, &node)) {
            const double complex value = s->weights[i] * values[0][piece->powers[0]][node.at[0]] *
                                         values[1][piece->powers[1]][node.at[1]] *
                                         values[2][piece->powers[2]][node.at[2]];
            for (int row = 0; row < parts * reals; row++) {
                const double complex entry = piece->factor * (row % reals ? I : 1) *
                                             (row / reals ? cimag(value) : creal(value));
                double *to = rows + (piece->radial * parts * reals + row) * stride +
                             piece->number * reals * samples + i;
                to[0] += creal(entry);
                if (reals > 1)
                    to[samples] += cimag(entry);
            }
        }
    }
}

static int count_radials(const htlr_form *form) {
    int count = 0;
    for (int i = 0; i < form->count; i++)
        count = (int)htlr_max(count, form->pieces[i].radial + 1);
    return count;
}

static int count_rows(const sampling *s, const htlr_form *form, const htlr_gaussian *gaussian) {
    return count_radials(form) * (1 + (gaussian->phase != 0)) * s->builder->shape.reals;
}

/* The weight of one of those rows. */
static double *weight_of(const sampling *s, htlr_gaussian *gaussian, int row) {
    const int reals = s->builder->shape.reals, parts = 1 + (gaussian->phase != 0);
    return (double *)&gaussian->weights[row / (parts * reals)][row / reals % parts] + row % reals;
}

static htlr_status sample_target(sampling *s, htlr_fit *fit, double freed) {
    const int reach = htlr_corrected_reach(htlr_kernel_averages(&s->builder->kernel));
    const int64_t samples = htlr_region_size(&s->nodes), planes = htlr_planes(s->builder->shape);
    const htlr_lattice lattice = {
        .count = {s->nodes.upper[0], s->nodes.upper[1], s->nodes.upper[2]},
        .points = {s->at[0], s->at[1], s->at[2]}};
    s->length = samples * planes;
    s->weights = HTLR_TAKE(&s->arena, samples, double);
    s->target = HTLR_TAKE(&s->arena, s->length, double);
    double *rows = HTLR_TAKE(&s->arena, 4 * HTLR_MAX_RADIALS * s->length, double);
    HTLR_TRY(s->arena.status);
    htlr_sampler sampler = htlr_sampler_for(s->builder);
    const htlr_status status = htlr_sample(&sampler, &lattice, NULL, 0);
    for (int64_t i = 0; status == HTLR_OK && i < samples; i++) {
        const htlr_index node = htlr_region_index(&s->nodes, i);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            s->weights[i] = fabs(s->at[axis][node.at[axis]]) > reach ? 1 : s->weights[i];
        for (int64_t plane = 0; plane < planes; plane++)
            s->target[plane * samples + i] =
                s->weights[i] * sampler.tensor.values[i * planes + plane];
    }
    htlr_sampler_release(&sampler, s->builder);
    for (htlr_gaussian *g = fit->sum.list; g < fit->sum.list + fit->sum.count; g++) {
        const int count = g->log_size > freed ? count_rows(s, &fit->form, g) : 0;
        memset(rows, 0, count * s->length * sizeof *rows);
        if (count)
            list_rows(s, &fit->form, g, s->length, rows);
        for (int row = 0; row < count; row++)
            htlr_add_multiple(s->length, -*weight_of(s, g, row), rows + row * s->length, s->target);
    }
    return status;
}

/* Least squares for the weights of all Gaussians up to `freed`. *error is the root of the mean
 * square at the samples, whose goal is `aim`. */
static htlr_status project(sampling *s, double freed, double aim, htlr_fit *fit, double *error) {
    htlr_gaussian *end = fit->sum.list + fit->sum.count;
    const double samples = (double)htlr_region_size(&s->nodes);
    int count = 0;
    for (const htlr_gaussian *g = fit->sum.list; g < end; g++)
        count += g->log_size > freed ? 0 : count_rows(s, &fit->form, g);
    const int64_t stride = s->length + count + 1;
    double *rows = HTLR_TAKE(&s->arena, (count + 3) * stride, double);
    if (!rows)
        return HTLR_ERROR_MEMORY;
    double *target = rows + count * stride, *norms = target + stride, *solution = norms + stride,
           *next = rows;
    for (const htlr_gaussian *g = fit->sum.list; g < end; g++)
        if (g->log_size <= freed) {
            list_rows(s, &fit->form, g, stride, next);
            next += count_rows(s, &fit->form, g) * stride;
        }
    memcpy(target, s->target, s->length * sizeof *target);
    const double size = sqrt(htlr_inner_product(s->length, target, target) / samples);
    for (int row = 0; row < count; row++) {
        double *own = rows + row * stride;
        norms[row] = sqrt(htlr_inner_product(s->length, own, own)) + 1e-300;
        htlr_scale(s->length, 1 / norms[row], own);
        own[s->length + row] = fmax(aim / (CANCELLATION * fmax(size, aim)), 1e-16);
    }
    HTLR_TRY(htlr_compress_columns(count + 1, (int)stride, (int)stride, rows));
    htlr_solve_lower(count, (int)stride, rows, target, solution);
    *error = fabs(target[count]) / sqrt(samples);
    for (htlr_gaussian *g = fit->sum.list; g < end; g++)
        for (int row = 0; g->log_size <= freed && row < count_rows(s, &fit->form, g); row++)
            *weight_of(s, g, row) = *solution++ / *norms++;
    htlr_arena_drop(&s->arena, rows);
    return HTLR_OK;
}

/* A convention may give each number a constant of its own, so pieces with no power stop sharing. */
static void part_constants(htlr_fit *fit) {
    htlr_form *form = &fit->form;
    unsigned taken = 0;
    for (htlr_piece *piece = form->pieces; piece < form->pieces + form->count; piece++) {
        const int fresh = count_radials(form);
        if (piece->powers[0] || piece->powers[1] || piece->powers[2])
            continue;
        if (taken >> piece->radial & 1 && fresh < HTLR_MAX_RADIALS) {
            for (htlr_gaussian *g = fit->sum.list; g < fit->sum.list + fit->sum.count; g++)
                memcpy(g->weights[fresh], g->weights[piece->radial], sizeof *g->weights);
            piece->radial = fresh;
        }
        taken |= 1U << piece->radial;
    }
}

static double rate_of(double width) {
    return log(0.5 / (width * width));
}

static double fitted_length(const htlr_grid *grid, int averages, int range) {
    double aspect[HTLR_AXES], length = 0;
    htlr_cell_aspect(grid, averages, aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        length = fmax(length, aspect[axis] * (double)htlr_fitted_cells(grid, axis, range));
    return length;
}

double htlr_tail_start(const htlr_grid *grid, int averages, int range) {
    return htlr_grid_is_periodic(grid) ? rate_of(FREED * fitted_length(grid, averages, range))
                                       : -INFINITY;
}

static htlr_status fit_tail(sampling *s, htlr_error allowed, int range, htlr_fit *fit) {
    const htlr_grid *grid = &s->builder->grid;
    const int averages = htlr_kernel_averages(&s->builder->kernel);
    const double length = fitted_length(grid, averages, range);
    double offsets = 1, least = INFINITY;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        offsets *= (double)(grid->periodic[axis] ? grid->cells[axis] : 2 * grid->cells[axis] - 1);
    const double aim = 0.3 * fmin(sqrt(allowed.energy / offsets), allowed.sum / offsets);
    const double freed = htlr_tail_start(grid, averages, range);
    choose_nodes(s);
    part_constants(fit);
    HTLR_TRY(sample_target(s, fit, freed));
    const htlr_gaussians given = fit->sum;
    htlr_gaussians best = given;
    for (int added = 0;
         added <= MOST_ADDED && given.count + added <= HTLR_MAX_GAUSSIANS && least > aim;
         added += 2) {
        double error = 0;
        fit->sum = given;
        for (int j = 0; j < added; j++)
            fit->sum.list[fit->sum.count++] =
                (htlr_gaussian){.log_size = rate_of(length * NARROWEST *
                                                    pow(WIDEST / NARROWEST, j / (added - 1.0)))};
        HTLR_TRY(project(s, freed, aim, fit, &error));
        if (added > 6 && error > 0.9 * least)
            break;
        if (error < 0.9 * least) {
            best = fit->sum;
            least = error;
        }
    }
    fit->sum = best;
    return HTLR_OK;
}

htlr_status htlr_fit_tail(htlr_builder *builder, htlr_error allowed, int range, htlr_fit *fit) {
    sampling s = {.builder = builder};
    const htlr_status status = fit_tail(&s, allowed, range, fit);
    htlr_arena_release(&s.arena);
    return status;
}
