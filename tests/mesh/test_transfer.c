/* S, T and their transposes across ranks and threads, against the overlaps of the whole mesh. */
#include <glob.h>
#include <math.h>
#include <omp.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "lattice.h"
#include "mesh/overlap.h"
#include "mesh/transfer.h"
#include "support/harness.h"

enum { CHANNELS = 2 };

typedef struct fixture {
    htlr_arena arena;
    lattice form;
    htlr_grid grid;
    htlr_region all, own;
    htlr_unknowns *unknowns;
    int64_t *numbers;
} fixture;

/* The first channel is constant, and the second is random. */
static double value_of(int channel, int64_t number) {
    return channel ? htlr_random_uniform(3, (uint64_t)number) - 0.5 : 1;
}

/* One mesh cell's column of W: applied to a mesh value, and against the grid values. */
typedef struct column {
    const fixture *f;
    int channel;
    double value, *spread, collected;
} column;

static void add_overlap(void *context, htlr_index cell, double fraction) {
    column *c = context;
    const int64_t place = htlr_region_place(&c->f->all, cell);
    c->spread[place] += fraction * c->value;
    c->collected += fraction * value_of(c->channel, place);
}

static void compare_channel(fixture *f, bool transposed, int channel, const double *on_grid,
                            const double *on_mesh) {
    double *spread = HTLR_TAKE(&f->arena, htlr_region_size(&f->all), double), mass = 0;
    int64_t local = 0;
    for (int64_t number = 0; number < lattice_numbers(&f->form); number++) {
        htlr_mesh_cell cell;
        if (!lattice_cell(&f->form, number, &cell))
            continue;
        const double size =
            fabs(htlr_mesh_cell_signed_volume(&cell, NULL)) / htlr_grid_cell_volume(&f->grid);
        column c = {f, channel, value_of(channel, number) / (transposed ? size : 1), spread, 0};
        htlr_overlap_visit(&f->grid, &f->all, &cell, add_overlap, &c);
        mass += c.value * size;
        if (local == f->unknowns->local_size || f->numbers[local] != number)
            continue;
        assert_at_most(fabs(on_mesh[local] - c.collected / (transposed ? 1 : size)), 1e-12);
        if (channel == 0 && !transposed) /* the rows of T sum to 1 */
            assert_at_most(fabs(on_mesh[local] - 1), 1e-13);
        local++;
    }
    assert_int_equal(local, f->unknowns->local_size);

    double grid_mass = 0;
    for (int64_t i = 0; i < htlr_region_size(&f->own); i++) {
        const int64_t place = htlr_region_place(&f->all, htlr_region_index(&f->own, i));
        assert_at_most(fabs(on_grid[i] - spread[place]), 1e-12);
        grid_mass += on_grid[i];
    }
    MPI_Allreduce(MPI_IN_PLACE, &grid_mass, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    assert_at_most(fabs(grid_mass - mass) / (double)htlr_region_size(&f->all), 1e-13);
}

static void compare_products(fixture *f, bool transposed) {
    const int64_t cells = f->unknowns->local_size, places = htlr_region_size(&f->own);
    double *values = HTLR_TAKE(&f->arena, CHANNELS * cells, double);
    double *grid = HTLR_TAKE(&f->arena, CHANNELS * places, double);
    double *on_mesh = HTLR_TAKE(&f->arena, CHANNELS * cells, double);
    double *on_grid = HTLR_TAKE(&f->arena, CHANNELS * places, double);
    for (int channel = 0; channel < CHANNELS; channel++) {
        for (int64_t i = 0; i < cells; i++)
            values[channel * cells + i] = value_of(channel, f->numbers[i]);
        for (int64_t i = 0; i < places; i++)
            grid[channel * places + i] =
                value_of(channel, htlr_region_place(&f->all, htlr_region_index(&f->own, i)));
    }
    for (int twice = 0; twice < 2; twice++) { /* results replace what was there */
        assert_ok(f->unknowns->to_grid(f->unknowns, transposed, CHANNELS, values, on_grid));
        assert_ok(f->unknowns->from_grid(f->unknowns, transposed, CHANNELS, grid, on_mesh));
    }
    for (int channel = 0; channel < CHANNELS; channel++)
        compare_channel(f, transposed, channel, on_grid + channel * places,
                        on_mesh + channel * cells);
}

static void check_transfer(lattice form, double oversample, int threads) {
    fixture f = {.form = form, .grid = {.dim = form.dim, .cells = {1, 1, 1}, .step = {1, 1, 1}}};
    f.numbers = HTLR_TAKE(&f.arena, lattice_numbers(&form), int64_t);
    htlr_mesh *mesh = lattice_mesh(&form, f.numbers);
    const int first = htlr_grid_first_axis(&f.grid);
    double upper[3] = {0};
    assert_ok(htlr_mesh_grid(mesh, oversample, f.grid.cells + first, f.grid.origin + first,
                             upper + first));
    for (int axis = first; axis < HTLR_AXES; axis++)
        f.grid.step[axis] = (upper[axis] - f.grid.origin[axis]) / (double)f.grid.cells[axis];

    const htlr_placement placement = {
        .comm = MPI_COMM_WORLD, .rank = world_rank(), .ranks = world_size(), .threads = threads};
    const htlr_partition partition = {
        .ranks = world_size(), {f.grid.cells[0], f.grid.cells[1], f.grid.cells[2]}, {2, 2, 2}};
    f.all = htlr_region_of(f.grid.cells);
    f.own = htlr_partition_subdomain(&partition, world_rank());
    assert_refused(htlr_transfer_create(mesh, &placement, &f.grid, &partition, 100, &f.unknowns),
                   HTLR_ERROR_TOO_LARGE, "less oversampling");
    assert_ok(htlr_transfer_create(mesh, &placement, &f.grid, &partition, 1 << 30, &f.unknowns));
    htlr_mesh_destroy(mesh);
    compare_products(&f, false);
    compare_products(&f, true);
    f.unknowns->destroy(f.unknowns);
    htlr_arena_release(&f.arena);
}

static void products_match_the_overlaps(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const int side = dim == 2 ? 12 : 4;
        check_transfer((lattice){dim, side, SIMPLICES, 0.15, 0, 1, false}, 2, 1);
        check_transfer((lattice){dim, side, MIXED, 0.15, -4e3, 25, true}, 2.7, 3);
        check_transfer((lattice){dim, side, BOXES, 0.15, 1e-6, 1e-6, true}, 0.5, 2);
        check_transfer((lattice){dim, side, MIXED, 0, 0.1, 0.7, false}, 3, 2);
        check_transfer((lattice){dim, 1, BOXES, 0, 0, 1, false}, 9, 2);
    }
}

