#include "measure/sampler.h"

#include <math.h>
#include <omp.h>
#include <string.h>

#include "base/numbers.h"

enum { BATCH = 512 }; /* pairs in a call of the kernel: their coordinates stay in the first cache */

enum { WORK_FOR_A_CELL = 500 }; /* flops, roughly, in a step of construction */

void htlr_lattice_spread(htlr_lattice *lattice, int axis, int64_t first, int64_t side,
                         int64_t count, bool mirrored) {
    const double step = count ? (double)side / (double)count : 1, sign = mirrored ? -1 : 1;
    lattice->count[axis] = count;
    lattice->step[axis] = sign * step;
    lattice->start[axis] = sign * ((double)first + 0.5 * (step - 1));
}

htlr_lattice htlr_lattice_of_cells(const htlr_region *cells) {
    htlr_lattice lattice = {.step = {1, 1, 1}};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        lattice.count[axis] = htlr_region_side(cells, axis);
        lattice.start[axis] = (double)cells->lower[axis];
    }
    return lattice;
}

htlr_lattice htlr_lattice_of_nodes(const htlr_region *cells,
                                   const htlr_projection *const projections[HTLR_AXES]) {
    htlr_lattice lattice = {0};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        lattice.count[axis] = projections[axis]->nodes;
        lattice.start[axis] = 0.5 * (double)(cells->lower[axis] + cells->upper[axis] - 1);
        lattice.points[axis] = projections[axis]->points;
    }
    return lattice;
}

htlr_sampler htlr_sampler_for(const htlr_builder *builder) {
    return (htlr_sampler){.builder = builder, .tensor.simd = builder->simd};
}

void htlr_sampler_release(htlr_sampler *sampler, htlr_builder *builder) {
#pragma omp atomic
    builder->evaluations += sampler->evaluations;
    htlr_tensor_release(&sampler->tensor);
    htlr_arena_release(&sampler->arena);
}

static double *grow(htlr_sampler *sampler, double **array, int64_t count) {
    double *grown = htlr_arena_grow(&sampler->arena, *array, count, sizeof(double));
    if (grown)
        *array = grown;
    return grown;
}

double *htlr_sampler_scratch(htlr_sampler *sampler, htlr_scratch use, int64_t count) {
    return grow(sampler, &sampler->scratch[use], count);
}

/* Points, as [coordinate][point]. */
typedef struct point_list {
    int64_t count;
    double *coordinates;
} point_list;

static void fill(double *array, int64_t count, double value) {
    for (int64_t i = 0; i < count; i++)
        array[i] = value;
}

static void list_points(const htlr_grid *grid, const htlr_lattice *lattice, bool in_cells,
                        const point_list *list) {
    double *next = list->coordinates;
    int64_t period = list->count;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++, next += list->count) {
        const int64_t repeats = period / lattice->count[axis];
        for (int64_t i = 0; i < lattice->count[axis]; i++) {
            const double cell = htlr_lattice_point(lattice, axis, i);
            fill(next + i * repeats, repeats,
                 in_cells ? cell : htlr_grid_coordinate(grid, axis, cell));
        }
        for (int64_t i = period; i < list->count; i += period)
            memcpy(next + i, next, period * sizeof *next);
        period = repeats;
    }
}

/* Whether the boxes around two lists meet. Along each axis a lattice only rises or only falls. */
static bool may_coincide(int dim, const point_list *a, const point_list *b) {
    for (int64_t k = 0; k < dim; k++) {
        const double *x = a->coordinates + k * a->count, *y = b->coordinates + k * b->count;
        const double x0 = x[0], x1 = x[a->count - 1], y0 = y[0], y1 = y[b->count - 1];
        if ((x0 < y0 && x0 < y1 && x1 < y0 && x1 < y1) ||
            (x0 > y0 && x0 > y1 && x1 > y0 && x1 > y1))
            return false;
    }
    return true;
}

/* The pairs first, ..., first + count - 1 of two lists, of which `inner` runs fastest. */
static void list_pairs(int dim, const point_list *outer, const point_list *inner, int64_t first,
                       int64_t count, double *slow, double *fast) {
    int64_t i = first / inner->count, j = first % inner->count;
    for (int64_t done = 0; done < count; i++, j = 0) {
        const int64_t run = htlr_min(count - done, inner->count - j);
        for (int64_t k = 0; k < dim; k++) {
            const double fixed = outer->coordinates[k * outer->count + i];
            const double *restrict moving = inner->coordinates + k * inner->count + j;
            double *restrict to_slow = slow + k * count + done;
            double *restrict to_fast = fast + k * count + done;
            for (int64_t n = 0; n < run; n++) {
                to_slow[n] = fixed;
                to_fast[n] = moving[n];
            }
        }
        done += run;
    }
}

