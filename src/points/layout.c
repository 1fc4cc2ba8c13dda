#include "points/layout.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

enum { RUNS = 8 }; /* for each thread, so that their work evens out */

/* A set of another rank's, and the link that brings it. */
typedef struct need {
    int32_t set, link;
} need;

typedef struct planner {
    htlr_cloud *cloud;
    htlr_point_blocks *blocks;
    MPI_Comm comm;
    htlr_arena scratch;
    int64_t count;
    need *needs;
} planner;

static int64_t round_up(int64_t count) {
    return htlr_ceil_div(count, HTLR_LANES) * HTLR_LANES;
}

static bool has_ghosts(const htlr_cloud *cloud) {
    return cloud->placement->ranks > 1 || cloud->tree.repetition;
}

/* ---- Slots ---- */

static htlr_status find_coarsest(planner *p, const htlr_shared_blocks *shared) {
    const htlr_point_tree *tree = &p->cloud->tree;
    int64_t coarsest = tree->depth + 1;
    for (int64_t i = 0; i < shared->count; i++)
        coarsest = htlr_min(coarsest, shared->items[i].level);
    for (int64_t i = 0; i < 2 * p->blocks->direct_count; i++) {
        const int32_t set = p->blocks->direct[i / 2].sets[i % 2];
        coarsest = set % 2 ? htlr_min(coarsest, tree->clusters[set / 2].level) : coarsest;
    }
    p->blocks->coarsest = (int)coarsest;
    return htlr_mpi(
        MPI_Allreduce(MPI_IN_PLACE, &p->blocks->coarsest, 1, MPI_INT, MPI_MIN, p->comm));
}

/* In the tree's order, so that neighbours share a chunk. */
static void number_own(const planner *p, int side, int32_t index) {
    htlr_cluster *cluster = &p->cloud->tree.clusters[index];
    if (!cluster->reached || !cluster->counts[side])
        return;
    if (cluster->owner == p->cloud->placement->rank && cluster->level >= p->blocks->coarsest) {
        htlr_point_level *level = &p->blocks->levels[cluster->level];
        cluster->slots[side] = level->owned[side]++;
        level->slots[side]++;
    }
    for (int k = 0; k < cluster->children; k++)
        number_own(p, side, cluster->child + k);
}

static void require(planner *p, int side, int32_t set, int link) {
    htlr_cluster *cluster = &p->cloud->tree.clusters[set / 2];
    if (set % 2 ? cluster->slots[side] != HTLR_NO_SLOT : cluster->held[side] > 0)
        return;
    if (set % 2) {
        cluster->slots[side] = p->blocks->levels[cluster->level].slots[side]++;
    } else {
        cluster->first[side] =
            (int32_t)(p->cloud->tree.sites[side].count + p->blocks->ghosts.count);
        p->blocks->ghosts.count += cluster->held[side] = (int32_t)cluster->counts[side];
    }
    p->needs[p->count++] = (need){set, link};
}

/* A child that is also in the halo comes once, with the lineage. */
static void number_ghosts(planner *p, const htlr_shared_blocks *shared) {
    const htlr_point_tree *tree = &p->cloud->tree;
    for (int side = 0; side < tree->sides; side++)
        for (int32_t i = 0; i < tree->tops; i++) {
            const htlr_cluster *parent = &tree->clusters[i];
            if (parent->owner != p->cloud->placement->rank || parent->slots[side] == HTLR_NO_SLOT)
                continue;
            for (int32_t child = parent->child; child < parent->child + parent->children; child++)
                if (tree->clusters[child].counts[side])
                    require(p, side, 2 * child + 1, 1 + 2 * (parent->level + 1) + side);
        }
    for (int64_t i = 0; i < shared->count && has_ghosts(p->cloud); i++)
        require(p, HTLR_SOURCES, 2 * shared->items[i].clusters[HTLR_SOURCES] + 1, HTLR_HALO);
    for (int64_t i = 0; i < p->blocks->direct_count; i++)
        require(p, HTLR_SOURCES, p->blocks->direct[i].sets[HTLR_SOURCES], HTLR_HALO);
}

