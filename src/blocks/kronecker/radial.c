#include "blocks/kronecker/radial.h"

#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "tensor/lapack.h"

enum {
    DIRECTIONS = 32, /* on a sphere: more than there are monomials, and every octant alike */
    MONOMIALS = 20,  /* up to degree 3 */
    SPHERES = 7
};

/* A shell's width in the logarithm of r^2, and how many more are spread evenly over the diameter. A
 * wave does not slow down with distance, and its fit would stray between the outer shells. */
static const double SHELL_WIDTH = 0.06, EVEN_SHELLS = 48;

typedef struct monomial {
    int powers[HTLR_AXES];
} monomial;

typedef struct sphere {
    double offsets[HTLR_AXES][DIRECTIONS];
    double values[HTLR_MAX_PLANES][DIRECTIONS];
    double norm; /* of all values */
} sphere;

/* The points stay within twice the box, however thin that is. Values need not be finite. */
static htlr_status sample_sphere(htlr_builder *builder, const int64_t cells[HTLR_AXES],
                                 double radius, sphere *s) {
    const htlr_grid *grid = &builder->grid;
    const htlr_kernel open = htlr_without_images(&builder->kernel), kernel = htlr_pointwise(&open);
    const int first = htlr_grid_first_axis(grid), planes = htlr_planes(builder->shape);
    double aspect[HTLR_AXES], x[HTLR_AXES * DIRECTIONS], y[HTLR_AXES * DIRECTIONS] = {0};
    double values[HTLR_MAX_PLANES * DIRECTIONS];
    htlr_cell_aspect(grid, htlr_kernel_averages(&builder->kernel), aspect);
    for (int i = 0; i < DIRECTIONS; i++) {
        double point[HTLR_AXES], length = 0;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            point[axis] = fmin(aspect[axis] * (double)cells[axis], radius) *
                          (1 + htlr_random_uniform(axis, i)) * (i >> axis & 1 ? -1 : 1);
            length = hypot(length, point[axis]);
        }
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            s->offsets[axis][i] =
                aspect[axis] > 0 ? point[axis] * radius / length / aspect[axis] : 0;
            if (axis >= first)
                x[(axis - first) * DIRECTIONS + i] = s->offsets[axis][i] * grid->step[axis];
        }
    }
    builder->evaluations += DIRECTIONS;
    HTLR_TRY(htlr_kernel_sample(&kernel, DIRECTIONS, x, y, values));
    s->norm = 0;
    for (int i = 0; i < DIRECTIONS * planes; i++) {
        s->values[i % planes][i / planes] = values[i] * htlr_grid_cell_volume(grid);
        s->norm = hypot(s->norm, s->values[i % planes][i / planes]);
    }
    return HTLR_OK;
}

/* Least squares for one number on one sphere. `misfit` is relative to all numbers, and `factors`,
 * [plane][monomial], may be NULL. */
static htlr_status fit_sphere(const sphere *s, int planes, int number, int count,
                              const monomial *monomials, double *misfit, double *factors) {
    double rows[MONOMIALS + HTLR_MAX_REALS][DIRECTIONS], left = 0;
    for (int m = 0; m < count; m++)
        for (int i = 0; i < DIRECTIONS; i++) {
            rows[m][i] = 1;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                for (int power = 0; power < monomials[m].powers[axis]; power++)
                    rows[m][i] *= s->offsets[axis][i];
        }
    memcpy(rows[count], s->values[number * planes], planes * sizeof *rows);
    HTLR_TRY(htlr_compress_columns(count + planes, DIRECTIONS, DIRECTIONS, rows[0]));
    for (int plane = 0; plane < planes; plane++) {
        for (int i = count; i < count + planes; i++)
            left = hypot(left, rows[count + plane][i]);
        if (factors)
            htlr_solve_lower(count, DIRECTIONS, rows[0], rows[count + plane],
                             factors + plane * count);
    }
    *misfit = s->norm < 1e-290 ? 0 : isfinite(s->norm) ? left / s->norm : INFINITY;
    return HTLR_OK;
}

typedef struct search {
    sphere spheres[SPHERES];
    int planes, number, candidate_count; /* the planes of one number, and the number in hand */
    double slack;
    monomial candidates[MONOMIALS], chosen[HTLR_MAX_MONOMIALS];
    double aspect[HTLR_AXES];
    int64_t cells[HTLR_AXES]; /* see htlr_fitted_cells */
    htlr_distances nodes[HTLR_AXES];
    int shells[HTLR_MAX_RADII]; /* the number of each shell that holds an offset */
    double range, diameter;     /* the kernel's and the grid's, in a cell's least side */
} search;

