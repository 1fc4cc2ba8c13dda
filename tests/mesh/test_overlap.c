/* Overlaps of single cells against closed forms, and of tilings against the grid that they fill. */
#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "lattice.h"
#include "mesh/overlap.h"
#include "support/harness.h"

enum { MAX_CELLS = 16 * 16 * 16 };

typedef struct tally {
    htlr_grid grid;
    htlr_region all;
    double fraction[MAX_CELLS], total, least;
    int visits;
} tally;

static void start(tally *t, int dim, const int64_t *shape, double origin, double size) {
    *t = (tally){.grid = {.dim = dim, .cells = {1, 1, 1}, .step = {1, 1, 1}}, .least = 1};
    for (int k = 0; k < dim; k++) {
        t->grid.cells[k + 3 - dim] = shape[k];
        t->grid.origin[k + 3 - dim] = origin;
        t->grid.step[k + 3 - dim] = size / (double)shape[k];
    }
    t->all = htlr_region_of(t->grid.cells);
}

static void count(void *context, htlr_index cell, double fraction) {
    tally *t = context;
    assert_true(htlr_region_holds(&t->all, cell));
    t->fraction[htlr_region_place(&t->all, cell)] += fraction;
    t->total += fraction;
    t->least = fmin(t->least, fraction);
    t->visits++;
}

/* The simplex with a right angle at `apex`, and `legs` of either sign along the axes. The part of
 * it beyond a point is a similar simplex, and inclusion and exclusion give the part in a box. */
static double right_simplex_in(const htlr_grid *grid, htlr_index cell, htlr_point apex,
                               htlr_point legs) {
    double sum = 0;
    for (int corner = 0; corner < 1 << grid->dim; corner++) {
        double scale = 1, factor = grid->dim == 2 ? 0.5 : 1.0 / 6;
        for (int k = 0, axis = 3 - grid->dim; axis < 3; k++, axis++) {
            const int upper = corner >> k & 1;
            const double x = (double)(cell.at[axis] + upper) * grid->step[axis];
            scale -= fmax(0, (x - apex.at[k]) / legs.at[k]);
            factor *= upper ? -legs.at[k] : legs.at[k];
        }
        sum += factor * pow(fmax(scale, 0), grid->dim);
    }
    return sum / htlr_grid_cell_volume(grid);
}

static void right_simplices_match_their_closed_form(void **state) {
    (void)state;
    static tally t;
    for (uint64_t seed = 0; seed < 400; seed++) {
        const int dim = 2 + (int)(seed % 2);
        htlr_point apex = {0}, legs = {0};
        htlr_mesh_cell cell = {.dim = dim, .corners = dim + 1};
        start(&t, dim, (const int64_t[]){8, 4, 16}, 0, 1);
        for (int k = 0; k < dim; k++) {
            double ends[2] = {htlr_random_uniform(seed, k), htlr_random_uniform(seed, k + 3)};
            if (seed % 4 > 1) { /* on grid lines */
                ends[0] = floor(4 * ends[0]) / 4;
                ends[1] = fmod(ends[0] + ceil(4 * ends[1]) / 4, 1.25);
            }
            apex.at[k] = ends[0];
            legs.at[k] = ends[1] - ends[0];
        }
        for (int c = 0; c <= dim; c++) {
            htlr_point *corner = &cell.corner[(c + seed / 4) % (uint64_t)(dim + 1)];
            *corner = apex;
            if (c)
                corner->at[c - 1] += legs.at[c - 1];
        }
        htlr_overlap_visit(&t.grid, &t.all, &cell, count, &t);
        for (int64_t i = 0; i < htlr_region_size(&t.all); i++) {
            const double expected =
                right_simplex_in(&t.grid, htlr_region_index(&t.all, i), apex, legs);
            assert_at_most(fabs(t.fraction[i] - expected), 1e-13);
        }
    }
}

/* Every grid cell is filled exactly once, and every mesh cell is handed out whole. */
static void check_tiling(tally *t, const lattice *form, const int64_t *shape, double bound) {
    start(t, form->dim, shape, form->origin, form->size);
    for (int64_t number = 0; number < lattice_numbers(form); number++) {
        htlr_mesh_cell cell;
        if (!lattice_cell(form, number, &cell))
            continue;
        assert_null(htlr_mesh_cell_fault(&cell));
        t->total = 0;
        htlr_overlap_visit(&t->grid, &t->all, &cell, count, t);
        const double volume = fabs(htlr_mesh_cell_signed_volume(&cell, NULL));
        assert_at_most(fabs(t->total * htlr_grid_cell_volume(&t->grid) / volume - 1), 1e-13);
    }
    for (int64_t i = 0; i < htlr_region_size(&t->all); i++)
        assert_at_most(fabs(t->fraction[i] - 1), bound);
    assert_at_most(-t->least, 1e-13);
}

