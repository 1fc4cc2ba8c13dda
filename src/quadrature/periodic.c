#include "quadrature/periodic.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "cell/cell_integral.h"
#include "images/images.h"
#include "kernel/builtin.h"

enum { BATCH = 512 };

/* Of the tolerance, for the sum over images. Ewald's costs as little to rounding. */
static const double IMAGE_SHARE = 1e-3, FINEST = 1e-14, ROUGH = 1e-4;

typedef struct periodic_rule {
    htlr_rule hooks;
    htlr_grid grid;
    htlr_kernel open;
    htlr_images images;
    htlr_expansion averaged; /* the images' table, as the rule has it */
    htlr_expansion rough;    /* the same, for norms */
    double background[HTLR_MAX_PLANES], own[HTLR_MAX_PLANES];
    htlr_index offsets[HTLR_MAX_TAPS];
} periodic_rule;

/* ---- Values ---- */

/* An offset of whole cells stays one exactly. */
static double nearest_offset(const htlr_grid *grid, int axis, double d) {
    const double step = grid->step[axis];
    if (!grid->periodic[axis] || 2 * fabs(d) <= (double)grid->cells[axis] * step)
        return d;
    const double cells = d / step, whole = rint(cells);
    return step * htlr_grid_nearest(grid, axis,
                                    fabs(cells - whole) <= 1e-15 * fabs(cells) ? whole : cells);
}

static htlr_status sum_images(const periodic_rule *r, const htlr_kernel *kernel,
                              const htlr_expansion *table, int64_t count, const double *x,
                              const double *y, double *values) {
    const int dim = r->grid.dim, planes = table->planes;
    for (int64_t first = 0; first < count; first += BATCH, values += BATCH * planes) {
        const int size = (int)htlr_min(BATCH, count - first);
        double d[HTLR_AXES * BATCH];
        for (int k = 0; k < dim; k++)
            for (int64_t i = 0, at = k * count + first; i < size; i++, at++)
                d[k * size + i] = nearest_offset(&r->grid, HTLR_AXES - dim + k, x[at] - y[at]);
        HTLR_TRY(htlr_expansion_evaluate(table, dim, size, d, values));
        HTLR_TRY(
            htlr_add_images(kernel, &r->images.cell, NULL, r->images.untabled, size, d, values));
        for (int plane = 0; plane < planes; plane++)
            for (int i = 0; r->background[plane] != 0 && i < size; i++)
                values[i * planes + plane] += r->background[plane];
    }
    return HTLR_OK;
}

static htlr_status sample_entries(const htlr_rule *hooks, bool rough, int64_t count,
                                  const double *x, const double *y, double *values) {
    const periodic_rule *r = (const periodic_rule *)hooks;
    htlr_kernel kernel = r->open;
    kernel.rough = rough;
    return sum_images(r, &kernel, rough ? &r->rough : &r->averaged, count, x, y, values);
}

static htlr_status sample_points(const htlr_rule *hooks, bool rough, int64_t count, const double *x,
                                 const double *y, double *values) {
    const periodic_rule *r = (const periodic_rule *)hooks;
    return sum_images(r, &r->images.kernel,
                      rough && !hooks->averages ? &r->rough : &r->images.table, count, x, y,
                      values);
}

static htlr_status copy_diagonal(const htlr_rule *hooks, int count, const double *centres,
                                 double *values) {
    const periodic_rule *r = (const periodic_rule *)hooks;
    const int planes = r->averaged.planes;
    (void)centres;
    for (int i = 0; i < count; i++)
        memcpy(values + i * planes, r->own, planes * sizeof *values);
    return HTLR_OK;
}

/* ---- Making the rule ---- */

/* The images that a cell's average or stencil comes near are taken one by one. Along an open axis,
 * clusters overhang the grid by up to its length. */