static htlr_status place_side(const planner *p, int side) {
    const htlr_point_tree *tree = &p->cloud->tree;
    int64_t length = round_up(tree->sites[side].count + (side ? 0 : p->blocks->ghosts.count));
    for (int l = p->blocks->coarsest; l <= tree->depth; l++) {
        htlr_point_level *level = &p->blocks->levels[l];
        level->starts[side] = length;
        length += (int64_t)level->slots[side] * level->stride;
        level->clusters[side] = HTLR_TAKE(&p->blocks->arena, level->slots[side], int32_t);
    }
    HTLR_TRY(p->blocks->arena.status);
    p->blocks->lengths[side] = p->blocks->lengths[HTLR_TARGETS] = length;
    for (int32_t i = 0; i < tree->count; i++)
        if (tree->clusters[i].slots[side] != HTLR_NO_SLOT)
            p->blocks->levels[tree->clusters[i].level]
                .clusters[side][tree->clusters[i].slots[side]] = i;
    return HTLR_OK;
}

static htlr_status number_sets(planner *p, const htlr_shared_blocks *shared) {
    const htlr_point_tree *tree = &p->cloud->tree;
    p->needs = HTLR_TAKE(&p->scratch, 3 * (int64_t)(tree->tops + tree->count - tree->owned), need);
    HTLR_TRY(p->scratch.status);
    for (int32_t i = 0; i < tree->count; i++) {
        htlr_cluster *cluster = &tree->clusters[i];
        cluster->slots[0] = cluster->slots[1] = HTLR_NO_SLOT;
        if (!cluster->reached)
            cluster->held[0] = cluster->held[1] = 0;
    }
    for (int side = 0; side < tree->sides; side++)
        number_own(p, side, 0);
    number_ghosts(p, shared);
    if (tree->sites[HTLR_SOURCES].count + p->blocks->ghosts.count > INT32_MAX)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE, "a rank would need over two billion points of its "
                                               "own and its neighbours'; use more ranks");
    for (int side = 0; side < tree->sides; side++)
        HTLR_TRY(place_side(p, side));
    return HTLR_OK;
}

/* ---- Links ---- */

/* A key is twice a set's number with its owner, plus its side. */
static int64_t locate(const void *cloud, int64_t key) {
    return htlr_set_start(cloud, (int)(key % 2), (int32_t)(key / 2));
}

static htlr_status tie_links(planner *p) {
    const htlr_cloud *cloud = p->cloud;
    htlr_point_blocks *b = p->blocks;
    htlr_tie *ties = HTLR_TAKE(&p->scratch, p->count, htlr_tie);
    HTLR_TRY(htlr_agree(p->comm, p->scratch.status));
    b->link_count = 3 + 2 * cloud->tree.clusters[cloud->tree.tops - 1].level;
    for (int link = 0; link < b->link_count; link++) {
        const int side = link && link % 2 == 0;
        int64_t count = 0;
        for (const need *n = p->needs; n < p->needs + p->count; n++) {
            const htlr_cluster *cluster = &cloud->tree.clusters[n->set / 2];
            if (n->link == link)
                ties[count++] = (htlr_tie){htlr_set_start(cloud, side, n->set),
                                           2 * (2 * (int64_t)cluster->id + n->set % 2) + side,
                                           htlr_set_size(cloud, side, n->set), cluster->owner};
        }
        HTLR_TRY(htlr_link_tie(p->comm, count, ties, locate, cloud, &b->arena, &b->links[link]));
    }
    return htlr_links_connect(p->comm, b->link_count, b->links, htlr_widest(cloud->shape),
                              &b->arena, &b->graph, &b->peers);
}

static htlr_status fetch_ghost_sites(const planner *p) {
    const htlr_sites *own = &p->cloud->tree.sites[HTLR_SOURCES], *ghosts = &p->blocks->ghosts;
    double *values = p->blocks->in;
    for (int k = 0; k < p->cloud->tree.dim; k++) {
        memcpy(values, own->x + k * own->count, own->count * sizeof *values);
        memset(values + own->count, 0, ghosts->count * sizeof *values);
        HTLR_TRY(htlr_link_run(&p->blocks->links[HTLR_HALO], false, (htlr_channels){values, 0, 1}));
        memcpy(ghosts->x + k * ghosts->count, values + own->count, ghosts->count * sizeof *values);
    }
    for (const need *n = p->needs; n < p->needs + p->count; n++) {
        const htlr_cluster *ghost = &p->cloud->tree.clusters[n->set / 2];
        double shift[3];
        htlr_image_shift(p->cloud->tree.repetition, ghost->image, shift);
        for (int k = 0; k < p->cloud->tree.dim && k < 3 && n->set % 2 == 0; k++)
            for (int64_t i = 0; i < ghost->held[HTLR_SOURCES]; i++)
                ghosts->x[k * ghosts->count + ghost->first[HTLR_SOURCES] - own->count + i] +=
                    shift[k];
    }
    return HTLR_OK;
}