static htlr_status describes(const search *s, int count, const monomial *monomials, bool *fits) {
    double misfit = 0;
    for (int i = 0; i < SPHERES && misfit <= s->slack; i++)
        HTLR_TRY(fit_sphere(&s->spheres[i], s->planes, s->number, count, monomials, &misfit, NULL));
    *fits = misfit <= s->slack;
    return HTLR_OK;
}

/* Completes the first `known` of the chosen to `count`, with candidates from `first` on. */
static htlr_status choose(search *s, int known, int count, int first, bool *fits) {
    if (known == count || known == HTLR_MAX_MONOMIALS)
        return describes(s, count, s->chosen, fits);
    for (int i = first; !*fits && i < s->candidate_count; i++) {
        s->chosen[known] = s->candidates[i];
        HTLR_TRY(choose(s, known + 1, count, i + 1, fits));
    }
    return HTLR_OK;
}

/* For each number the fewest monomials that will do, and of those the lowest. */
static htlr_status find_monomials(htlr_builder *builder, search *s, htlr_form *form) {
    const htlr_grid *grid = &builder->grid;
    double aspect[HTLR_AXES];
    htlr_region powers = {0};
    htlr_cell_aspect(grid, htlr_kernel_averages(&builder->kernel), aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        s->diameter = hypot(s->diameter, aspect[axis] * (double)(s->cells[axis] - 1));
        powers.upper[axis] = aspect[axis] > 0 ? HTLR_MAX_POWER + 1 : 1;
    }
    for (int degree = 0; degree <= HTLR_MAX_POWER; degree++)
        for (int64_t i = 0; i < htlr_region_size(&powers); i++) {
            const int64_t *at = htlr_region_index(&powers, i).at;
            if (at[0] + at[1] + at[2] == degree)
                s->candidates[s->candidate_count++] =
                    (monomial){{(int)at[0], (int)at[1], (int)at[2]}};
        }
    for (int i = 0; i < SPHERES; i++)
        HTLR_TRY(sample_sphere(builder, s->cells, pow(s->diameter, (i + 0.4) / SPHERES),
                               &s->spheres[i]));
    for (s->number = 0; s->number < htlr_numbers(builder->shape); s->number++) {
        bool any = false, fits = false;
        int count = -1;
        HTLR_TRY(describes(s, s->candidate_count, s->candidates, &any));
        while (any && !fits && count < HTLR_MAX_MONOMIALS)
            HTLR_TRY(choose(s, 0, ++count, 0, &fits));
        if (!fits) {
            form->count = 0;
            return HTLR_OK;
        }
        for (int m = 0; m < count; m++) {
            htlr_piece *piece = &form->pieces[form->count++];
            piece->number = s->number;
            memcpy(piece->powers, s->chosen[m].powers, sizeof piece->powers);
        }
    }
    return HTLR_OK;
}

/* ---- Shells ---- */

static htlr_error plus(htlr_error a, htlr_error b) {
    return (htlr_error){a.energy + b.energy, a.patch_energy + b.patch_energy, a.sum + b.sum};
}

static htlr_error times(htlr_error a, htlr_error b) {
    return (htlr_error){a.energy * b.energy, a.patch_energy * b.patch_energy, a.sum * b.sum};
}

/* A point made of one distance along each axis. */
typedef struct point {
    htlr_error weight; /* of the offsets that are outer along any axis */
    double square;
    int shell; /* before the empty ones are left out */
} point;

static point point_at(const search *s, htlr_index node) {
    htlr_error inner = {1, 1, 1};
    point p = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const htlr_distances *own = &s->nodes[axis];
        const int64_t i = node.at[axis];
        p.weight =
            plus(times(p.weight, plus(own->inner[i], own->outer[i])), times(inner, own->outer[i]));
        inner = times(inner, own->inner[i]);
        p.square += s->aspect[axis] * own->at[i] * s->aspect[axis] * own->at[i];
    }
    p.weight = p.square > s->range * s->range ? (htlr_error){0} : p.weight;
    const double place =
        logf((float)p.square) / SHELL_WIDTH + EVEN_SHELLS * sqrt(p.square) / s->diameter;
    p.shell = p.square > 1 ? (int)fmin(place, HTLR_MAX_RADII - 1) : 0;
    return p;
}

