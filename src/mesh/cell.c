#include "mesh/cell.h"

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Anticlockwise from outside, for a cell of positive volume. */
static const int tetrahedron_faces[4][3] = {{0, 2, 1}, {0, 1, 3}, {0, 3, 2}, {1, 2, 3}};
static const int hexahedron_faces[6][4] = {{0, 3, 2, 1}, {4, 5, 6, 7}, {0, 1, 5, 4},
                                           {1, 2, 6, 5}, {2, 3, 7, 6}, {3, 0, 4, 7}};

void htlr_mesh_cell_get(const htlr_mesh_cells *cells, int64_t i, htlr_mesh_cell *cell) {
    cell->dim = cells->dim;
    cell->surface = cells->surface;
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

/* ---- Pieces ---- */

/* Its length is twice the triangle's area. */
static htlr_point normal_of(const htlr_point *vertex) {
    return htlr_point_cross(htlr_point_minus(vertex[1], vertex[0]),
                            htlr_point_minus(vertex[2], vertex[0]));
}

static double length_of(htlr_point vector) {
    return sqrt(htlr_point_dot(vector, vector));
}

/* Along the diagonal from this corner. Returns the area, of which each has its own as its share. */
static double cut_polygon(const htlr_mesh_cell *cell, int from, htlr_pieces *pieces) {
    double area = 0;
    pieces->count = cell->corners - 2;
    for (int p = 0; p < pieces->count; p++) {
        pieces->simplices[p] = (htlr_simplex){
            2, {cell->corner[from], cell->corner[from + p + 1], cell->corner[(from + p + 2) % 4]}};
        area += pieces->shares[p] = length_of(normal_of(pieces->simplices[p].vertex)) / 2;
    }
    return area;
}

/* The diagonal that gives less area is the one within a quadrilateral that is not convex. Where
 * they give the same, the shorter makes better triangles. */
static double cut_polygon_best(const htlr_mesh_cell *cell, htlr_pieces *pieces) {
    const htlr_point *corner = cell->corner;
    if (cell->corners == 3)
        return cut_polygon(cell, 0, pieces);
    const int shorter = htlr_squared_distance(corner[1], corner[3]) <
                        0.999 * htlr_squared_distance(corner[0], corner[2]);
    const double other = cut_polygon(cell, !shorter, pieces),
                 area = cut_polygon(cell, shorter, pieces);
    return other < (1 - 1e-9) * area ? cut_polygon(cell, !shorter, pieces) : area;
}

static bool comes_before(htlr_point a, htlr_point b) {
    const int k = a.at[0] != b.at[0] ? 0 : a.at[1] != b.at[1] ? 1 : 2;
    return a.at[k] < b.at[k];
}

static int first_point(int count, const htlr_point *points) {
    int first = 0;
    for (int i = 1; i < count; i++)
        first = comes_before(points[i], points[first]) ? i : first;
    return first;
}

/* A flat face is cut from its first corner in the order of coordinates, and a warped one about its
 * centre, by a sum that no order of the corners changes. Returns the number of triangles. */
static int cut_face(const htlr_mesh_cell *cell, const int *face, htlr_facet *facets) {
    htlr_point given[4], p[4];
    for (int v = 0; v < 4; v++)
        given[v] = cell->corner[face[v]];
    for (int v = 0, first = first_point(4, given); v < 4; v++)
        p[v] = given[(first + v) % 4];
    const htlr_point normal =
        htlr_point_cross(htlr_point_minus(p[2], p[0]), htlr_point_minus(p[3], p[1]));
    const double size = length_of(normal),
                 warp = htlr_point_dot(normal, htlr_point_minus(p[1], p[0]));
    if (fabs(warp) <= size * (1e-9 * sqrt(size) + 8 * DBL_EPSILON * length_of(p[0]))) {
        facets[0] = (htlr_facet){{p[0], p[1], p[2]}};
        facets[1] = (htlr_facet){{p[0], p[2], p[3]}};
        return 2;
    }
    const htlr_point sum =
        htlr_point_step(htlr_point_step(p[0], 1, p[2]), 1, htlr_point_step(p[1], 1, p[3]));
    for (int v = 0; v < 4; v++)
        facets[v] =
            (htlr_facet){{{{sum.at[0] / 4, sum.at[1] / 4, sum.at[2] / 4}}, p[v], p[(v + 1) % 4]}};
    return 4;
}

/* Cones from its first corner, six of which have a volume; with a warped face, from its centre. */
static double cut_hexahedron(const htlr_mesh_cell *cell, htlr_pieces *pieces) {
    htlr_facet facets[HTLR_MAX_FACETS];
    htlr_point apex = cell->corner[first_point(8, cell->corner)];
    double volume = 0;
    pieces->count = 0;
    for (int f = 0; f < 6; f++)
        pieces->count += cut_face(cell, hexahedron_faces[f], facets + pieces->count);
    for (int c = 0; c < 8 && pieces->count > 12; c++)
        apex = htlr_point_step(apex, 1.0 / (c + 1), htlr_point_minus(cell->corner[c], apex));
    for (int p = 0; p < pieces->count; p++) {
        const htlr_point *v = facets[p].vertex;
        pieces->simplices[p] = (htlr_simplex){3, {apex, v[0], v[1], v[2]}};
        volume += pieces->shares[p] =
            htlr_point_dot(normal_of(v), htlr_point_minus(v[0], apex)) / 6;
    }
    return volume;
}

void htlr_mesh_cell_pieces(const htlr_mesh_cell *cell, htlr_pieces *pieces) {
    const htlr_point *corner = cell->corner;
    if (cell->corners == htlr_mesh_cell_dim(cell) + 1) {
        pieces->count = 1;
        pieces->shares[0] = 1;
        pieces->simplices[0].dim = cell->corners - 1;
        memcpy(pieces->simplices[0].vertex, corner, cell->corners * sizeof *corner);
        return;
    }
    const double volume =
        cell->corners == 8 ? cut_hexahedron(cell, pieces) : cut_polygon_best(cell, pieces);
    const int count = pieces->count;
    pieces->count = 0;
    for (int p = 0; p < count; p++)
        if (fabs(pieces->shares[p]) > 1e-13 * fabs(volume)) {
            pieces->simplices[pieces->count] = pieces->simplices[p];
            pieces->shares[pieces->count++] = pieces->shares[p] / volume;
        }
}

/* ---- Measures and faults ---- */

static double surface_area(const htlr_mesh_cell *cell, htlr_point *centroid) {
    htlr_pieces pieces;
    htlr_point moment = {0};
    const double area = cut_polygon_best(cell, &pieces);
    for (int p = 0; p < pieces.count; p++)
        for (int v = 0; v < 3; v++)
            moment =
                htlr_point_step(moment, pieces.shares[p],
                                htlr_point_minus(pieces.simplices[p].vertex[v], cell->corner[0]));
    if (centroid)
        *centroid = htlr_point_step(cell->corner[0], 1 / (3 * area), moment);
    return area;
}

double htlr_mesh_cell_signed_volume(const htlr_mesh_cell *cell, htlr_point *centroid) {
    if (cell->surface)
        return surface_area(cell, centroid);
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

/* The two triangles of a quadrilateral on a surface face opposite ways. */
static bool is_folded(const htlr_mesh_cell *cell, double area) {
    htlr_pieces pieces;
    (void)cut_polygon_best(cell, &pieces);
    return htlr_point_dot(normal_of(pieces.simplices[0].vertex),
                          normal_of(pieces.simplices[1].vertex)) < -1e-9 * area * area;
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
    const int dim = htlr_mesh_cell_dim(cell);
    const double diameter = htlr_mesh_cell_diameter(cell);
    const double volume = htlr_mesh_cell_signed_volume(cell, NULL);
    /* The volume that rounding the coordinates could give to a flat cell. */
    const double noise = DBL_EPSILON * (reach + diameter) * diameter * (dim == 3 ? diameter : 1);
    if (dim == 2 && cell->corners == 4 &&
        (cell->surface ? is_folded(cell, volume)
                       : crosses_itself(cell, copysign(1, volume), noise)))
        return "is degenerate: its sides cross";
    if (fabs(volume) <= noise || fabs(volume) < 1e-180)
        return dim == 2 ? "is degenerate: it has no area" : "is degenerate: it has no volume";
    if (cell->corners == HTLR_MAX_CORNERS && is_tangled(cell, volume))
        return "is degenerate: its faces cross";
    return NULL;
}
