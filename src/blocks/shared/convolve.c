#include "blocks/shared/convolve.h"

#include "base/numbers.h"

static double *pack_of(const htlr_array *sources, const htlr_slot *slot, int channel) {
    return sources->data + htlr_array_offset(sources, slot->pack.place, channel);
}

/* On the way down. */
static const double *pack_for(const htlr_tile *tile, const htlr_step *step, const htlr_slot *slot) {
    return pack_of(
        &tile->stage->sources, slot,
        htlr_channel_of(tile->pass, tile->pass->shape.columns, slot->channel, step->component));
}

static const double *keep_sources(const htlr_tile *tile, int i, const double *plain) {
    const htlr_convolution *c = tile->stage->layout;
    const htlr_fold *fold = &c->sweep.packing.transfer->fold;
    double *folded = pack_of(&tile->stage->sources, &tile->slots[i], tile->slots[i].channel);
    tile->pass->simd->fold(fold->axes, fold->rows, fold->members, fold->folded, plain, folded,
                           2 * tile->stage->sources.pack_stride);
    return folded;
}

/* Bit k: a lane of the pack is in the lower strip of axis k; bit 3 + k: in the upper one. */
static unsigned find_strips(const htlr_packing *packing, const htlr_pack *pack) {
    const htlr_extent *extent = &packing->transfer->extent;
    if (!extent->strips[0] && !extent->strips[1] && !extent->strips[2])
        return 0;
    const htlr_index first = htlr_pack_cluster(packing, pack, __builtin_ctz(pack->lanes)),
                     last = htlr_pack_cluster(packing, pack, 31 - __builtin_clz(pack->lanes));
    unsigned strips = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t depth = extent->strips[axis],
                      clusters = extent->rings[axis] - extent->gaps[axis];
        strips |= (unsigned)(first.at[axis] < depth) << axis;
        strips |= (unsigned)(depth && last.at[axis] >= clusters - depth) << (HTLR_AXES + axis);
    }
    return strips;
}

static bool is_needed(const htlr_step *step, unsigned strips) {
    return !(step->strip_axes & ~(strips | strips >> HTLR_AXES));
}

static htlr_index member_of(const htlr_orbit *orbit, int g) {
    htlr_index offset = orbit->offset;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        offset.at[axis] *= htlr_spread_bits(g, orbit->axes) >> axis & 1 ? -1 : 1;
    return offset;
}

/* An offset up an axis joins only the lower strip to the upper. Any other pack reads zeros for it.
 */
static void keep_to_strips(const htlr_array *sources, const htlr_orbit *orbit, unsigned axes,
                           unsigned strips, const htlr_pack *pack, htlr_neighbours *neighbours) {
    for (int g = 0; g < 1 << neighbours->axes; g++) {
        const htlr_index offset = member_of(orbit, g);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (axes >> axis & 1 && !(strips >> (axis + (offset.at[axis] < 0) * HTLR_AXES) & 1))
                neighbours->offsets[g] =
                    ((sources->numbering.places - pack->place) / HTLR_LANES - 2) *
                    sources->pack_stride;
    }
}

static void gather(const htlr_tile *tile, const htlr_step *step, const htlr_slot *slot,
                   unsigned strips, double *input) {
    const htlr_convolution *c = tile->stage->layout;
    const htlr_stencil *stencil = c->stencils[tile->pass->transposed];
    const htlr_simd_kernels *simd = tile->pass->simd;
    const htlr_array *sources = &tile->stage->sources;
    const int64_t *places = sources->numbering.strides, stride = sources->pack_stride;
    const double *pack = pack_for(tile, step, slot);
    if (stencil->adjacent_dim && !step->strip_axes && !c->sweep.packing.end_to_end) {
        const int64_t strides[] = {places[0] / HTLR_LANES * stride, places[1] / HTLR_LANES * stride,
                                   stride};
        simd->combine_adjacent(stencil->adjacent_dim, strides,
                               pack + (int64_t)step->gathers->row * HTLR_LANES, step->gathers->rows,
                               input);
        return;
    }
    for (const htlr_gather *g = step->gathers; g < step->gathers + step->gather_count; g++) {
        const htlr_neighbours *neighbours = &c->neighbours[tile->pass->transposed][g->orbit];
        htlr_neighbours kept;
        if (step->strip_axes) {
            kept = *neighbours;
            keep_to_strips(sources, &stencil->orbits[g->orbit], step->strip_axes, strips,
                           &slot->pack, &kept);
            neighbours = &kept;
        }
        simd->combine(neighbours, pack + (int64_t)g->row * HTLR_LANES, stride, g->rows,
                      input + (int64_t)g->to * HTLR_LANES);
    }
}

