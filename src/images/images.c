#include "images/images.h"

#include <math.h>

#include "base/numbers.h"
#include "images/shells.h"
#include "images/theta.h"
#include "kernel/builtin.h"

enum { BATCH = 256, PROBES = 64 };

bool htlr_has_convention(const htlr_kernel *kernel) {
    const htlr_gaussian_form *form = &htlr_builtin_family(kernel->family)->harmonic;
    return !kernel->callback && (form->a != 0 || form->b != 0);
}

/* Points at all distances from the spacing to a few times the spans, as [coordinate][point]. */
static void scatter_probes(const htlr_unit_cell *cell, int dim, double spacing, double *points) {
    const double far = 4 * fmax(cell->spans[0], fmax(cell->spans[1], cell->spans[2]));
    for (int i = 0; i < PROBES; i++)
        for (int k = 0; k < dim; k++)
            points[k * PROBES + i] = spacing * pow(far / spacing, (double)i / (PROBES - 1)) *
                                     (0.2 + 0.6 * htlr_random_uniform(k, i)) *
                                     (htlr_random_uniform(k + 3, i) < 0.5 ? -1 : 1);
}

/* A plane may have no parity along an axis, and then the table covers both signs. */
static void compare_mirrored(const double *values, const double *mirrored, int axis,
                             htlr_expansion *table) {
    bool odd[HTLR_MAX_PLANES] = {0}, all = true;
    for (int plane = 0; plane < table->planes; plane++) {
        bool even = true, opposite = true;
        for (int i = plane; i < PROBES * table->planes; i += table->planes) {
            even = even && fabs(values[i] - mirrored[i]) <= 1e-14 * fabs(values[i]);
            opposite = opposite && fabs(values[i] + mirrored[i]) <= 1e-14 * fabs(values[i]);
        }
        odd[plane] = !even;
        all = all && (even || opposite);
    }
    table->axes[axis].mirrored = all;
    for (int plane = 0; all && plane < table->planes; plane++)
        table->odd[plane] |= odd[plane] << axis;
}

static htlr_status find_parities(htlr_images *images, const double *points, const double *values) {
    const htlr_kernel *kernel = &images->kernel;
    double x[3 * PROBES], y[3 * PROBES] = {0}, mirrored[HTLR_MAX_PLANES * PROBES];
    for (int k = 0; k < kernel->dim; k++) {
        for (int i = 0; i < 3 * PROBES; i++)
            x[i] = i / PROBES == k ? -points[i] : points[i];
        HTLR_TRY(htlr_kernel_evaluate(kernel, PROBES, x, y, mirrored));
        compare_mirrored(values, mirrored, HTLR_AXES - kernel->dim + k, &images->table);
    }
    return HTLR_OK;
}

/* About the mean size over the spans of what has these values at the probes. */
static double mean_size(const htlr_images *images, const double *points, const double *values) {
    const int dim = images->kernel.dim;
    double size = 0;
    for (int i = 0; i < PROBES; i++, values += images->table.planes) {
        double share = 1;
        for (int k = 0; k < dim; k++) {
            const double part =
                fabs(points[k * PROBES + i]) / images->cell.spans[HTLR_AXES - dim + k];
            share *= part <= 1 ? part : 0;
        }
        if (share > 0)
            size = fmax(size, share * htlr_entry_norm(htlr_kernel_shape(&images->kernel), values));
    }
    return size;
}

/* The images of a wide kernel that changes sign can all but cancel, and are then summed again. */
static htlr_status sum_decaying(htlr_images *images, const double *points, htlr_accuracy accuracy,
                                htlr_arena *arena) {
    const htlr_images blank = *images;
    const double least = 1e-16 * accuracy.size / accuracy.tolerance;
    double values[HTLR_MAX_PLANES * PROBES];
    for (;;) {
        HTLR_TRY(htlr_sum_by_shells(&images->kernel, &images->cell, accuracy, arena,
                                    images->untabled, &images->table));
        HTLR_TRY(htlr_images_evaluate(images, PROBES, points, values));
        HTLR_TRY(htlr_add_images(&images->kernel, &images->cell, NULL, images->cell.nearest, PROBES,
                                 points, values));
        const double size = fmax(mean_size(images, points, values), least);
        if (!(size < 0.03 * accuracy.size))
            return HTLR_OK;
        accuracy.size = size;
        htlr_arena_drop(arena, images->table.data);
        *images = blank;
    }
}