/* ---- The order of the blocks ---- */

/* Turns counts, each one place late, into starts. Filling the lists moves each on to the next. */
static void accumulate(int64_t count, int64_t *starts) {
    for (int64_t i = 1; i <= count; i++)
        starts[i] += starts[i - 1];
}

static void rewind_starts(int64_t count, int64_t *starts) {
    memmove(starts + 1, starts, count * sizeof *starts);
    starts[0] = 0;
}

static htlr_status schedule_shared(const planner *p, const htlr_shared_blocks *shared, int taker) {
    const htlr_cloud *cloud = p->cloud;
    const int64_t offsets = htlr_offset_count(cloud->tree.dim);
    const int to = htlr_side_of(cloud, taker), from = htlr_side_of(cloud, !taker);
    for (int l = p->blocks->coarsest; l <= cloud->tree.depth; l++) {
        htlr_schedule *s = &p->blocks->levels[l].schedules[taker];
        s->chunks = htlr_ceil_div(p->blocks->levels[l].slots[to], HTLR_CHUNK);
        s->starts = HTLR_TAKE(&p->blocks->arena, s->chunks * offsets + 1, int64_t);
    }
    for (int filling = 0; filling < 2; filling++) {
        HTLR_TRY(p->blocks->arena.status);
        for (const htlr_shared_block *b = shared->items; b && b < shared->items + shared->count;
             b++) {
            const htlr_schedule *s = &p->blocks->levels[b->level].schedules[taker];
            const int32_t slot = cloud->tree.clusters[b->clusters[taker]].slots[to];
            const int64_t place = s->starts[slot / HTLR_CHUNK * offsets + b->offset + !filling]++;
            if (filling) {
                s->to[place] = slot;
                s->from[place] = cloud->tree.clusters[b->clusters[!taker]].slots[from];
            }
        }
        for (int l = p->blocks->coarsest; l <= cloud->tree.depth; l++) {
            htlr_schedule *s = &p->blocks->levels[l].schedules[taker];
            (filling ? rewind_starts : accumulate)(s->chunks * offsets, s->starts);
            if (filling)
                continue;
            s->from = HTLR_TAKE(&p->blocks->arena, s->starts[s->chunks * offsets], int32_t);
            s->to = HTLR_TAKE(&p->blocks->arena, s->starts[s->chunks * offsets], int32_t);
        }
    }
    return HTLR_OK;
}

static htlr_status list_direct(const planner *p, int taker) {
    const htlr_point_blocks *b = p->blocks;
    const int64_t sets = 2 * (int64_t)p->cloud->tree.count;
    htlr_block_lists *lists = &p->blocks->lists[taker];
    lists->starts = HTLR_TAKE(&p->blocks->arena, sets + 1, int64_t);
    lists->blocks = HTLR_TAKE(&p->blocks->arena, b->direct_count, int32_t);
    HTLR_TRY(b->arena.status);
    for (int64_t i = 0; i < b->direct_count; i++)
        lists->starts[b->direct[i].sets[taker] + 1]++;
    accumulate(sets, lists->starts);
    for (int32_t i = 0; i < b->direct_count; i++)
        lists->blocks[lists->starts[b->direct[i].sets[taker]]++] = i;
    rewind_starts(sets, lists->starts);
    return HTLR_OK;
}

/* A block between leaves of one run takes the place of its mirror image. The thread of that run
 * then writes both results. */
static htlr_status pair_up(const planner *p) {
    const htlr_cluster *clusters = p->cloud->tree.clusters;
    htlr_point_blocks *b = p->blocks;
    htlr_block_lists *lists = &b->lists[HTLR_TARGETS];
    int64_t kept = 0;
    HTLR_TRY(list_direct(p, HTLR_TARGETS));
    for (int64_t i = 0; i < b->direct_count; i++) {
        htlr_direct_block *block = &b->direct[i];
        const int32_t source = block->sets[HTLR_SOURCES], target = block->sets[HTLR_TARGETS];
        const htlr_cluster *s = &clusters[source / 2], *t = &clusters[target / 2];
        if (source <= target || (source | target) & 1 || !s->reached ||
            s->first[0] / b->run != t->first[0] / b->run)
            continue;
        for (int64_t k = lists->starts[source]; k < lists->starts[source + 1] && !block->mutual;
             k++) {
            int32_t *other = &b->direct[lists->blocks[k]].sets[HTLR_SOURCES];
            block->mutual = *other == target;
            *other = block->mutual ? -1 : *other;
        }
    }
    for (int64_t i = 0; i < b->direct_count; i++)
        if (b->direct[i].sets[HTLR_SOURCES] >= 0)
            b->direct[kept++] = b->direct[i];
    b->direct_count = kept;
    htlr_arena_drop(&b->arena, lists->starts);
    htlr_arena_drop(&b->arena, lists->blocks);
    return HTLR_OK;
}