/* The first from `step` on that some of these strips need, or the count. */
static int64_t next_step(const htlr_stencil *stencil, int64_t step, unsigned strips) {
    while (step < stencil->step_count && !is_needed(&stencil->steps[step], strips))
        step++;
    return step;
}

static void apply_stencil(const htlr_tile *tile) {
    const htlr_convolution *c = tile->stage->layout;
    const htlr_stencil *stencil = c->stencils[tile->pass->transposed];
    const htlr_array *sources = &tile->stage->sources;
    const int count = tile->count;
    unsigned strips[HTLR_MAX_TILE + 1] = {0}, any = 0;
    for (int i = 0; i < count; i++)
        any |= strips[i] = find_strips(&c->sweep.packing, &tile->slots[i].pack);
    for (int64_t step = next_step(stencil, 0, any), following = 0; step < stencil->step_count;
         step = following) {
        following = next_step(stencil, step + 1, any);
        for (int first = 0; first < count; first += 2) {
            const int pair = (int)htlr_min(count - first, 2);
            if (!is_needed(&stencil->steps[step], strips[first] | strips[first + 1]))
                continue;
            for (int i = 0; i < pair; i++)
                gather(tile, &stencil->steps[step], &tile->slots[first + i], strips[first + i],
                       tile->small[i]);

            /* Next comes another pair, another step, or the pack after this tile. */
            const bool last_pair = first + 2 >= count;
            const bool last = last_pair && following == stencil->step_count;
            const htlr_step *coming = &stencil->steps[last ? 0 : last_pair ? following : step];
            const htlr_gather *next = coming->gathers;
            const htlr_slot *from = &tile->slots[last ? count - 1 : last_pair ? 0 : first + 2];
            const htlr_lookahead ahead = {pack_for(tile, coming, from) +
                                              (last ? sources->pack_stride : 0) +
                                              (int64_t)next->row * HTLR_LANES,
                                          c->fresh, c->fresh_count, next->rows};
            tile->pass->simd->multiply(&stencil->steps[step].matrix, true,
                                       (const double *[]){tile->small[0], tile->small[pair - 1]},
                                       tile->sums + first, &ahead);
        }
    }
}

static htlr_neighbours *locate_neighbours(const htlr_array *sources, const htlr_extent *extent,
                                          const htlr_stencil *stencil, htlr_arena *arena) {
    htlr_neighbours *neighbours = HTLR_TAKE(arena, stencil->orbit_count, htlr_neighbours);
    for (int64_t i = 0; neighbours && i < stencil->orbit_count; i++) {
        const htlr_orbit *orbit = &stencil->orbits[i];
        neighbours[i].axes = __builtin_popcount(orbit->axes);
        for (int g = 0; g < 1 << neighbours[i].axes; g++) {
            htlr_index offset = member_of(orbit, g);
            for (int axis = 0; axis < HTLR_AXES; axis++)
                if (htlr_strip_axes(extent, orbit->offset) >> axis & 1)
                    offset.at[axis] -=
                        offset.at[axis] > 0 ? extent->rings[axis] : -extent->rings[axis];
            const int64_t distance = htlr_distance(&sources->numbering, offset);
            const int64_t packs = htlr_floor_div(distance, HTLR_LANES);
            neighbours[i].offsets[g] = packs * sources->pack_stride;
            neighbours[i].slots[g] = orbit->slots[g];
            neighbours[i].lanes[g] = (int)(distance - packs * HTLR_LANES);
        }
    }
    return neighbours;
}

