#include "factor/pattern.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"

enum { CHUNK = 256, SEED = 0x0de4 };

/* Of sorting. More no longer lower the iterations. */
enum { ROUNDS = 2 };

/* ---- The order ---- */

static uint64_t hash_of_point(const double *x) {
    uint64_t bits[3];
    memcpy(bits, x, sizeof bits);
    return htlr_random_bits(htlr_random_bits(htlr_random_bits(SEED, bits[0]), bits[1]), bits[2]);
}

/* The upper half of `major` decides, and then that of `minor`. The result is never 0. */
static uint64_t priority_from(uint64_t major, uint64_t minor) {
    return major >> 32 << 32 | minor >> 32 | 1;
}

/* The bits of doubles that are not negative have the order of their values. */
static uint64_t priority_at(double square, uint64_t minor) {
    uint64_t bits = 0;
    memcpy(&bits, &square, sizeof bits);
    return priority_from(bits, minor);
}

/* ---- Sharing out the nodes ---- */

static void list_nodes(const htlr_operator *op, htlr_node *nodes) {
    const htlr_unknowns *unknowns = op->unknowns;
    for (int64_t first = 0; first < unknowns->local_size; first += CHUNK) {
        const int64_t count = htlr_min(CHUNK, unknowns->local_size - first);
        int64_t indices[CHUNK];
        double x[3 * CHUNK];
        unknowns->indices(unknowns, first, count, indices);
        unknowns->points(unknowns, first, count, x);
        if (op->repetition)
            htlr_wrap_points(op->repetition, count, x);
        for (int64_t i = 0; i < count; i++) {
            htlr_node *node = &nodes[first + i];
            *node = (htlr_node){
                .index = indices[i], .rank = op->placement.rank, .place = (int32_t)(first + i)};
            for (int k = 0; k < op->kernel.dim && k < 3; k++)
                node->x[k] = x[k * count + i] + 0.0; /* no zero is negative */
            node->priority =
                priority_from(hash_of_point(node->x), htlr_random_bits(SEED, node->index));
        }
    }
}

static htlr_status distribute(const htlr_operator *op, htlr_arena *scratch, htlr_regions *regions,
                              htlr_pattern *p) {
    const int64_t count = op->unknowns->local_size;
    htlr_node *nodes = HTLR_TAKE(scratch, count, htlr_node);
    int *owners = HTLR_TAKE(scratch, count, int);
    htlr_routed arrived;
    HTLR_TRY(htlr_agree(op->placement.comm, scratch->status));
    list_nodes(op, nodes);
    for (int k = 0; k < 3; k++) {
        const bool repeats = op->repetition && op->repetition->periods[k] > 0;
        p->metric.lower[k] = repeats ? op->repetition->lower[k] : 0;
        p->metric.periods[k] = repeats ? op->repetition->periods[k] : INFINITY;
    }
    HTLR_TRY(htlr_regions_create(&op->placement, op->unknowns->global_size, count, nodes, &p->arena,
                                 regions));
    for (int64_t i = 0; i < count; i++)
        owners[i] = htlr_region_owner(regions, &nodes[i]);
    HTLR_TRY(htlr_route_items(op->placement.comm, count, owners, nodes, sizeof *nodes, &p->arena,
                              &arrived));
    htlr_arena_drop(&p->arena, arrived.sources);
    p->nodes = arrived.items;
    p->owned = p->count = arrived.count;
    return HTLR_OK;
}

htlr_status htlr_pattern_distribute(const htlr_operator *op, htlr_regions *regions,
                                    htlr_pattern *pattern) {
    htlr_arena scratch = {0};
    const htlr_status status = distribute(op, &scratch, regions, pattern);
    htlr_arena_release(&scratch);
    return status;
}

/* ---- Nearest predecessors ----
 *
 * A rank's own nodes give each of them a reach. It asks the ranks within that reach, which answer
 * with every node that is among the nearest to a question, once. Those are its ghosts. */

