/* The cells of a mesh: straight-sided triangles, quadrilaterals, tetrahedra and hexahedra.
 * Those of a *surface* are triangles and quadrilaterals in 3D, and their volume is their area.
 *
 * Everything about any other cell follows from its boundary, a closed set of oriented facets, so
 * cells need not be convex. The face of a hexahedron is four triangles about its centre: neighbours
 * then fit even where a face is warped, and the volume is that of the trilinear cell. */
#ifndef HTLR_MESH_CELL_H
#define HTLR_MESH_CELL_H

#include <stdbool.h>
#include <stdint.h>

enum { HTLR_MAX_CORNERS = 8, HTLR_MAX_FACETS = 24 };

/* In the caller's coordinates; those past `dim` are 0. */
typedef struct htlr_point {
    double at[3];
} htlr_point;

typedef struct htlr_mesh_cell {
    int dim, corners;
    htlr_point corner[HTLR_MAX_CORNERS];
    bool surface;
} htlr_mesh_cell;

/* A point, a segment, a triangle or a tetrahedron: dim + 1 vertices. */
typedef struct htlr_simplex {
    int dim;
    htlr_point vertex[4];
} htlr_simplex;

/* A cell as simplices, with their shares of its volume. One may be negative if it is not convex. */
typedef struct htlr_pieces {
    int count;
    htlr_simplex simplices[HTLR_MAX_FACETS];
    double shares[HTLR_MAX_FACETS];
} htlr_pieces;

/* `dim` vertices: a segment or a triangle. */
typedef struct htlr_facet {
    htlr_point vertex[3];
} htlr_facet;

/* One rank's cells. The corners of cell i are the nodes connectivity[start[i] ... start[i + 1]). */
typedef struct htlr_mesh_cells {
    int dim;
    int64_t count, nodes;
    int64_t *start, *connectivity;
    double *coordinates; /* [node][dim] */
    bool surface;
} htlr_mesh_cells;

void htlr_mesh_cell_get(const htlr_mesh_cells *cells, int64_t i, htlr_mesh_cell *cell);

/* The dimension of the cell itself. */
static inline int htlr_mesh_cell_dim(const htlr_mesh_cell *cell) {
    return cell->dim - cell->surface;
}

/* Neighbours that share a face cut it alike, so their pieces meet in whole faces too. */
void htlr_mesh_cell_pieces(const htlr_mesh_cell *cell, htlr_pieces *pieces);

/* How many cells of this kind fill a square or a cube; 0 if there is no such kind. */
int htlr_mesh_cells_in_a_box(int dim, int corners);

/* The boundary, as offsets from `origin`. Returns the number of facets. */
int htlr_mesh_cell_facets(const htlr_mesh_cell *cell, htlr_point origin,
                          htlr_facet facets[HTLR_MAX_FACETS]);

/* The signed volume of the cone from zero to a facet. */
double htlr_facet_cone(int dim, const htlr_facet *facet);

/* Negative for a cell of reversed orientation, but not on a surface. `centroid` may be NULL. */
double htlr_mesh_cell_signed_volume(const htlr_mesh_cell *cell, htlr_point *centroid);

/* The diagonal of its bounding box. */
double htlr_mesh_cell_diameter(const htlr_mesh_cell *cell);

/* NULL for a usable cell; otherwise words that can follow its name. */
const char *htlr_mesh_cell_fault(const htlr_mesh_cell *cell);

static inline htlr_point htlr_point_minus(htlr_point a, htlr_point b) {
    return (htlr_point){{a.at[0] - b.at[0], a.at[1] - b.at[1], a.at[2] - b.at[2]}};
}

/* a + scale b */
static inline htlr_point htlr_point_step(htlr_point a, double scale, htlr_point b) {
    return (htlr_point){
        {a.at[0] + scale * b.at[0], a.at[1] + scale * b.at[1], a.at[2] + scale * b.at[2]}};
}

static inline double htlr_point_dot(htlr_point a, htlr_point b) {
    return a.at[0] * b.at[0] + a.at[1] * b.at[1] + a.at[2] * b.at[2];
}

static inline double htlr_squared_distance(htlr_point a, htlr_point b) {
    const htlr_point d = htlr_point_minus(a, b);
    return htlr_point_dot(d, d);
}

static inline htlr_point htlr_simplex_centre(const htlr_simplex *simplex) {
    htlr_point centre = simplex->vertex[0];
    for (int v = 1; v <= simplex->dim; v++)
        centre = htlr_point_step(centre, 1.0 / (simplex->dim + 1),
                                 htlr_point_minus(simplex->vertex[v], simplex->vertex[0]));
    return centre;
}

static inline htlr_point htlr_point_cross(htlr_point a, htlr_point b) {
    return (htlr_point){{a.at[1] * b.at[2] - a.at[2] * b.at[1],
                         a.at[2] * b.at[0] - a.at[0] * b.at[2],
                         a.at[0] * b.at[1] - a.at[1] * b.at[0]}};
}

/* The last component of the cross product. */
static inline double htlr_point_turn(htlr_point a, htlr_point b) {
    return a.at[0] * b.at[1] - a.at[1] * b.at[0];
}

#endif