static htlr_region all_nodes(const search *s) {
    return (htlr_region){.upper = {s->nodes[0].count, s->nodes[1].count, s->nodes[2].count}};
}

/* Sorts the distances into shells. */
static void list_shells(const htlr_builder *builder, search *s, htlr_radials *radials) {
    const int averages = htlr_kernel_averages(&builder->kernel);
    double counts[HTLR_MAX_RADII] = {0};
    htlr_cell_aspect(&builder->grid, averages, s->aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        htlr_list_distances(s->cells[axis],
                            builder->grid.periodic[axis] ? builder->grid.cells[axis] : 0,
                            s->aspect[axis], averages, &s->nodes[axis]);
    s->range = INFINITY;
    for (int axis = 0; builder->kernel.range > 0 && axis < HTLR_AXES; axis++)
        if (s->aspect[axis] > 0)
            s->range = builder->kernel.range * s->aspect[axis] / builder->grid.step[axis];
    const htlr_region all = all_nodes(s);
    htlr_index node = {{0}};
    do {
        const point p = point_at(s, node);
        radials->squares[p.shell] += p.weight.sum * p.square;
        counts[p.shell] += p.weight.sum;
    } while (htlr_region_advance(&all, &node));
    for (int shell = 0; shell < HTLR_MAX_RADII; shell++)
        if (counts[shell] > 0) {
            s->shells[shell] = radials->shells;
            radials->squares[radials->shells++] = radials->squares[shell] / counts[shell];
        }
}

/* What an error of 1 in each R makes of the entry at an offset, in squares. `powers` are those of
 * the offset's coordinates, and `sizes` the magnitudes of the pieces' factors. */
static void spread_errors(const htlr_form *form, const double *sizes, int count,
                          const double *const powers[HTLR_AXES], double *energies) {
    double sums[HTLR_MAX_RADIALS] = {0};
    memset(energies, 0, count * sizeof *energies);
    for (int i = 0; i < form->count; i++) {
        const htlr_piece *piece = &form->pieces[i];
        sums[piece->radial] += sizes[i] * powers[0][piece->powers[0]] *
                               powers[1][piece->powers[1]] * powers[2][piece->powers[2]];
        if (i + 1 < form->count && piece[1].number == piece->number)
            continue;
        for (int k = 0; k < count; k++) {
            energies[k] += sums[k] * sums[k];
            sums[k] = 0;
        }
    }
}

static void weigh_shells(const search *s, const htlr_form *form, htlr_radials *radials) {
    const htlr_region all = all_nodes(s);
    double powers[HTLR_AXES][HTLR_MAX_NODES][HTLR_MAX_POWER + 1];
    double sizes[sizeof form->pieces / sizeof *form->pieces], energies[HTLR_MAX_RADIALS];
    for (int i = 0; i < form->count; i++) {
        sizes[i] = cabs(form->pieces[i].factor);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            radials->power = (int)htlr_max(radials->power, form->pieces[i].powers[axis]);
    }
    for (int axis = 0; axis < HTLR_AXES; axis++)
        for (int i = 0; i < s->nodes[axis].count; i++)
            for (int power = 0; power <= HTLR_MAX_POWER; power++)
                powers[axis][i][power] = __builtin_powi(s->nodes[axis].at[i], power);
    htlr_index node = {{0}};
    do {
        const int64_t *at = node.at;
        const point p = point_at(s, node);
        spread_errors(form, sizes, radials->count,
                      (const double *[]){powers[0][at[0]], powers[1][at[1]], powers[2][at[2]]},
                      energies);
        for (int k = 0; p.weight.sum > 0 && k < radials->count; k++) {
            htlr_error *sum = &radials->weights[k][s->shells[p.shell]];
            *sum = plus(*sum,
                        times(p.weight, (htlr_error){energies[k], energies[k], sqrt(energies[k])}));
        }
    } while (htlr_region_advance(&all, &node));
}

/* ---- The functions of r ---- */

/* values[piece][shell]. The form is emptied if one is not finite. */
static htlr_status sample_pieces(htlr_builder *builder, search *s, const htlr_radials *radials,
                                 htlr_form *form, double complex *values) {
    for (int shell = 0; shell < radials->shells; shell++) {
        HTLR_TRY(sample_sphere(builder, s->cells, sqrt(radials->squares[shell]), s->spheres));
        for (int first = 0, count = 0; first < form->count; first += count) {
            const htlr_piece *pieces = form->pieces + first;
            double misfit = 0, factors[HTLR_MAX_REALS * HTLR_MAX_MONOMIALS] = {0};
            for (count = 0; first + count < form->count && pieces[count].number == pieces->number;
                 count++)
                memcpy(s->chosen[count].powers, pieces[count].powers, sizeof pieces->powers);
            HTLR_TRY(fit_sphere(s->spheres, s->planes, pieces->number, count, s->chosen, &misfit,
                                factors));
            for (int m = 0; m < count; m++)
                values[(first + m) * radials->shells + shell] =
                    CMPLX(factors[m], factors[count + m]);
            form->count = isfinite(misfit) ? form->count : 0;
        }
    }
    return HTLR_OK;
}

/* Whether `values` are a multiple of one R, and then which. */
static bool is_multiple(const htlr_radials *radials, int radial, const double complex *values,
                        double slack, double complex *factor) {
    const double *real = radials->values[radial][0], *imaginary = radials->values[radial][1];
    int largest = 0;
    for (int i = 0; i < radials->shells; i++)
        largest = cabs(values[i]) > cabs(values[largest]) ? i : largest;
    *factor = values[largest] / CMPLX(real[largest], imaginary[largest]);
    for (int i = 0; i < radials->shells; i++)
        if (!(cabs(values[i] - *factor * CMPLX(real[i], imaginary[i])) <=
              slack * cabs(values[i]) + 1e-290))
            return false;
    return true;
}

/* A piece that is odd across a grid of one cell averages to nothing. */
static bool vanishes(const htlr_grid *grid, const htlr_piece *piece) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (grid->cells[axis] == 1 && piece->powers[axis] % 2)
            return true;
    return false;
}

