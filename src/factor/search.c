#include "factor/search.h"

#include "base/numbers.h"

enum { LEAF = 24, TASK = 4096, SEED = 0x5ea7 };

/* A leaf's nodes are in order, so a search stops at the first that is no predecessor. */
typedef struct htlr_search_box {
    double lower[3], upper[3];
    uint64_t priority; /* the highest within */
} box;

static box box_around(const htlr_node *nodes, int64_t count) {
    box b = {{INFINITY, INFINITY, INFINITY}, {-INFINITY, -INFINITY, -INFINITY}, 0};
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < 3; k++) {
            b.lower[k] = nodes[i].x[k] < b.lower[k] ? nodes[i].x[k] : b.lower[k];
            b.upper[k] = nodes[i].x[k] > b.upper[k] ? nodes[i].x[k] : b.upper[k];
        }
    return b;
}

/* Hoare's selection. */
static int split_within(const box *b, htlr_node *nodes, int64_t count, int64_t at) {
    int axis = 0;
    for (int k = 1; k < 3; k++)
        axis = b->upper[k] - b->lower[k] > b->upper[axis] - b->lower[axis] ? k : axis;
    for (int64_t low = 0, high = count - 1; low < high;) {
        const htlr_node pivot = nodes[low + htlr_random_bits(SEED, low + high) % (high - low + 1)];
        int64_t i = low, j = high;
        while (i <= j) {
            while (htlr_lies_before(&nodes[i], &pivot, axis))
                i++;
            while (htlr_lies_before(&pivot, &nodes[j], axis))
                j--;
            if (i <= j) {
                const htlr_node moved = nodes[i];
                nodes[i++] = nodes[j];
                nodes[j--] = moved;
            }
        }
        low = j < at ? i : low;
        high = at < i ? j : high;
    }
    return axis;
}

int htlr_split_nodes(htlr_node *nodes, int64_t count, int64_t at) {
    const box b = box_around(nodes, count);
    return split_within(&b, nodes, count, at);
}

static void build(box *boxes, int64_t b, htlr_node *nodes, int64_t count) {
    boxes[b] = box_around(nodes, count);
    if (count <= LEAF)
        return;
    split_within(&boxes[b], nodes, count, count / 2);
#pragma omp task if (count > TASK)
    build(boxes, 2 * b, nodes, count / 2);
    build(boxes, 2 * b + 1, nodes + count / 2, count - count / 2);
}

htlr_status htlr_search_build(const htlr_placement *placement, htlr_node *nodes, htlr_arena *arena,
                              htlr_search *search) {
    int64_t leaves = 1;
    while (leaves * LEAF < search->count)
        leaves *= 2;
    search->boxes = HTLR_TAKE(arena, 2 * leaves, box);
    if (!search->boxes)
        return HTLR_ERROR_MEMORY;
#pragma omp parallel num_threads(htlr_team_for(placement, 500.0 * search->count))
#pragma omp single
    build(search->boxes, 1, nodes + search->first, search->count);
    return HTLR_OK;
}

static uint64_t rank(box *boxes, int64_t b, htlr_node *nodes, int64_t count) {
    if (count > LEAF) {
        const uint64_t one = rank(boxes, 2 * b, nodes, count / 2),
                       other = rank(boxes, 2 * b + 1, nodes + count / 2, count - count / 2);
        return boxes[b].priority = one > other ? one : other;
    }
    for (int64_t i = 1; i < count; i++) {
        const htlr_node node = nodes[i];
        int64_t j = i;
        for (; j > 0 && nodes[j - 1].priority < node.priority; j--)
            nodes[j] = nodes[j - 1];
        nodes[j] = node;
    }
    return boxes[b].priority = count ? nodes[0].priority : 0;
}

void htlr_search_rank(const htlr_search *search, htlr_node *nodes) {
    rank(search->boxes, 1, nodes + search->first, search->count);
}

/* Until the list is full, its last place holds the reach. */
void htlr_nearest_begin(int wanted, double floor, double reach, htlr_nearest *nearest) {
    nearest->wanted = wanted;
    nearest->count = 0;
    nearest->floor = floor;
    nearest->found[wanted - 1] = (htlr_candidate){reach, 0, -1};
}

static bool is_nearer(double square, uint64_t priority, const htlr_candidate *other) {
    return square < other->square || (square == other->square && priority > other->priority);
}

typedef struct walk {
    const htlr_metric *metric;
    const box *boxes;
    const htlr_node *nodes, *node;
    htlr_nearest *nearest;
} walk;

static void scan(const walk *w, int64_t first, int64_t end) {
    htlr_nearest *n = w->nearest;
    for (int64_t i = first; i < end && w->nodes[i].priority > w->node->priority; i++) {
        const htlr_candidate met = {htlr_metric_square(w->metric, w->node->x, w->nodes[i].x),
                                    w->nodes[i].priority, i};
        if (!is_nearer(met.square, met.priority, &n->found[n->wanted - 1]) ||
            met.square <= n->floor)
            continue;
        int at = n->count < n->wanted ? n->count++ : n->count - 1;
        for (; at > 0 && is_nearer(met.square, met.priority, &n->found[at - 1]); at--)
            n->found[at] = n->found[at - 1];
        n->found[at] = met;
    }
}

static double square_to(const walk *w, const box *b) {
    double square = 0;
    for (int k = 0; k < 3; k++) {
        const double below = b->lower[k] - w->node->x[k], above = w->node->x[k] - b->upper[k],
                     around = w->metric->periods[k] + (below < above ? below : above);
        double gap = below > above ? below : above;
        gap = gap < around ? gap : around;
        square += gap > 0 ? gap * gap : 0;
    }
    return square;
}

static void descend(const walk *w, int64_t b, int64_t first, int64_t end) {
    if (end - first <= LEAF) {
        scan(w, first, end);
        return;
    }
    const box *halves = w->boxes + 2 * b;
    const int64_t ends[] = {first, first + (end - first) / 2, end};
    const double squares[] = {square_to(w, halves), square_to(w, halves + 1)};
    int h = is_nearer(squares[1], halves[1].priority,
                      &(htlr_candidate){squares[0], halves[0].priority, 0});
    for (int turn = 0; turn < 2; turn++, h = !h)
        if (halves[h].priority > w->node->priority &&
            is_nearer(squares[h], halves[h].priority, &w->nearest->found[w->nearest->wanted - 1]))
            descend(w, 2 * b + h, ends[h], ends[h + 1]);
}

void htlr_search_nearest(const htlr_search *search, const htlr_node *nodes, const htlr_node *node,
                         htlr_nearest *nearest) {
    descend(&(walk){search->metric, search->boxes, nodes, node, nearest}, 1, search->first,
            search->first + search->count);
}
