#include "measure/scalings.h"

#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "parallel/collective.h"

enum { BATCH = 256, PIECE = 64 * BATCH, MOST_STEPS = 128 };

/* Below this, a row is as good as zero; and its entries are still far from underflow. */
static const double VANISHING = 1e-100;

typedef struct point {
    double at[HTLR_AXES];
} point;

static point point_at(const double at[HTLR_AXES]) {
    return (point){{at[0], at[1], at[2]}};
}

static point centre_of(const htlr_grid *grid, htlr_index cell) {
    point p;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        p.at[axis] = htlr_grid_coordinate(grid, axis, (double)cell.at[axis]);
    return p;
}

static point midpoint(point a, point b) {
    return (point){{(a.at[0] + b.at[0]) / 2, (a.at[1] + b.at[1]) / 2, (a.at[2] + b.at[2]) / 2}};
}

static double distance(point a, point b) {
    return sqrt(pow(a.at[0] - b.at[0], 2) + pow(a.at[1] - b.at[1], 2) + pow(a.at[2] - b.at[2], 2));
}

static point on_ray(const htlr_scalings *s, double r) {
    point p;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        p.at[axis] = s->start[axis] + r * s->direction[axis];
    return p;
}

/* The full complex division is slow, and most kernels are real. */
static double complex over(double complex a, double complex b) {
    return cimag(b) == 0 ? CMPLX(creal(a) / creal(b), cimag(a) / creal(b)) : a / b;
}

static double size_of(double complex a) {
    return fabs(creal(a)) + fabs(cimag(a));
}

/* ---- The three factors, on at most BATCH points. They are NaN where the kernel fails. ---- */

/* `x` moves `x_step` points, 0 or 1, from one pair to the next. */
static void evaluate(htlr_scalings *s, int count, const point *x, int x_step, const point *y,
                     double complex *values) {
    const int first = htlr_grid_first_axis(&s->grid), reals = htlr_kernel_reals(&s->kernel);
    double coordinates[2][HTLR_AXES * BATCH], parts[HTLR_MAX_REALS * BATCH];
    for (int axis = first; axis < HTLR_AXES; axis++)
        for (int i = 0; i < count; i++) {
            coordinates[s->swapped][(axis - first) * count + i] = x[(ptrdiff_t)i * x_step].at[axis];
            coordinates[!s->swapped][(axis - first) * count + i] = y[i].at[axis];
        }
    const htlr_status status =
        htlr_failure_seen(&s->failure)
            ? HTLR_ERROR_KERNEL
            : htlr_kernel_sample(&s->kernel, count, coordinates[0], coordinates[1], parts);
    htlr_failure_record(&s->failure, status);
#pragma omp atomic
    s->evaluations += count;
    for (ptrdiff_t i = 0; i < count; i++)
        values[i] =
            status != HTLR_OK ? NAN : CMPLX(parts[i * reals], reals > 1 ? parts[i * reals + 1] : 0);
}

static void find_w(htlr_scalings *s, int count, const point *x, double complex *w) {
    const point origin = point_at(s->origin);
    point middles[BATCH] = {0};
    double complex below[BATCH];
    for (int i = 0; i < count; i++)
        middles[i] = midpoint(x[i], origin);
    evaluate(s, count, x, 1, middles, w);
    evaluate(s, count, &origin, 0, middles, below);
    for (int i = 0; i < count; i++)
        w[i] = over(w[i], below[i]);
}

