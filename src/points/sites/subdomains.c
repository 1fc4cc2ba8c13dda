#include "points/sites/subdomains.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"
#include "parallel/route.h"

/* A cut between two ranks is found to within this part of a subdomain. */
enum { GRAINS = 64 };

typedef struct sorter {
    MPI_Comm comm;
    int rank, ranks;
    htlr_point_tree *tree;
    htlr_arena scratch;
    int64_t counts[2];
    htlr_site_record *records[2], *spare;
    int64_t *before; /* the mass that comes before each cluster of the top */
} sorter;

/* ---- Coincident points ---- */

static uint64_t hash_of(const double *x) {
    uint64_t bits[3], hash = 0;
    memcpy(bits, x, sizeof bits);
    for (int k = 0; k < 3; k++) {
        hash = (hash ^ bits[k] ^ bits[k] >> 32) * 0x9e3779b97f4a7c15U;
        hash ^= hash >> 29;
    }
    return hash;
}

/* Keeps the first record of each site, and makes its number its origin. merged[i] is the site of
 * record i. */
static htlr_status merge(htlr_site_record *records, int64_t *count, int32_t *merged) {
    enum { AHEAD = 16 };
    htlr_arena arena = {0};
    int64_t size = 2, sites = 0;
    while (size < 2 * *count)
        size *= 2;
    int32_t *table = HTLR_TAKE(&arena, size, int32_t); /* one more than a site's number */
    for (int64_t i = 0; table && i < *count; i++) {
        const double *x = records[i].x;
        uint64_t at = hash_of(x) & (size - 1);
        __builtin_prefetch(table +
                           (hash_of(records[htlr_min(i + AHEAD, *count - 1)].x) & (size - 1)));
        for (; table[at]; at = (at + 1) & (size - 1)) {
            const double *other = records[table[at] - 1].x;
            if (other[0] == x[0] && other[1] == x[1] && other[2] == x[2])
                break;
        }
        if (!table[at]) {
            records[sites] = (htlr_site_record){{x[0], x[1], x[2]}, sites};
            table[at] = (int32_t)++sites;
        }
        merged[i] = table[at] - 1;
    }
    *count = sites;
    htlr_arena_release(&arena);
    return table ? HTLR_OK : HTLR_ERROR_MEMORY;
}

static htlr_status check_count(int64_t count) {
    return count < 1 << 30 ? HTLR_OK
                           : HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                                       "a rank would hold %.3g points, and can hold a billion; use "
                                       "more ranks",
                                       (double)count);
}

static htlr_status take_points(sorter *s, int side, const htlr_given_points *given,
                               htlr_gateway *gateway) {
    HTLR_TRY(check_count(given->count));
    *gateway = (htlr_gateway){.count = given->count,
                              .places = HTLR_TAKE(&s->tree->arena, given->count, int32_t)};
    htlr_site_record *records = HTLR_TAKE(&s->scratch, given->count, htlr_site_record);
    if (!records || !gateway->places)
        return HTLR_ERROR_MEMORY;
    for (int64_t i = 0; i < given->count; i++)
        for (int k = 0; k < s->tree->dim; k++)
            records[i].x[k] = given->x[k * given->count + i] + 0.0; /* no zero is negative */
    s->records[side] = records;
    s->counts[side] = given->count;
    HTLR_TRY(merge(records, &s->counts[side], gateway->places));
    gateway->merges = s->counts[side] < given->count;
    return HTLR_OK;
}

/* Puts all records into the root. */
static htlr_status begin_sorting(sorter *s) {
    htlr_arena_drop(&s->scratch, s->spare);
    s->spare = HTLR_TAKE(&s->scratch, htlr_max(s->counts[0], s->counts[1]), htlr_site_record);
    for (int side = 0; side < 2; side++)
        s->tree->clusters->held[side] = (int32_t)s->counts[side % s->tree->sides];
    return s->scratch.status;
}

/* ---- The top of the tree ---- */

static int64_t mass_of(const htlr_cluster *cluster) {
    return cluster->counts[0] + cluster->counts[1];
}

static int rank_at(const sorter *s, int64_t mass) {
    return (int)((__int128)mass * s->ranks / mass_of(s->tree->clusters));
}

static bool is_cut(const sorter *s, int32_t i) {
    const htlr_cluster *cluster = &s->tree->clusters[i];
    return rank_at(s, s->before[i]) != rank_at(s, s->before[i] + mass_of(cluster) - 1) &&
           mass_of(cluster) > mass_of(s->tree->clusters) / s->ranks / GRAINS &&
           htlr_should_split(s->tree, cluster);
}

