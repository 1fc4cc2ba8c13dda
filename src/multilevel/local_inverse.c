#include "multilevel/local_inverse.h"

#include <math.h>
#include <string.h>

#include "tensor/lapack.h"

enum { MAX_MOMENTS = 1 + HTLR_AXES };

void htlr_inverter_allocate(htlr_inverter *inverter, htlr_arena *arena) {
    const int64_t cells = htlr_region_size(&inverter->window);
    const int64_t size = (cells + MAX_MOMENTS) * inverter->reals;
    inverter->sites = HTLR_TAKE(arena, cells, htlr_site);
    inverter->row = HTLR_TAKE(arena, size, double);
    inverter->matrix = HTLR_TAKE(arena, size * size, double);
    inverter->solutions = HTLR_TAKE(arena, size * size, double);
    inverter->pivots = HTLR_TAKE(arena, size, int);
}

/* axes[m] is the axis along which moment m is linear, or -1 for the constant. */
static int list_moments(const htlr_inverter *inverter, int axes[MAX_MOMENTS]) {
    int count = 0;
    for (int axis = -1; axis < HTLR_AXES; axis++)
        if (axis < 0 ? inverter->degree >= 0
                     : inverter->degree >= 1 && inverter->window.upper[axis] > 2)
            axes[count++] = axis;
    return count;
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
static htlr_status assemble(const htlr_inverter *inverter, int moments, const int *axes, int size) {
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
    for (int i = 0; i < cells; i++)
        for (int m = 0; m < moments; m++) {
            double value = scale > 0 ? scale : 1;
            if (axes[m] >= 0)
                value *= ((double)htlr_region_index(&inverter->window, i).at[axes[m]] + 0.5) /
                             (double)inverter->window.upper[axes[m]] -
                         0.5;
            put(inverter, size, i, cells + m, value);
            put(inverter, size, cells + m, i, value);
        }
    return HTLR_OK;
}

/* LAPACK reads the matrix as its transpose, so the solution for a unit vector is a row. */
htlr_status htlr_invert_window(const htlr_inverter *inverter, const htlr_region *tile,
                               double *rows) {
    int axes[MAX_MOMENTS];
    const int reals = inverter->reals, moments = list_moments(inverter, axes);
    const int length = (int)htlr_region_size(&inverter->window) * reals;
    const int size = length + moments * reals, count = (int)htlr_region_size(tile) * reals;
    HTLR_TRY(assemble(inverter, moments, axes, size));
    memset(inverter->solutions, 0, sizeof(double) * count * size);
    for (int64_t r = 0; r < count; r++) {
        const int64_t cell =
            htlr_region_place(&inverter->window, htlr_region_index(tile, r / reals));
        inverter->solutions[r * size + cell * reals + r % reals] = 1;
    }
    const bool regular =
        htlr_divide_rows(size, count, inverter->matrix, inverter->pivots, inverter->solutions);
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