static void tilings_fill_the_grid(void **state) {
    (void)state;
    static tally t;
    for (int dim = 2; dim <= 3; dim++)
        for (cell_kind kind = SIMPLICES; kind <= MIXED; kind++) {
            lattice form = {.dim = dim, .side = 5, .kind = kind, .jitter = 0.15, .size = 1};
            check_tiling(&t, &form, (const int64_t[]){13, 7, 16}, 1e-13);
            check_tiling(&t, &form, (const int64_t[]){2, 1, 3}, 1e-13);
            form.origin = -3e-7;
            form.size = 1e-9;
            check_tiling(&t, &form, (const int64_t[]){13, 7, 16}, 1e-11);
        }
}

static void quadrilaterals_need_not_be_convex(void **state) {
    (void)state;
    static tally t;
    static const htlr_point dart[4] = {{{0, 0}}, {{1, 0}}, {{0.25, 0.25}}, {{0, 1}}};
    for (int first = 0; first < 4; first++) {
        htlr_mesh_cell cell = {.dim = 2, .corners = 4};
        for (int c = 0; c < 4; c++)
            cell.corner[c] = dart[(first + c) % 4];
        assert_null(htlr_mesh_cell_fault(&cell));
        start(&t, 2, (const int64_t[]){2, 2}, 0, 1);
        htlr_overlap_visit(&t.grid, &t.all, &cell, count, &t);
        const double expected[4] = {2.0 / 3, 1.0 / 6, 1.0 / 6, 0};
        for (int i = 0; i < 4; i++)
            assert_at_most(fabs(t.fraction[i] - expected[i]), 1e-15);
    }
}

static void sides_on_grid_lines_reach_no_further(void **state) {
    (void)state;
    static tally t;
    for (int dim = 2; dim <= 3; dim++) {
        lattice form = {.dim = dim, .side = 5, .kind = BOXES, .origin = 0.1, .size = 0.7};
        check_tiling(&t, &form, (const int64_t[]){15, 10, 5}, 1e-13);
        assert_int_equal(t.visits, htlr_region_size(&t.all));
        form.kind = SIMPLICES;
        check_tiling(&t, &form, (const int64_t[]){5, 5, 5}, 1e-13);
        assert_int_equal(t.visits, lattice_numbers(&form));
    }
}

static void windows_give_the_same_fractions(void **state) {
    (void)state;
    static tally whole, parts;
    const lattice form = {.dim = 3, .side = 2, .kind = BOXES, .jitter = 0.2};
    htlr_mesh_cell cell;
    assert_true(lattice_cell(&form, 0, &cell));
    start(&whole, 3, (const int64_t[]){9, 10, 11}, 0, 1);
    parts = whole;
    htlr_overlap_visit(&whole.grid, &whole.all, &cell, count, &whole);
    for (int octant = 0; octant < 8; octant++) {
        htlr_region window = whole.all;
        for (int axis = 0; axis < 3; axis++)
            (octant >> axis & 1 ? window.lower : window.upper)[axis] = 3;
        htlr_overlap_visit(&parts.grid, &window, &cell, count, &parts);
    }
    assert_in_range(whole.visits, 100, 400);
    assert_memory_equal(whole.fraction, parts.fraction, sizeof whole.fraction);
}

static void count_only(void *context, htlr_index cell, double fraction) {
    (void)cell;
    *(double *)context += fraction;
}

/* Its bounding box has 10^12 grid cells: only a sweep that is linear in the overlaps ends. */
static void a_long_diagonal_cell_costs_its_length(void **state) {
    (void)state;
    const htlr_grid grid = {.dim = 3, .cells = {10000, 10000, 10000}, .step = {1, 1, 1}};
    const htlr_region all = htlr_region_of(grid.cells);
    const htlr_mesh_cell cell = {
        3, 4, .corner = {{{0, 0, 0}}, {{2, 0, 0}}, {{0, 3, 0}}, {{1e4, 1e4, 1e4}}}};
    double total = 0;
    htlr_overlap_visit(&grid, &all, &cell, count_only, &total);
    assert_at_most(fabs(total / 1e4 - 1), 1e-9);
}

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(right_simplices_match_their_closed_form),
                                       cmocka_unit_test(tilings_fill_the_grid),
                                       cmocka_unit_test(quadrilaterals_need_not_be_convex),
                                       cmocka_unit_test(sides_on_grid_lines_reach_no_further),
                                       cmocka_unit_test(windows_give_the_same_fractions),
                                       cmocka_unit_test(a_long_diagonal_cell_costs_its_length)};
    return RUN_ON_ALL_RANKS(tests);
}