/* Steps back along the ray until the midpoint lies where w is known not to vanish. */
static void find_radial(htlr_scalings *s, int count, const double *distances,
                        double complex *values) {
    const point ends[] = {point_at(s->start), on_ray(s, s->step)};
    point y[BATCH] = {0}, middles[BATCH] = {0}, starts[BATCH] = {0};
    double r[BATCH] = {0};
    double complex found[3][BATCH];
    int far[BATCH];
    for (int i = 0; i < count; i++) {
        r[i] = fmin(distances[i], s->range);
        values[i] = over(1 / s->unit, s->at_start);
    }
    for (int left = count; left;) {
        left = 0;
        for (int i = 0; i < count; i++)
            if (r[i] > 2 * s->step) {
                y[left] = on_ray(s, r[i]);
                far[left++] = i;
                r[i] -= s->step;
            }
        for (int end = 0; end < 2; end++)
            evaluate(s, left, &ends[end], 0, y, found[end]);
        for (int k = 0; k < left; k++)
            values[far[k]] *= over(over(found[0][k], s->at_start), over(found[1][k], s->at_step));
    }
    for (int i = 0; i < count; i++) {
        y[i] = on_ray(s, r[i]);
        middles[i] = on_ray(s, r[i] / 2);
        starts[i] = ends[0];
    }
    evaluate(s, count, ends, 0, y, found[0]);
    evaluate(s, count, middles, 1, starts, found[1]);
    evaluate(s, count, middles, 1, y, found[2]);
    for (int i = 0; i < count; i++)
        values[i] = values[i] * found[0][i] * over(found[1][i], found[2][i]);
}

static void find_v(htlr_scalings *s, int count, const point *y, double complex *v) {
    const point origin = point_at(s->origin);
    double r[BATCH] = {0};
    double complex radial[BATCH];
    for (int i = 0; i < count; i++)
        r[i] = distance(origin, y[i]);
    find_radial(s, count, r, radial);
    evaluate(s, count, &origin, 0, y, v);
    for (int i = 0; i < count; i++)
        v[i] = over(v[i], radial[i]);
}

static int radial_callback(void *context, int dim, int64_t count, const double *x, const double *y,
                           double *values) {
    htlr_scalings *s = context;
    const int reals = htlr_kernel_reals(&s->kernel);
    for (int64_t first = 0; first < count; first += BATCH) {
        const int size = (int)htlr_min(BATCH, count - first);
        double r[BATCH] = {0};
        double complex radial[BATCH];
        for (int i = 0; i < size; i++)
            for (int k = 0; k < dim; k++)
                r[i] = hypot(r[i], x[k * count + first + i] - y[k * count + first + i]);
        find_radial(s, size, r, radial);
        for (int i = 0; i < size * reals; i++)
            values[first * reals + i] =
                i % reals ? cimag(radial[i / reals]) : creal(radial[i / reals]);
    }
    return 0;
}

static int empty_diagonal(void *context, int dim, int64_t count, const double *x,
                          const double *sides, double *values) {
    const htlr_scalings *s = context;
    (void)dim, (void)x, (void)sides;
    memset(values, 0, sizeof *values * count * htlr_kernel_reals(&s->kernel));
    return 0;
}

htlr_kernel htlr_radial_part(htlr_scalings *scalings) {
    return (htlr_kernel){.dim = scalings->kernel.dim,
                         .declarations = HTLR_KERNEL_TRANSLATION_INVARIANT | HTLR_KERNEL_SYMMETRIC |
                                         (scalings->kernel.declarations &
                                          (HTLR_KERNEL_COMPLEX | HTLR_KERNEL_SERIAL)),
                         .radial = true,
                         .range = scalings->range * (1 + 1e-14),
                         .callback = radial_callback,
                         .diagonal = empty_diagonal,
                         .context = scalings};
}

htlr_status htlr_settle_scalings(htlr_scalings *scalings, htlr_builder *builder) {
    builder->evaluations += scalings->evaluations;
    scalings->evaluations = 0;
    return htlr_failure_raise(&scalings->failure);
}

/* ---- Scans of all cells ---- */

typedef struct findings {
    double score, largest[2], misfit; /* maxima */
    double energies[3];               /* sums: of w, of v and of their product */
    double place;                     /* of the first cell with that score */
} findings;

static void combine(const findings *part, findings *whole) {
    if (part->score > whole->score || (part->score == whole->score && part->place < whole->place))
        whole->place = part->place;
    whole->score = fmax(whole->score, part->score);
    whole->misfit = fmax(whole->misfit, part->misfit);
    for (int i = 0; i < 2; i++)
        whole->largest[i] = fmax(whole->largest[i], part->largest[i]);
    for (int i = 0; i < 3; i++)
        whole->energies[i] += part->energies[i];
}

/* Consecutive cells in C order, of which it writes the scores and notes the rest. */
typedef void (*look_fn)(htlr_scalings *s, int count, const point *cells, double *scores,
                        findings *found);