static size_t threads_in_process(void) {
    glob_t tasks = {0};
    assert_int_equal(glob("/proc/self/task/*", 0, NULL, &tasks), 0);
    const size_t count = tasks.gl_pathc;
    globfree(&tasks);
    return count;
}

static void one_thread_starts_no_team(void **state) {
    (void)state;
    const size_t before = threads_in_process();
    omp_set_num_threads(7);
    check_transfer((lattice){.dim = 2, .side = 4}, 2, 1);
    assert_int_equal(threads_in_process(), before);
}

static void oversampling_is_the_papers(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++)
        for (cell_kind kind = SIMPLICES; kind <= MIXED; kind++) {
            /* The notch changes the number of cells, but not their size. */
            htlr_mesh *mesh =
                lattice_mesh(&(lattice){dim, 6, kind, 0, -7, 0.3, kind == MIXED}, NULL);
            int64_t shape[3] = {0};
            double lower[3] = {0}, upper[3] = {0};
            assert_ok(htlr_mesh_grid(mesh, 3, shape, lower, upper));
            for (int k = 0; k < dim; k++) {
                assert_int_equal(shape[k], 18);
                assert_at_most(fabs(lower[k] + 7) + fabs(upper[k] + 6.7), 1e-14);
            }
            assert_null(htlr_mesh_warning(mesh, 1, 0));
            assert_non_null(htlr_mesh_warning(mesh, 0.5, 0));
            assert_refused(htlr_mesh_grid(mesh, 0, shape, NULL, NULL), HTLR_ERROR_ARGUMENT,
                           "positive");
            assert_refused(htlr_mesh_grid(mesh, NAN, shape, NULL, NULL), HTLR_ERROR_ARGUMENT,
                           "positive");
            assert_refused(htlr_mesh_grid(mesh, 1e300, shape, NULL, NULL), HTLR_ERROR_TOO_LARGE,
                           "cells");
            htlr_mesh_destroy(mesh);
        }
}

/* The last rank gives these cells of one square's nodes, and the others none. */
static htlr_status square(int dim, double side, int corners, const int64_t *nodes,
                          htlr_mesh **mesh) {
    const double coordinates[] = {0, 0, side, 0, side, side, 0, side};
    if (world_rank() < world_size() - 1)
        return htlr_mesh_create(MPI_COMM_WORLD, 2, 0, NULL, 0, NULL, NULL, mesh);
    return htlr_mesh_create(MPI_COMM_WORLD, dim, 4, coordinates, corners > 0, &corners, nodes,
                            mesh);
}

