#include <math.h>

#include "base/numbers.h"
#include "geometry/partition.h"
#include "geometry/tree.h"
#include "support/harness.h"

static void count_visit(void *context, int rank, const htlr_region *subdomain) {
    (void)rank;
    *(int64_t *)context += htlr_region_size(subdomain);
}

static void subdomains_tile_the_grid_in_whole_leaves(void **state) {
    (void)state;
    for (uint64_t seed = 0; seed < 200; seed++) {
        htlr_partition partition = {.ranks = 1 + (int)(htlr_random_bits(seed, 9) % 40)};
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            partition.cells[axis] = 1 + (int64_t)(htlr_random_bits(seed, axis) % 17);
            partition.leaf[axis] = 1 + (int64_t)(htlr_random_bits(seed, 3 + axis) % 5);
        }
        const htlr_region grid = htlr_region_of(partition.cells);
        int64_t held = 0, visited = 0;
        for (int rank = 0; rank < partition.ranks; rank++) {
            const htlr_region subdomain = htlr_partition_subdomain(&partition, rank);
            for (int axis = 0; axis < HTLR_AXES; axis++)
                assert_int_equal(subdomain.lower[axis] % partition.leaf[axis], 0);
            for (int64_t i = 0; i < htlr_region_size(&subdomain); i++, held++)
                assert_int_equal(htlr_partition_owner(&partition, htlr_region_index(&subdomain, i)),
                                 rank);
        }
        htlr_partition_visit(&partition, &grid, count_visit, &visited);
        assert_int_equal(held, htlr_region_size(&grid));
        assert_int_equal(visited, held);
    }
}

/* On a grid whose step is no power of two, so that the tie is not exact in floating point. */
static void cubes_one_box_apart_are_admissible(void **state) {
    (void)state;
    for (int64_t side = 12; side < 200; side += 4) {
        const double step = 0.7 / (double)side;
        const htlr_grid grid = {3, {side, side, side}, .step = {step, step, step}};
        htlr_tree tree;
        htlr_tree_with_leaf(&grid, side / 4, &tree);
        assert_int_equal(tree.levels, 3);
        assert_true(htlr_tree_admissible(&tree, 2, (htlr_index){{0, -2, 0}}, sqrt(3)));
        assert_false(htlr_tree_admissible(&tree, 2, (htlr_index){{0, -2, 0}}, 1.73));
        assert_false(htlr_tree_admissible(&tree, 2, (htlr_index){{1, 1, -1}}, 1e9));
    }
}

static void pieces_and_slabs_cover_a_region_once(void **state) {
    (void)state;
    const htlr_region outer = {{-2, 3, 1}, {3, 12, 600}}, inner = {{-1, 3, 5}, {1, 9, 590}};
    htlr_region parts[200] = {inner};
    int count = 1 + htlr_region_subtract(&outer, &inner, parts + 1);
    for (int64_t piece = 0; piece < htlr_region_pieces(&outer, 2000); piece++) {
        parts[count] = htlr_region_piece(&outer, 2000, piece);
        assert_in_range(htlr_region_size(&parts[count++]), 1, 2000);
    }
    for (int64_t i = 0; i < htlr_region_size(&outer); i++) {
        int holders = 0;
        for (int part = 0; part < count; part++)
            holders += htlr_region_holds(&parts[part], htlr_region_index(&outer, i));
        assert_int_equal(holders, 2);
    }
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(subdomains_tile_the_grid_in_whole_leaves),
                                       cmocka_unit_test(cubes_one_box_apart_are_admissible),
                                       cmocka_unit_test(pieces_and_slabs_cover_a_region_once)};
    return RUN_ON_ALL_RANKS(tests);
}
