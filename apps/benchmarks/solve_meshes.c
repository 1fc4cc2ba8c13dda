#include "solve_meshes.h"

#include <math.h>
#include <stdlib.h>

/* The most that a node moves along an axis, in cells. */
static const double JITTER = 0.15;

typedef struct form {
    int dim, side;
    int64_t cells;
    void (*corner)(const struct form *f, int64_t cell, int corner, double *x);
    double growth; /* of the logarithm of the radius, from a circle of nodes to the next */
} form;

/* Depends on the node and the axis alone. */
static double jitter(int64_t node, int axis) {
    const double wave = 43758.5 * sin(12.9898 * (double)(3 * node + axis));
    return 2 * JITTER * (wave - floor(wave) - 0.5);
}

static void ring_corner(const form *f, int64_t cell, int corner, double *x) {
    const int64_t flipped = cell % 2,
                  circle = cell / 2 / f->side + (corner == 2) + flipped * (corner == 1),
                  sector = (cell / 2 + (corner == 1 || (flipped && corner == 0))) % f->side,
                  node = circle * f->side + sector;
    const double radius = 0.5 * exp(-f->growth * ((double)circle + jitter(node, 0))),
                 angle =
                     2 * M_PI * ((double)sector + 0.5 * (double)circle + jitter(node, 1)) / f->side;
    x[0] = radius * cos(angle);
    x[1] = radius * sin(angle);
}

/* A cube's six tetrahedra are the paths along its edges from one corner to the opposite one. */
static void cube_corner(const form *f, int64_t cell, int corner, double *x) {
    const int64_t cube = cell / 6, side = f->side;
    int64_t at[] = {cube % side, cube / side % side, cube / side / side};
    for (int step = 0; step < corner; step++)
        at[(cell % 3 + step * (1 + cell / 3 % 2)) % 3]++;
    const int64_t node = (at[2] * (side + 1) + at[1]) * (side + 1) + at[0];
    double distance = 0;
    for (int k = 0; k < 3; k++) {
        x[k] = ((double)at[k] + (at[k] % side ? jitter(node, k) : 0)) / (double)side - 0.5;
        distance = fmax(distance, 2 * fabs(x[k]));
    }
    for (int k = 0; k < 3; k++)
        x[k] = 0.5 + x[k] * distance;
}

/* Each cell gets nodes of its own. */
static htlr_status make_mesh(const form *f, htlr_mesh **mesh) {
    int rank = 0, ranks = 1;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int64_t first = f->cells * rank / ranks, count = f->cells * (rank + 1) / ranks - first,
                  each = f->dim + 1, nodes = count * each;
    double *x = calloc(nodes * f->dim + 1, sizeof *x);
    int *corners = calloc(count + 1, sizeof *corners);
    int64_t *connectivity = calloc(nodes + 1, sizeof *connectivity);
    for (int64_t n = 0; n < nodes && x && corners && connectivity; n++) {
        f->corner(f, first + n / each, (int)(n % each), x + n * f->dim);
        corners[n / each] = (int)each;
        connectivity[n] = n;
    }
    const htlr_status status =
        htlr_mesh_create(MPI_COMM_WORLD, f->dim, nodes, x, count, corners, connectivity, mesh);
    free(x);
    free(corners);
    free(connectivity);
    return status;
}

htlr_status graded_ring(int sectors, double ratio, htlr_mesh **mesh) {
    const double circles = ceil(log(ratio) / (sqrt(3) * M_PI / sectors));
    return make_mesh(
        &(form){2, sectors, 2 * (int64_t)circles * sectors, ring_corner, log(ratio) / circles},
        mesh);
}

htlr_status graded_cube(int side, htlr_mesh **mesh) {
    return make_mesh(&(form){3, side, 6 * (int64_t)side * side * side, cube_corner, 0}, mesh);
}