static htlr_status split_cut(sorter *s, int32_t i, const int64_t *held, const int64_t *counts) {
    HTLR_TRY(htlr_add_children(s->tree, i, counts));
    htlr_share_out(s->tree, i, held);
    int64_t *before = htlr_arena_grow(&s->scratch, s->before, s->tree->count, sizeof *before);
    if (!before)
        return HTLR_ERROR_MEMORY;
    s->before = before;
    for (int64_t child = s->tree->clusters[i].child, mass = before[i]; child < s->tree->count;
         child++) {
        before[child] = mass;
        mass += mass_of(&s->tree->clusters[child]);
    }
    return HTLR_OK;
}

/* The clusters from `first` on are the last level so far. */
static htlr_status split_level(sorter *s, int32_t first) {
    const int32_t end = s->tree->count;
    int64_t(*held)[2][8] = htlr_arena_take(&s->scratch, 2 * (end - first), sizeof *held);
    HTLR_TRY(htlr_agree(s->comm, s->scratch.status));
    int64_t(*counts)[2][8] = held + (end - first);
    for (int32_t i = first; i < end; i++)
        if (is_cut(s, i))
            htlr_sort_octants(s->tree, &s->tree->clusters[i], s->records, s->spare,
                              held[i - first]);
    htlr_status status =
        htlr_mpi(MPI_Allreduce(held, counts, 16 * (end - first), MPI_INT64_T, MPI_SUM, s->comm));
    for (int32_t i = first; i < end && status == HTLR_OK; i++)
        if (is_cut(s, i))
            status = split_cut(s, i, (const int64_t *)held[i - first],
                               (const int64_t *)counts[i - first]);
    htlr_arena_drop(&s->scratch, held);
    return htlr_agree(s->comm, status);
}

/* A cluster that a cut goes through belongs to the owner of its first child. */
static htlr_status build_top(sorter *s) {
    htlr_point_tree *tree = s->tree;
    s->before = HTLR_TAKE(&s->scratch, 1, int64_t);
    HTLR_TRY(htlr_agree(s->comm, begin_sorting(s)));
    const int64_t held[] = {tree->clusters->held[0], tree->clusters->held[1]};
    HTLR_TRY(
        htlr_mpi(MPI_Allreduce(held, tree->clusters->counts, 2, MPI_INT64_T, MPI_SUM, s->comm)));
    while (tree->tops < tree->count) {
        const int32_t first = tree->tops;
        tree->tops = tree->count;
        HTLR_TRY(split_level(s, first));
    }
    for (int32_t i = tree->tops - 1; i >= 0; i--) {
        htlr_cluster *cluster = &tree->clusters[i];
        cluster->owner = cluster->children ? tree->clusters[cluster->child].owner
                                           : rank_at(s, s->before[i] + mass_of(cluster) / 2);
        cluster->reached = cluster->owner == s->rank;
        for (int k = 0; k < cluster->children; k++)
            cluster->reached |= tree->clusters[cluster->child + k].reached;
    }
    return HTLR_OK;
}

/* ---- Moving sites to their owners ---- */

/* The ties of the records that arrived, but that `here` is still a site's origin. */
typedef struct arrivals {
    int64_t count;
    htlr_tie *ties;
} arrivals;

static void renumber(htlr_gateway *gateway, const int32_t *numbers) {
    for (int64_t i = 0; i < gateway->count; i++)
        if (gateway->places[i] >= 0)
            gateway->places[i] = numbers[gateway->places[i]];
}

/* Closes up the records that stay. One that leaves takes its place away as its origin. */
static void sort_out(sorter *s, int side, htlr_gateway *gateway, int32_t *numbers, int *owners) {
    htlr_site_record *records = s->records[side];
    int32_t kept = 0;
    for (int32_t i = 0; i < s->tree->tops; i++) {
        const htlr_cluster *cluster = &s->tree->clusters[i];
        for (int32_t k = 0; k < cluster->held[side] && !cluster->children; k++)
            owners[cluster->first[side] + k] = cluster->owner;
    }
    for (int64_t i = 0; i < s->counts[side]; i++) {
        htlr_site_record record = records[i];
        const bool stays = owners[i] == s->rank;
        record.origin = numbers[record.origin] = stays ? kept : (int32_t)(-1 - gateway->away);
        if (stays) {
            records[kept++] = record;
        } else {
            owners[gateway->away] = owners[i];
            s->spare[gateway->away++] = record;
        }
    }
    s->counts[side] = kept;
    renumber(gateway, numbers);
}

