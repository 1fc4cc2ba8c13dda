/* A cell's level is that of the smallest boxes, of side 2^level, that are wider than twice the
 * reach of its radius. A row then finds its partners in the few boxes about it, on its own level
 * and each coarser one. A box's hash names the rank that keeps its cells, and each home asks for it
 * once. */
#include "mesh/neighbours.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"
#include "points/sites/subdomains.h"

enum { MOST_BOXES = 27, REMEMBERED = 4096, HOME_LEAF = 16 };

/* Midpoint values err by about 1 / (25 reach^2) where they begin. In a volume those errors add up
 * to the second order. On a surface they add up to the first, so its reach is long. No distance in
 * a lattice of squares or cubes is a tie. */
static double reach_on(const htlr_mesh_cells *cells) {
    return cells->surface ? 8.1 : cells->dim == 2 ? 3.1 : 1.3;
}

static int level_of(const htlr_neighbourhood *around, double radius) {
    return radius > 0 ? ilogb(2 * around->reach * radius) + 1 : -HTLR_SIZE_LEVELS;
}

static uint64_t box_at(int level, const double place[3]) {
    uint64_t hash = (uint64_t)level;
    for (int k = 0; k < 3; k++)
        hash = htlr_random_bits(hash, (uint64_t)(int64_t)fmax(-0x1p62, fmin(place[k], 0x1p62)));
    return hash;
}

static int keeper_of(const htlr_placement *placement, uint64_t box) {
    return (int)(box % (uint64_t)placement->ranks);
}

/* The distinct boxes of a level that may hold a partner. */
static int list_boxes(const htlr_neighbourhood *around, const htlr_ball *ball, int level,
                      uint64_t boxes[MOST_BOXES]) {
    const double scale = ldexp(1, -level),
                 range = ball->radius > 0 ? 0.5 + around->reach * ball->radius * scale : 1;
    double lowest[3];
    int sides[3];
    if (level < level_of(around, ball->radius))
        return 0;
    for (int k = 0; k < 3; k++) {
        const double x = ball->centre.at[k] * scale;
        lowest[k] = floor(x - range);
        sides[k] = fabs(x) < 0x1p52 ? (int)fmin(3, floor(x + range) - lowest[k] + 1) : 1;
    }
    for (int i = 0; i < sides[0] * sides[1] * sides[2]; i++) {
        const int steps[3] = {i % sides[0], i / sides[0] % sides[1], i / sides[0] / sides[1]};
        boxes[i] = box_at(
            level, (double[]){lowest[0] + steps[0], lowest[1] + steps[1], lowest[2] + steps[2]});
    }
    return sides[0] * sides[1] * sides[2];
}

/* Neighbours, and boxes alone, both start with a box. */
static int by_box(const void *a, const void *b) {
    const uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
    return (first > second) - (first < second);
}

/* ---- What the caller holds ---- */

static void describe_cell(const htlr_neighbourhood *around, htlr_neighbour *n) {
    double square = 0, place[3];
    (void)htlr_mesh_cell_signed_volume(&n->cell, &n->ball.centre);
    for (int c = 0; c < n->cell.corners; c++)
        square = fmax(square, htlr_squared_distance(n->cell.corner[c], n->ball.centre));
    n->ball.radius = sqrt(square);
    const int level = level_of(around, n->ball.radius);
    for (int k = 0; k < 3; k++)
        place[k] = floor(ldexp(n->ball.centre.at[k], -level));
    n->box = box_at(level, place);
}

static htlr_status list_levels(MPI_Comm comm, int64_t count, const htlr_neighbour *cells,
                               htlr_neighbourhood *around) {
    double used[HTLR_SIZE_LEVELS] = {0};
    for (int64_t i = 0; i < count; i++)
        used[level_of(around, cells[i].ball.radius) + HTLR_SIZE_LEVELS / 2] = 1;
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, used, HTLR_SIZE_LEVELS, MPI_MAX));
    for (int level = 0; level < HTLR_SIZE_LEVELS; level++)
        if (used[level] > 0)
            around->levels[around->level_count++] = level - HTLR_SIZE_LEVELS / 2;
    return HTLR_OK;
}

/* ---- Rows go home ---- */

