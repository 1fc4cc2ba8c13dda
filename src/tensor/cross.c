#include "tensor/cross.h"

#include <math.h>

#include "tensor/lapack.h"

/* The line after the last factor is scratch. */
int64_t htlr_lay_out_crossing(htlr_crossing *c, double *space) {
    const int64_t first = (c->most + 1) * c->lengths[0] + HTLR_SLACK,
                  second = (c->most + 1) * c->lengths[1] + HTLR_SLACK;
    if (space) {
        c->factors[0] = space;
        c->factors[1] = space + first;
        c->coefficients = c->factors[1] + second;
        c->residuals = c->coefficients + c->most;
        c->places[0] = (int64_t *)(c->residuals + c->watched);
        c->places[1] = c->places[0] + c->watched;
    }
    return first + second + c->most + 3 * c->watched;
}

static int64_t largest_of(int64_t count, const double *values, double *energy) {
    double largest = 0;
    int64_t place = 0;
    *energy = 0;
    for (int64_t i = 0; i < count; i++) {
        *energy += values[i] * values[i];
        place = fabs(values[i]) > largest ? i : place;
        largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
    }
    return place;
}

/* The residual's line through `place`, as the next factor. */
static htlr_status take_line(htlr_crossing *c, int end, int64_t place) {
    const int64_t length = c->lengths[end];
    double *line = c->factors[end] + c->rank * length, *known = line + length;
    HTLR_TRY(c->line(c->context, end, place, line));
    if (!c->rank)
        return HTLR_OK;
    for (int64_t k = 0; k < c->rank; k++)
        c->coefficients[k] = c->factors[!end][k * c->lengths[!end] + place];
    c->simd->contract(c->coefficients, c->rank, 1, c->factors[end], (int)length, known);
    htlr_add_multiple(length, -1, known, line);
    return HTLR_OK;
}

htlr_status htlr_add_crosses(htlr_crossing *c, double allowed, bool *done) {
    enum { LAST_CROSS = 10 }; /* may have this many times the energy allowed */

    const double entries = (double)c->lengths[0] * (double)c->lengths[1];
    double last = 0, watched = 0, energies[2];
    for (*done = false; c->rank < c->most; c->rank++) {
        const int64_t worst = largest_of(c->watched, c->residuals, &watched);
        *done = watched <= allowed * (double)c->watched && last <= LAST_CROSS * allowed * entries;
        if (*done)
            return HTLR_OK;
        double *column = c->factors[0] + c->rank * c->lengths[0],
               *row = c->factors[1] + c->rank * c->lengths[1];
        HTLR_TRY(take_line(c, 1, c->places[0][worst]));
        const int64_t pivot = largest_of(c->lengths[1], row, &energies[1]);
        const double value = row[pivot];
        *done = value == 0;
        if (*done)
            return HTLR_OK;
        HTLR_TRY(take_line(c, 0, pivot));
        for (int64_t i = 0; i < c->lengths[0]; i++)
            column[i] /= value;
        largest_of(c->lengths[0], column, &energies[0]);
        last = energies[0] * energies[1];
        for (int64_t i = 0; i < c->watched; i++)
            c->residuals[i] -= column[c->places[0][i]] * row[c->places[1][i]];
    }
    return HTLR_OK;
}
