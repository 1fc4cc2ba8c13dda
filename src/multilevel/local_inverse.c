#include "multilevel/local_inverse.h"

#include <math.h>
#include <string.h>

#include "tensor/lapack.h"

/* The polynomials Q. */
typedef struct moments {
    htlr_region slices; /* each has its own; they are told apart along the long axes */
    int count, per_slice;
    int axes[1 + HTLR_AXES]; /* along which each is linear, or -1 for the constant */
} moments;

bool htlr_is_long_axis(const htlr_operator *op, int axis) {
    double finest = INFINITY;
    for (int other = 0; other < HTLR_AXES; other++)
        finest = op->grid.cells[other] > 1 ? fmin(finest, op->grid.step[other]) : finest;
    return htlr_kernel_averages(&op->kernel) && op->grid.cells[axis] > 1 &&
           op->grid.step[axis] >= HTLR_COARSENING * finest;
}

static moments list_moments(const htlr_inverter *inverter) {
    moments q = {.per_slice = inverter->degree >= 0, .axes = {-1}};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        q.slices.upper[axis] =
            htlr_is_long_axis(inverter->op, axis) ? inverter->window.upper[axis] : 1;
        if (inverter->degree >= 1 && inverter->window.upper[axis] > 2 * q.slices.upper[axis])
            q.axes[q.per_slice++] = axis;
    }
    q.count = q.per_slice * (int)htlr_region_size(&q.slices);
    return q;
}

void htlr_inverter_allocate(htlr_inverter *inverter, htlr_arena *arena) {
    const int64_t cells = htlr_region_size(&inverter->window);
    const int64_t size = (cells + list_moments(inverter).count) * inverter->reals;
    inverter->sites = HTLR_TAKE(arena, cells, htlr_site);
    inverter->row = HTLR_TAKE(arena, size, double);
    inverter->matrix = HTLR_TAKE(arena, size * size, double);
    inverter->solutions = HTLR_TAKE(arena, size * size, double);
    inverter->pivots = HTLR_TAKE(arena, size, int);
}

static void put(const htlr_inverter *inverter, int64_t size, int i, int j, double complex value) {
    double *block = inverter->matrix + (i * size + j) * inverter->reals;
    block[0] = creal(value);
    if (inverter->reals == 2) {
        block[1] = -cimag(value);
        block[size] = cimag(value);
        block[size + 1] = creal(value);
    }
}

/* The bordered matrix, in C order. Q is scaled to A, for the pivoting's sake. */
static htlr_status assemble(const htlr_inverter *inverter, const moments *q, int size) {
    const int cells = (int)htlr_region_size(&inverter->window);
    double scale = 0;
    memset(inverter->matrix, 0, sizeof(double) * size * size);
    for (int j = 0; j < cells; j++) {
        HTLR_TRY(htlr_exact_entries(inverter->op, cells, inverter->sites, inverter->sites + j, 0,
                                    inverter->reals, inverter->row));
        for (int i = 0; i < cells; i++)
            put(inverter, size, i, j, htlr_load(inverter->row, inverter->reals, i));
        scale = fmax(scale, cabs(inverter->sites[j].diagonal));
    }
    for (int i = 0; i < cells; i++) {
        const htlr_index cell = htlr_region_index(&inverter->window, i);
        htlr_index slice;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            slice.at[axis] = cell.at[axis] % q->slices.upper[axis];
        const int first = cells + (int)htlr_region_place(&q->slices, slice) * q->per_slice;
        for (int m = 0; m < q->per_slice; m++) {
            const int axis = q->axes[m];
            double value = scale > 0 ? scale : 1;
            if (axis >= 0)
                value *= ((double)cell.at[axis] + 0.5) / (double)inverter->window.upper[axis] - 0.5;
            put(inverter, size, i, first + m, value);
            put(inverter, size, first + m, i, value);
        }
    }
    return HTLR_OK;
}

/* LAPACK reads the matrix as its transpose, so the solution for a unit vector is a row. */
htlr_status htlr_invert_window(const htlr_inverter *inverter, const htlr_region *tile,
                               double *rows) {
    const moments q = list_moments(inverter);
    const int reals = inverter->reals;
    const int length = (int)htlr_region_size(&inverter->window) * reals;
    const int size = length + q.count * reals, count = (int)htlr_region_size(tile) * reals;
    HTLR_TRY(assemble(inverter, &q, size));
    memset(inverter->solutions, 0, sizeof(double) * count * size);
    for (int64_t r = 0; r < count; r++) {
        const int64_t cell =
            htlr_region_place(&inverter->window, htlr_region_index(tile, r / reals));
        inverter->solutions[r * size + cell * reals + r % reals] = 1;
    }
    const bool regular = htlr_divide_both(1, size, count, inverter->matrix, inverter->pivots,
                                          inverter->solutions, NULL);
    for (int64_t r = 0; r < count; r++)
        memcpy(rows + r * length, inverter->solutions + r * size, length * sizeof *rows);
    return regular ? HTLR_OK
                   : HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                               "the operator is singular on a box of cells, so it has no "
                               "multilevel preconditioner");
}

void htlr_gather_rows(const htlr_region *window, const htlr_region *tile, int reals,
                      const double *inverse, double *rows) {
    const int64_t per_cell = htlr_region_size(window) * reals * reals;
    for (int64_t i = 0; i < htlr_region_size(tile); i++)
        memcpy(rows + i * per_cell,
               inverse + htlr_region_place(window, htlr_region_index(tile, i)) * per_cell,
               per_cell * sizeof *rows);
}