typedef struct scan {
    htlr_scalings *scalings;
    look_fn look;
    findings found;
} scan;

static void list_centres(const htlr_grid *grid, const htlr_region *cells, int64_t first, int count,
                         point *centres) {
    htlr_index cell = htlr_region_index(cells, first);
    for (int i = 0; i < count; i++, htlr_region_advance(cells, &cell))
        centres[i] = centre_of(grid, cell);
}

static htlr_status scan_piece(void *context, htlr_sampler *sampler, int64_t job) {
    scan *c = context;
    const htlr_placement *placement = sampler->builder->placement;
    const htlr_region all = htlr_region_of(sampler->builder->grid.cells);
    const int64_t start = (placement->rank + job * placement->ranks) * PIECE;
    const int64_t end = htlr_min(start + PIECE, htlr_region_size(&all));
    findings found = {0};
    for (int64_t first = start; first < end && found.misfit <= 1; first += BATCH) {
        const int count = (int)htlr_min(BATCH, end - first);
        point cells[BATCH] = {0};
        double scores[BATCH];
        list_centres(&sampler->builder->grid, &all, first, count, cells);
        c->look(c->scalings, count, cells, scores, &found);
        for (int i = 0; i < count; i++)
            if (scores[i] > found.score) {
                found.score = scores[i];
                found.place = (double)(first + i);
            }
    }
#pragma omp critical(htlr_scalings)
    combine(&found, &c->found);
    return HTLR_OK;
}

static htlr_status scan_cells(htlr_builder *builder, htlr_scalings *s, look_fn look,
                              findings *found, htlr_index *best) {
    const htlr_placement *placement = builder->placement;
    const htlr_region all = htlr_region_of(builder->grid.cells);
    const int64_t pieces = htlr_ceil_div(htlr_region_size(&all), PIECE);
    scan c = {.scalings = s, .look = look};
    htlr_status status =
        htlr_run_jobs(builder, "looking for scalings",
                      htlr_ceil_div(pieces - placement->rank, placement->ranks), scan_piece, &c);
    status = status == HTLR_OK ? htlr_settle_scalings(s, builder) : status;
    *found = c.found;
    HTLR_TRY(htlr_reduce(placement->comm, status, (double *)found,
                         offsetof(findings, energies) / sizeof(double), MPI_MAX));
    HTLR_TRY(htlr_reduce(placement->comm, HTLR_OK, found->energies, 3, MPI_SUM));
    found->place = c.found.score == found->score ? c.found.place : INFINITY;
    HTLR_TRY(htlr_reduce(placement->comm, HTLR_OK, &found->place, 1, MPI_MIN));
    *best = htlr_region_index(&all, (int64_t)found->place);
    return HTLR_OK;
}

/* A point near a cell's centre that no symmetry of the grid or of the kernel singles out. */
static point beside(const htlr_grid *grid, htlr_index cell) {
    point p = centre_of(grid, cell);
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (grid->cells[axis] > 1)
            p.at[axis] +=
                (cell.at[axis] ? -0.3 : 0.3) * htlr_random_uniform(axis, 1) * grid->step[axis];
    return p;
}

static htlr_index cell_at(const htlr_grid *grid, double fraction) {
    htlr_index cell;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        cell.at[axis] = (int64_t)((fraction + 0.07 * axis) * (double)grid->cells[axis]);
    return cell;
}

static void look_for_origin(htlr_scalings *s, int count, const point *cells, double *scores,
                            findings *found) {
    point sources[BATCH];
    double complex column[BATCH];
    sources[0] = beside(&s->grid, cell_at(&s->grid, 0.41));
    for (int i = 1; i < count; i++)
        sources[i] = sources[0];
    evaluate(s, count, cells, 1, sources, column);
    for (int i = 0; i < count; i++)
        scores[i] = size_of(column[i]);
    (void)found;
}

static point farthest_corner(const htlr_grid *grid, point from) {
    const htlr_region all = htlr_region_of(grid->cells);
    const point first = centre_of(grid, (htlr_index){{0}});
    point corner = centre_of(grid, htlr_region_corner(&all, ~0U));
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (from.at[axis] - first.at[axis] > corner.at[axis] - from.at[axis])
            corner.at[axis] = first.at[axis];
    return corner;
}

