#include "multilevel/survey.h"

#include <float.h>
#include <math.h>

#include "base/numbers.h"
#include "krylov/vectors.h"
#include "parallel/collective.h"

enum { SHELL_SAMPLES = 32, LINE_SAMPLES = 256, SEED = 0x5e1f };

htlr_status htlr_kernel_nearby(const htlr_kernel *kernel, const htlr_grid *grid, double fraction,
                               int64_t count, const double *x, double *y, double *values) {
    const int64_t last = (kernel->dim - 1) * count;
    for (int64_t i = 0; i < last + count; i++)
        y[i] = i < last ? x[i] : nextafter(x[i] + fraction * grid->step[HTLR_AXES - 1], INFINITY);
    return htlr_kernel_evaluate(kernel, count, x, y, values);
}

static htlr_index middle_cell(const htlr_grid *grid) {
    return (htlr_index){{grid->cells[0] / 2, grid->cells[1] / 2, grid->cells[2] / 2}};
}

/* k(x, y), for x in the middle cell and y a `fraction` of a cell from it. */
static htlr_status look_near_middle(const htlr_kernel *kernel, const htlr_grid *grid,
                                    double fraction, double complex *k) {
    double x[3] = {0}, y[3], value[2];
    htlr_cell_centre(grid, middle_cell(grid), x);
    HTLR_TRY(htlr_kernel_nearby(kernel, grid, fraction, 1, x, y, value));
    *k = htlr_load(value, htlr_kernel_reals(kernel), 0);
    return HTLR_OK;
}

htlr_status htlr_middle_entry(const htlr_kernel *kernel, const htlr_grid *grid, double *size) {
    double complex k = 0;
    HTLR_TRY(look_near_middle(kernel, grid, 0.25, &k));
    *size = cabs(k) * htlr_grid_cell_volume(grid);
    return HTLR_OK;
}

static htlr_status look_closely(const htlr_kernel *kernel, const htlr_grid *grid,
                                htlr_survey *survey) {
    const double fractions[] = {HTLR_TOUCHING, 1e-3, 1e-2, 1e-1, 0.25};
    double complex k[5];
    for (int i = 0; i < 5; i++)
        HTLR_TRY(look_near_middle(kernel, grid, fractions[i], &k[i]));
    survey->finite = cabs(k[1] - k[0]) <= 0.01 * fmax(cabs(k[0]), cabs(k[4]));
    /* A cusp makes the ratio of these 0.1, and a parabola 0.01. */
    survey->flat = survey->finite &&
                   cabs(k[2] - k[0]) <= 0.03 * cabs(k[3] - k[0]) + 8 * DBL_EPSILON * cabs(k[0]);
    return HTLR_OK;
}

/* Adds the integral of |k| between two boxes of cells about the middle one. */
static htlr_status add_shell(const htlr_kernel *kernel, const htlr_grid *grid,
                             const htlr_region *inner, const htlr_region *outer, double *row_sum) {
    htlr_region slabs[2 * HTLR_AXES];
    const int count = htlr_region_subtract(outer, inner, slabs);
    for (int s = 0; s < count; s++) {
        const int64_t size = htlr_max(1, htlr_region_size(&slabs[s]));
        double x[3 * SHELL_SAMPLES], y[3 * SHELL_SAMPLES], values[2 * SHELL_SAMPLES];
        for (int i = 0; i < SHELL_SAMPLES; i++) {
            const uint64_t place = htlr_random_bits(SEED, i) % (uint64_t)size;
            const htlr_index cell = htlr_region_index(&slabs[s], (int64_t)place);
            for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
                x[k * SHELL_SAMPLES + i] =
                    htlr_grid_coordinate(grid, axis, (double)middle_cell(grid).at[axis]);
                y[k * SHELL_SAMPLES + i] = htlr_grid_coordinate(grid, axis, (double)cell.at[axis]);
            }
        }
        HTLR_TRY(htlr_kernel_evaluate(kernel, SHELL_SAMPLES, x, y, values));
        for (int i = 0; i < SHELL_SAMPLES; i++)
            *row_sum += cabs(htlr_load(values, htlr_kernel_reals(kernel), i)) * (double)size /
                        SHELL_SAMPLES * htlr_grid_cell_volume(grid);
    }
    return HTLR_OK;
}

