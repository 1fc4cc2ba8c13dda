#include "level/stage.h"

#include <string.h>

#include "base/numbers.h"

static int64_t whole_packs(int64_t places) {
    return htlr_ceil_div(places, HTLR_LANES) * HTLR_LANES;
}

/* A stencil reads the same row of many packs at once. An odd number of rows keeps them from falling
 * on the same cache set. */
static int64_t pack_rows(const htlr_maps *maps) {
    return maps->source_rows | (maps->stencil_count > 0);
}

static void number_clusters(const htlr_region *all, htlr_stage *stage) {
    const int64_t *reach = stage->maps->reach;
    htlr_index last;
    int64_t padded[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = htlr_region_side(&stage->owned, axis);
        /* Where both ends are off the grid, one run of zeros serves them both. */
        padded[axis] = side + reach[axis] * (side == all->upper[axis] ? 1 : 2);
        last.at[axis] = side - 1;
    }
    stage->end_to_end = last.at[2] < HTLR_LANES / 2;
    const int64_t line = stage->end_to_end ? padded[2] : whole_packs(padded[2]);
    htlr_numbering *numbering = &stage->numbering;
    *numbering = (htlr_numbering){.strides = {padded[1] * line, line}};
    if (!htlr_region_size(&stage->owned))
        return;
    const int64_t margin =
        whole_packs(htlr_distance(numbering, (htlr_index){{reach[0], reach[1], reach[2]}}));
    numbering->origin = margin - htlr_distance(numbering, htlr_region_index(&stage->owned, 0));
    /* A shifted read runs on into the next pack. */
    numbering->places = 2 * margin + whole_packs(htlr_distance(numbering, last) + 1) + HTLR_LANES;
}

/* Whole packs, so that none is computed twice. */
static htlr_region find_interior(const htlr_region *all, const htlr_stage *stage) {
    const htlr_region *owned = &stage->owned;
    htlr_region interior = *owned;
    if (!stage->halo.received)
        return interior;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t reach = stage->maps->reach[axis], unit = axis == 2 ? HTLR_LANES : 1;
        if (owned->lower[axis] > 0)
            interior.lower[axis] += htlr_ceil_div(reach, unit) * unit;
        if (owned->upper[axis] < all->upper[axis])
            interior.upper[axis] =
                owned->lower[axis] +
                htlr_floor_div(htlr_region_side(owned, axis) - reach, unit) * unit;
    }
    return stage->end_to_end || !htlr_region_size(&interior) ? (htlr_region){0} : interior;
}

static htlr_neighbours *locate_neighbours(const htlr_stage *stage, const htlr_stencil *stencil,
                                          int64_t pack_stride, htlr_arena *arena) {
    htlr_neighbours *neighbours = HTLR_TAKE(arena, stencil->orbit_count, htlr_neighbours);
    for (int64_t i = 0; neighbours && i < stencil->orbit_count; i++) {
        const htlr_orbit *orbit = &stencil->orbits[i];
        neighbours[i].axes = __builtin_popcount(orbit->axes);
        for (int g = 0; g < 1 << neighbours[i].axes; g++) {
            htlr_index offset = orbit->offset;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                offset.at[axis] *= htlr_spread_bits(g, orbit->axes) >> axis & 1 ? -1 : 1;
            const int64_t distance = htlr_distance(&stage->numbering, offset);
            const int64_t packs = htlr_floor_div(distance, HTLR_LANES);
            neighbours[i].offsets[g] = packs * pack_stride;
            neighbours[i].slots[g] = orbit->slots[g];
            neighbours[i].lanes[g] = (int)(distance - packs * HTLR_LANES);
        }
    }
    return neighbours;
}

htlr_status htlr_stage_lay_out(const htlr_tree *tree, const htlr_partition *partition, int rank,
                               int level, const htlr_maps *maps, htlr_arena *arena,
                               htlr_stage *stage) {
    const htlr_region all = htlr_tree_clusters(tree, level);
    const htlr_region subdomain = htlr_partition_subdomain(partition, rank);
    *stage = (htlr_stage){
        .maps = maps, .level = level, .owned = htlr_tree_owned(tree, level, &subdomain)};
    number_clusters(&all, stage);
    if (maps->coupled) {
        htlr_need need = {.tree = tree, .level = level, .rows = maps->source_rows};
        memcpy(need.reach, maps->reach, sizeof need.reach);
        HTLR_TRY(htlr_relay_find(&need, partition, rank, arena, &stage->halo));
    }
    if (maps->basis) {
        const htlr_need need = {.tree = tree, .level = level, .rows = maps->basis, .lineage = true};
        const htlr_region children = htlr_needed(&need, &subdomain);
        const htlr_region held = htlr_region_hull(&stage->owned, &children);
        stage->coefficients = htlr_array_of_lines(&held, maps->basis, NULL);
        HTLR_TRY(htlr_relay_find(&need, partition, rank, arena, &stage->lineage));
    }
    stage->interior = find_interior(&all, stage);
    for (int i = 0; i < maps->stencil_count; i++)
        stage->neighbours[i] =
            locate_neighbours(stage, &maps->stencils[i], pack_rows(maps) * HTLR_LANES, arena);
    return arena->status;
}

/* A stencil reads [channel][pack][row][lane]. Blocks kept one by one read a cluster at a time, and
 * order its values as htlr_block_pass says; an exchange moves them all, so that order is no concern
 * of the array. */
