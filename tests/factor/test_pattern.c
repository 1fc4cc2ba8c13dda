/* The order and the neighbours, against a search through all points. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "factor/pattern.h"
#include "support/harness.h"

enum { SIZE = 1500, WIDTH = 12 };
typedef enum shape { UNIFORM, LATTICE, FAR_APART, PILED, PERIODIC, SHAPES } shape;

static bool periodic; /* along the first axis, in the case at hand */

static double distance_squared(const double *x, const double *y) {
    const double direct = fabs(x[0] - y[0]), first = periodic ? fmin(direct, 1 - direct) : direct;
    return first * first + (x[1] - y[1]) * (x[1] - y[1]) + (x[2] - y[2]) * (x[2] - y[2]);
}

static double coordinate(shape s, int64_t i, int k) {
    const double random = htlr_random_uniform(k, i);
    if (s == LATTICE)
        return (double)((k == 0 ? i : k == 1 ? i / 12 : i / 144) % 12);
    if (s == PILED)
        return i % 2 ? 0.25 : floor(6 * random) / 6;
    return random + (s == FAR_APART && i % 3 == k ? 1e6 : 0);
}

/* Rank 1 holds nothing. */
static htlr_pattern pattern_on(MPI_Comm comm, shape s, int64_t size) {
    int rank = 0, ranks = 0;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
    const int64_t first = rank == 1 ? size * 2 / ranks : size * rank / ranks,
                  end = size * (rank ? rank + 1 : htlr_min(2, ranks)) / ranks;
    double x[3 * SIZE];
    for (int64_t i = 3 * first; i < 3 * end; i++)
        x[i - 3 * first] = coordinate(s, i / 3, (int)(i % 3));
    htlr_problem *problem = NULL;
    htlr_operator *op = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_points(problem, 3, end - first, x, NULL));
    assert_ok(htlr_problem_set_kernel(problem, "laplace"));
    periodic = s == PERIODIC;
    assert_ok(htlr_problem_set_periodic(problem, 3, (int[]){periodic, 0, 0}));
    assert_ok(htlr_problem_set_tolerance(problem, 1e-2));
    assert_ok(htlr_problem_set_threads(problem, 1));
    assert_ok(htlr_operator_create(comm, problem, &op));
    htlr_pattern pattern = {0};
    htlr_regions regions;
    assert_ok(htlr_pattern_distribute(op, &regions, &pattern));
    assert_ok(htlr_pattern_find(&op->placement, &regions, WIDTH, &pattern));
    htlr_operator_destroy(op);
    htlr_problem_destroy(problem);
    return pattern;
}

static bool comes_first(const htlr_node *from, const htlr_node *a, const htlr_node *b) {
    const double one = distance_squared(from->x, a->x), other = distance_squared(from->x, b->x);
    return one < other || (one == other && a->priority > b->priority);
}

/* A node's spacing is the distance that is in its priority, whose lower half is a hash. */
static bool is_coarse_and_beyond(const htlr_node *from, const htlr_node *n, double floor) {
    const double least = HTLR_COARSER * floor;
    uint64_t bits = 0;
    memcpy(&bits, &least, sizeof bits);
    return floor > 0 && n->priority >> 32 >= bits >> 32 && distance_squared(from->x, n->x) > floor;
}

static void check_row(const htlr_pattern *p, int64_t i, const htlr_pattern *whole) {
    const htlr_node *node = &p->nodes[i], *last = NULL;
    const int near = htlr_near_neighbours(WIDTH);
    double floor = 0;
    for (int k = 0; k < WIDTH; k++) {
        const htlr_node *next = NULL;
        for (const htlr_node *n = whole->nodes; n < whole->nodes + whole->owned; n++) {
            if (n->index == node->index)
                assert_true(n->priority == node->priority);
            if (n->priority > node->priority && (!last || comes_first(node, last, n)) &&
                (!next || comes_first(node, n, next)) &&
                (k < near || is_coarse_and_beyond(node, n, floor)))
                next = n;
        }
        const int32_t found = p->neighbours[i * WIDTH + k];
        assert_int_equal(found < 0 ? -1 : p->nodes[found].index, next ? next->index : -1);
        last = next ? next : last;
        if (k == near - 1 && next)
            floor = distance_squared(node->x, next->x);
    }
}

static void rows_hold_the_nearest_predecessors_in_the_order_of_one_rank(void **state) {
    (void)state;
    for (int trial = 0; trial <= SHAPES; trial++) {
        const int64_t size = trial < SHAPES ? SIZE : 3;
        htlr_pattern whole = pattern_on(MPI_COMM_SELF, trial % SHAPES, size),
                     part = pattern_on(MPI_COMM_WORLD, trial % SHAPES, size);
        int64_t owned = part.owned;
        for (int64_t i = 0; i < part.owned; i++)
            check_row(&part, i, &whole);
        for (int64_t i = 0; i < part.count; i++)
            for (int64_t g = htlr_max(i + 1, part.owned); g < part.count; g++)
                assert_true(part.nodes[i].index != part.nodes[g].index);
        assert_at_most((double)owned, 1.1 * (double)size / world_size() + 1);
        MPI_Allreduce(MPI_IN_PLACE, &owned, 1, MPI_INT64_T, MPI_SUM, MPI_COMM_WORLD);
        assert_int_equal(owned, size);
        htlr_arena_release(&whole.arena);
        htlr_arena_release(&part.arena);
    }
}

static int by_priority(const void *a, const void *b) {
    const htlr_node *one = a, *other = b;
    return (one->priority < other->priority) - (one->priority > other->priority);
}

/* In the farthest-point order no point is farther from the first n than two of those are from each
 * other. In a random one that ratio is about 8 for the first hundred. */
static void the_first_points_are_spread_evenly(void **state) {
    enum { FIRST = 100 };
    htlr_pattern p = pattern_on(MPI_COMM_SELF, UNIFORM, SIZE);
    double gap = INFINITY, hole = 0;
    (void)state;
    qsort(p.nodes, SIZE, sizeof *p.nodes, by_priority);
    for (int i = 1; i < SIZE; i++) {
        double least = INFINITY;
        for (int j = 0; j < i && j < FIRST; j++)
            least = fmin(least, sqrt(distance_squared(p.nodes[i].x, p.nodes[j].x)));
        gap = i < FIRST ? fmin(gap, least) : gap;
        hole = i < FIRST ? 0 : fmax(hole, least);
    }
    assert_at_most(hole, 2.5 * gap);
    htlr_arena_release(&p.arena);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_hold_the_nearest_predecessors_in_the_order_of_one_rank),
        cmocka_unit_test(the_first_points_are_spread_evenly),
    };
    return RUN_ON_ALL_RANKS(tests);
}