typedef struct finder {
    const htlr_placement *placement;
    const htlr_regions *regions;
    htlr_pattern *pattern;
    htlr_search own, ghosts;
    int first, wanted;  /* the part of each row that this pass fills */
    double *reaches;    /* squared, of each own node; negative where it asks nobody */
    htlr_arena scratch; /* of one pass */
} finder;

/* For the predecessors of `node` beyond one squared distance, and within another. */
typedef struct question {
    htlr_node node;
    double floor, reach;
} question;

static int team_for(const finder *f, int64_t searches) {
    return htlr_team_for(f->placement, 500.0 * f->wanted * (double)searches);
}

static int32_t *part_of_row(const finder *f, int64_t i) {
    return f->pattern->neighbours + i * f->pattern->width + f->first;
}

/* Nothing precedes the node of a question that is not worth asking. */
static question question_of(const finder *f, int64_t i) {
    question q = {f->pattern->nodes[i], -1, f->reaches[i]};
    if (f->first == 0)
        return q;
    const int32_t last = part_of_row(f, i)[-1];
    q.floor =
        last < 0 ? 0 : htlr_metric_square(&f->pattern->metric, q.node.x, f->pattern->nodes[last].x);
    const uint64_t coarser = q.floor > 0 ? priority_at(HTLR_COARSER * q.floor, 0) : UINT64_MAX;
    q.node.priority = coarser > q.node.priority ? coarser : q.node.priority;
    return q;
}

static void keep(const htlr_nearest *nearest, int wanted, int32_t *row) {
    for (int k = 0; k < wanted; k++)
        row[k] = k < nearest->count ? (int32_t)nearest->found[k].node : -1;
}

/* In a pile of coincident nodes, the first with a full row asks for all that follow it. Those know
 * themselves by one neighbour more. */
static void search_own(finder *f) {
    const htlr_pattern *p = f->pattern;
    const int wanted = f->wanted, more = f->placement->ranks > 1 && f->first == 0;
#pragma omp parallel for schedule(dynamic, CHUNK) num_threads(team_for(f, p->owned))
    for (int64_t i = 0; i < p->owned; i++) {
        const question q = question_of(f, i);
        htlr_nearest n;
        htlr_nearest_begin(wanted + more, q.floor, INFINITY, &n);
        htlr_search_nearest(&f->own, p->nodes, &q.node, &n);
        keep(&n, wanted, part_of_row(f, i));
        if (q.floor == 0 || (n.count > wanted && n.found[wanted].square == 0))
            f->reaches[i] = -1;
        else
            f->reaches[i] = n.count < wanted ? INFINITY : n.found[wanted - 1].square;
    }
}

/* Counts them, and lists them unless the arrays are NULL. */
static int64_t list_questions(const finder *f, question *questions, int *ranks) {
    const htlr_pattern *p = f->pattern;
    int64_t count = 0;
    for (int64_t i = 0; i < p->owned; i++) {
        if (f->reaches[i] < 0)
            continue;
        const int near = htlr_regions_near(f->regions, &p->metric, p->nodes[i].x, f->reaches[i],
                                           f->placement->rank, ranks ? ranks + count : NULL);
        for (int k = 0; k < near && questions; k++)
            questions[count + k] = question_of(f, i);
        count += near;
    }
    return count;
}

/* Leaves the first of each node among the answers to a rank, and counts those. */
static int64_t strike_repeats(const htlr_routed *asked, int width, int *told, int32_t *answers) {
    int64_t count = 0;
    for (int64_t k = 0; k < asked->count * width; k++) {
        if (answers[k] < 0 || told[answers[k]] == asked->sources[k / width] + 1) {
            answers[k] = -1;
        } else {
            told[answers[k]] = asked->sources[k / width] + 1;
            count++;
        }
    }
    return count;
}

