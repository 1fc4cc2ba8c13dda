#include "lattice.h"

#include "base/arena.h"
#include "base/numbers.h"
#include "support/harness.h"

/* Corners of the unit cube, one bit an axis. */
static const int box_corners[8] = {0, 1, 3, 2, 4, 5, 7, 6};
static const int triangles[2][4] = {{0, 1, 3}, {0, 2, 3}};
static const int tetrahedra[6][4] = {{0, 1, 3, 7}, {0, 1, 5, 7}, {0, 2, 3, 7},
                                     {0, 2, 6, 7}, {0, 4, 5, 7}, {0, 4, 6, 7}};

int64_t lattice_numbers(const lattice *form) {
    return (int64_t)form->side * form->side * (form->dim == 3 ? 6 * form->side : 2);
}

static htlr_point vertex(const lattice *form, const int64_t box[3], int corner) {
    const int64_t at[3] = {box[0] + corner % 2, box[1] + corner / 2 % 2, box[2] + corner / 4};
    /* A warped face would not fit the two triangles across from it. */
    const bool flat_faces = form->dim == 3 && form->kind == MIXED;
    htlr_point point = {0};
    for (int k = 0; k < (form->dim == 2 ? 2 : 3); k++) {
        const int64_t counter = flat_faces ? at[k] : (at[0] * 4096 + at[1]) * 4096 + at[2];
        const double moved = 2 * htlr_random_uniform((uint64_t)k, (uint64_t)counter) - 1;
        const double place = (double)at[k] + (at[k] % form->side ? form->jitter * moved : 0);
        point.at[k] = form->origin + (form->size > 0 ? form->size : 1) * place / form->side;
    }
    return point;
}

bool lattice_cell(const lattice *form, int64_t number, htlr_mesh_cell *cell) {
    const int64_t simplices = form->dim == 2 ? 2 : 6, index = number / simplices, side = form->side;
    const int64_t box[3] = {index % side, index / side % side, index / side / side};
    const uint64_t bits = htlr_random_bits(7, (uint64_t)index);
    const bool whole = form->kind == BOXES || (form->kind == MIXED && bits % 2);
    if (form->notched && 2 * box[0] >= side && 2 * box[1] >= side &&
        (form->dim == 2 || 2 * box[2] >= side))
        return false;
    if (whole && number % simplices)
        return false;
    const int *simplex = form->dim == 2 ? triangles[number % 2] : tetrahedra[number % 6];
    *cell = (htlr_mesh_cell){.dim = form->dim};
    cell->corners = form->dim == 2 ? 3 + whole : 4 + 4 * whole;
    for (int c = 0; c < cell->corners; c++)
        cell->corner[c] =
            vertex(form, box, whole ? box_corners[c] ^ (bits / 2 % 2 != 0) : simplex[c]);
    return true;
}

static int owner(int64_t number) {
    const int rank = (int)(htlr_random_bits(9, (uint64_t)number) % (uint64_t)world_size());
    return rank == 1 && world_size() > 2 ? 0 : rank;
}

htlr_mesh *lattice_mesh(const lattice *form, int64_t *numbers) {
    const int64_t most = lattice_numbers(form);
    htlr_arena arena = {0};
    double *coordinates = HTLR_TAKE(&arena, most * 12, double);
    int64_t *connectivity = HTLR_TAKE(&arena, most * 4, int64_t), nodes = 0, cells = 0;
    int *corners = HTLR_TAKE(&arena, most, int);
    for (int64_t number = 0; number < most; number++) {
        htlr_mesh_cell cell;
        if (owner(number) != world_rank() || !lattice_cell(form, number, &cell))
            continue;
        for (int c = 0; c < cell.corners; c++, nodes++) {
            connectivity[nodes] = nodes;
            for (int k = 0; k < form->dim; k++)
                coordinates[nodes * form->dim + k] = cell.corner[c].at[k];
        }
        if (numbers)
            numbers[cells] = number;
        corners[cells++] = cell.corners;
    }
    htlr_mesh *mesh = NULL;
    assert_ok(htlr_mesh_create(MPI_COMM_WORLD, form->dim, nodes, coordinates, cells, corners,
                               connectivity, &mesh));
    htlr_arena_release(&arena);
    return mesh;
}