static htlr_status add_row(const htlr_kernel *kernel, const htlr_grid *grid, double *row_sum) {
    const htlr_region cells = htlr_region_of(grid->cells);
    htlr_region inner = htlr_region_at(middle_cell(grid));
    for (int64_t margin = 1; htlr_region_size(&inner) < htlr_region_size(&cells); margin *= 2) {
        const htlr_region wide = htlr_region_widen(&inner, (int64_t[]){margin, margin, margin});
        const htlr_region outer = htlr_region_intersect(&wide, &cells);
        HTLR_TRY(add_shell(kernel, grid, &inner, &outer, row_sum));
        inner = outer;
    }
    return HTLR_OK;
}

/* From the changes of sign along an edge of the box. */
static htlr_status measure_waves(const htlr_kernel *kernel, const htlr_grid *grid, int along,
                                 double *wavelength) {
    const double extent = (double)grid->cells[along] * grid->step[along];
    double x[3 * LINE_SAMPLES], y[3 * LINE_SAMPLES], values[2 * LINE_SAMPLES];
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++)
        for (int i = 0; i < LINE_SAMPLES; i++) {
            const double reach = ((double)grid->cells[axis] - 1) * (i + 1) / LINE_SAMPLES;
            x[k * LINE_SAMPLES + i] = htlr_grid_coordinate(grid, axis, 0);
            y[k * LINE_SAMPLES + i] =
                htlr_grid_coordinate(grid, axis, axis == along ? fmax(reach, 0.25) : 0);
        }
    HTLR_TRY(htlr_kernel_evaluate(kernel, LINE_SAMPLES, x, y, values));
    int changes = 0;
    double last = 0, largest = 0;
    for (int i = 0; i < LINE_SAMPLES; i++) {
        const double value = values[i * htlr_kernel_reals(kernel)];
        largest = fmax(largest, fabs(value));
        if (fabs(value) > 1e-4 * largest) {
            changes += last != 0 && (value < 0) != (last < 0);
            last = value;
        }
    }
    if (changes >= 3)
        *wavelength = fmin(*wavelength, 2 * extent / changes);
    return HTLR_OK;
}

static htlr_status survey_kernel(const htlr_operator *op, htlr_survey *survey) {
    const htlr_kernel open = htlr_without_images(&op->kernel), kernel = htlr_pointwise(&open);
    HTLR_TRY(look_closely(&kernel, &op->grid, survey));
    HTLR_TRY(htlr_middle_entry(&kernel, &op->grid, &survey->strength));
    HTLR_TRY(add_row(&kernel, &op->grid, &survey->strength));
    for (int axis = htlr_grid_first_axis(&op->grid); axis < HTLR_AXES; axis++)
        HTLR_TRY(measure_waves(&kernel, &op->grid, axis, &survey->wavelength));
    return HTLR_OK;
}

/* Of a matrix kernel only the strength is found: the mean sum of a row of its numbers'. */
static htlr_status survey_numbers(const htlr_operator *op, htlr_survey *survey) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    for (htlr_kernel_part part = {op->kernel, 0}; part.number < htlr_numbers(shape);
         part.number++) {
        const htlr_kernel kernel = htlr_kernel_of_part(&part);
        double row_sum = 0;
        HTLR_TRY(htlr_middle_entry(&kernel, &op->grid, &row_sum));
        HTLR_TRY(add_row(&kernel, &op->grid, &row_sum));
        survey->strength += row_sum / shape.rows;
    }
    return HTLR_OK;
}

/* Collective. Two steps of the power method, from noise with a mean. */
static htlr_status measure_cloud(htlr_operator *op, double *x, double *y, double *strength) {
    const int64_t size = op->unknowns->local_size;
    const int channels = htlr_inputs(htlr_kernel_shape(&op->kernel));
    const htlr_space space = {&op->placement, 1, size * channels};
    for (int64_t i = 0, index = 0; i < size; i++) {
        op->unknowns->indices(op->unknowns, i, 1, &index);
        for (int c = 0; c < channels; c++)
            y[c * size + i] = htlr_random_uniform(SEED, index * channels + c);
    }
    HTLR_TRY(htlr_norm(&space, y, strength));
    for (int step = 0; step < 2 && isnormal(*strength); step++) {
        htlr_combine(&space, 1 / *strength, y, 0, NULL, x);
        HTLR_TRY(htlr_cloud_apply(
            op->cloud, &(htlr_product){.channels = channels, .alpha = 1, .x = x, .y = y}));
        HTLR_TRY(htlr_norm(&space, y, strength));
    }
    return HTLR_OK;
}

