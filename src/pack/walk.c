#include "pack/walk.h"

#include "base/numbers.h"

static void number_clusters(const htlr_region *all, htlr_packing *packing) {
    const htlr_extent *extent = &packing->transfer->extent;
    htlr_index last;
    int64_t padded[HTLR_AXES], reach[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = htlr_region_side(&packing->owned, axis);
        reach[axis] = htlr_max(extent->reach[axis], extent->gaps[axis] + extent->strips[axis]);
        /* Where both ends are off the grid, one run of zeros serves them both. */
        padded[axis] =
            side + reach[axis] * (side == all->upper[axis] && !extent->rings[axis] ? 1 : 2);
        last.at[axis] = side - 1;
    }
    packing->end_to_end = last.at[2] < HTLR_LANES / 2;
    const int64_t line = packing->end_to_end ? padded[2] : htlr_whole_packs(padded[2]);
    htlr_numbering *numbering = &packing->numbering;
    *numbering = (htlr_numbering){.strides = {padded[1] * line, line, 1}};
    if (!htlr_region_size(&packing->owned))
        return;
    const int64_t margin =
        htlr_whole_packs(htlr_distance(numbering, (htlr_index){{reach[0], reach[1], reach[2]}}));
    numbering->origin = margin - htlr_distance(numbering, htlr_region_index(&packing->owned, 0));
    /* A shifted read runs on into the next pack. With strips, the last two packs stay zero. */
    numbering->places =
        2 * margin + htlr_whole_packs(htlr_distance(numbering, last) + 1) +
        HTLR_LANES * (extent->strips[0] || extent->strips[1] || extent->strips[2] ? 3 : 1);
}

/* Whole packs, so that none is computed twice. */
static htlr_region find_interior(const htlr_region *all, const htlr_packing *packing) {
    const htlr_region *owned = &packing->owned;
    const htlr_extent *extent = &packing->transfer->extent;
    htlr_region interior = *owned;

    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t reach = htlr_max(extent->reach[axis], extent->strips[axis]),
                      unit = axis == 2 ? HTLR_LANES : 1;
        const bool around = extent->rings[axis] && htlr_region_side(owned, axis) < all->upper[axis];
        if (around || owned->lower[axis] > 0)
            interior.lower[axis] += htlr_ceil_div(reach, unit) * unit;
        if (around || owned->upper[axis] < all->upper[axis])
            interior.upper[axis] =
                owned->lower[axis] +
                htlr_floor_div(htlr_region_side(owned, axis) - reach, unit) * unit;
    }
    return packing->end_to_end || !htlr_region_size(&interior) ? (htlr_region){0} : interior;
}

/* Of one level's clusters, a rank needs those within the extent of its own; or, with none, the
 * children of its clusters on the level above. */
typedef struct cluster_need {
    const htlr_tree *tree;
    int level;
    const htlr_extent *extent;
} cluster_need;

static htlr_region neighbours_of(const htlr_extent *extent, const htlr_region *owned) {
    htlr_region needed = htlr_region_widen(owned, extent->reach);
    for (int axis = 0; axis < HTLR_AXES && htlr_region_size(owned); axis++) {
        const int64_t strip = extent->strips[axis], across = extent->gaps[axis] + strip;
        if (owned->lower[axis] < strip)
            needed.lower[axis] = owned->lower[axis] - across;
        if (strip && owned->upper[axis] > extent->rings[axis] - across)
            needed.upper[axis] = owned->upper[axis] + across;
    }
    return needed;
}

static htlr_claim claim_clusters(const void *context, const htlr_region *subdomain) {
    const cluster_need *need = context;
    const htlr_region owned = htlr_tree_owned(need->tree, need->level, subdomain);
    if (need->extent)
        return (htlr_claim){owned, neighbours_of(need->extent, &owned)};
    const htlr_region parents = htlr_tree_owned(need->tree, need->level - 1, subdomain);
    return (htlr_claim){owned, htlr_tree_children(need->tree, need->level - 1, &parents)};
}

static htlr_region claimed(const cluster_need *need, const htlr_region *subdomain) {
    const htlr_claim claim = claim_clusters(need, subdomain);
    return htlr_region_hull(&claim.owned, &claim.needed);
}

/* A peer holds the first cell of a needed cluster, of a neighbour, or of a parent. */
static htlr_status find_relay(const htlr_seat *seat, const cluster_need *clusters,
                              const int64_t rings[HTLR_AXES], int rows, htlr_arena *arena,
                              htlr_relay *relay) {
    const htlr_region both = claimed(clusters, &seat->subdomain);
    const htlr_region around = htlr_region_widen(&both, (int64_t[]){1, 1, 1});
    const htlr_need need = {claim_clusters,
                            clusters,
                            rows,
                            htlr_tree_cells(seat->tree, clusters->level, &around),
                            {rings[0], rings[1], rings[2]}};
    return htlr_relay_find(&need, seat->partition, seat->rank, arena, relay);
}

