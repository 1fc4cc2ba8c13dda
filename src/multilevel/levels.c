#include "multilevel/levels.h"

#include <math.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "multilevel/inverses.h"
#include "multilevel/local_inverse.h"
#include "parallel/collective.h"

/* The last grid has at most SMALL cells, or LARGEST_DENSE
 * where a smaller one would not resolve the kernel's waves. */
enum { SMALL = 600, LARGEST_DENSE = 4096, CELLS_IN_A_WAVE = 5, CHUNK = 256 };

static htlr_status take_values(htlr_operator *op, int reals, htlr_field *field) {
    double *values = HTLR_TAKE(&op->arena, op->unknowns->local_size * reals, double);
    *field = (htlr_field){.reals = reals, .values = values};
    return htlr_agree(op->placement.comm, values ? HTLR_OK : HTLR_ERROR_MEMORY);
}

/* ---- The first level ---- */

/* Whether a / (b c) is the same number everywhere. */
static htlr_status find_ratio(const htlr_operator *op, bool *constant, double complex *ratio) {
    double most[] = {-INFINITY, -INFINITY, -INFINITY, -INFINITY};
    for (int64_t i = 0; i < op->unknowns->local_size; i++) {
        const double complex a = htlr_field_at(&op->fields[HTLR_DIAG], i);
        const double complex product = htlr_times(htlr_field_at(&op->fields[HTLR_LEFT], i),
                                                  htlr_field_at(&op->fields[HTLR_RIGHT], i));
        const double complex value = product == 0 ? INFINITY : (a == 0 ? 0 : a / product);
        const double ends[] = {creal(value), -creal(value), cimag(value), -cimag(value)};
        for (int end = 0; end < 4; end++)
            most[end] = ends[end] > most[end] ? ends[end] : most[end];
    }
    HTLR_TRY(htlr_reduce(op->placement.comm, HTLR_OK, most, 4, MPI_MAX));
    *ratio = CMPLX(most[0], most[2]);
    *constant =
        isfinite(cabs(*ratio)) && most[0] + most[1] + most[2] + most[3] <= 1e-12 * cabs(*ratio);
    return HTLR_OK;
}

/* Fields that vary are as real or complex as the levels, so that one restriction serves them and
 * the vectors. */
static htlr_status copy_field(htlr_operator *op, int which, int reals, htlr_operator *top) {
    const htlr_field *given = &op->fields[which];
    htlr_field *field = &top->fields[which];
    *field = *given;
    if (!given->values)
        return HTLR_OK;
    HTLR_TRY(take_values(top, reals, field));
    HTLR_TRY(htlr_move_vector(op, true, given->reals, given->values, field->values));
    for (int64_t i = top->unknowns->local_size - 1; i >= 0 && reals > given->reals; i--)
        htlr_store(field->values, 2, i, field->values[i]);
    return HTLR_OK;
}

htlr_status htlr_levels_begin(htlr_operator *op, htlr_levels *levels) {
    htlr_grid_level *top = &levels->grids[levels->count++];
    levels->reals = htlr_scalar_reals(htlr_operator_scalar(op));
    HTLR_TRY(htlr_operator_create_alias(op, &top->op));

    double complex ratio = 0;
    if (op->fields[HTLR_DIAG].values || op->fields[HTLR_LEFT].values ||
        op->fields[HTLR_RIGHT].values)
        HTLR_TRY(find_ratio(op, &levels->unscaled, &ratio));
    for (int which = 0; which < 3; which++)
        if (levels->unscaled)
            top->op.fields[which] =
                (htlr_field){.reals = levels->reals, .constant = which == HTLR_DIAG ? ratio : 1};
        else
            HTLR_TRY(copy_field(op, which, levels->reals, &top->op));
    return HTLR_OK;
}

/* ---- Coarser levels ---- */

/* Axes whose cells are longer than `side` already are left as they are. */
static htlr_grid with_cells_of(const htlr_grid *fine, double side) {
    htlr_grid grid = *fine;
    for (int axis = htlr_grid_first_axis(fine); axis < HTLR_AXES; axis++) {
        const double extent = (double)fine->cells[axis] * fine->step[axis];
        grid.cells[axis] = htlr_min(fine->cells[axis], (int64_t)ceil(extent / side * (1 - 1e-12)));
        grid.step[axis] = extent / (double)grid.cells[axis];
    }
    return grid;
}

/* Returns whether it is the last. */
static bool choose_coarser(const htlr_grid *fine, double wavelength, htlr_grid *coarse) {
    double finest = INFINITY;
    for (int axis = htlr_grid_first_axis(fine); axis < HTLR_AXES; axis++)
        finest = fine->cells[axis] > 1 ? fmin(finest, fine->step[axis]) : finest;
    const double side = HTLR_COARSENING * finest, resolving = wavelength / CELLS_IN_A_WAVE;
    *coarse = with_cells_of(fine, fmin(side, resolving));
    if (resolving <= 1.25 * side && htlr_grid_size(coarse) <= LARGEST_DENSE)
        return true;
    *coarse = with_cells_of(fine, side);
    return htlr_grid_size(coarse) <= SMALL;
}

/* A smoother magnifies the error of K by about the condition number. For a singular kernel that is
 * at most the square of the cells along a side. An invariant K costs little, and keeps well clear
 * of that. A general one is dear, and takes no more iterations for going up to it. */