static htlr_array array_of_clusters(const htlr_stage *stage, int rows, int channels) {

    htlr_array array = {.numbering = stage->numbering, .rows = rows};
    if (stage->maps->stencil_count) {
        array.pack_stride = pack_rows(stage->maps) * HTLR_LANES;
        array.lane_stride = 1;
        array.row_stride = HTLR_LANES;
        array.channel_stride = stage->numbering.places * pack_rows(stage->maps);
        return array;
    }
    array.lane_stride = (int64_t)rows * channels;
    array.pack_stride = array.lane_stride * HTLR_LANES;
    array.row_stride = 1;
    array.channel_stride = rows;
    return array;
}

int64_t htlr_stage_bind(htlr_stage *stage, int reals, int channels, double *space) {
    const htlr_maps *maps = stage->maps;
    const int result_reals = maps->stencil_count ? 0 : reals;
    stage->sources = array_of_clusters(stage, maps->source_rows, channels);
    stage->results = array_of_clusters(stage, maps->source_rows * result_reals, channels);
    const struct {
        double **data;
        int64_t size; /* of one channel */
    } arrays[] = {
        {&stage->sources.data, stage->numbering.places * pack_rows(maps)},
        {&stage->results.data, stage->numbering.places * stage->results.rows},
        {&stage->coefficients.data, stage->coefficients.numbering.places},
        {&stage->halo.outgoing, htlr_relay_room(&stage->halo) * htlr_max(result_reals, 1)},
        {&stage->halo.incoming, htlr_relay_room(&stage->halo) * htlr_max(result_reals, 1)},
        {&stage->lineage.outgoing, htlr_relay_room(&stage->lineage)},
        {&stage->lineage.incoming, htlr_relay_room(&stage->lineage)},
    };
    int64_t used = 0;
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++) {
        *arrays[i].data = space ? space + used : NULL;
        used += whole_packs(arrays[i].size * channels);
    }
    return used;
}

/* Of a place at or after the first owned cluster's. */
static htlr_index cluster_at(const htlr_stage *stage, int64_t place) {
    const htlr_index first = htlr_region_index(&stage->owned, 0);
    const int64_t *strides = stage->numbering.strides;
    const int64_t distance = place - htlr_place(&stage->numbering, first);
    return htlr_moved(first,
                      (htlr_index){{distance / strides[0], distance % strides[0] / strides[1],
                                    distance % strides[1]}});
}

htlr_index htlr_pack_cluster(const htlr_stage *stage, const htlr_pack *pack, int lane) {
    return pack->line ? htlr_moved(pack->first, (htlr_index){{0, 0, lane}})
                      : cluster_at(stage, pack->place + lane);
}

htlr_walk htlr_walk_over(const htlr_stage *stage, const htlr_region *clusters,
                         int64_t cache_bytes) {
    const int64_t size = htlr_region_size(clusters);
    htlr_walk walk = {.stage = stage, .clusters = *clusters};
    if (!size)
        return walk;
    const int64_t first = htlr_place(&stage->numbering, htlr_region_index(clusters, 0));
    const int64_t last = stage->end_to_end
                             ? htlr_place(&stage->numbering, htlr_region_index(clusters, size - 1))
                             : first + htlr_region_side(clusters, 2) - 1;
    walk.first_pack = first / HTLR_LANES;
    walk.count = walk.line_packs = last / HTLR_LANES - walk.first_pack + 1;
    if (stage->end_to_end)
        return walk;
    walk.count *= htlr_region_side(clusters, 0) * htlr_region_side(clusters, 1);
    const int64_t *reach = stage->maps->reach;
    const int64_t line_bytes =
        stage->numbering.strides[1] * stage->maps->source_rows * (int64_t)sizeof(double);
    const int64_t lines = cache_bytes / htlr_max((2 * reach[0] + 1) * line_bytes, 1) - 2 * reach[1];
    walk.strip = htlr_region_side(clusters, 1);
    if (reach[0] && lines > 2 * reach[1])
        walk.strip = htlr_min(lines, walk.strip);
    return walk;
}

htlr_pack htlr_walk_pack(const htlr_walk *walk, int64_t i) {
    const htlr_stage *stage = walk->stage;
    const htlr_region *clusters = &walk->clusters;
    htlr_pack pack = {.place = (walk->first_pack + i) * HTLR_LANES, .line = !stage->end_to_end};
    if (!pack.line) {
        for (int lane = 0; lane < HTLR_LANES; lane++)
            pack.lanes |=
                (unsigned)htlr_region_holds(clusters, cluster_at(stage, pack.place + lane)) << lane;
        return pack;
    }
    const int64_t strip_lines = walk->strip * (clusters->upper[0] - clusters->lower[0]);
    const int64_t line = i / walk->line_packs, within = line % strip_lines;
    const int64_t strip_start = clusters->lower[1] + line / strip_lines * walk->strip;
    const int64_t width = htlr_min(walk->strip, clusters->upper[1] - strip_start);
    const int64_t skipped = (clusters->lower[2] - stage->owned.lower[2]) % HTLR_LANES;
    pack.first = (htlr_index){{clusters->lower[0] + within / width, strip_start + within % width,
                               clusters->lower[2] - skipped + i % walk->line_packs * HTLR_LANES}};
    pack.place = htlr_place(&stage->numbering, pack.first);
    const int64_t from = htlr_max(clusters->lower[2] - pack.first.at[2], 0);
    const int64_t to = htlr_min(clusters->upper[2] - pack.first.at[2], HTLR_LANES);
    pack.lanes = (1U << to) - (1U << from);
    return pack;
}