/* Of the packs that a pair reads, those of the next line along axis 1 are not yet in cache. */
static void list_fresh_packs(const htlr_array *sources, htlr_convolution *c) {
    const int64_t *reach = c->sweep.packing.transfer->extent.reach, layers = htlr_min(reach[0], 1);
    for (int64_t layer = -layers; layer <= layers; layer++)
        for (int64_t pack = -1; pack <= 2; pack++)
            c->fresh[c->fresh_count++] =
                (htlr_distance(&sources->numbering, (htlr_index){{layer, reach[1], 0}}) /
                     HTLR_LANES +
                 pack) *
                sources->pack_stride;
}

/* A stencil that overflows the second cache is read once for a wider tile. */
static int tile_width(const htlr_convolution *c, const htlr_placement *placement) {
    const htlr_transfer *transfer = c->sweep.packing.transfer;
    const int64_t pair_bytes = (int64_t)sizeof(double) * 2 * HTLR_LANES *
                               htlr_widest(transfer->shape) * transfer->fold.rows;
    if (c->stencils[0]->values * (int64_t)sizeof(double) <= placement->l2_bytes / 4)
        return 2;
    return 2 * (int)htlr_min(htlr_max(placement->l2_bytes / 2 / pair_bytes, 2), HTLR_MAX_TILE / 2);
}

double htlr_share_in_strips(const htlr_extent *extent, const htlr_region *owned, unsigned axes) {
    double share = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t depth = extent->strips[axis],
                      clusters = extent->rings[axis] - extent->gaps[axis];
        const int64_t lanes = extent->gaps[axis] > depth ? HTLR_LANES : 1;
        const int64_t lower = htlr_max(depth - owned->lower[axis], 0),
                      upper = htlr_max(owned->upper[axis] - clusters + depth, 0);
        if (axes >> axis & 1)
            share *= fmin((double)(lower + upper + (lanes - 1) * ((lower > 0) + (upper > 0))) /
                              (double)htlr_max(htlr_region_side(owned, axis), 1),
                          1);
    }
    return share;
}

/* The sources are [channel][pack][row][lane]. A stencil reads the same row of many packs at once,
 * and an odd number of rows keeps them from falling on the same cache set. */
htlr_status htlr_convolution_prepare(const htlr_placement *placement, htlr_arena *arena,
                                     htlr_stage *stage, htlr_convolution *convolution) {
    const htlr_stencil *const *stencils = convolution->stencils;
    htlr_sweep *sweep = &convolution->sweep;
    const htlr_extent *extent = &sweep->packing.transfer->extent;
    htlr_array *sources = &stage->sources;
    const int64_t rows = sources->rows ? sources->rows | 1 : 0;
    sources->pack_stride = rows * HTLR_LANES;
    sources->lane_stride = 1;
    sources->row_stride = HTLR_LANES;
    sources->channel_stride = sources->numbering.places * rows;

    sweep->width = tile_width(convolution, placement);
    sweep->small_rows = (int)htlr_max(stencils[0]->step_rows, stencils[1]->step_rows);
    for (unsigned axes = 0; axes < 1 << HTLR_AXES; axes++)
        sweep->flops += stencils[0]->flops[axes] *
                        htlr_share_in_strips(extent, &sweep->packing.owned, axes) /
                        sweep->packing.transfer->shape.columns;
    sweep->keep = keep_sources;
    sweep->add = apply_stencil;
    list_fresh_packs(sources, convolution);
    if (!htlr_region_size(&sweep->packing.owned))
        return HTLR_OK;
    convolution->neighbours[0] = locate_neighbours(sources, extent, stencils[0], arena);
    convolution->neighbours[1] = stencils[1] == stencils[0]
                                     ? convolution->neighbours[0]
                                     : locate_neighbours(sources, extent, stencils[1], arena);
    return arena->status;
}