static htlr_status survey_cloud(htlr_operator *op, htlr_survey *survey) {
    const int64_t size = op->unknowns->local_size,
                  length = size * htlr_inputs(htlr_kernel_shape(&op->kernel));
    const bool bare = !htlr_kernel_is(&op->kernel, HTLR_KERNEL_FINITE) &&
                      (op->rule.has_self ? op->rule.self[0] == 0 && op->rule.self[1] == 0
                                         : !op->unknowns->have_extent);
    for (int64_t i = 0; i < size && bare && !survey->hollow; i++)
        survey->hollow = htlr_field_size(&op->fields[HTLR_DIAG], i) == 0;
    htlr_arena arena = {0};
    double *x = HTLR_TAKE(&arena, 2 * length, double);
    htlr_status status = htlr_agree(op->placement.comm, x ? HTLR_OK : HTLR_ERROR_MEMORY);
    if (status == HTLR_OK)
        status = measure_cloud(op, x, x + length, &survey->strength);
    htlr_arena_release(&arena);
    return status;
}

/* Of the magnitudes on this rank. */
typedef struct spread {
    double least, most;
} spread;

static spread spread_of(const htlr_field *field, int64_t size) {
    spread s = {INFINITY, 0};
    for (int64_t i = 0; i < (field->values ? size : 1); i++) {
        const double magnitude = htlr_field_size(field, i);
        s = (spread){magnitude < s.least ? magnitude : s.least,
                     magnitude > s.most ? magnitude : s.most};
    }
    return s;
}

/* This rank's part of the mean square of field / most, which cannot overflow. */
static double mean_square(const htlr_operator *op, htlr_coefficient which, double most) {
    const htlr_field *field = &op->fields[which];
    const int64_t size = op->unknowns->local_size;
    double sum = 0;
    for (int64_t i = 0; i < (field->values ? size : 1) && most > 0; i++) {
        const double value = htlr_field_size(field, i) / most;
        sum += value * value;
    }
    return sum * (field->values ? 1 : (double)size) / (double)op->unknowns->global_size;
}

/* x y z, where x y or y z alone may be out of range. */
static double product_of(double x, double y, double z) {
    int exponents[3] = {0};
    const double fraction = frexp(x, exponents) * frexp(y, exponents + 1) * frexp(z, exponents + 2);
    return ldexp(fraction, exponents[0] + exponents[1] + exponents[2]);
}

htlr_status htlr_survey_operator(htlr_operator *op, htlr_survey *survey) {
    enum { ROW_SUM, MINUS_LEAST_A, A, B, C, WAVELENGTH, FINITE, FLAT, HOLLOW, COUNT };
    MPI_Comm comm = op->placement.comm;
    const int64_t size = op->unknowns->local_size;
    *survey = (htlr_survey){.wavelength = INFINITY};
    const htlr_status status =
        op->scattered
            ? survey_cloud(op, survey)
            : (htlr_kernel_is_matrix(&op->kernel) ? survey_numbers : survey_kernel)(op, survey);
    const spread a = spread_of(&op->fields[HTLR_DIAG], size);
    double most[COUNT] = {[ROW_SUM] = survey->strength,
                          [MINUS_LEAST_A] = -a.least,
                          [A] = a.most,
                          [B] = spread_of(&op->fields[HTLR_LEFT], size).most,
                          [C] = spread_of(&op->fields[HTLR_RIGHT], size).most,
                          [WAVELENGTH] = survey->wavelength,
                          [FINITE] = survey->finite,
                          [FLAT] = survey->flat,
                          [HOLLOW] = survey->hollow};
    HTLR_TRY(htlr_reduce(comm, status, most, COUNT, MPI_MAX));
    double means[] = {mean_square(op, HTLR_LEFT, most[B]), mean_square(op, HTLR_RIGHT, most[C])};
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, means, 2, MPI_SUM));
    *survey = (htlr_survey){
        .strength = product_of(most[ROW_SUM] * sqrt(means[0] * means[1]), most[B], most[C]),
        .least_diagonal = -most[MINUS_LEAST_A],
        .most_diagonal = most[A],
        .wavelength = most[WAVELENGTH],
        .finite = most[FINITE] != 0,
        .flat = most[FLAT] != 0,
        .hollow = most[HOLLOW] != 0,
        .lift = op->kernel.rule && most[A] == 0 ? op->kernel.rule->lift : 0};
    return HTLR_OK;
}