static htlr_status answer(finder *f, const htlr_routed *asked, htlr_routed *ghosts) {
    const htlr_pattern *p = f->pattern;
    const question *questions = asked->items;
    int32_t *answers = HTLR_TAKE(&f->scratch, asked->count * f->wanted, int32_t);
    int *told = HTLR_TAKE(&f->scratch, p->owned, int);
    HTLR_TRY(htlr_agree(f->placement->comm, f->scratch.status));
#pragma omp parallel for schedule(dynamic, CHUNK) num_threads(team_for(f, asked->count))
    for (int64_t i = 0; i < asked->count; i++) {
        htlr_nearest n;
        htlr_nearest_begin(f->wanted, questions[i].floor, questions[i].reach, &n);
        htlr_search_nearest(&f->own, p->nodes, &questions[i].node, &n);
        keep(&n, f->wanted, answers + i * f->wanted);
    }
    const int64_t count = strike_repeats(asked, f->wanted, told, answers);
    htlr_node *nodes = HTLR_TAKE(&f->scratch, count, htlr_node);
    int *ranks = HTLR_TAKE(&f->scratch, count, int);
    HTLR_TRY(htlr_agree(f->placement->comm, f->scratch.status));
    for (int64_t k = 0, next = 0; next < count; k++)
        if (answers[k] >= 0) {
            nodes[next] = p->nodes[answers[k]];
            ranks[next++] = asked->sources[k / f->wanted];
        }
    return htlr_route_items(f->placement->comm, count, ranks, nodes, sizeof *nodes, &f->scratch,
                            ghosts);
}

static htlr_status take_in(finder *f, const htlr_routed *ghosts) {
    htlr_pattern *p = f->pattern;
    f->ghosts = (htlr_search){
        .metric = &p->metric, .first = f->first ? p->count : p->owned, .count = ghosts->count};
    p->count = f->ghosts.first + ghosts->count;
    htlr_node *nodes = htlr_arena_grow(&p->arena, p->nodes, p->count, sizeof *nodes);
    if (!nodes)
        return HTLR_ERROR_MEMORY;
    memcpy(nodes + f->ghosts.first, ghosts->items, ghosts->count * sizeof *nodes);
    p->nodes = nodes;

    HTLR_TRY(htlr_search_build(f->placement, nodes, &f->scratch, &f->ghosts));
    htlr_search_rank(&f->ghosts, nodes);
    return HTLR_OK;
}

static void search_ghosts(const finder *f) {
    const htlr_pattern *p = f->pattern;
#pragma omp parallel for schedule(dynamic, CHUNK) num_threads(team_for(f, f->ghosts.count))
    for (int64_t i = 0; i < p->owned; i++) {
        if (!htlr_regions_near(f->regions, &p->metric, p->nodes[i].x, fmax(f->reaches[i], 0),
                               f->placement->rank, NULL))
            continue;
        const question q = question_of(f, i);
        int32_t *row = part_of_row(f, i);
        htlr_nearest n;
        htlr_nearest_begin(f->wanted, q.floor, INFINITY, &n);
        for (; n.count < f->wanted && row[n.count] >= 0; n.count++) {
            const htlr_node *other = &p->nodes[row[n.count]];
            n.found[n.count] =
                (htlr_candidate){htlr_metric_square(&f->pattern->metric, q.node.x, other->x),
                                 other->priority, row[n.count]};
        }
        htlr_search_nearest(&f->ghosts, p->nodes, &q.node, &n);
        keep(&n, f->wanted, row);
    }
}

static htlr_status find_neighbours(finder *f, int first, int wanted) {
    MPI_Comm comm = f->placement->comm;
    htlr_routed asked, ghosts;
    htlr_arena_release(&f->scratch);
    f->first = first;
    f->wanted = wanted;
    if (first == 0)
        htlr_search_rank(&f->own, f->pattern->nodes);
    search_own(f);
    const int64_t count = list_questions(f, NULL, NULL);
    question *questions = HTLR_TAKE(&f->scratch, count, question);
    int *ranks = HTLR_TAKE(&f->scratch, count, int);
    HTLR_TRY(htlr_agree(comm, f->scratch.status));
    list_questions(f, questions, ranks);
    HTLR_TRY(
        htlr_route_items(comm, count, ranks, questions, sizeof *questions, &f->scratch, &asked));
    HTLR_TRY(answer(f, &asked, &ghosts));
    HTLR_TRY(htlr_agree(comm, take_in(f, &ghosts)));
    search_ghosts(f);
    return HTLR_OK;
}

