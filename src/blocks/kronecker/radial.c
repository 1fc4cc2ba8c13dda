#include "blocks/kronecker/radial.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "tensor/lapack.h"

enum {
    DIRECTIONS = 32, /* on a sphere: more than there are monomials, and every octant alike */
    MONOMIALS = 20,  /* up to degree 3 */
    SPHERES = 7
};

static const double SHELL_WIDTH = 0.06; /* in the logarithm of r^2 */

typedef struct monomial {
    int powers[HTLR_AXES];
} monomial;

typedef struct sphere {
    double offsets[HTLR_AXES][DIRECTIONS];
    double values[HTLR_MAX_REALS][DIRECTIONS];
} sphere;

/* The points stay within twice the box, however thin that is. Values need not be finite. */
static htlr_status sample_sphere(htlr_builder *builder, double radius, sphere *s) {
    const htlr_grid *grid = &builder->grid;
    const htlr_kernel kernel = htlr_pointwise(&builder->kernel);
    const int first = htlr_grid_first_axis(grid), planes = htlr_planes(builder->shape);
    double aspect[HTLR_AXES], x[HTLR_AXES * DIRECTIONS], y[HTLR_AXES * DIRECTIONS] = {0};
    double values[HTLR_MAX_REALS * DIRECTIONS];
    htlr_cell_aspect(grid, htlr_kernel_averages(&builder->kernel), aspect);
    for (int i = 0; i < DIRECTIONS; i++) {
        double point[HTLR_AXES], length = 0;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            point[axis] = fmin(aspect[axis] * (double)grid->cells[axis], radius) *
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
    for (int i = 0; i < DIRECTIONS * planes; i++)
        s->values[i % planes][i / planes] = values[i] * htlr_grid_cell_volume(grid);
    return HTLR_OK;
}

/* Least squares on one sphere. `misfit` is relative, and `factors`, [plane][monomial], may be NULL.
 */
static htlr_status fit_sphere(const sphere *s, int planes, int count, const monomial *monomials,
                              double *misfit, double *factors) {
    double rows[MONOMIALS + HTLR_MAX_REALS][DIRECTIONS], whole = 0, left = 0;
    for (int m = 0; m < count; m++)
        for (int i = 0; i < DIRECTIONS; i++) {
            rows[m][i] = 1;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                for (int power = 0; power < monomials[m].powers[axis]; power++)
                    rows[m][i] *= s->offsets[axis][i];
        }
    memcpy(rows[count], s->values, planes * sizeof *rows);
    HTLR_TRY(htlr_compress_columns(count + planes, DIRECTIONS, DIRECTIONS, rows[0]));
    for (int plane = 0; plane < planes; plane++) {
        for (int i = 0; i < count + planes; i++) {
            whole = hypot(whole, rows[count + plane][i]);
            left = hypot(left, i < count ? 0 : rows[count + plane][i]);
        }
        if (factors)
            htlr_solve_lower(count, DIRECTIONS, rows[0], rows[count + plane],
                             factors + plane * count);
    }
    *misfit = whole < 1e-290 ? 0 : isfinite(whole) ? left / whole : INFINITY;
    return HTLR_OK;
}

typedef struct search {
    sphere spheres[SPHERES];
    int planes, candidate_count;
    double slack;
    monomial candidates[MONOMIALS], chosen[HTLR_MAX_MONOMIALS];
} search;

static htlr_status describes(const search *s, int count, const monomial *monomials, bool *fits) {
    double misfit = 0;
    for (int i = 0; i < SPHERES && misfit <= s->slack; i++)
        HTLR_TRY(fit_sphere(&s->spheres[i], s->planes, count, monomials, &misfit, NULL));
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

/* The fewest monomials that will do, and of those the lowest. */
static htlr_status find_monomials(htlr_builder *builder, search *s, int *count) {
    const htlr_grid *grid = &builder->grid;
    double aspect[HTLR_AXES], diameter = 0;
    htlr_region powers = {0};
    htlr_cell_aspect(grid, htlr_kernel_averages(&builder->kernel), aspect);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        diameter = hypot(diameter, aspect[axis] * (double)(grid->cells[axis] - 1));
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
        HTLR_TRY(sample_sphere(builder, pow(diameter, (i + 0.4) / SPHERES), &s->spheres[i]));
    bool any = false, fits = false;
    HTLR_TRY(describes(s, s->candidate_count, s->candidates, &any));
    for (*count = 0; any && !fits && *count < HTLR_MAX_MONOMIALS;)
        HTLR_TRY(choose(s, 0, ++*count, 0, &fits));
    *count = fits ? *count : 0;
    return HTLR_OK;
}

static htlr_error plus(htlr_error a, htlr_error b) {
    return (htlr_error){a.energy + b.energy, a.patch_energy + b.patch_energy, a.sum + b.sum};
}

static htlr_error times(htlr_error a, htlr_error b) {
    return (htlr_error){a.energy * b.energy, a.patch_energy * b.patch_energy, a.sum * b.sum};
}

/* Sorts the distances into shells. An offset counts if it is outer along any axis. */
static void weigh_shells(const double aspect[HTLR_AXES], const htlr_distances nodes[HTLR_AXES],
                         htlr_radial *radial) {
    const htlr_region all = {.upper = {nodes[0].count, nodes[1].count, nodes[2].count}};
    double counts[HTLR_MAX_SHELLS] = {0};
    htlr_index node = {{0}};
    for (bool more = true; more; more = htlr_region_advance(&all, &node)) {
        htlr_error w = {0}, inner = {1, 1, 1};
        double square = 0, factor = 1;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const htlr_distances *own = &nodes[axis];
            const int64_t i = node.at[axis];
            w = plus(times(w, plus(own->inner[i], own->outer[i])), times(inner, own->outer[i]));
            inner = times(inner, own->inner[i]);
            square += aspect[axis] * own->at[i] * aspect[axis] * own->at[i];
            for (int power = 0; power < radial->powers[axis]; power++)
                factor *= own->at[i];
        }
        w = times(w, (htlr_error){factor * factor, factor * factor, factor});
        if (w.sum == 0)
            continue;
        const int64_t shell =
            htlr_min((int64_t)(logf((float)square) / SHELL_WIDTH), HTLR_MAX_SHELLS - 1);
        radial->weights[shell] = plus(radial->weights[shell], w);
        radial->squares[shell] += w.sum * square;
        counts[shell] += w.sum;
    }
    for (int shell = 0; shell < HTLR_MAX_SHELLS; shell++)
        if (counts[shell] > 0) {
            radial->squares[radial->shells] = radial->squares[shell] / counts[shell];
            radial->weights[radial->shells++] = radial->weights[shell];
        }
}

static htlr_status find_radials(htlr_builder *builder, search *s, htlr_distances nodes[HTLR_AXES],
                                int *count, htlr_radial *radials) {
    const int averages = htlr_kernel_averages(&builder->kernel);
    double aspect[HTLR_AXES];
    htlr_cell_aspect(&builder->grid, averages, aspect);
    HTLR_TRY(find_monomials(builder, s, count));
    for (int axis = 0; axis < HTLR_AXES; axis++)
        htlr_list_distances(builder->grid.cells[axis], aspect[axis], averages, &nodes[axis]);
    for (int m = 0; m < *count; m++) {
        htlr_radial *radial = memset(&radials[m], 0, sizeof *radial);
        radial->planes = s->planes;
        memcpy(radial->powers, s->chosen[m].powers, sizeof radial->powers);
        weigh_shells(aspect, nodes, radial);
        *count = radial->shells ? *count : 0;
        for (int shell = 0; shell < radial->shells; shell++) {
            double misfit = 0, factors[HTLR_MAX_REALS * HTLR_MAX_MONOMIALS];
            HTLR_TRY(sample_sphere(builder, sqrt(radial->squares[shell]), s->spheres));
            HTLR_TRY(fit_sphere(s->spheres, s->planes, *count, s->chosen, &misfit, factors));
            for (int plane = 0; plane < s->planes; plane++)
                radial->values[plane][shell] = factors[plane * *count + m];
            *count = isfinite(misfit) ? *count : 0;
            if (!*count)
                break;
        }
    }
    return HTLR_OK;
}

htlr_status htlr_find_radials(htlr_builder *builder, double slack, int *count,
                              htlr_radial radials[HTLR_MAX_MONOMIALS]) {
    htlr_arena arena = {0};
    search s = {.planes = htlr_planes(builder->shape), .slack = slack};
    htlr_distances *nodes = HTLR_TAKE(&arena, HTLR_AXES, htlr_distances);
    *count = 0;
    const htlr_status status =
        nodes ? find_radials(builder, &s, nodes, count, radials) : HTLR_ERROR_MEMORY;
    htlr_arena_release(&arena);
    return status;
}