/* ---- Work space ---- */

static htlr_status take_workers(const planner *p, int64_t nodes, int64_t rank) {
    const htlr_cloud *cloud = p->cloud;
    htlr_arena *work = &p->blocks->work;
    htlr_worker *workers = p->blocks->workers =
        HTLR_TAKE(work, cloud->placement->threads, htlr_worker);
    for (int thread = 0; workers && thread < cloud->placement->threads; thread++) {
        workers[thread].values = HTLR_TAKE(work, htlr_widest(cloud->shape) * HTLR_ROW_SIZE, double);
        workers[thread].reactions =
            HTLR_TAKE(work, htlr_widest(cloud->shape) * HTLR_ROW_SIZE, double);
        workers[thread].inner = HTLR_TAKE(work, HTLR_CHUNK * rank, double);
        for (int i = 0; i < 2; i++) {
            workers[thread].nodes[i] = HTLR_TAKE(work, 3 * nodes, double);
            workers[thread].scratch[i] = HTLR_TAKE(work, nodes + HTLR_SLACK, double);
        }
        HTLR_TRY(htlr_evaluator_begin(&cloud->kernel, work, &workers[thread].evaluator));
    }
    return work->status;
}

static htlr_status take_space(const planner *p) {
    const htlr_cloud *cloud = p->cloud;
    htlr_point_blocks *b = p->blocks;
    const int64_t away = round_up(htlr_max(cloud->gateways[0].away, cloud->gateways[1].away));
    int64_t coefficients = 0, nodes = 0, rank = 0;
    for (const htlr_point_level *l = b->levels + b->coarsest; l <= b->levels + cloud->tree.depth;
         l++) {
        nodes = htlr_max(nodes, l->size);
        const int64_t stride = l->cores ? l->cores->stride : 0;
        rank = htlr_max(rank, stride);
        coefficients = htlr_max(coefficients,
                                htlr_max(l->slots[0], l->slots[1]) * stride * cloud->shape.reals);
    }
    b->stride = away + htlr_max(b->lengths[0], b->lengths[1]);
    const int64_t values = b->stride * htlr_widest(cloud->shape);
    HTLR_TRY(htlr_cloud_afford(cloud, 2.0 * (double)(values + coefficients) * sizeof(double)));
    double *space = HTLR_TAKE(&b->work, 2 * (values + coefficients), double);
    b->ghosts.x = HTLR_TAKE(&b->arena, cloud->tree.dim * b->ghosts.count, double);
    if (!space || !b->ghosts.x)
        return HTLR_ERROR_MEMORY;
    b->in = space + away;
    b->out = b->in + values;
    b->coefficients[0] = space + 2 * values;
    b->coefficients[1] = b->coefficients[0] + coefficients;
    return take_workers(p, nodes, rank);
}

static htlr_status arrange(planner *p, const htlr_shared_blocks *shared) {
    const int threads = p->cloud->placement->threads;
    p->blocks->run =
        1 + p->cloud->tree.sites[HTLR_TARGETS].count / (threads > 1 ? RUNS * threads : 1);
    HTLR_TRY(number_sets(p, shared));
    if (p->cloud->symmetric)
        HTLR_TRY(pair_up(p));
    for (int taker = HTLR_TARGETS; taker >= (p->cloud->symmetric ? HTLR_TARGETS : HTLR_SOURCES);
         taker--) {
        HTLR_TRY(schedule_shared(p, shared, taker));
        HTLR_TRY(list_direct(p, taker));
    }
    return take_space(p);
}

htlr_status htlr_lay_out_cloud(htlr_cloud *cloud, const htlr_shared_blocks *shared) {
    planner p = {.cloud = cloud, .blocks = &cloud->blocks, .comm = cloud->placement->comm};
    htlr_status status = find_coarsest(&p, shared);
    if (status == HTLR_OK)
        status = htlr_agree(p.comm, arrange(&p, shared));
    if (status == HTLR_OK && has_ghosts(cloud))
        status = tie_links(&p);
    if (status == HTLR_OK)
        status = fetch_ghost_sites(&p);
    htlr_arena_release(&p.scratch);
    return status;
}