typedef struct ghost {
    htlr_node node;
    int64_t number; /* among the ghosts as they came */
} ghost;

static int by_index(const void *a, const void *b) {
    const ghost *one = a, *other = b;
    return (one->node.index > other->node.index) - (one->node.index < other->node.index);
}

/* Drops the ghosts that are in no row, and merges those that came in both passes. */
static htlr_status close_up(htlr_pattern *p, htlr_arena *scratch) {
    const int64_t count = p->count - p->owned, entries = p->owned * p->width;
    int32_t *numbers = HTLR_TAKE(scratch, count, int32_t);
    ghost *used = HTLR_TAKE(scratch, count, ghost);
    HTLR_TRY(scratch->status);
    int64_t kept = 0;
    for (int64_t k = 0; k < entries; k++) {
        const int64_t g = p->neighbours[k] - p->owned;
        if (g >= 0 && !numbers[g]) {
            numbers[g] = 1;
            used[kept++] = (ghost){p->nodes[p->owned + g], g};
        }
    }
    qsort(used, kept, sizeof *used, by_index);
    p->count = p->owned;
    for (int64_t k = 0; k < kept; k++) {
        if (k == 0 || used[k].node.index != used[k - 1].node.index)
            p->nodes[p->count++] = used[k].node;
        numbers[used[k].number] = (int32_t)p->count - 1;
    }
    for (int64_t k = 0; k < entries; k++)
        if (p->neighbours[k] >= p->owned)
            p->neighbours[k] = numbers[p->neighbours[k] - p->owned];
    return HTLR_OK;
}

static htlr_status find(finder *f, int width, htlr_arena *arena) {
    htlr_pattern *p = f->pattern;
    f->reaches = HTLR_TAKE(arena, p->owned, double);
    p->neighbours = HTLR_TAKE(&p->arena, p->owned * width, int32_t);
    HTLR_TRY(htlr_agree(f->placement->comm,
                        f->reaches && p->neighbours
                            ? htlr_search_build(f->placement, p->nodes, arena, &f->own)
                            : HTLR_ERROR_MEMORY));
    p->width = 1;
    for (int round = 0; round < ROUNDS; round++) {
        HTLR_TRY(find_neighbours(f, 0, 1));
        for (int64_t i = 0; i < p->owned; i++) {
            htlr_node *node = &p->nodes[i];
            const int32_t nearest = p->neighbours[i];
            const double square =
                nearest < 0 ? INFINITY
                            : htlr_metric_square(&f->pattern->metric, node->x, p->nodes[nearest].x);
            node->priority = priority_at(square, square > 0 ? hash_of_point(node->x)
                                                            : htlr_random_bits(SEED, node->index));
        }
    }
    const int near = htlr_near_neighbours(width);
    p->width = width;
    HTLR_TRY(find_neighbours(f, 0, near));
    HTLR_TRY(find_neighbours(f, near, width - near));
    return htlr_agree(f->placement->comm, close_up(p, arena));
}

htlr_status htlr_pattern_find(const htlr_placement *placement, const htlr_regions *regions,
                              int width, htlr_pattern *pattern) {
    finder f = {.placement = placement,
                .regions = regions,
                .pattern = pattern,
                .own = {.metric = &pattern->metric, .count = pattern->owned}};
    htlr_arena arena = {0};
    const htlr_status status = find(&f, width, &arena);
    htlr_arena_release(&f.scratch);
    htlr_arena_release(&arena);
    return status;
}
