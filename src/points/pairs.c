#include "points/pairs.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"
#include "points/bases/probe.h"
#include "points/sites/shares.h"

/* Leaves with fewer entries than this between them are not worth a probe. */
enum { FEW_ENTRIES = 1500, LINES = 2 };

typedef struct walk {
    htlr_cloud *cloud;
    htlr_shared_blocks *shared;
    htlr_box_prober prober;
    htlr_arena scratch;
    htlr_status status;
    int64_t waiting;
    int32_t (*waits)[2]; /* pairs whose source's children are not known yet */
} walk;

/* Arrays are by side. */
typedef struct pair {
    const htlr_cluster *clusters[2];
    double gap;     /* between the boxes, along the axis on which it is widest */
    bool apart[2];  /* by the cluster's own side or more, on a level that has nodes */
    bool smooth[2]; /* polynomials describe the block on that side */
    bool negligible;
    double allowed;
} pair;

static void *make_room(walk *w, htlr_arena *arena, void *array, int64_t count, size_t size) {
    enum { CHECKED_EVERY = 1 << 16 };
    if (count % CHECKED_EVERY == CHECKED_EVERY - 1 && w->status == HTLR_OK)
        w->status = count < INT32_MAX / 2
                        ? htlr_cloud_afford(w->cloud, (double)w->shared->arena.bytes)
                        : HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                                    "a rank would have over a billion blocks; use more ranks");
    void *grown = w->status == HTLR_OK ? htlr_arena_grow(arena, array, count + 1, size) : NULL;
    w->status = grown || w->status != HTLR_OK ? w->status : HTLR_ERROR_MEMORY;
    return grown;
}

static void add_shared(walk *w, htlr_shared_block block) {
    htlr_shared_blocks *list = w->shared;
    htlr_shared_block *items = make_room(w, &list->arena, list->items, list->count, sizeof *items);
    if (items)
        (list->items = items)[list->count++] = block;
}

static void add_direct(walk *w, htlr_direct_block block) {
    htlr_point_blocks *b = &w->cloud->blocks;
    htlr_direct_block *items = make_room(w, &b->arena, b->direct, b->direct_count, sizeof *items);
    if (items)
        (b->direct = items)[b->direct_count++] = block;
}

static void put_off(walk *w, int32_t source, int32_t target) {
    int32_t(*waits)[2] = make_room(w, &w->scratch, w->waits, w->waiting, sizeof *waits);
    if (waits)
        memcpy((w->waits = waits)[w->waiting++], (int32_t[]){source, target}, sizeof *waits);
}

/* Returns the offset's number, or -1 if it has none. */
static int measure(const htlr_point_tree *tree, pair *p) {
    const double sides[] = {htlr_cluster_side(tree, p->clusters[0]->level),
                            htlr_cluster_side(tree, p->clusters[1]->level)};
    double farthest = 0, offset = 0, digit = 1;
    bool aligned = sides[0] == sides[1];
    for (int k = 0; k < tree->dim && k < 3; k++) {
        double distance =
            p->clusters[HTLR_TARGETS]->centre[k] - p->clusters[HTLR_SOURCES]->centre[k];
        if (tree->repetition) { /* a cluster may be longer than a period */
            distance /= tree->aspect[k];
            aligned &= fabs(distance - sides[0] * rint(distance / sides[0])) < 1e-5 * sides[0];
        }
        farthest = fabs(distance) > farthest ? fabs(distance) : farthest;
        offset += digit * (distance + 3 * sides[0]);
        digit *= 7;
    }
    p->gap = farthest - 0.5 * (sides[0] + sides[1]);
    for (int side = 0; side < 2; side++)
        p->apart[side] =
            p->gap > 0.99 * sides[side] && p->clusters[side]->level >= htlr_first_far(tree);
    return aligned && farthest < 3.5 * sides[0] ? (int)(offset / sides[0] + 0.5) : -1;
}

/* Its error is that of the level on which clusters are this far apart. */
static htlr_status probe_pair(const walk *w, pair *p) {
    const htlr_cloud *cloud = w->cloud;
    const htlr_point_level *levels = cloud->blocks.levels;
    const htlr_frame frames[] = {htlr_frame_of(&cloud->tree, p->clusters[0]),
                                 htlr_frame_of(&cloud->tree, p->clusters[1])};
    const int level =
        (int)fmin(fmax(ceil(log2(0.99 * cloud->tree.side / p->gap)), htlr_first_far(&cloud->tree)),
                  cloud->tree.depth);
    htlr_smoothness s;
    HTLR_TRY(htlr_probe_frames(&w->prober, frames, &s));
    const double error = levels[level].tolerance * fmax(s.size, levels[level].scale);
    p->negligible = s.peak <= HTLR_DROPPING_PART * error && !p->clusters[0]->rough[0] &&
                    !p->clusters[1]->rough[1];
    p->allowed = HTLR_TRIMMING_PART * error;
    for (int side = 0; side < 2; side++)
        p->smooth[side] = p->apart[side] && !p->clusters[side]->rough[side] &&
                          htlr_is_smooth(&s, side, levels[p->clusters[side]->level].basis.order,
                                         HTLR_INTERPOLATION_PART * error);
    return HTLR_OK;
}