/* From pairs in cells to (x - y, 0). A difference of cells is exact, so that equal offsets get
 * equal entries, even on the edge of a cut-off. */
static void take_differences(const htlr_grid *grid, int64_t count, double *x, double *y) {
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++, x += count, y += count)
        for (int64_t i = 0; i < count; i++) {
            x[i] = htlr_grid_nearest(grid, axis, x[i] - y[i]) * grid->step[axis];
            y[i] = 0;
        }
}

/* Moves y aside by some `cells` wherever x = y, and lists those pairs. Returns how many. */
static int part_coincident(const htlr_grid *grid, double cells, int64_t count, const double *x,
                           double *y, int64_t *moved) {
    int found = 0;
    for (int64_t i = 0; i < count; i++) {
        int64_t k = grid->dim - 1;
        while (k >= 0 && x[k * count + i] == y[k * count + i])
            k--;
        if (k >= 0)
            continue;
        y[(grid->dim - 1) * count + i] += cells * grid->step[HTLR_AXES - 1];
        moved[found++] = i;
    }
    return found;
}

static htlr_status evaluate(const htlr_builder *builder, unsigned options, int64_t count,
                            const double *x, const double *y, double *values) {
    return options & HTLR_LENIENT ? htlr_kernel_sample(&builder->kernel, count, x, y, values)
                                  : htlr_kernel_evaluate(&builder->kernel, count, x, y, values);
}

/* The value for a pair with x = y, whose coordinates are `stride` apart. */
static htlr_status coincident_value(const htlr_builder *builder, unsigned options,
                                    const double *point, int64_t stride, double *value) {
    const int last = 2 * builder->grid.dim - 1;
    double x[2 * HTLR_AXES] = {0}, y[2 * HTLR_AXES] = {0}, either_side[2 * HTLR_MAX_PLANES] = {0};
    if (options & HTLR_LIMITS) {
        for (int i = 0; i <= last; i++)
            x[i] = y[i] = point[i / 2 * stride];
        const double nudge =
            fmax(0x1p-16 * builder->grid.step[HTLR_AXES - 1], 0x1p-51 * fabs(x[last]));
        y[last - 1] -= nudge;
        y[last] += nudge;
        HTLR_TRY(evaluate(builder, options, 2, x, y, either_side));
    }
    for (int plane = 0; plane < htlr_planes(builder->shape); plane++)
        value[plane] =
            0.5 * (either_side[plane] + either_side[htlr_planes(builder->shape) + plane]);
    return HTLR_OK;
}

static htlr_status sample_lists(htlr_sampler *sampler, const point_list *targets,
                                const point_list *sources, unsigned options) {
    const htlr_builder *builder = sampler->builder;
    const htlr_grid *grid = &builder->grid;
    const int64_t pairs = targets->count * sources->count, planes = htlr_planes(builder->shape);
    const bool touching = htlr_grid_is_periodic(grid) || may_coincide(grid->dim, targets, sources);
    const double volume = htlr_grid_cell_volume(grid);
    /* An average is dear within a cell, and at hand a whole cell away. */
    const double aside = htlr_kernel_averages(&builder->kernel) ? 1 : 0.25;
    double *x = sampler->batch, *y = x + (ptrdiff_t)HTLR_AXES * BATCH;
    for (int64_t first = 0; first < pairs; first += BATCH) {
        const int64_t count = htlr_min(BATCH, pairs - first);
        double *values = sampler->tensor.values + first * planes;
        int64_t moved[BATCH];
        if (sources->count > 1)
            list_pairs(grid->dim, targets, sources, first, count, x, y);
        else
            list_pairs(grid->dim, sources, targets, first, count, y, x);
        if (builder->invariant)
            take_differences(grid, count, x, y);
        const int coincident = touching ? part_coincident(grid, aside, count, x, y, moved) : 0;
        HTLR_TRY(evaluate(builder, options, count, x, y, values));
        for (int i = 0; i < coincident; i++)
            HTLR_TRY(coincident_value(builder, options, x + moved[i], count,
                                      values + moved[i] * planes));
        for (int64_t i = 0; i < count * planes; i++)
            values[i] *= volume;
    }
    sampler->evaluations += pairs;
    return HTLR_OK;
}