static void bad_cells_fail_on_every_rank(void **state) {
    (void)state;
    const int64_t good[] = {0, 1, 2, 3, 0}, unknown[] = {0, 1, 4}, flat[] = {0, 1, 1};
    const htlr_status bad = HTLR_ERROR_ARGUMENT;
    htlr_mesh *mesh = NULL;
    assert_refused(square(2, 1, 3, unknown, &mesh), bad, "unknown node 4");
    assert_refused(square(2, 1, 3, flat, &mesh), bad, "degenerate");
    assert_refused(square(2, NAN, 3, good, &mesh), bad, "not finite");
    assert_refused(square(2, 1, 5, good, &mesh), bad, "5 corners");
    assert_refused(square(2, 1, 3, NULL, &mesh), bad, "NULL");
    assert_refused(square(4, 1, 3, good, &mesh), bad, "2 or 3 dimensions");
    assert_refused(square(2, 1, 0, good, &mesh), bad, "no cells");
    assert_refused(square(2, 1, 3, good, NULL), bad, "NULL");
    assert_refused(
        htlr_mesh_create(MPI_COMM_WORLD, 2 + world_rank() % 2, 0, NULL, 0, NULL, NULL, &mesh), bad,
        world_size() > 1 ? "disagree" : "no cells");

    /* A hexahedron with two corners of its top swapped. */
    const double cube[] = {0, 0, 0, 1, 0, 0, 1, 1, 0, 0, 1, 0, 0, 0, 1, 1, 0, 1, 1, 1, 1, 0, 1, 1};
    const int64_t twisted[] = {0, 1, 2, 3, 4, 5, 7, 6};
    assert_refused(
        htlr_mesh_create(MPI_COMM_WORLD, 3, 8, cube, 1, (const int[]){8}, twisted, &mesh), bad,
        "faces cross");
    assert_null(mesh);
}

static void graded_meshes_get_a_warning(void **state) {
    (void)state;
    enum { SQUARES = 12 }; /* in a row, each half as wide as the last */
    double coordinates[SQUARES * 8];
    int64_t connectivity[SQUARES * 4];
    int corners[SQUARES];
    for (int64_t i = 0; i < (int64_t)SQUARES * 4; i++) {
        const int64_t index = i / 4, corner = i % 4;
        const double side = exp2(-(double)index);
        coordinates[2 * i] = corner == 1 || corner == 2 ? 2 * side : side;
        coordinates[2 * i + 1] = corner > 1 ? side : 0;
        connectivity[i] = i;
        corners[index] = 4;
    }
    htlr_mesh *mesh = NULL;
    assert_ok(htlr_mesh_create(MPI_COMM_WORLD, 2, (int64_t)SQUARES * 4, coordinates,
                               world_rank() ? 0 : SQUARES, corners, connectivity, &mesh));
    assert_non_null(strstr(htlr_mesh_warning(mesh, 2, 0), "too graded"));
    assert_null(htlr_mesh_warning(mesh, 2, 1));
    assert_null(htlr_mesh_warning(mesh, 2048.0 / 3, 0)); /* the mean side is 1/3 */
    htlr_mesh_destroy(mesh);
}

static void a_nearly_empty_box_gets_a_warning(void **state) {
    (void)state;
    const double coordinates[] = {0, 0, 1, 0, 0, 1, 9, 10, 10, 10, 10, 9};
    htlr_mesh *mesh = NULL;
    assert_ok(htlr_mesh_create(MPI_COMM_WORLD, 2, 6, coordinates, world_rank() ? 0 : 2,
                               (const int[]){3, 3}, (const int64_t[]){0, 1, 2, 3, 4, 5}, &mesh));
    assert_non_null(strstr(htlr_mesh_warning(mesh, 2, 0), "one part in 100 "));
    htlr_mesh_destroy(mesh);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(one_thread_starts_no_team),
                                       cmocka_unit_test(products_match_the_overlaps),
                                       cmocka_unit_test(oversampling_is_the_papers),
                                       cmocka_unit_test(bad_cells_fail_on_every_rank),
                                       cmocka_unit_test(graded_meshes_get_a_warning),
                                       cmocka_unit_test(a_nearly_empty_box_gets_a_warning)};
    return RUN_ON_ALL_RANKS(tests);
}
