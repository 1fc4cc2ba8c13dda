#include "multilevel/window_matrix.h"

#include <math.h>

#include "parallel/collective.h"

static htlr_status fetch_integrals(const htlr_window_matrices *m, htlr_redistribution *halo,
                                   double *own) {
    htlr_unknowns *unknowns = m->op->unknowns;
    HTLR_TRY(
        htlr_agree(m->op->placement.comm, unknowns->self_integrals(unknowns, &m->op->kernel, 0,
                                                                   unknowns->local_size, own)));
    for (int64_t i = unknowns->local_size - 1; i >= 0; i--)
        htlr_store(own, m->reals, i, htlr_load(own, htlr_kernel_reals(&m->op->kernel), i));
    return htlr_redistribution_fetch(halo, 1, own, m->couplings);
}

/* Turns K_ii into the coupling. */
static void scale_cell(const htlr_window_matrices *m, bool symmetric, int64_t i) {
    const double complex integral = htlr_load(m->couplings, m->reals, i);
    const double complex b = htlr_load(m->fields[HTLR_LEFT], m->reals, i);
    const double complex c = htlr_load(m->fields[HTLR_RIGHT], m->reals, i);
    const double complex coupling = htlr_times(htlr_times(b, integral), c);
    const double root = sqrt(cabs(symmetric ? coupling : integral));
    const double complex left = symmetric ? root : b * root, right = symmetric ? root : c * root;
    htlr_store(m->couplings, m->reals, i, coupling);
    if (isnormal(cabs(coupling)) && isnormal(cabs(left)) && isnormal(cabs(right)) &&
        cabs(htlr_load(m->fields[HTLR_DIAG], m->reals, i)) <= cabs(coupling)) {
        htlr_store(m->over_left, m->reals, i, 1 / left);
        htlr_store(m->over_right, m->reals, i, 1 / right);
    }
}

htlr_status htlr_window_matrices_fetch(htlr_window_matrices *matrices, htlr_redistribution *halo,
                                       bool symmetric, htlr_arena *arena) {
    htlr_window_matrices *m = matrices;
    const int64_t size = m->op->unknowns->local_size, cells = htlr_region_size(&m->windows->hull);
    double *own = HTLR_TAKE(arena, size * m->reals, double);
    m->couplings = HTLR_TAKE(arena, cells * m->reals, double);
    for (int which = 0; which < 3; which++)
        m->fields[which] = HTLR_TAKE(arena, cells * m->reals, double);
    HTLR_TRY(htlr_agree(m->op->placement.comm, arena->status));
    HTLR_TRY(fetch_integrals(m, halo, own));
    for (int which = 0; which < 3; which++) {
        for (int64_t i = 0; i < size; i++)
            htlr_store(own, m->reals, i, htlr_field_at(&m->op->fields[which], i));
        HTLR_TRY(htlr_redistribution_fetch(halo, 1, own, m->fields[which]));
    }
    htlr_arena_drop(arena, own);
    for (int64_t i = 0; i < cells; i++)
        scale_cell(m, symmetric, i);
    return HTLR_OK;
}

/* Of the window's cells in the hull. Returns their count. */
static int list_places(const htlr_windows *windows, htlr_index corner,
                       int64_t places[HTLR_MAX_WINDOW]) {
    const int64_t *sides = windows->window.upper;
    int count = 0;
    for (int64_t i = 0; i < sides[0]; i++)
        for (int64_t j = 0; j < sides[1]; j++) {
            const htlr_index start = {{corner.at[0] + i, corner.at[1] + j, corner.at[2]}};
            const int64_t first = htlr_region_place(&windows->hull, start);
            for (int64_t k = 0; k < sides[2]; k++)
                places[count++] = first + k;
        }
    return count;
}

bool htlr_window_scales(const htlr_window_matrices *matrices, htlr_index corner) {
    int64_t places[HTLR_MAX_WINDOW];
    for (int i = list_places(matrices->windows, corner, places) - 1; i >= 0; i--)
        if (htlr_load(matrices->over_left, matrices->reals, places[i]) == 0)
            return false;
    return true;
}

void htlr_place_window(const htlr_grid *grid, const htlr_region *window, htlr_index corner,
                       htlr_site model, htlr_site *sites) {
    for (int64_t i = 0; i < htlr_region_size(window); i++) {
        sites[i] = model;
        sites[i].index = i;
        htlr_cell_centre(grid, htlr_moved(corner, htlr_region_index(window, i)), sites[i].point);
    }
}

/* The array's entry at `place`, times the scalings that are not NULL. */
static double complex entry_at(const htlr_window_matrices *m, const double *array,
                               const double *left, const double *right, int64_t place) {
    double complex value = htlr_load(array, m->reals, place);
    value = left ? htlr_times(value, htlr_load(left, m->reals, place)) : value;
    return right ? htlr_times(value, htlr_load(right, m->reals, place)) : value;
}

void htlr_window_sites(const htlr_window_matrices *matrices, htlr_index corner, bool scaled,
                       htlr_site *sites) {
    const htlr_window_matrices *m = matrices;
    const double *left = scaled ? m->over_left : NULL, *right = scaled ? m->over_right : NULL;
    const double volume = htlr_grid_cell_volume(&m->op->grid);
    int64_t places[HTLR_MAX_WINDOW];
    htlr_place_window(&m->op->grid, &m->windows->window, corner, (htlr_site){0}, sites);
    for (int i = list_places(m->windows, corner, places) - 1; i >= 0; i--) {
        sites[i].diagonal = entry_at(m, m->fields[HTLR_DIAG], left, right, places[i]) +
                            entry_at(m, m->couplings, left, right, places[i]);
        sites[i].left = entry_at(m, m->fields[HTLR_LEFT], left, NULL, places[i]);
        sites[i].right = entry_at(m, m->fields[HTLR_RIGHT], NULL, right, places[i]) * volume;
    }
}

void htlr_window_diagonal(const htlr_window_matrices *matrices, htlr_index corner, bool scaled,
                          double *parts) {
    const htlr_window_matrices *m = matrices;
    const double *left = scaled ? m->over_left : NULL, *right = scaled ? m->over_right : NULL;
    int64_t places[HTLR_MAX_WINDOW];
    const int count = list_places(m->windows, corner, places);
    for (int i = 0; i < count; i++) {
        htlr_store(parts, m->reals, i, entry_at(m, m->fields[HTLR_DIAG], left, right, places[i]));
        htlr_store(parts, m->reals, count + i, entry_at(m, m->couplings, left, right, places[i]));
    }
}