/* Homes are the subdomains of a tree over the rows' centres. */
static htlr_status find_homes(const htlr_placement *placement, int dim, int64_t count,
                              const htlr_neighbour *rows, htlr_point_tree *tree, int *homes) {
    double *x = HTLR_TAKE(&tree->arena, dim * count, double), bounds[6];
    htlr_gateway gateways[2] = {0};
    htlr_link links[2] = {0};
    for (int k = 0; k < 6; k++)
        bounds[k] = k % 3 < dim ? INFINITY : 0;
    for (int k = 0; k < dim && k < 3 && x; k++)
        for (int64_t i = 0; i < count; i++) {
            x[k * count + i] = rows[i].ball.centre.at[k];
            bounds[k] = fmin(bounds[k], x[k * count + i]);
            bounds[3 + k] = fmin(bounds[3 + k], -x[k * count + i]);
        }
    HTLR_TRY(htlr_reduce(placement->comm, tree->arena.status, bounds, 6, MPI_MIN));
    for (int k = 0; k < 3; k++) {
        tree->lower[k] = bounds[k];
        tree->upper[k] = -bounds[3 + k];
    }
    HTLR_TRY(htlr_distribute_points(placement->comm, (htlr_given_points[2]){{count, x, NULL}}, tree,
                                    gateways, links));
    int *hosts = HTLR_TAKE(&tree->arena, gateways[0].away, int);
    HTLR_TRY(htlr_agree(placement->comm, tree->arena.status));
    for (int64_t i = 0; i < links[0].counts[HTLR_THERE]; i++)
        hosts[-1 - links[0].spans[HTLR_THERE][i].start] = links[0].ranks[HTLR_THERE][i];
    for (int64_t i = 0; i < count; i++)
        homes[i] = gateways[0].places[i] < 0 ? hosts[-1 - gateways[0].places[i]] : placement->rank;
    return HTLR_OK;
}

static htlr_status send_rows(const htlr_placement *placement, int dim, int64_t count,
                             const htlr_neighbour *rows, int *homes, htlr_arena *arena,
                             htlr_neighbourhood *around) {
    htlr_point_tree tree = {.dim = dim, .sides = 1, .leaf_size = HOME_LEAF};
    htlr_routed arrived;
    const htlr_status status = find_homes(placement, dim, count, rows, &tree, homes);
    htlr_arena_release(&tree.arena);
    HTLR_TRY(status);
    HTLR_TRY(htlr_route_items(placement->comm, count, homes, rows, sizeof *rows, arena, &arrived));
    around->row_count = arrived.count;
    around->rows = arrived.items;
    return HTLR_OK;
}

/* ---- Boxes go to the homes that ask for them ---- */

/* Successive rows mostly want the same boxes, so the latest are remembered. A failure is left in
 * the arena. */
static int64_t list_wanted(const htlr_neighbourhood *around, htlr_arena *scratch,
                           uint64_t **wanted) {
    uint64_t *latest = HTLR_TAKE(scratch, REMEMBERED, uint64_t);
    int64_t count = 0, distinct = 0;
    *wanted = NULL;
    for (int64_t i = 0; i < around->row_count * around->level_count; i++) {
        *wanted = htlr_arena_grow(scratch, *wanted, count + MOST_BOXES, sizeof **wanted);
        if (scratch->status != HTLR_OK)
            return 0;
        const uint64_t *boxes = *wanted + count;
        const int found = list_boxes(around, &around->rows[i / around->level_count].ball,
                                     around->levels[i % around->level_count], *wanted + count);
        for (int b = 0; b < found; b++)
            if (latest[boxes[b] % REMEMBERED] != boxes[b])
                (*wanted)[count++] = latest[boxes[b] % REMEMBERED] = boxes[b];
    }
    if (count)
        qsort(*wanted, count, sizeof **wanted, by_box);
    for (int64_t i = 0; i < count; i++)
        if (!distinct || (*wanted)[i] != (*wanted)[distinct - 1])
            (*wanted)[distinct++] = (*wanted)[i];
    return distinct;
}

/* Sorts the cells, and lists their boxes. */
static htlr_status index_boxes(const htlr_routed *cells, htlr_arena *arena,
                               htlr_neighbourhood *around) {
    around->count = cells->count;
    around->cells = cells->items;
    around->box_count = 0;
    around->starts = HTLR_TAKE(arena, cells->count + 1, int64_t);
    around->boxes = HTLR_TAKE(arena, cells->count, uint64_t);
    around->balls = HTLR_TAKE(arena, cells->count, htlr_ball);
    HTLR_TRY(arena->status);
    qsort(around->cells, around->count, sizeof *around->cells, by_box);
    for (int64_t i = 0; i < around->count; i++) {
        if (!i || around->cells[i].box != around->cells[i - 1].box)
            around->boxes[around->box_count++] = around->cells[i].box;
        around->starts[around->box_count] = i + 1;
        around->balls[i] = around->cells[i].ball;
    }
    return HTLR_OK;
}

static htlr_run cells_in(const htlr_neighbourhood *around, uint64_t box) {
    const uint64_t *found = bsearch(&box, around->boxes, around->box_count, sizeof box, by_box);
    const int64_t *start = around->starts + (found ? found - around->boxes : 0);
    return (htlr_run){start[0], found ? start[1] - start[0] : 0};
}

