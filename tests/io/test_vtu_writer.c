/* Writes the files that test_vtu.py reads with VTK, and checks what must be refused. */
#include "base/arena.h"
#include "mesh/lattice.h"
#include "support/harness.h"

/* Two complex vectors: (volume, first coordinate of the corners' mean), and twice that. */
static void writes_mixed_cells(void **state) {
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const lattice form = {dim, 4, MIXED, 0.2, 0, 2, true};
        htlr_arena arena = {0};
        int64_t *numbers = HTLR_TAKE(&arena, lattice_numbers(&form), int64_t);
        htlr_mesh *mesh = lattice_mesh(&form, numbers);
        const int64_t count = htlr_mesh_local_size(mesh);
        double *volumes = HTLR_TAKE(&arena, count, double),
               *values = HTLR_TAKE(&arena, 4 * count, double);
        assert_ok(htlr_mesh_volumes(mesh, volumes));
        for (int64_t i = 0; i < count; i++) {
            htlr_mesh_cell cell;
            assert_true(lattice_cell(&form, numbers[i], &cell));
            values[2 * i] = volumes[i];
            for (int c = 0; c < cell.corners; c++)
                values[2 * i + 1] += cell.corner[c].at[0] / cell.corners;
        }
        for (int64_t i = 0; i < 2 * count; i++)
            values[2 * count + i] = 2 * values[i];
        const char *path = dim == 2 ? "complex-2.vtu" : "complex-3.vtu";
        assert_ok(htlr_mesh_write_vtu(mesh, path, "u", HTLR_COMPLEX, 2, count ? values : NULL));
        assert_ok(htlr_mesh_write_vtu(mesh, "real.vtu", "<\"a\" & %s>", HTLR_REAL, 1, volumes));

        assert_refused(htlr_mesh_write_vtu(mesh, path, "u", HTLR_REAL, 1, NULL),
                       HTLR_ERROR_ARGUMENT, "NULL");
        assert_refused(htlr_mesh_write_vtu(mesh, "absent/u.vtu", "u", HTLR_REAL, 1, volumes),
                       HTLR_ERROR_OUTPUT, "absent");
        if (world_size() > 1)
            assert_refused(htlr_mesh_write_vtu(mesh, path, world_rank() ? "u" : "other", HTLR_REAL,
                                               1, volumes),
                           HTLR_ERROR_ARGUMENT, "disagree");
        htlr_mesh_destroy(mesh);
        htlr_arena_release(&arena);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(writes_mixed_cells)};
    return RUN_ON_ALL_RANKS(tests);
}