static void share_radials(const htlr_grid *grid, const double complex *values, double slack,
                          htlr_form *form, htlr_radials *radials) {
    const int count = form->count;
    form->count = 0;
    for (int given = 0; given < count; given++, values += radials->shells) {
        if (vanishes(grid, &form->pieces[given]))
            continue;
        htlr_piece *piece = &form->pieces[form->count++];
        *piece = form->pieces[given];
        piece->radial = 0;
        while (piece->radial < radials->count &&
               !is_multiple(radials, piece->radial, values, slack, &piece->factor))
            piece->radial++;
        if (piece->radial < radials->count)
            continue;
        if (radials->count == HTLR_MAX_RADIALS) {
            form->count = 0;
            return;
        }
        piece->factor = 1;
        for (int i = 0; i < radials->shells; i++) {
            radials->values[radials->count][0][i] = creal(values[i]);
            radials->values[radials->count][1][i] = cimag(values[i]);
        }
        radials->count++;
    }
}

static htlr_status find_form(htlr_builder *builder, search *s, htlr_arena *arena, htlr_form *form,
                             htlr_radials *radials) {
    HTLR_TRY(find_monomials(builder, s, form));
    if (!form->count)
        return HTLR_OK;
    radials->planes = s->planes;
    list_shells(builder, s, radials);
    form->count = radials->shells ? form->count : 0;
    double complex *values =
        HTLR_TAKE(arena, (int64_t)form->count * radials->shells, double complex);
    if (!values)
        return HTLR_ERROR_MEMORY;
    HTLR_TRY(sample_pieces(builder, s, radials, form, values));
    share_radials(&builder->grid, values, s->slack, form, radials);
    if (form->count)
        weigh_shells(s, form, radials);
    return HTLR_OK;
}

htlr_status htlr_find_form(htlr_builder *builder, double slack, int range, htlr_form *form,
                           htlr_radials *radials) {
    htlr_arena arena = {0};
    search *s = HTLR_TAKE(&arena, 1, search);
    form->count = 0;
    if (s) {
        for (int axis = 0; axis < HTLR_AXES; axis++)
            s->cells[axis] = htlr_fitted_cells(&builder->grid, axis, range);
        s->planes = builder->shape.reals;
        s->slack = fmax(slack / sqrt(htlr_numbers(builder->shape)), 1e-13);
    }
    const htlr_status status = s ? find_form(builder, s, &arena, form, radials) : HTLR_ERROR_MEMORY;
    htlr_arena_release(&arena);
    return status;
}