static bool gains_by_nodes(const htlr_cloud *cloud, const pair *p, int side) {
    const htlr_cluster *cluster = p->clusters[side];
    return p->apart[side] && cluster->counts[side] * (cluster->leaf ? 1 : 2) >
                                 cloud->blocks.levels[cluster->level].size;
}

static void visit(walk *w, int32_t source, int32_t target);

/* Of two that both need it, the larger is split first. */
static void descend(walk *w, const pair *p, const bool needs[2], int32_t source, int32_t target) {
    int32_t firsts[] = {source, target}, ends[] = {source + 1, target + 1};
    for (int side = 0; side < 2; side++)
        if (needs[side] &&
            !(needs[!side] && p->clusters[!side]->level < p->clusters[side]->level)) {
            firsts[side] = p->clusters[side]->child;
            ends[side] = firsts[side] + p->clusters[side]->children;
        }
    if (firsts[HTLR_SOURCES] == ends[HTLR_SOURCES])
        put_off(w, source, target);
    for (int32_t t = firsts[HTLR_TARGETS]; t < ends[HTLR_TARGETS]; t++)
        for (int32_t s = firsts[HTLR_SOURCES]; s < ends[HTLR_SOURCES]; s++)
            visit(w, s, t);
}

static void visit(walk *w, int32_t source, int32_t target) {
    const htlr_cloud *cloud = w->cloud;
    const htlr_cluster *s = &cloud->tree.clusters[source], *t = &cloud->tree.clusters[target];
    if (!t->reached || !t->counts[HTLR_TARGETS] || !s->counts[HTLR_SOURCES] || w->status != HTLR_OK)
        return;
    pair p = {.clusters = {s, t}};
    const int offset = measure(&cloud->tree, &p);
    const htlr_point_level *level = &cloud->blocks.levels[t->level];
    const htlr_verdict verdict = offset < 0 ? HTLR_UNTRIED : level->verdicts[offset];
    const double entries = (double)s->counts[HTLR_SOURCES] * (double)t->counts[HTLR_TARGETS];
    const bool leaves = s->leaf && t->leaf, own = t->owner == cloud->placement->rank;
    if (verdict == HTLR_SMOOTH && level->cores &&
        !(leaves && entries * cloud->pair_work < level->cores->work)) {
        /* An image has the coefficients of the cluster itself. */
        const int32_t giver = s->owner == cloud->placement->rank ? s->id : source;
        if (own)
            add_shared(w, (htlr_shared_block){{giver, target}, (int16_t)offset, t->level});
        return;
    }
    const bool gains[] = {gains_by_nodes(cloud, &p, 0), gains_by_nodes(cloud, &p, 1)};
    p.smooth[0] = p.smooth[1] = verdict == HTLR_SMOOTH;
    if (verdict == HTLR_UNTRIED &&
        (gains[0] || gains[1] ||
         (p.apart[0] && p.apart[1] && entries > (cloud->invariant ? 8 : 1) * FEW_ENTRIES)))
        w->status = probe_pair(w, &p);
    if (verdict == HTLR_NEGLIGIBLE || p.negligible)
        return;
    const bool nodes[] = {gains[0] && p.smooth[0], gains[1] && p.smooth[1]},
               needs[] = {!nodes[0] && !s->leaf, !nodes[1] && !t->leaf};
    if (needs[0] || needs[1])
        descend(w, &p, needs, source, target);
    else if (own)
        add_direct(w, (htlr_direct_block){.sets = {2 * source + nodes[0], 2 * target + nodes[1]},
                                          .allowed = p.smooth[0] && p.smooth[1] && !cloud->invariant
                                                         ? p.allowed
                                                         : 0});
}

/* ---- Other ranks' clusters ---- */

typedef struct question {
    int32_t id, ghost; /* a parent's number with its owner, and with the asker */
} question;

typedef struct answer {
    int32_t ghost;
    htlr_cluster child;
} answer;

static htlr_status ask(walk *w, htlr_arena *arena, htlr_routed *questions) {
    MPI_Comm comm = w->cloud->placement->comm;
    question *asked = HTLR_TAKE(arena, w->waiting, question);
    int *owners = HTLR_TAKE(arena, w->waiting, int);
    int64_t count = 0;
    HTLR_TRY(htlr_agree(comm, arena->status));
    for (int64_t i = 0; i < w->waiting; i++) {
        htlr_cluster *parent = &w->cloud->tree.clusters[w->waits[i][HTLR_SOURCES]];
        if (parent->child)
            continue;
        parent->child = -1;
        owners[count] = parent->owner;
        asked[count++] = (question){parent->id, w->waits[i][HTLR_SOURCES]};
    }
    return htlr_route_items(comm, count, owners, asked, sizeof *asked, arena, questions);
}