static htlr_status take_in(sorter *s, int side, const htlr_routed *arrived, arrivals *list) {
    const int64_t kept = s->counts[side], total = kept + arrived->count;
    const htlr_site_record *items = arrived->items;
    HTLR_TRY(check_count(total));
    htlr_site_record *records =
        htlr_arena_grow(&s->scratch, s->records[side], total, sizeof *records);
    int32_t *merged = HTLR_TAKE(&s->scratch, total, int32_t);
    *list = (arrivals){arrived->count, HTLR_TAKE(&s->scratch, arrived->count, htlr_tie)};
    HTLR_TRY(s->scratch.status);
    s->records[side] = records;
    s->counts[side] = total;
    if (!arrived->count)
        return HTLR_OK;
    memcpy(records + kept, items, arrived->count * sizeof *records);
    HTLR_TRY(merge(records, &s->counts[side], merged));
    for (int64_t i = 0; i < arrived->count; i++)
        list->ties[i] = (htlr_tie){merged[kept + i], items[i].origin, 1, arrived->sources[i]};
    return HTLR_OK;
}

static htlr_status move(sorter *s, int side, htlr_gateway *gateway, arrivals *list) {
    int32_t *numbers = HTLR_TAKE(&s->scratch, s->counts[side], int32_t);
    int *owners = HTLR_TAKE(&s->scratch, s->counts[side], int);
    htlr_routed arrived;
    HTLR_TRY(htlr_agree(s->comm, s->scratch.status));
    sort_out(s, side, gateway, numbers, owners);
    HTLR_TRY(htlr_route_items(s->comm, gateway->away, owners, s->spare, sizeof *s->spare,
                              &s->scratch, &arrived));
    HTLR_TRY(htlr_agree(s->comm, take_in(s, side, &arrived, list)));
    htlr_arena_drop(&s->scratch, arrived.items);
    return HTLR_OK;
}

/* ---- This rank's subtrees ---- */

static htlr_status grow(sorter *s) {
    htlr_point_tree *tree = s->tree;
    HTLR_TRY(begin_sorting(s));
    for (int32_t i = 0; i < tree->tops; i++) {
        htlr_cluster *cluster = &tree->clusters[i];
        int64_t held[2][8];
        if (cluster->children) {
            htlr_sort_octants(tree, cluster, s->records, s->spare, held);
            htlr_share_out(tree, i, (const int64_t *)held);
        } else if (cluster->reached) {
            cluster->counts[0] = cluster->held[0];
            cluster->counts[1] = cluster->held[1];
            HTLR_TRY(htlr_grow_subtree(tree, i, s->records, s->spare));
        }
    }
    tree->owned = tree->count;
    return HTLR_OK;
}

/* Only now are the sites that several ranks held counted once. */
static htlr_status recount_top(sorter *s) {
    htlr_point_tree *tree = s->tree;
    int64_t(*facts)[3] = htlr_arena_take(&s->scratch, tree->tops, sizeof *facts);
    HTLR_TRY(htlr_agree(s->comm, s->scratch.status));
    for (int32_t i = 0; i < tree->tops; i++) {
        const htlr_cluster *cluster = &tree->clusters[i];
        memcpy(facts[i], (int64_t[]){cluster->held[0], cluster->held[1], cluster->leaf},
               sizeof *facts);
    }
    HTLR_TRY(htlr_mpi(
        MPI_Allreduce(MPI_IN_PLACE, facts, 3 * tree->tops, MPI_INT64_T, MPI_SUM, s->comm)));
    for (int32_t i = 0; i < tree->tops; i++) {
        memcpy(tree->clusters[i].counts, facts[i], sizeof tree->clusters[i].counts);
        tree->clusters[i].leaf = facts[i][2];
    }
    return HTLR_OK;
}

static htlr_status tally_levels(const sorter *s) {
    htlr_point_tree *tree = s->tree;
    for (int32_t i = 0; i < 2 * tree->owned; i++) {
        const htlr_cluster *cluster = &tree->clusters[i / 2];
        if (cluster->owner == s->rank && cluster->counts[i % 2]) {
            tree->tallies[cluster->level][i % 2][0]++;
            tree->tallies[cluster->level][i % 2][1] += (double)cluster->counts[i % 2];
        }
    }
    HTLR_TRY(htlr_reduce(s->comm, HTLR_OK, (double *)tree->tallies,
                         sizeof tree->tallies / sizeof(double), MPI_SUM));
    while (tree->depth < HTLR_DEEPEST &&
           tree->tallies[tree->depth + 1][0][0] + tree->tallies[tree->depth + 1][1][0] > 0)
        tree->depth++;
    return HTLR_OK;
}