static void look_for_start(htlr_scalings *s, int count, const point *cells, double *scores,
                           findings *found) {
    double complex w[BATCH];
    find_w(s, count, cells, w);
    for (int i = 0; i < count; i++) {
        scores[i] =
            size_of(w[i]) > VANISHING ? distance(cells[i], farthest_corner(&s->grid, cells[i])) : 0;
        found->misfit = isfinite(size_of(w[i])) ? found->misfit : INFINITY;
    }
}

/* The factors come from distant pairs, so any other dependence on position shows in the near ones.
 * Consecutive cells are neighbours along one axis, but at the end of a line. */
static void look_for_misfit(htlr_scalings *s, int count, const point *cells, double *scores,
                            findings *found) {
    double complex w[BATCH], v[BATCH], radial[BATCH], entries[BATCH];
    point neighbours[BATCH] = {0};
    double r[BATCH] = {0};
    find_w(s, count, cells, w);
    find_v(s, count, cells, v);
    for (int i = 0; i < count; i++) {
        neighbours[i] = cells[i + 1 < count ? i + 1 : htlr_max(i - 1, 0)];
        r[i] = distance(cells[i], neighbours[i]);
    }
    if (count > 1) {
        find_radial(s, count, r, radial);
        evaluate(s, count, cells, 1, neighbours, entries);
    }
    for (int i = 0; i < count; i++) {
        const double sizes[] = {size_of(w[i]), size_of(v[i]), size_of(w[i] * v[i])};
        scores[i] = sizes[s->swapped];
        for (int k = 0; k < 3; k++) {
            found->energies[k] += sizes[k] * sizes[k];
            found->largest[k % 2] = fmax(found->largest[k % 2], sizes[k % 2]);
        }
        if (count == 1 || sizes[0] <= VANISHING)
            continue;
        const double complex product = w[i] * radial[i] * v[i + 1 < count ? i + 1 : i - 1];
        if (!(size_of(entries[i] - product) <= s->slack * size_of(product)))
            found->misfit = INFINITY;
    }
}

/* ---- The search ---- */

/* Two points of the plane between two rows must show one ratio of those rows. Where a value
 * vanishes, that tells nothing. */
static bool is_ruled_out(htlr_scalings *s) {
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const point low = beside(&s->grid, cell_at(&s->grid, 0.21)),
                    high = beside(&s->grid, cell_at(&s->grid, 0.67));
        point rows[] = {low, low}, plane[] = {low, high};
        double complex values[2][2];
        if (high.at[axis] == low.at[axis])
            continue;
        rows[1].at[axis] = high.at[axis];
        plane[0].at[axis] = plane[1].at[axis] = (low.at[axis] + high.at[axis]) / 2;
        for (int row = 0; row < 2; row++)
            evaluate(s, 2, &rows[row], 0, plane, values[row]);
        const double complex ratio =
            over(over(values[0][0], values[1][0]), over(values[0][1], values[1][1]));
        if (isfinite(size_of(ratio)) && size_of(ratio - 1) > 4 * s->slack &&
            fmin(fmin(size_of(values[0][0]), size_of(values[0][1])),
                 fmin(size_of(values[1][0]), size_of(values[1][1]))) > VANISHING * VANISHING)
            return true;
    }
    return false;
}

/* The longest step over which w does not vanish. False if that is too short. */
static bool lay_ray(htlr_scalings *s, htlr_index cell) {
    enum { LOOKS = 33 };
    const point start = centre_of(&s->grid, cell), end = farthest_corner(&s->grid, start);
    s->range = distance(start, end);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        s->start[axis] = start.at[axis];
        s->direction[axis] = (end.at[axis] - start.at[axis]) / s->range;
    }
    for (int steps = 2; steps <= MOST_STEPS; steps *= 2) {
        point along[LOOKS];
        double complex w[LOOKS], radial = 0;
        bool vanishes = false;
        s->step = 1.013 * s->range / steps;
        for (int i = 0; i < LOOKS; i++)
            along[i] = on_ray(s, s->step * i / (LOOKS - 1));
        find_w(s, LOOKS, along, w);
        for (int i = 0; i < LOOKS; i++)
            vanishes = vanishes || !(size_of(w[i]) > VANISHING);
        if (vanishes)
            continue;
        s->at_start = w[0];
        s->at_step = w[LOOKS - 1];
        s->unit = 1;
        find_radial(s, 1, (double[]){0.0137 * s->range}, &radial);
        s->unit = size_of(radial);
        return isnormal(s->unit);
    }
    return false;
}