static htlr_image_request request_for(const htlr_grid *grid, const htlr_kernel *open,
                                      double tolerance) {
    const double blur = 0.5 * htlr_kernel_averages(open);
    const double reach = open->rule && open->rule->stencil.count ? HTLR_MAX_TAP_REACH + 0.5 : blur;
    htlr_image_request request = {
        .tolerance = htlr_has_convention(open) ? FINEST : fmax(IMAGE_SHARE * tolerance, FINEST),
        .spacing = INFINITY};
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
        const double cells = (double)grid->cells[axis], step = grid->step[axis];
        request.periods[k] = grid->periodic[axis] ? cells * step : 0;
        request.spans[k] = step * (blur + (grid->periodic[axis] ? cells / 2 : 2 * cells));
        request.nearest[k] = (int)ceil(fmax(reach / cells - 0.25, 0));
        request.spacing = fmin(request.spacing, step);
    }
    return request;
}

static htlr_status average_table(periodic_rule *r, htlr_arena *arena) {
    r->averaged = r->images.table;
    if (!r->hooks.averages)
        return HTLR_OK;
    r->averaged.data = NULL;
    for (int axis = htlr_grid_first_axis(&r->grid); axis < HTLR_AXES; axis++) {
        const double blur = 0.5 * r->hooks.averages * r->grid.step[axis];
        r->averaged.axes[axis].span -= blur;
        htlr_lay_panels(htlr_gap_beyond(&r->images.cell, r->images.untabled), blur,
                        &r->averaged.axes[axis]);
    }
    return htlr_expansion_add(&r->images.table, r->hooks.averages, r->grid.step, arena,
                              &r->averaged);
}

/* A tap that comes round to its own cell is part of the diagonal. */
static htlr_status wrap_stencil(periodic_rule *r, htlr_arena *arena) {
    const htlr_near_stencil open = r->hooks.stencil;
    const int planes = r->averaged.planes;
    double *entries = HTLR_TAKE(arena, open.count * planes, double);
    r->hooks.stencil = (htlr_near_stencil){0, r->offsets, entries};
    for (int tap = 0; entries && tap < open.count; tap++) {
        htlr_index *offset = &r->offsets[r->hooks.stencil.count];
        for (int axis = 0; axis < HTLR_AXES; axis++)
            offset->at[axis] =
                (int64_t)htlr_grid_nearest(&r->grid, axis, (double)open.offsets[tap].at[axis]);
        if (!htlr_is_zero(*offset))
            memcpy(entries + r->hooks.stencil.count++ * planes, open.entries + tap * planes,
                   planes * sizeof *entries);
    }
    return arena->status;
}

static htlr_status find_own_entry(const htlr_kernel *kernel, const htlr_grid *grid, double *entry) {
    htlr_cell_rule *rule = NULL;
    htlr_status status = htlr_cell_rule_create(kernel, grid, 0, &rule);
    if (status == HTLR_OK)
        status = htlr_cell_integrals(rule, 1, &(htlr_index){{0}}, entry);
    htlr_cell_rule_destroy(rule);
    return status;
}

static bool has_zero_mean(const htlr_kernel *kernel, const htlr_grid *grid) {
    bool all = htlr_has_convention(kernel);
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++)
        all = all && grid->periodic[axis];
    return all;
}

bool htlr_needs_background(const htlr_kernel *kernel, const htlr_grid *grid) {
    return has_zero_mean(kernel, grid) && !htlr_kernel_averages(kernel);
}

/* A row takes k once at every point of the lattice of cells, so its sum is one more sum over
 * images, with the cell for a box. */
static htlr_status find_background(periodic_rule *r, const htlr_kernel *kernel,
                                   htlr_arena *scratch) {
    const htlr_grid *grid = &r->grid;
    const htlr_region all = htlr_region_of(grid->cells);
    const htlr_near_stencil stencil = kernel->rule ? kernel->rule->stencil : (htlr_near_stencil){0};
    const int planes = r->averaged.planes;
    const double volume = htlr_grid_cell_volume(grid);
    double own[HTLR_MAX_PLANES], others[HTLR_MAX_PLANES];
    htlr_image_request request = {.tolerance = FINEST, .spacing = INFINITY};
    htlr_images lattice;
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
        request.periods[k] = grid->step[axis];
        request.spacing = fmin(request.spacing, 1e-3 * grid->step[axis]);
    }
    request.spans[0] = request.spans[1] = request.spans[2] = request.spacing;
    HTLR_TRY(htlr_images_create(kernel, &request, scratch, &lattice));
    HTLR_TRY(htlr_images_evaluate(&lattice, 1, (double[HTLR_AXES]){0}, others));
    HTLR_TRY(find_own_entry(kernel, grid, own));
    for (int i = 0; i < stencil.count * planes; i++)
        own[i % planes] += stencil.entries[i];
    for (int plane = 0; plane < planes; plane++)
        r->background[plane] = lattice.table.odd[plane] ? 0
                                                        : -(own[plane] / volume + others[plane]) /
                                                              (double)htlr_region_size(&all);
    return HTLR_OK;
}

