/* A cell is a set of signed convex polygons: in 2D the triangles that tile it, in 3D those that
 * bound it. A sweep cuts them into slabs along one axis, and each slab along the next.
 *
 * In 2D an overlap is the area of what is left. In 3D the divergence theorem gives it from the
 * boundary alone: within a column of the grid, the volume below the height t is
 *
 *     the sum over the facets' pieces below t of the integral of (z - t) dx dy,
 *
 * and the cuts, which are vertical or at z = t, add nothing. */
#include "mesh/overlap.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"

/* Six cuts leave a triangle with nine vertices at most. */
enum { MAX_VERTICES = 12 };

/* In grid cells. A sliver thinner than this stays with its neighbour, so that a side on a grid line
 * gives no overlap beyond it. */
static const double sliver = 1e-12;

typedef struct polygon {
    int count;
    htlr_point vertex[MAX_VERTICES];
} polygon;

/* Coordinates count grid cells from reach.lower. */
typedef struct sweep {
    int dim;
    htlr_region reach;
    const htlr_region *window;
    double orientation, noise;
    htlr_index at;
    htlr_overlap_fn visit;
    void *context;
} sweep;

/* The slabs first <= i < end, out of `slabs`, that meet the interval from lower to upper. */
static void slabs_between(double lower, double upper, int64_t slabs, int64_t *first, int64_t *end) {
    const int64_t below = (int64_t)(upper - sliver);
    *first = htlr_min(htlr_max((int64_t)(lower + sliver), 0), slabs - 1);
    *end = htlr_min(htlr_max(below + 1, *first + 1), slabs);
}

static void widen(const htlr_point *points, int count, int k, double *lower, double *upper) {
    for (int v = 0; v < count; v++) {
        *lower = points[v].at[k] < *lower ? points[v].at[k] : *lower;
        *upper = points[v].at[k] > *upper ? points[v].at[k] : *upper;
    }
}

htlr_region htlr_overlap_reach(const htlr_grid *grid, const htlr_mesh_cell *cell) {
    htlr_region reach = {.upper = {1, 1, 1}};
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
        double lower = INFINITY, upper = -INFINITY;
        widen(cell->corner, cell->corners, k, &lower, &upper);
        slabs_between((lower - grid->origin[axis]) / grid->step[axis],
                      (upper - grid->origin[axis]) / grid->step[axis], grid->cells[axis],
                      &reach.lower[axis], &reach.upper[axis]);
    }
    return reach;
}

static void append(polygon *to, htlr_point vertex) {
    if (to->count < MAX_VERTICES)
        to->vertex[to->count++] = vertex;
}

/* Moves the part of `rest` below the plane into `below`. A polygon in the plane counts as below. */
static void cut(polygon *rest, int k, double plane, polygon *below) {
    const polygon whole = *rest;
    double lower = INFINITY, upper = -INFINITY;
    widen(whole.vertex, whole.count, k, &lower, &upper);
    if (upper <= plane) {
        *below = whole;
        rest->count = 0;
        return;
    }
    below->count = 0;
    if (lower >= plane)
        return;
    rest->count = 0;
    for (int v = 0, before = whole.count - 1; v < whole.count; before = v++) {
        const htlr_point from = whole.vertex[before], to = whole.vertex[v];
        const double was = from.at[k] - plane, is = to.at[k] - plane;
        if ((was < 0 && is > 0) || (was > 0 && is < 0)) {
            htlr_point crossing =
                htlr_point_step(from, was / (was - is), htlr_point_minus(to, from));
            crossing.at[k] = plane;
            append(below, crossing);
            append(rest, crossing);
        }
        if (is <= 0)
            append(below, to);
        if (is >= 0)
            append(rest, to);
    }
}

/* Adds the signed area of the projection on the first two coordinates, and the integral of
 * z - top over it. */
static void integrate(const polygon *piece, double top, double *area, double *moment) {
    for (int v = 2; v < piece->count; v++) {
        const htlr_point a = piece->vertex[0], b = piece->vertex[v - 1], c = piece->vertex[v];
        const double part = htlr_point_turn(htlr_point_minus(b, a), htlr_point_minus(c, a)) / 2;
        *area += part;
        *moment += part * ((a.at[2] - top) + (b.at[2] - top) + (c.at[2] - top)) * (1.0 / 3);
    }
}