/* Every rank has asked the kernel the same, but it may have failed on one. */
static htlr_status agree_on(htlr_builder *builder, htlr_scalings *s, bool *yes) {
    double all = *yes;
    HTLR_TRY(
        htlr_reduce(builder->placement->comm, htlr_settle_scalings(s, builder), &all, 1, MPI_MIN));
    *yes = all > 0;
    return HTLR_OK;
}

static htlr_status take_apart(htlr_builder *builder, htlr_scalings *s, bool *found) {
    const double cells = (double)htlr_grid_size(&s->grid);
    findings f;
    htlr_index cell;
    HTLR_TRY(scan_cells(builder, s, look_for_origin, &f, &cell));
    if (!(f.score > 0))
        return HTLR_OK;
    memcpy(s->origin, beside(&s->grid, cell).at, sizeof s->origin);
    HTLR_TRY(scan_cells(builder, s, look_for_start, &f, &cell));
    *found = f.misfit == 0 && f.score > 0 && lay_ray(s, cell);
    HTLR_TRY(agree_on(builder, s, found));
    if (!*found)
        return HTLR_OK;
    HTLR_TRY(scan_cells(builder, s, look_for_misfit, &f, &s->heaviest));
    s->largest = f.largest[0] * f.largest[1];
    s->typical = fmin(sqrt(f.energies[2] / cells),
                      sqrt(f.energies[0] / cells) * sqrt(f.energies[1] / cells));
    *found = f.misfit == 0 && isnormal(s->typical) && isfinite(f.energies[1]) &&
             s->largest < 1 / VANISHING;
    return HTLR_OK;
}

htlr_status htlr_find_scalings(htlr_builder *builder, double slack, htlr_scalings *scalings,
                               bool *found) {
    const int64_t *cells = builder->grid.cells;
    *scalings = (htlr_scalings){.kernel = builder->kernel, .grid = builder->grid, .slack = slack};

    bool possible = htlr_numbers(builder->shape) == 1 &&
                    (cells[0] > 1) + (cells[1] > 1) + (cells[2] > 1) > 1 && !is_ruled_out(scalings);
    HTLR_TRY(agree_on(builder, scalings, &possible));
    *found = false;
    for (int order = 0; possible && !*found && order < 2; order++) {
        scalings->swapped = order;
        HTLR_TRY(take_apart(builder, scalings, found));
    }
    return HTLR_OK;
}

typedef struct listing {
    htlr_scalings *scalings;
    const htlr_region *cells;
    double *factors;
} listing;

static htlr_status list_batch(void *context, htlr_sampler *sampler, int64_t job) {
    const listing *l = context;
    htlr_scalings *s = l->scalings;
    const int64_t size = htlr_region_size(l->cells), reals = sampler->builder->shape.reals;
    const int count = (int)htlr_min(BATCH, size - job * BATCH);
    point cells[BATCH] = {0};
    double complex values[2][BATCH];
    list_centres(&s->grid, l->cells, job * BATCH, count, cells);
    find_w(s, count, cells, values[s->swapped]);
    find_v(s, count, cells, values[!s->swapped]);
    for (int64_t row = 0; row < 2 * reals; row++)
        for (int i = 0; i < count; i++)
            l->factors[row * size + job * BATCH + i] =
                row % reals ? cimag(values[row / reals][i]) : creal(values[row / reals][i]);
    return HTLR_OK;
}

htlr_status htlr_list_scalings(htlr_builder *builder, htlr_scalings *scalings,
                               const htlr_region *cells, double *factors) {
    listing l = {scalings, cells, factors};
    HTLR_TRY(htlr_run_jobs(builder, "scalings", htlr_ceil_div(htlr_region_size(cells), BATCH),
                           list_batch, &l));
    return htlr_settle_scalings(scalings, builder);
}
