/* Meshes. The unknowns are one value for each cell, at its centroid. There are two operators:
 *
 * htlr_problem_set_mesh_cells gives the mesh's own matrix, to the tolerance, on any grading.
 *
 * htlr_problem_set_mesh, for quasi-uniform meshes, gives A = diag(a) + diag(b) T K S diag(c). K
 * lives on a uniform grid over the mesh's bounding box, and S and T average from the mesh to the
 * grid and back by exact overlaps. The transfer sets the error, not the tolerance, and the error is
 * small only for smooth vectors. htlr_check measures it. */
#ifndef HTLR_MESH_H
#define HTLR_MESH_H

#include <mpi.h>
#include <stdint.h>

#include "htlr/problem.h"
#include "htlr/status.h"

typedef struct htlr_mesh htlr_mesh;

/* Collective. Each rank passes the cells that it holds, which may be any or none, and the nodes
 * that they use. Everything is copied. Vectors keep this order of the cells, and global indices
 * run through the ranks in turn.
 *
 * Coordinate k of node n is coordinates[n * dim + k]. Cell i has corners[i] corners: 3 (triangle)
 * or 4 (quadrilateral) in 2D, 4 (tetrahedron) or 8 (hexahedron) in 3D. `connectivity` lists their
 * nodes from 0, cell after cell, in the order of Gmsh and VTK and in either orientation. */
HTLR_API htlr_status htlr_mesh_create(MPI_Comm comm, int dim, int64_t nodes,
                                      const double *coordinates, int64_t cells, const int *corners,
                                      const int64_t *connectivity, htlr_mesh **mesh);

/* Collective. Likewise for a surface in 3D, of triangles and quadrilaterals. Their areas take the
 * place of volumes. It goes with htlr_problem_set_mesh_cells only. */
HTLR_API htlr_status htlr_mesh_create_surface(MPI_Comm comm, int64_t nodes,
                                              const double *coordinates, int64_t cells,
                                              const int *corners, const int64_t *connectivity,
                                              htlr_mesh **mesh);

/* Collective. The cells of the highest dimension in a Gmsh 2.2 or 4.1 file, which only rank 0
 * opens. Each rank gets one run of them, so global indices follow the file's order. Triangles and
 * quadrilaterals make a 2D mesh if they lie in a plane of constant z, and otherwise a surface. */
HTLR_API htlr_status htlr_mesh_read(MPI_Comm comm, const char *path, htlr_mesh **mesh);

/* Collective. Safe on NULL, and after MPI_Finalize. */
HTLR_API void htlr_mesh_destroy(htlr_mesh *mesh);

/* Local. This rank's cells have the global indices first, ..., first + local size - 1. */
HTLR_API int htlr_mesh_dim(const htlr_mesh *mesh);
HTLR_API int htlr_mesh_cells_dim(const htlr_mesh *mesh); /* 2 on a surface, whose dim is 3 */
HTLR_API int64_t htlr_mesh_global_size(const htlr_mesh *mesh);
HTLR_API int64_t htlr_mesh_local_size(const htlr_mesh *mesh);
HTLR_API int64_t htlr_mesh_first_index(const htlr_mesh *mesh);

/* Local. The area or volume of each of this rank's cells. */
HTLR_API htlr_status htlr_mesh_volumes(const htlr_mesh *mesh, double *volumes);

/* Local. Takes the place of the problem's grid, box and distribution. `mesh` must live until the
 * operator has been created, on the same ranks.
 *
 * K[i][j] is k(x_i, x_j) times the volume of cell j, and K[i][i] the integral of k(x_i, .) over
 * cell i. htlr_problem_set_self and htlr_problem_set_targets go with it.
 * The quadratures CELL and GALERKIN replace the entries between nearby cells with integrals. */
HTLR_API htlr_status htlr_problem_set_mesh_cells(htlr_problem *problem, const htlr_mesh *mesh);

/* Local. Likewise, but products pass through a grid.
 *
 * `oversample` is the number of grid cells along the side of a mean square or cube of the mesh,
 * where two triangles make a square and six tetrahedra a cube. 2 is the usual choice. */
HTLR_API htlr_status htlr_problem_set_mesh(htlr_problem *problem, const htlr_mesh *mesh,
                                           double oversample);

/* Local. The grid that `oversample` gives: dim entries each. Any of the three may be NULL.
 * With no `shape`, an `oversample` of 0 asks for the bounding box alone. */
HTLR_API htlr_status htlr_mesh_grid(const htlr_mesh *mesh, double oversample, int64_t *shape,
                                    double *lower, double *upper);

/* Local, and the same on every rank. What a user should be told, such as that curved cells were
 * read by their corners, or that the mesh is too graded for this grid; an `oversample` of 0 means
 * no grid. `index` counts from 0, and the result is NULL after the last warning. It is valid until
 * this thread's next call. */
HTLR_API const char *htlr_mesh_warning(const htlr_mesh *mesh, double oversample, int index);

/* Collective. Writes the mesh and `vectors` vectors of cell values under `name`, as a .vtu file
 * for ParaView. If it fails, an existing file is left whole. */
HTLR_API htlr_status htlr_mesh_write_vtu(const htlr_mesh *mesh, const char *path, const char *name,
                                         htlr_scalar scalar, int64_t vectors, const double *values);

/* Collective. The same with from 1 to HTLR_MOST_COMPONENTS adjacent components in each cell. */
HTLR_API htlr_status htlr_mesh_write_fields(const htlr_mesh *mesh, const char *path,
                                            const char *name, htlr_scalar scalar, int components,
                                            int64_t vectors, const double *values);

#endif
