/* Meshes for tests: a lattice of squares or cubes, whole or cut into simplices. */
#ifndef HTLR_TESTS_LATTICE_H
#define HTLR_TESTS_LATTICE_H

#include <stdbool.h>

#include "htlr/mesh.h"
#include "mesh/cell.h"

typedef enum cell_kind { SIMPLICES, BOXES, MIXED } cell_kind;

/* The box from `origin` to origin + size along each axis; size = 0 stands for 1. */
typedef struct lattice {
    int dim, side;
    cell_kind kind;
    double jitter; /* the farthest that a vertex moves along an axis, in cells */
    double origin, size;
    bool notched; /* without the corner in which every coordinate is in the upper half */
} lattice;

/* A cell's number is its place among all the simplices, whichever of them exist. */
int64_t lattice_numbers(const lattice *form);

/* False if there is no such cell. About half of them are of reversed orientation. */
bool lattice_cell(const lattice *form, int64_t number, htlr_mesh_cell *cell);

/* Collective. The cells are dealt out at random, with none for rank 1 of three or more. `numbers`
 * gets those of this rank's cells, and may be NULL. */
htlr_mesh *lattice_mesh(const lattice *form, int64_t *numbers);

#endif