/* `around` has the cells that this rank keeps, and ends with those that it asked for. */
static htlr_status exchange_boxes(const htlr_placement *placement, htlr_arena *scratch,
                                  htlr_arena *arena, htlr_neighbourhood *around) {
    MPI_Comm comm = placement->comm;
    htlr_routed asked, answers;
    uint64_t *wanted = NULL;
    int64_t count = list_wanted(around, scratch, &wanted);
    int *ranks = HTLR_TAKE(scratch, count, int);
    HTLR_TRY(htlr_agree(comm, scratch->status));
    for (int64_t i = 0; i < count; i++)
        ranks[i] = keeper_of(placement, wanted[i]);
    HTLR_TRY(htlr_route_items(comm, count, ranks, wanted, sizeof *wanted, scratch, &asked));

    wanted = asked.items;
    count = 0;
    for (int64_t i = 0; i < asked.count; i++)
        count += cells_in(around, wanted[i]).length;
    htlr_neighbour *cells = HTLR_TAKE(scratch, count, htlr_neighbour);
    ranks = HTLR_TAKE(scratch, count, int);
    HTLR_TRY(htlr_agree(comm, scratch->status));
    for (int64_t i = 0, n = 0; i < asked.count; i++) {
        const htlr_run span = cells_in(around, wanted[i]);
        for (int64_t k = span.start; k < span.start + span.length; k++, n++) {
            cells[n] = around->cells[k];
            ranks[n] = asked.sources[i];
        }
    }
    HTLR_TRY(htlr_route_items(comm, count, ranks, cells, sizeof *cells, arena, &answers));
    return htlr_agree(comm, index_boxes(&answers, arena, around));
}

static htlr_status gather(const htlr_placement *placement, const htlr_mesh_cells *cells,
                          int64_t first_index, const htlr_unknowns *targets, htlr_arena *scratch,
                          htlr_arena *arena, htlr_neighbourhood *around) {
    const int64_t count = cells->count, target_count = targets ? targets->local_size : 0;
    htlr_neighbour *own = HTLR_TAKE(scratch, count + target_count, htlr_neighbour);
    int *ranks = HTLR_TAKE(scratch, count + target_count, int);
    htlr_routed kept;
    HTLR_TRY(htlr_agree(placement->comm, scratch->status));
    for (int32_t i = 0; i < count + target_count; i++) {
        own[i].member = (htlr_member){first_index + i, placement->rank, i};
        if (i < count) {
            htlr_mesh_cell_get(cells, i, &own[i].cell);
            describe_cell(around, &own[i]);
        } else if (targets) {
            targets->indices(targets, i - count, 1, &own[i].member.index);
            targets->points(targets, i - count, 1, own[i].ball.centre.at);
        }
    }
    HTLR_TRY(list_levels(placement->comm, count, own, around));
    HTLR_TRY(send_rows(placement, cells->dim, targets ? target_count : count,
                       targets ? own + count : own, ranks, arena, around));
    for (int64_t i = 0; i < count; i++)
        ranks[i] = keeper_of(placement, own[i].box);
    HTLR_TRY(htlr_route_items(placement->comm, count, ranks, own, sizeof *own, scratch, &kept));
    htlr_arena_drop(scratch, own);
    HTLR_TRY(htlr_agree(placement->comm, index_boxes(&kept, scratch, around)));
    return exchange_boxes(placement, scratch, arena, around);
}

htlr_status htlr_gather_neighbours(const htlr_placement *placement, const htlr_mesh_cells *cells,
                                   int64_t first_index, const htlr_unknowns *targets,
                                   htlr_arena *arena, htlr_neighbourhood *around) {
    htlr_arena scratch = {0};
    *around = (htlr_neighbourhood){.reach = reach_on(cells)};
    const htlr_status status =
        gather(placement, cells, first_index, targets, &scratch, arena, around);
    htlr_arena_release(&scratch);
    return status;
}

/* ---- A row's partners ---- */

/* Indices depend on how the cells were dealt out, so they decide only between cells that coincide.
 */
static bool is_smaller(const htlr_neighbour *a, const htlr_neighbour *b) {
    if (a->ball.radius != b->ball.radius)
        return a->ball.radius < b->ball.radius;
    for (int k = 0; k < 3; k++)
        if (a->ball.centre.at[k] != b->ball.centre.at[k])
            return a->ball.centre.at[k] < b->ball.centre.at[k];
    return a->member.index < b->member.index;
}

int64_t htlr_list_partners(const htlr_neighbourhood *around, const htlr_neighbour *row,
                           int32_t *partners, int32_t *own) {
    const htlr_ball ball = row->ball;
    int64_t count = 0;
    for (int level = 0; level < around->level_count; level++) {
        uint64_t boxes[MOST_BOXES];
        for (int b = list_boxes(around, &ball, around->levels[level], boxes) - 1; b >= 0; b--) {
            const htlr_run span = cells_in(around, boxes[b]);
            for (int64_t i = span.start; i < span.start + span.length; i++) {
                const htlr_ball *other = &around->balls[i];
                const double range =
                    around->reach *
                    (other->radius + (ball.radius > 0 ? ball.radius : other->radius));
                if (htlr_squared_distance(ball.centre, other->centre) >= range * range)
                    continue;
                const bool larger = is_smaller(row, &around->cells[i]);
                if (larger && partners)
                    partners[count] = (int32_t)i;
                count += larger;
                if (ball.radius > 0 && around->cells[i].member.index == row->member.index)
                    *own = (int32_t)i;
            }
        }
    }
    return count;
}