/* Consumes the polygons. */
static void sweep_along(sweep *s, int k, polygon *polygons, int count) {
    const int axis = k + HTLR_AXES - s->dim;
    const int64_t offset = s->reach.lower[axis];
    double lower = INFINITY, upper = -INFINITY, area_below = 0;
    for (int p = 0; p < count; p++)
        widen(polygons[p].vertex, polygons[p].count, k, &lower, &upper);
    int64_t first = 0, end = 0;
    slabs_between(lower, upper, s->reach.upper[axis] - offset, &first, &end);

    for (int64_t i = first; i < end && offset + i < s->window->upper[axis]; i++) {
        const bool last = i + 1 == end, wanted = offset + i >= s->window->lower[axis];
        const double top = last ? upper : (double)(i + 1);
        polygon slab[HTLR_MAX_FACETS], *pieces = last ? polygons : slab;
        int found = last ? count : 0;
        for (int p = 0; !last && p < count; p++)
            if (polygons[p].count) {
                cut(&polygons[p], k, top, &slab[found]);
                found += slab[found].count > 0;
            }
        s->at.at[axis] = offset + i;
        if (k < (s->dim == 2 ? 1 : 2)) {
            if (wanted && found)
                sweep_along(s, k + 1, pieces, found);
            continue;
        }
        double area = 0, moment = 0;
        for (int p = 0; p < found; p++)
            integrate(&pieces[p], top, &area, &moment);
        const double overlap = s->dim == 2 ? area : moment - area_below * (top - (double)i);
        area_below += area;
        if (wanted && fabs(overlap) > s->noise)
            s->visit(s->context, s->at, s->orientation * overlap);
    }
}

static int polygons_of(const htlr_mesh_cell *cell, polygon polygons[HTLR_MAX_FACETS]) {
    htlr_facet facets[HTLR_MAX_FACETS];
    int facet_count = cell->corners - 2, count = 0;
    if (cell->dim == 3)
        facet_count = htlr_mesh_cell_facets(cell, (htlr_point){0}, facets);
    else
        for (int f = 0; f < facet_count; f++)
            facets[f] = (htlr_facet){{cell->corner[0], cell->corner[f + 1], cell->corner[f + 2]}};
    for (int f = 0; f < facet_count; f++) {
        const htlr_point *v = facets[f].vertex;
        if (htlr_point_turn(htlr_point_minus(v[1], v[0]), htlr_point_minus(v[2], v[0])) == 0)
            continue;
        polygons[count].count = 3;
        memcpy(polygons[count++].vertex, v, sizeof facets[f].vertex);
    }
    return count;
}

void htlr_overlap_visit(const htlr_grid *grid, const htlr_region *window,
                        const htlr_mesh_cell *cell, htlr_overlap_fn visit, void *context) {
    sweep s = {.dim = grid->dim,
               .reach = htlr_overlap_reach(grid, cell),
               .window = window,
               .visit = visit,
               .context = context};
    /* Corners are placed from the first one, so the shape loses no digits far from the origin. */
    htlr_mesh_cell local = *cell;
    for (int k = 0, axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; k++, axis++) {
        const double anchor = cell->corner[0].at[k];
        const double place =
            (anchor - grid->origin[axis]) / grid->step[axis] - (double)s.reach.lower[axis];
        for (int c = 0; c < cell->corners; c++)
            local.corner[c].at[k] = place + (cell->corner[c].at[k] - anchor) / grid->step[axis];
    }
    const double volume = htlr_mesh_cell_signed_volume(&local, NULL);
    s.orientation = copysign(1, volume);
    s.noise = 4e-15 * (fabs(volume) < 1 ? fabs(volume) : 1);

    polygon polygons[HTLR_MAX_FACETS];
    const int count = polygons_of(&local, polygons);
    if (count)
        sweep_along(&s, 0, polygons, count);
}