static htlr_method choose_method(const htlr_operator *top, const htlr_grid *grid, bool finite,
                                 int64_t memory_bytes) {
    const double side = (double)htlr_longest(grid->cells);
    htlr_method method = top->method;
    const bool invariant = htlr_kernel_is(&top->kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    const double loosest =
        invariant ? fmin(1e-4, 0.01 / (side * side)) : fmin(1e-3, 1 / (side * side));
    if (method.tolerance > 0 && !finite)
        method.tolerance = fmax(method.tolerance, loosest);
    method.memory_limit = memory_bytes;
    return method;
}

/* Exact cell integrals would take thousands of kernel values each. The windows of a singular kernel
 * are well conditioned. Those of a finite one need the diagonal as closely as K has it. */
static htlr_status loosen_diagonal(htlr_operator *op, double tolerance, bool finite) {
    const htlr_kernel kernel = htlr_pointwise(&op->kernel);
    double size = 0;
    const htlr_status status = htlr_middle_entry(&kernel, &op->grid, &size);
    HTLR_TRY(htlr_reduce(op->placement.comm, status, &size, 1, MPI_MAX));
    op->unknowns->allowance = (finite ? 0.1 * tolerance : 1e-4) * size;
    return HTLR_OK;
}

/* With point values off the diagonal, the cell's mean on it falls short of k(x, x), which acts as a
 * negative a. On a coarse grid that would make a definite operator indefinite. So the diagonal is
 * raised to the point value, unless the kernel is much narrower than a cell. */
static htlr_status find_lifts(htlr_operator *op, int64_t first, int count, double complex *lifts) {
    const int reals = htlr_kernel_reals(&op->kernel);
    double x[3 * CHUNK], y[3 * CHUNK], peaks[2 * CHUNK], integrals[2 * CHUNK];
    op->unknowns->points(op->unknowns, first, count, x);
    HTLR_TRY(htlr_kernel_nearby(&op->kernel, &op->grid, HTLR_TOUCHING, count, x, y, peaks));
    HTLR_TRY(op->unknowns->self_integrals(op->unknowns, &op->kernel, first, count, integrals));
    for (int i = 0; i < count; i++) {
        const double complex peak = htlr_load(peaks, reals, i) * htlr_grid_cell_volume(&op->grid);
        const double complex integral = htlr_load(integrals, reals, i);
        const double breadth = peak != 0 ? cabs(integral / peak) : 1;
        lifts[i] = fmax(0, fmin(1, (breadth - 0.3) / 0.4)) * (peak - integral) *
                   htlr_field_at(&op->fields[HTLR_LEFT], first + i) *
                   htlr_field_at(&op->fields[HTLR_RIGHT], first + i);
    }
    return HTLR_OK;
}

static htlr_status lift_diagonal(htlr_operator *op, int reals) {
    const int64_t size = op->unknowns->local_size;
    htlr_field *a = &op->fields[HTLR_DIAG];
    const htlr_field former = *a;
    double complex lifts[CHUNK] = {0};
    htlr_status status = HTLR_OK;
    if (htlr_windows_are_alike(op)) {
        /* Ranks with no cell never read the constant. */
        status = size ? find_lifts(op, 0, 1, lifts) : HTLR_OK;
        *a = (htlr_field){.reals = reals, .constant = former.constant + lifts[0]};
        return htlr_agree(op->placement.comm, status);
    }
    HTLR_TRY(take_values(op, reals, a));
    for (int64_t first = 0; first < size && status == HTLR_OK; first += CHUNK) {
        const int count = (int)htlr_min(CHUNK, size - first);
        status = find_lifts(op, first, count, lifts);
        for (int i = 0; i < count; i++)
            htlr_store(a->values, reals, first + i, htlr_field_at(&former, first + i) + lifts[i]);
    }
    return htlr_agree(op->placement.comm, status);
}

static htlr_status restrict_fields(const htlr_grid_level *fine, int reals, htlr_operator *coarse) {
    for (int which = 0; which < 3; which++) {
        const htlr_field *field = &fine->op.fields[which];
        coarse->fields[which] = *field;
        if (!field->values)
            continue;
        HTLR_TRY(take_values(coarse, reals, &coarse->fields[which]));
        HTLR_TRY(
            htlr_restriction_down(fine->to_coarser, field->values, coarse->fields[which].values));
    }
    return HTLR_OK;
}

htlr_status htlr_levels_coarsen(const htlr_survey *survey, int64_t *memory_bytes,
                                htlr_levels *levels) {
    for (bool last = htlr_grid_size(&levels->grids->op.grid) <= SMALL; !last;) {
        htlr_grid_level *fine = &levels->grids[levels->count - 1], *coarse = fine + 1;
        htlr_operator *op = &coarse->op;
        htlr_grid grid;
        last = choose_coarser(&fine->op.grid, survey->wavelength, &grid);
        const htlr_method method =
            choose_method(&levels->grids->op, &grid, survey->finite, *memory_bytes);
        levels->count++;
        HTLR_TRY(htlr_operator_create_coarse(&fine->op, &grid, last ? NULL : &method, op));
        if (!last)
            *memory_bytes = op->memory_bytes;
        HTLR_TRY(htlr_restriction_create(&op->placement, &fine->op.partition, &op->partition,
                                         levels->reals, &fine->to_coarser));
        HTLR_TRY(restrict_fields(fine, levels->reals, op));
    }
    for (int level = 0; level < levels->count && levels->count > 1; level++)
        HTLR_TRY(loosen_diagonal(&levels->grids[level].op, levels->grids->op.method.tolerance,
                                 survey->finite));
    for (int level = 1; level < levels->count && survey->finite; level++)
        HTLR_TRY(lift_diagonal(&levels->grids[level].op, levels->reals));
    return HTLR_OK;
}

void htlr_levels_release(htlr_levels *levels) {
    for (int level = 0; level < levels->count; level++) {
        htlr_restriction_destroy(levels->grids[level].to_coarser);
        htlr_operator_release(&levels->grids[level].op);
    }
    levels->count = 0;
}