/* The longest wave has the largest eigenvalue. */
static double lift_of(const htlr_kernel *kernel, const htlr_grid *grid) {
    const htlr_gaussian_form *form = &htlr_builtin_family(kernel->family)->harmonic;
    double longest = 0, volume = 1;
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++) {
        longest = fmax(longest, (double)grid->cells[axis] * grid->step[axis]);
        volume *= (double)grid->cells[axis] * grid->step[axis];
    }
    return form->a == 0 ? 0 : (form->power ? -1 : pow(longest / (2 * M_PI), 2)) / volume;
}

/* A uniform magnetisation along a periodic axis has no field either, where the rule is exact for
 * it. */
static unsigned find_null_components(const htlr_kernel *kernel, const htlr_grid *grid) {
    const bool magnetic = htlr_has_convention(kernel) && htlr_kernel_averages(kernel) &&
                          htlr_builtin_family(kernel->family)->has_delta;
    unsigned components = 0;
    for (int k = 0; k < htlr_kernel_shape(kernel).columns; k++)
        components |= (unsigned)(has_zero_mean(kernel, grid) ||
                                 (magnetic && grid->periodic[HTLR_AXES - grid->dim + k]))
                      << k;
    return components;
}

static htlr_status find_diagonal(periodic_rule *r) {
    const double origin[HTLR_AXES] = {0};
    double others[HTLR_MAX_PLANES];
    HTLR_TRY(find_own_entry(&r->open, &r->grid, r->own));
    HTLR_TRY(sample_entries(&r->hooks, false, 1, origin, origin, others));
    for (int plane = 0; plane < r->averaged.planes; plane++)
        r->own[plane] += others[plane] * htlr_grid_cell_volume(&r->grid);
    return HTLR_OK;
}

htlr_status htlr_attach_images(const htlr_grid *grid, double tolerance, const htlr_kernel *selfless,
                               htlr_arena *arena, htlr_kernel *kernel) {
    const htlr_image_request request = request_for(grid, kernel, tolerance);
    periodic_rule *r = HTLR_TAKE(arena, 1, periodic_rule);
    if (!r)
        return HTLR_ERROR_MEMORY;
    r->grid = *grid;
    r->open = *kernel;
    r->hooks =
        (htlr_rule){.sample = sample_entries,
                    .diagonal = copy_diagonal,
                    .averages = htlr_kernel_averages(kernel),
                    .stencil = kernel->rule ? kernel->rule->stencil : (htlr_near_stencil){0},
                    .sample_points = sample_points,
                    .open = kernel->rule,
                    .null_components = selfless ? 0 : find_null_components(kernel, grid),
                    .lift = has_zero_mean(kernel, grid) && !selfless ? lift_of(kernel, grid) : 0};
    HTLR_TRY(htlr_images_create(kernel, &request, arena, &r->images));
    HTLR_TRY(average_table(r, arena));
    HTLR_TRY(htlr_expansion_shorten(&r->averaged, ROUGH, arena, &r->rough));
    HTLR_TRY(wrap_stencil(r, arena));
    if (htlr_needs_background(kernel, grid)) {
        htlr_arena scratch = {0};
        const htlr_status status = find_background(r, selfless ? selfless : kernel, &scratch);
        htlr_arena_release(&scratch);
        HTLR_TRY(status);
    }
    HTLR_TRY(find_diagonal(r));
    kernel->rule = &r->hooks;
    return HTLR_OK;
}