htlr_status htlr_sample(htlr_sampler *sampler, const htlr_lattice *targets,
                        const htlr_lattice *sources, unsigned options) {
    const htlr_grid *grid = &sampler->builder->grid;
    const htlr_lattice origin = {.count = {1, 1, 1}};
    point_list x = {.count = htlr_lattice_size(targets)};
    point_list y = {.count = sources ? htlr_lattice_size(sources) : 1};
    HTLR_TRY(htlr_tensor_reserve(&sampler->tensor,
                                 x.count * y.count * htlr_planes(sampler->builder->shape)));
    if (!x.count || !y.count)
        return HTLR_OK;
    if (!grow(sampler, &sampler->coordinates, grid->dim * (x.count + y.count)) ||
        !grow(sampler, &sampler->batch, (int64_t)2 * HTLR_AXES * BATCH))
        return HTLR_ERROR_MEMORY;
    x.coordinates = sampler->coordinates;
    y.coordinates = x.coordinates + grid->dim * x.count;
    list_points(grid, targets, sampler->builder->invariant, &x);
    list_points(grid, sources ? sources : &origin, sampler->builder->invariant, &y);
    return sample_lists(sampler, &x, &y, options);
}

htlr_status htlr_sample_pairs(htlr_sampler *sampler, int64_t corner_count,
                              const htlr_index *corners, int64_t pair_count, const double *pairs) {
    const htlr_builder *builder = sampler->builder;
    const htlr_grid grid = builder->grid;
    const int64_t all = corner_count * pair_count, planes = htlr_planes(builder->shape);
    const double volume = htlr_grid_cell_volume(&grid);
    HTLR_TRY(htlr_tensor_reserve(&sampler->tensor, all * planes));
    if (!grow(sampler, &sampler->batch, (int64_t)2 * HTLR_AXES * BATCH))
        return HTLR_ERROR_MEMORY;
    for (int64_t first = 0; first < all; first += BATCH) {
        const int64_t count = htlr_min(BATCH, all - first);
        double *values = sampler->tensor.values + first * planes;
        for (int64_t done = 0, run = 0; done < count; done += run) {
            const int64_t corner = (first + done) / pair_count, pair = (first + done) % pair_count;
            run = htlr_min(pair_count - pair, count - done);
            for (int k = 0; k < 2 * grid.dim; k++) {
                const int axis = htlr_grid_first_axis(&grid) + k % grid.dim;
                const double *from = pairs + (k / grid.dim * HTLR_AXES + axis) * pair_count + pair;
                const double cell = (double)corners[corner].at[axis];
                double *restrict to = sampler->batch + k * count + done;
                for (int64_t i = 0; i < run; i++)
                    to[i] = htlr_grid_coordinate(&grid, axis, cell + from[i]);
            }
        }
        HTLR_TRY(
            evaluate(builder, 0, count, sampler->batch, sampler->batch + grid.dim * count, values));
        for (int64_t i = 0; i < count * planes; i++)
            values[i] *= volume;
    }
    sampler->evaluations += all;
    return HTLR_OK;
}

htlr_region htlr_view_domain(const htlr_grid *grid, const htlr_view *view) {
    htlr_region domain;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t cells = grid->cells[axis], anchor = view->anchor.at[axis];
        domain.lower[axis] = view->kind == HTLR_DIFFERENCE ? 1 - cells : -anchor;
        domain.upper[axis] = cells - anchor;
    }
    return domain;
}

htlr_status htlr_sample_view(htlr_sampler *sampler, const htlr_view *view,
                             const htlr_lattice *points, unsigned options) {
    if (view->kind == HTLR_DIFFERENCE)
        return htlr_sample(sampler, points, NULL, options);
    htlr_lattice fixed = {.count = {1, 1, 1}}, moving = *points;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        fixed.start[axis] = (double)view->anchor.at[axis];
        moving.start[axis] += fixed.start[axis];
    }
    return view->kind == HTLR_ROW ? htlr_sample(sampler, &fixed, &moving, options)
                                  : htlr_sample(sampler, &moving, &fixed, options);
}

static int team_for_jobs(const htlr_builder *builder) {
    return htlr_kernel_threads(
        &builder->kernel, htlr_team_for(builder->placement,
                                        WORK_FOR_A_CELL * (double)htlr_grid_size(&builder->grid)));
}

htlr_status htlr_run_jobs(htlr_builder *builder, const char *activity, int64_t count,
                          htlr_job_fn run, void *context) {
    htlr_failure failure = {0};
#pragma omp parallel if (count > 1) num_threads(team_for_jobs(builder))
    {
        htlr_sampler sampler = htlr_sampler_for(builder);
#pragma omp for schedule(static, 1)
        for (int64_t job = 0; job < count; job++) {
            if (htlr_failure_seen(&failure))
                continue;
            if (activity && omp_get_thread_num() == 0)
                htlr_report_progress(builder, activity, (double)job / (double)count);
            htlr_failure_record(&failure, run(context, &sampler, job));
        }
        htlr_sampler_release(&sampler, builder);
    }
    return htlr_failure_raise(&failure);
}