htlr_status htlr_images_create(const htlr_kernel *kernel, const htlr_image_request *request,
                               htlr_arena *arena, htlr_images *images) {
    *images = (htlr_images){.kernel = *kernel, .table.planes = htlr_kernel_planes(kernel)};
    images->kernel.rule = NULL;
    HTLR_REQUIRE(htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT),
                 "periodic axes need a translation-invariant kernel, one that depends on x - y "
                 "alone; put factors in x or y into the left and right coefficients");
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int k = axis - (HTLR_AXES - kernel->dim);
        images->cell.periods[axis] = k < 0 ? 0 : request->periods[k];
        images->cell.spans[axis] = k < 0 ? 0 : request->spans[k];
        images->untabled[axis] = images->cell.nearest[axis] =
            images->cell.periods[axis] > 0 ? request->nearest[k] : 0;
        images->table.axes[axis] =
            (htlr_expansion_axis){images->cell.spans[axis],  images->cell.periods[axis], 1, 1, true,
                                  {images->cell.spans[axis]}};
    }
    double points[3 * PROBES] = {0}, origins[3 * PROBES] = {0}, values[HTLR_MAX_PLANES * PROBES];
    scatter_probes(&images->cell, kernel->dim, request->spacing, points);
    HTLR_TRY(htlr_kernel_evaluate(&images->kernel, PROBES, points, origins, values));
    HTLR_TRY(find_parities(images, points, values));
    const htlr_accuracy accuracy = {request->tolerance, mean_size(images, points, values)};
    return htlr_has_convention(kernel)
               ? htlr_sum_by_theta(&images->kernel, &images->cell, accuracy, arena, &images->table)
               : sum_decaying(images, points, accuracy, arena);
}

static htlr_status add_image(const htlr_kernel *kernel, const htlr_unit_cell *cell, htlr_index m,
                             int size, int64_t stride, const double *d, double *values) {
    const int dim = kernel->dim, planes = htlr_kernel_planes(kernel);
    const double *periods = cell->periods + HTLR_AXES - dim, *spans = cell->spans + HTLR_AXES - dim;
    double x[3 * BATCH] = {0}, y[3 * BATCH] = {0}, terms[9 * BATCH];
    bool apart[BATCH] = {0};
    for (int k = 0; k < dim; k++)
        for (int i = 0; i < size; i++) {
            x[k * size + i] = d[k * stride + i] + (double)m.at[HTLR_AXES - dim + k] * periods[k];
            apart[i] |= x[k * size + i] != 0;
        }
    for (int i = 0; i < size; i++)
        x[i] = apart[i] ? x[i] : spans[0];
    HTLR_TRY(htlr_kernel_sample(kernel, size, x, y, terms));
    for (int i = 0; i < size; i++)
        for (int plane = 0; apart[i] && plane < planes; plane++)
            values[i * planes + plane] += terms[i * planes + plane];
    return HTLR_OK;
}

htlr_status htlr_add_images(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                            const int64_t *inner, const int64_t *outer, int64_t count,
                            const double *d, double *values) {
    const htlr_region origin = htlr_region_at((htlr_index){{0}});
    const htlr_region all = htlr_region_widen(&origin, outer);
    const htlr_region skipped = inner ? htlr_region_widen(&origin, inner) : (htlr_region){0};
    const int planes = htlr_kernel_planes(kernel), most = (int)htlr_min(BATCH, 9 * BATCH / planes);
    htlr_index m = htlr_region_index(&all, 0);
    do
        for (int64_t first = 0; first < count && !htlr_region_holds(&skipped, m); first += most)
            HTLR_TRY(add_image(kernel, cell, m, (int)htlr_min(most, count - first), count,
                               d + first, values + first * planes));
    while (htlr_region_advance(&all, &m));
    return HTLR_OK;
}

htlr_status htlr_images_evaluate(const htlr_images *images, int64_t count, const double *d,
                                 double *values) {
    HTLR_TRY(htlr_expansion_evaluate(&images->table, images->kernel.dim, count, d, values));
    return htlr_add_images(&images->kernel, &images->cell, images->cell.nearest, images->untabled,
                           count, d, values);
}
