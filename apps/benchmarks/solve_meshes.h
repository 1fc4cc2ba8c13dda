/* Graded meshes on MPI_COMM_WORLD, whose nodes are moved a little at random. Each rank gets a run
 * of the cells. */
#ifndef HTLR_BENCHMARKS_SOLVE_MESHES_H
#define HTLR_BENCHMARKS_SOLVE_MESHES_H

#include <htlr/htlr.h>

/* About 2 sectors^2 triangles between two circles whose radii have that ratio, as the triangles'
 * sides then have. The outer radius is 0.5. */
htlr_status graded_ring(int sectors, double ratio, htlr_mesh **mesh);

/* 6 side^3 tetrahedra in the unit cube. A node's distance from the middle, in the maximum norm, is
 * squared: the edges then range over about side to 1. */
htlr_status graded_cube(int side, htlr_mesh **mesh);

#endif