static htlr_status reply(const walk *w, const htlr_routed *questions, htlr_arena *arena,
                         htlr_routed *answers) {
    MPI_Comm comm = w->cloud->placement->comm;
    const htlr_cluster *clusters = w->cloud->tree.clusters;
    const question *asked = questions->items;
    answer *told = HTLR_TAKE(arena, 8 * questions->count, answer);
    int *askers = HTLR_TAKE(arena, 8 * questions->count, int);
    int64_t count = 0;
    HTLR_TRY(htlr_agree(comm, arena->status));
    for (int64_t i = 0; i < questions->count; i++)
        for (int k = 0; k < clusters[asked[i].id].children; k++) {
            askers[count] = questions->sources[i];
            told[count++] = (answer){asked[i].ghost, clusters[clusters[asked[i].id].child + k]};
        }
    return htlr_route_items(comm, count, askers, told, sizeof *told, arena, answers);
}

static void move_to_image(const htlr_point_tree *tree, int image, htlr_cluster *ghost) {
    double shift[3];
    htlr_image_shift(tree->repetition, image, shift);
    ghost->image = (int16_t)image;
    ghost->child = ghost->children = 0;
    ghost->reached = false;
    for (int k = 0; k < 3; k++)
        ghost->centre[k] += shift[k];
}

static htlr_status adopt(htlr_point_tree *tree, const htlr_routed *answers) {
    const answer *told = answers->items;
    for (int64_t i = 0; i < answers->count; i++) {
        htlr_cluster *ghost = htlr_add_clusters(tree, 1), *parent = &tree->clusters[told[i].ghost];
        if (!ghost)
            return HTLR_ERROR_MEMORY;
        if (!parent->children++)
            parent->child = tree->count - 1;
        *ghost = told[i].child;
        move_to_image(tree, parent->image, ghost);
    }
    return HTLR_OK;
}

/* Fetches the children that pairs wait for, and takes those pairs up again. */
static htlr_status resume(walk *w) {
    htlr_arena arena = {0};
    htlr_routed questions, answers;
    int32_t(*waits)[2] = w->waits;
    const int64_t count = w->waiting;
    htlr_status status = ask(w, &arena, &questions);
    if (status == HTLR_OK)
        status = reply(w, &questions, &arena, &answers);
    if (status == HTLR_OK)
        w->status = adopt(&w->cloud->tree, &answers);
    htlr_arena_release(&arena);
    w->waits = NULL;
    w->waiting = 0;
    for (int64_t i = 0; i < count && status == HTLR_OK; i++)
        visit(w, waits[i][HTLR_SOURCES], waits[i][HTLR_TARGETS]);
    htlr_arena_drop(&w->scratch, waits);
    return status;
}

static void visit_images(walk *w) {
    htlr_cloud *cloud = w->cloud;
    htlr_point_tree *tree = &cloud->tree;
    for (int image = 1; image < tree->repetition->count && w->status == HTLR_OK; image++) {
        htlr_cluster *ghost = htlr_add_clusters(tree, 1);
        w->status = tree->arena.status;
        if (!ghost)
            return;
        *ghost = tree->clusters[0];
        move_to_image(tree, image, ghost);
        visit(w, tree->count - 1, 0);
    }
    if (tree->clusters->owner != cloud->placement->rank || !tree->repetition->images.table.data ||
        w->status != HTLR_OK)
        return;
    const int32_t set = !tree->clusters->leaf;
    const int64_t count =
        htlr_set_size(cloud, 0, set) * htlr_set_size(cloud, 1, set) * htlr_planes(cloud->shape);
    w->status = htlr_cloud_afford(cloud, (double)count * sizeof(double));
    cloud->blocks.far_images =
        w->status == HTLR_OK ? HTLR_TAKE(&cloud->blocks.arena, count, double) : NULL;
    if (cloud->blocks.far_images)
        add_direct(w, (htlr_direct_block){
                          .sets = {set, set}, .rank = -1, .stored = cloud->blocks.far_images});
    else if (w->status == HTLR_OK)
        w->status = HTLR_ERROR_MEMORY;
}

htlr_status htlr_find_blocks(htlr_cloud *cloud, htlr_shared_blocks *shared) {
    htlr_point_tree *tree = &cloud->tree;
    walk w = {.cloud = cloud, .shared = shared};
    int order = 2;
    tree->count = tree->owned; /* the ghosts of an earlier attempt go */
    for (int32_t i = 0; i < tree->tops; i++)
        if (tree->clusters[i].child >= tree->owned)
            tree->clusters[i].child = tree->clusters[i].children = 0;
    for (int level = 0; level <= tree->depth; level++)
        order = (int)htlr_max(order, cloud->blocks.levels[level].basis.order);
    w.status = htlr_box_prober_begin(cloud, order, LINES, &w.scratch, &w.prober);
    visit(&w, 0, 0);
    if (tree->repetition)
        visit_images(&w);
    htlr_status status = HTLR_OK;
    for (double waiting = 1; waiting > 0 && status == HTLR_OK;) {
        waiting = (double)w.waiting;
        status = htlr_reduce(cloud->placement->comm, w.status, &waiting, 1, MPI_MAX);
        if (status == HTLR_OK && waiting > 0)
            status = resume(&w);
    }
    htlr_arena_release(&w.scratch);
    return status;
}
