#include "mesh/cell.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>

/* Anticlockwise from outside, for a cell of positive volume. */
static const int tetrahedron_faces[4][3] = {{0, 2, 1}, {0, 1, 3}, {0, 3, 2}, {1, 2, 3}};
static const int hexahedron_faces[6][4] = {{0, 3, 2, 1}, {4, 5, 6, 7}, {0, 1, 5, 4},
                                           {1, 2, 6, 5}, {2, 3, 7, 6}, {3, 0, 4, 7}};

void htlr_mesh_cell_get(const htlr_mesh_cells *cells, int64_t i, htlr_mesh_cell *cell) {
    cell->dim = cells->dim;
    cell->corners = (int)(cells->start[i + 1] - cells->start[i]);
    for (int c = 0; c < cell->corners; c++) {
        const double *x = cells->coordinates + cells->connectivity[cells->start[i] + c] * cell->dim;
        cell->corner[c] = (htlr_point){{x[0], x[1], cell->dim == 3 ? x[2] : 0}};
    }
}

int htlr_mesh_cells_in_a_box(int dim, int corners) {
    if (corners == dim + 1)
        return dim == 2 ? 2 : 6;
    return corners == (dim == 2 ? 4 : 8);
}

int htlr_mesh_cell_facets(const htlr_mesh_cell *cell, htlr_point origin,
                          htlr_facet facets[HTLR_MAX_FACETS]) {
    htlr_point corner[HTLR_MAX_CORNERS] = {0};
    for (int c = 0; c < cell->corners; c++)
        corner[c] = htlr_point_minus(cell->corner[c], origin);
    if (cell->dim == 2) {
        for (int c = 0; c < cell->corners; c++)
            facets[c] = (htlr_facet){{corner[c], corner[c + 1 < cell->corners ? c + 1 : 0]}};
        return cell->corners;
    }
    if (cell->corners == 4) {
        for (int f = 0; f < 4; f++)
            for (int v = 0; v < 3; v++)
                facets[f].vertex[v] = corner[tetrahedron_faces[f][v]];
        return 4;
    }
    for (int f = 0; f < 6; f++) {
        const int *face = hexahedron_faces[f];
        htlr_point centre = corner[face[0]];
        for (int v = 1; v < 4; v++)
            centre =
                htlr_point_step(centre, 0.25, htlr_point_minus(corner[face[v]], corner[face[0]]));
        for (int v = 0; v < 4; v++)
            facets[4 * f + v] = (htlr_facet){{centre, corner[face[v]], corner[face[(v + 1) % 4]]}};
    }
    return HTLR_MAX_FACETS;
}

double htlr_facet_cone(int dim, const htlr_facet *facet) {
    const htlr_point a = facet->vertex[0], b = facet->vertex[1], c = facet->vertex[2];
    if (dim == 2)
        return htlr_point_turn(a, b) / 2;
    return (a.at[2] * htlr_point_turn(b, c) + b.at[2] * htlr_point_turn(c, a) +
            c.at[2] * htlr_point_turn(a, b)) /
           6;
}

double htlr_mesh_cell_signed_volume(const htlr_mesh_cell *cell, htlr_point *centroid) {
    htlr_facet facets[HTLR_MAX_FACETS];
    const int count = htlr_mesh_cell_facets(cell, cell->corner[0], facets);
    htlr_point moment = {0};
    double volume = 0;
    for (int f = 0; f < count; f++) {
        const double cone = htlr_facet_cone(cell->dim, &facets[f]);
        volume += cone;
        for (int v = 0; centroid && v < (cell->dim == 2 ? 2 : 3); v++)
            moment = htlr_point_step(moment, cone, facets[f].vertex[v]);
    }
    if (centroid)
        *centroid = htlr_point_step(cell->corner[0], 1 / ((cell->dim + 1) * volume), moment);
    return volume;
}

double htlr_mesh_cell_diameter(const htlr_mesh_cell *cell) {
    htlr_point sides = {0};
    for (int k = 0; k < 3; k++) {
        double lower = cell->corner[0].at[k], upper = lower;
        for (int c = 1; c < cell->corners; c++) {
            const double x = cell->corner[c].at[k];
            lower = x < lower ? x : lower;
            upper = x > upper ? x : upper;
        }
        sides.at[k] = upper - lower;
    }
    return sqrt(htlr_point_dot(sides, sides));
}

/* A simple quadrilateral turns the wrong way at one corner at most. */
static bool crosses_itself(const htlr_mesh_cell *cell, double orientation, double noise) {
    int wrong = 0;
    for (int c = 0; c < 4; c++) {
        const htlr_point in = htlr_point_minus(cell->corner[c], cell->corner[(c + 3) % 4]);
        const htlr_point out = htlr_point_minus(cell->corner[(c + 1) % 4], cell->corner[c]);
        wrong += orientation * htlr_point_turn(in, out) < -noise;
    }
    return wrong > 1;
}

/* Seen from its centre, a fair part of the boundary faces inwards. */
static bool is_tangled(const htlr_mesh_cell *cell, double volume) {
    htlr_facet facets[HTLR_MAX_FACETS];
    htlr_point centre = {0};
    for (int c = 0; c < cell->corners; c++)
        centre = htlr_point_step(centre, 1.0 / cell->corners, cell->corner[c]);
    const int count = htlr_mesh_cell_facets(cell, centre, facets);
    double inward = 0;
    for (int f = 0; f < count; f++)
        inward += fmax(0, -htlr_facet_cone(3, &facets[f]) / volume);
    return inward > 0.05;
}

const char *htlr_mesh_cell_fault(const htlr_mesh_cell *cell) {
    double reach = 0;
    for (int c = 0; c < cell->corners; c++)
        for (int k = 0; k < 3; k++) {
            const double size = fabs(cell->corner[c].at[k]);
            if (!(size <= 1e60))
                return "has a coordinate that is not finite, or beyond 1e60";
            reach = size > reach ? size : reach;
        }
    const double diameter = htlr_mesh_cell_diameter(cell);
    const double volume = htlr_mesh_cell_signed_volume(cell, NULL);
    /* The volume that rounding the coordinates could give to a flat cell. */
    const double noise =
        DBL_EPSILON * (reach + diameter) * diameter * (cell->dim == 3 ? diameter : 1);
    if (cell->dim == 2 && cell->corners == 4 && crosses_itself(cell, copysign(1, volume), noise))
        return "is degenerate: its sides cross";
    if (fabs(volume) <= noise || fabs(volume) < 1e-180)
        return cell->dim == 2 ? "is degenerate: it has no area" : "is degenerate: it has no volume";
    if (cell->corners == HTLR_MAX_CORNERS && is_tangled(cell, volume))
        return "is degenerate: its faces cross";
    return NULL;
}