static htlr_status settle(sorter *s, int side, const arrivals *list, htlr_gateway *gateway,
                          htlr_link *link) {
    htlr_point_tree *tree = s->tree;
    const int64_t count = s->counts[side];
    double *x = HTLR_TAKE(&tree->arena, tree->dim * count, double);
    int32_t *numbers = HTLR_TAKE(&s->scratch, count, int32_t);
    HTLR_TRY(htlr_agree(s->comm, x && numbers ? HTLR_OK : HTLR_ERROR_MEMORY));
    for (int32_t i = 0; i < count; i++) {
        numbers[s->records[side][i].origin] = i;
        for (int k = 0; k < tree->dim; k++)
            x[k * count + i] = s->records[side][i].x[k];
    }
    tree->sites[side] = tree->sites[HTLR_TARGETS] = (htlr_sites){count, x};
    renumber(gateway, numbers);
    for (int64_t i = 0; i < list->count; i++)
        list->ties[i].here = numbers[list->ties[i].here];
    return htlr_link_tie(s->comm, list->count, list->ties, NULL, NULL, &tree->arena, link);
}

/* A leaf's direct blocks cost its size squared, and its shared ones a constant. They are level in
 * the middle of the range of sizes, but even points all have leaves at one place in that range. */
static htlr_status find_stretch(const sorter *s, double *stretch) {
    enum { TRIED = 6 };
    const htlr_point_tree *tree = s->tree;
    const double children = 1 << tree->dim, middle = tree->leaf_size / sqrt(children);
    double costs[TRIED] = {0};
    int best = 0;
    for (int i = 0; i < TRIED; i++) {
        const double growth = pow(children, (double)i / TRIED);
        for (const htlr_cluster *c = tree->clusters; c < tree->clusters + tree->owned; c++) {
            const double count = c->leaf ? (double)htlr_max(c->counts[0], c->counts[1]) : 0;
            const double size = count * growth / (count * growth > tree->leaf_size ? children : 1);
            costs[i] +=
                c->leaf ? count * (size / middle + middle / fmax(size, middle / children)) : 0;
        }
    }
    HTLR_TRY(htlr_reduce(s->comm, HTLR_OK, costs, TRIED, MPI_SUM));
    for (int i = 1; i < TRIED; i++)
        best = costs[i] < costs[best] ? i : best;
    *stretch = costs[best] < 0.92 * costs[0] ? exp2((double)best / TRIED) : 1;
    return HTLR_OK;
}

static htlr_status sort_points(sorter *s, double stretch, const htlr_given_points given[2],
                               htlr_gateway gateways[2], arrivals lists[2]) {
    const int sides = s->tree->sides == 2 ? 2 : 1;
    htlr_arena_release(&s->scratch);
    s->spare = NULL;
    s->tree->count = s->tree->tops = 0;
    HTLR_TRY(htlr_agree(s->comm, htlr_plant_root(s->tree, stretch)));
    for (int side = 0; side < sides; side++) {
        htlr_arena_drop(&s->tree->arena, gateways[side].places);
        HTLR_TRY(htlr_agree(s->comm, take_points(s, side, &given[side], &gateways[side])));
    }
    HTLR_TRY(build_top(s));
    for (int side = 0; side < sides; side++)
        HTLR_TRY(move(s, side, &gateways[side], &lists[side]));
    return htlr_agree(s->comm, grow(s));
}

static htlr_status distribute(sorter *s, const htlr_given_points given[2], htlr_gateway gateways[2],
                              htlr_link links[2]) {
    const int sides = s->tree->sides == 2 ? 2 : 1;
    arrivals lists[2] = {{0}};
    double stretch = 1;
    HTLR_TRY(sort_points(s, 1, given, gateways, lists));
    if (s->tree->stretches)
        HTLR_TRY(find_stretch(s, &stretch));
    if (stretch > 1)
        HTLR_TRY(sort_points(s, stretch, given, gateways, lists));
    HTLR_TRY(recount_top(s));
    HTLR_TRY(tally_levels(s));
    for (int side = 0; side < sides; side++)
        HTLR_TRY(settle(s, side, &lists[side], &gateways[side], &links[side]));
    return HTLR_OK;
}

htlr_status htlr_distribute_points(MPI_Comm comm, const htlr_given_points given[2],
                                   htlr_point_tree *tree, htlr_gateway gateways[2],
                                   htlr_link links[2]) {
    sorter s = {.comm = comm, .tree = tree};
    HTLR_TRY(htlr_mpi(MPI_Comm_rank(comm, &s.rank)));
    HTLR_TRY(htlr_mpi(MPI_Comm_size(comm, &s.ranks)));
    const htlr_status status = distribute(&s, given, gateways, links);
    htlr_arena_release(&s.scratch);
    return status;
}