htlr_status htlr_pack_lay_out(const htlr_seat *seat, const htlr_transfer *transfer,
                              htlr_arena *arena, htlr_stage *stage, htlr_packing *packing) {
    const htlr_region all = htlr_tree_clusters(seat->tree, stage->level);
    *packing = (htlr_packing){.transfer = transfer,
                              .owned = htlr_tree_owned(seat->tree, stage->level, &seat->subdomain)};
    number_clusters(&all, packing);
    stage->sources = (htlr_array){.numbering = packing->numbering, .rows = transfer->source_rows};
    stage->ascent = HTLR_TO_USERS;
    stage->descent = HTLR_TO_OWNERS;
    if (transfer->coupled) {
        const cluster_need neighbours = {seat->tree, stage->level, &transfer->extent};
        HTLR_TRY(find_relay(seat, &neighbours, transfer->extent.rings, transfer->source_rows, arena,
                            &stage->halo));
    }
    if (transfer->basis) {
        const cluster_need children = {seat->tree, stage->level, NULL};
        const htlr_region held = claimed(&children, &seat->subdomain);
        stage->coefficients = htlr_array_of_lines(&held, transfer->basis, NULL);
        HTLR_TRY(find_relay(seat, &children, (int64_t[HTLR_AXES]){0}, transfer->basis, arena,
                            &stage->lineage));
    }
    packing->interior = stage->halo.received ? find_interior(&all, packing) : packing->owned;
    return HTLR_OK;
}

int64_t htlr_pack_bind(htlr_stage *stage, int64_t rows, int width, int channels, double *space) {
    int64_t used = htlr_relay_bind(&stage->halo, width * channels, space);
    used += htlr_relay_bind(&stage->lineage, channels, space ? space + used : NULL);
    stage->sources.data =
        htlr_carve(space, &used, stage->sources.numbering.places * rows * channels);
    stage->coefficients.data =
        htlr_carve(space, &used, stage->coefficients.numbering.places * channels);
    return used;
}

/* Of a place at or after the first owned cluster's. */
static htlr_index cluster_at(const htlr_packing *packing, int64_t place) {
    const htlr_index first = htlr_region_index(&packing->owned, 0);
    const int64_t *strides = packing->numbering.strides;
    const int64_t distance = place - htlr_place(&packing->numbering, first);
    return htlr_moved(first,
                      (htlr_index){{distance / strides[0], distance % strides[0] / strides[1],
                                    distance % strides[1]}});
}

htlr_index htlr_pack_cluster(const htlr_packing *packing, const htlr_pack *pack, int lane) {
    return pack->line ? htlr_moved(pack->first, (htlr_index){{0, 0, lane}})
                      : cluster_at(packing, pack->place + lane);
}

htlr_walk htlr_walk_over(const htlr_packing *packing, const htlr_region *clusters,
                         int64_t cache_bytes) {
    const int64_t size = htlr_region_size(clusters);
    htlr_walk walk = {.packing = packing, .clusters = *clusters};
    if (!size)
        return walk;
    const int64_t first = htlr_place(&packing->numbering, htlr_region_index(clusters, 0));
    const int64_t last =
        packing->end_to_end ? htlr_place(&packing->numbering, htlr_region_index(clusters, size - 1))
                            : first + htlr_region_side(clusters, 2) - 1;
    walk.first_pack = first / HTLR_LANES;
    walk.count = walk.line_packs = last / HTLR_LANES - walk.first_pack + 1;
    if (packing->end_to_end)
        return walk;
    walk.count *= htlr_region_side(clusters, 0) * htlr_region_side(clusters, 1);
    const int64_t *reach = packing->transfer->extent.reach;
    const int64_t line_bytes =
        packing->numbering.strides[1] * packing->transfer->source_rows * (int64_t)sizeof(double);
    const int64_t lines = cache_bytes / htlr_max((2 * reach[0] + 1) * line_bytes, 1) - 2 * reach[1];
    walk.strip = htlr_region_side(clusters, 1);
    if (reach[0] && lines > 2 * reach[1])
        walk.strip = htlr_min(lines, walk.strip);
    return walk;
}

htlr_pack htlr_walk_pack(const htlr_walk *walk, int64_t i) {
    const htlr_packing *packing = walk->packing;
    const htlr_region *clusters = &walk->clusters;
    htlr_pack pack = {.place = (walk->first_pack + i) * HTLR_LANES, .line = !packing->end_to_end};
    if (!pack.line) {
        for (int lane = 0; lane < HTLR_LANES; lane++)
            pack.lanes |=
                (unsigned)htlr_region_holds(clusters, cluster_at(packing, pack.place + lane))
                << lane;
        return pack;
    }
    const int64_t strip_lines = walk->strip * (clusters->upper[0] - clusters->lower[0]);
    const int64_t line = i / walk->line_packs, within = line % strip_lines;
    const int64_t strip_start = clusters->lower[1] + line / strip_lines * walk->strip;
    const int64_t width = htlr_min(walk->strip, clusters->upper[1] - strip_start);
    const int64_t skipped = (clusters->lower[2] - packing->owned.lower[2]) % HTLR_LANES;
    pack.first = (htlr_index){{clusters->lower[0] + within / width, strip_start + within % width,
                               clusters->lower[2] - skipped + i % walk->line_packs * HTLR_LANES}};
    pack.place = htlr_place(&packing->numbering, pack.first);
    const int64_t from = htlr_max(clusters->lower[2] - pack.first.at[2], 0);
    const int64_t to = htlr_min(clusters->upper[2] - pack.first.at[2], HTLR_LANES);
    pack.lanes = (1U << to) - (1U << from);
    return pack;
}
