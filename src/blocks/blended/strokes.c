#include "blocks/blended/strokes.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"

/* The pack that holds an index along the lanes, counted from the first owned one. */
static int64_t pack_of(const htlr_region *owned, int64_t index) {
    return htlr_floor_div(index - owned->lower[2], HTLR_LANES);
}

/* Lines shorter than a pack lie end to end, and a pack runs on from one into the next. */
static bool has_short_lines(const htlr_region *region) {
    return htlr_region_side(region, 2) < HTLR_LANES && htlr_region_side(region, 1) > 1;
}

static htlr_region held_clusters(const htlr_tree *tree, int level, const htlr_region *owned,
                                 const int64_t reach[HTLR_AXES]) {
    const htlr_region all = htlr_tree_clusters(tree, level),
                      around = htlr_region_widen(owned, reach);
    return htlr_region_intersect(&around, &all);
}

/* Lanes without a block have no weight, and may reach into the padding between two rows. */
htlr_array htlr_array_for_strokes(const htlr_tree *tree, int level, const htlr_packing *packing) {
    const htlr_region *owned = &packing->owned,
                      region = held_clusters(tree, level, owned, packing->transfer->extent.reach);
    const int rows = packing->transfer->source_rows;
    if (!htlr_region_size(&region))
        return (htlr_array){.rows = rows};
    htlr_index first = htlr_region_index(&region, 0);
    if (has_short_lines(&region)) {
        const int64_t side = htlr_region_side(&region, 2);
        const int64_t plane =
            htlr_whole_packs(htlr_region_side(&region, 1) * side + HTLR_LANES) | HTLR_LANES;
        htlr_numbering numbering = {
            0, {rows * plane, side, 1}, htlr_region_side(&region, 0) * rows * plane};
        numbering.origin = -htlr_distance(&numbering, first);
        return (htlr_array){NULL, region, numbering, rows, HTLR_LANES, 1, plane, numbering.places};
    }
    first.at[2] = owned->lower[2] + (pack_of(owned, first.at[2]) - 1) * HTLR_LANES;
    const int64_t line = htlr_whole_packs(region.upper[2] - first.at[2]) | HTLR_LANES;
    const int64_t layer = htlr_region_side(&region, 1) * rows * line;
    htlr_numbering numbering = {
        0, {layer, rows * line, 1}, htlr_region_side(&region, 0) * layer + HTLR_LANES};
    numbering.origin = -htlr_distance(&numbering, first);
    return (htlr_array){NULL, region, numbering, rows, HTLR_LANES, 1, line, numbering.places};
}

static double count_packs(const htlr_region *held, const htlr_region *owned,
                          const htlr_region *clusters) {
    const int64_t layers = htlr_region_side(clusters, 0), lines = htlr_region_side(clusters, 1);
    if (has_short_lines(held))
        return (double)(layers *
                        htlr_min(lines, htlr_ceil_div((lines - 1) * htlr_region_side(held, 2) +
                                                          htlr_region_side(clusters, 2),
                                                      HTLR_LANES)));
    return (
        double)(layers * lines *
                (pack_of(owned, clusters->upper[2] - 1) - pack_of(owned, clusters->lower[2]) + 1));
}

htlr_stroke_cost htlr_strokes_estimate(const htlr_blender *blender, const htlr_series *series,
                                       const htlr_region *owned) {
    const htlr_assembler *m = &blender->assembler;
    const htlr_typical *typical = &series->typical;
    const htlr_region held =
        held_clusters(&m->scheme->tree, m->level - !m->dense, owned, blender->reach);
    const htlr_placings placings = htlr_place_series(blender, series, owned);
    const double blocks = (double)placings.blocks;
    double packs = 0;
    for (int i = 0; i < placings.count; i++)
        packs += count_packs(&held, owned, &placings.clusters[i]);
    const double alone = blocks * typical->outliers;
    htlr_stroke_cost cost = {
        alone * (typical->bytes + sizeof(htlr_stroke) + HTLR_LANES * sizeof(float)),
        alone * typical->entries * HTLR_LANES, blocks};
    cost.bytes += series->terms ? (double)series->terms->bytes : 0;
    if (series->terms && typical->terms > 0) {
        const int count = (int)lround(typical->terms);
        cost.bytes += packs * ((double)(HTLR_LANES * htlr_weight_bytes(series->terms, count)) +
                               (double)sizeof(htlr_stroke) / HTLR_BLEND_PACKS);
        cost.products += packs * HTLR_LANES * (double)htlr_terms_entries(series->terms, count);
    }
    cost.products *= 1 + m->scheme->symmetric;
    return cost;
}

/* ---- Building ---- */

typedef struct building {
    const htlr_blender *blender;
    const htlr_packing *packing;
    const htlr_array *sources;
    htlr_strokes *strokes;
    htlr_loss *loss;
    int64_t sides[HTLR_AXES]; /* of a tile */
    htlr_index corner;        /* of tile 0 */

    /* The children of all clusters within reach, and whether each has a narrow feature. */
    htlr_region seen;
    char *marks;
    const htlr_series *watcher;
    htlr_region watched;
} building;

static bool is_marked(const building *b, htlr_index child) {
    return b->marks[htlr_region_place(&b->seen, child)];
}

static htlr_status watch_piece(void *context, htlr_sampler *sampler, int64_t job) {
    const building *b = context;
    const htlr_region piece = htlr_region_piece(&b->watched, HTLR_MAX_WEIGHED, job);
    htlr_weighing w;
    for (w.count = 0; w.count < htlr_region_size(&piece); w.count++)
        w.targets[w.count] = htlr_region_index(&piece, w.count);
    HTLR_TRY(htlr_weigh(b->blender, b->watcher->recipe, sampler, &w));
    for (int i = 0; i < 2 * w.count; i++) {
        const htlr_index target = w.targets[i / 2];
        const htlr_index child =
            i % 2 ? htlr_moved(target, b->watcher->interaction->offset) : target;
        if (w.errors[i / 2] > HTLR_FEATURE && htlr_region_holds(&b->seen, child)) {
#pragma omp atomic write
            b->marks[htlr_region_place(&b->seen, child)] = 1;
        }
    }
    return HTLR_OK;
}

/* Every rank that sees a cluster looks at the same blocks of it, and so agrees on its mark. */
static htlr_status mark_features(htlr_builder *builder, building *b) {
    const htlr_blender *blender = b->blender;
    for (const htlr_series *s = blender->series; s < blender->series + blender->count; s++) {
        if (!s->watches || !s->recipe)
            continue;
        const htlr_region others =
            htlr_region_moved(&b->seen, htlr_negated(s->interaction->offset));
        const htlr_region both = htlr_region_hull(&b->seen, &others);
        b->watcher = s;
        b->watched = htlr_region_intersect(&both, &s->targets);
        if (htlr_region_size(&b->watched))
            HTLR_TRY(htlr_run_jobs(builder, NULL, htlr_region_pieces(&b->watched, HTLR_MAX_WEIGHED),
                                   watch_piece, b));
    }
    return HTLR_OK;
}

/* One thread's stream, in its sampler's scratch, and the stroke that it is filling. */
typedef struct writer {
    const building *building;
    const htlr_series *series;
    htlr_sampler *sampler;
    int64_t bytes;
    double products;
    htlr_loss loss;
    htlr_stroke stroke;
    int lanes[HTLR_MAX_WEIGHED]; /* of each block in it, over all its packs */
    htlr_weighing weighing;
} writer;

/* Returns its weights, all zero; or NULL. */
static char *append(writer *w, const htlr_stroke *s) {
    const int64_t bytes = htlr_stroke_bytes(s);
    char *stream = (char *)htlr_sampler_scratch(w->sampler, HTLR_FOR_STREAM,
                                                (w->bytes + bytes) / (int64_t)sizeof(double));
    if (!stream)
        return NULL;
    char *start = memset(stream + w->bytes, 0, bytes);
    w->bytes += bytes;
    w->products += (double)(htlr_terms_entries(s->terms, s->count) * s->packs * HTLR_LANES);
    return (char *)memcpy(start, s, sizeof *s) + sizeof *s;
}

static void set_weights(const htlr_stroke *s, int lane, int count, const double *values,
                        char *weights) {
    const int64_t lanes = (int64_t)s->packs * HTLR_LANES;
    for (int term = 0; term < count; term++) {
        char *row = weights + htlr_weight_bytes(s->terms, term) * lanes;
        if (term < s->terms->doubles)
            ((double *)row)[lane] = values[term];
        else
            ((float *)row)[lane] = (float)values[term];
    }
}

static htlr_status write_outlier(writer *w, int i) {
    const building *b = w->building;
    const htlr_assembler *m = &b->blender->assembler;
    const int pack = w->lanes[i] / HTLR_LANES;
    htlr_terms *terms = NULL;
    htlr_block block = {0};
    double weight = 0;
    HTLR_TRY(
        htlr_make_block(m, w->sampler, w->series->interaction, w->weighing.targets[i], &block));
    htlr_note_loss(m, w->series->interaction, w->weighing.targets[i], block.lost, &w->loss);
    HTLR_TRY(htlr_keep_block(b->blender, w->series, w->sampler, &block, &b->strokes->arena, &terms,
                             &weight));
    const htlr_stroke alone = {terms, 1, 1, {w->stroke.targets[pack]}, {w->stroke.sources[pack]}};
    char *weights = append(w, &alone);
    if (!weights)
        return HTLR_ERROR_MEMORY;
    set_weights(&alone, w->lanes[i] % HTLR_LANES, 1, &weight, weights);
    return HTLR_OK;
}

static htlr_status finish_stroke(writer *w) {
    const building *b = w->building;
    const htlr_series *series = w->series;
    htlr_weighing *weighing = &w->weighing;
    int blends = 0;
    if (series->recipe)
        HTLR_TRY(htlr_weigh(b->blender, series->recipe, w->sampler, weighing));
    for (int i = 0; i < weighing->count; i++) {
        const htlr_index target = weighing->targets[i];
        if (!series->recipe || !(weighing->errors[i] <= HTLR_OUTLIER) || is_marked(b, target) ||
            is_marked(b, htlr_moved(target, series->interaction->offset))) {
            weighing->terms[i] = 0;
            HTLR_TRY(write_outlier(w, i));
            continue;
        }
        w->stroke.count = (int32_t)htlr_max(w->stroke.count, weighing->terms[i]);
        blends++;
    }
    htlr_loss typical = {.worst = INFINITY};
    htlr_note_loss(&b->blender->assembler, series->interaction, weighing->targets[0],
                   series->typical.lost, &typical);
    w->loss.energy += blends * typical.energy;
    if (series->recipe && w->stroke.count) {
        char *weights = append(w, &w->stroke);
        if (!weights)
            return HTLR_ERROR_MEMORY;
        for (int64_t i = 0; i < weighing->count; i++)
            set_weights(&w->stroke, w->lanes[i], weighing->terms[i],
                        weighing->weights + i * series->recipe->rank, weights);
    }
    w->stroke.packs = w->stroke.count = weighing->count = 0;
    return HTLR_OK;
}

static int64_t rows_before(const building *b, htlr_index child) {
    return htlr_region_place(&b->blender->assembler.children, child) *
           b->packing->transfer->fold.segment * b->sources->row_stride;
}

/* A new pack begins with the first cluster that the last one does not reach. */
static htlr_status write_pairing(writer *w, const htlr_pairing *p, const htlr_region *clusters) {
    const building *b = w->building;
    const htlr_numbering *numbering = &b->sources->numbering;
    const bool aligned = !has_short_lines(&b->sources->region);
    htlr_index cluster = htlr_region_index(clusters, 0);
    int64_t start = -HTLR_LANES;
    do {
        const int64_t place = htlr_place(numbering, cluster);
        if (place >= start + HTLR_LANES) {
            if (w->stroke.packs == HTLR_BLEND_PACKS)
                HTLR_TRY(finish_stroke(w));
            start = place - (aligned ? place % HTLR_LANES : 0);
            w->stroke.targets[w->stroke.packs] = start + rows_before(b, p->target);
            w->stroke.sources[w->stroke.packs++] =
                start + htlr_distance(numbering, p->offset) + rows_before(b, p->source);
        }
        w->lanes[w->weighing.count] = (w->stroke.packs - 1) * HTLR_LANES + (int)(place - start);
        w->weighing.targets[w->weighing.count++] =
            htlr_child_of(&b->blender->assembler, cluster, p->target);
    } while (htlr_region_advance(clusters, &cluster));
    return HTLR_OK;
}

static htlr_status write_series(writer *w, const htlr_region *tile) {
    const building *b = w->building;
    const htlr_placings placings = htlr_place_series(b->blender, w->series, &b->packing->owned);
    w->stroke.terms = w->series->terms;
    for (int i = 0; i < placings.count; i++) {
        const htlr_region clusters = htlr_region_intersect(&placings.clusters[i], tile);
        if (htlr_region_size(&clusters))
            HTLR_TRY(write_pairing(w, &placings.pairings[i], &clusters));
    }
    return w->stroke.packs ? finish_stroke(w) : HTLR_OK;
}

static htlr_status build_tile(void *context, htlr_sampler *sampler, int64_t job) {
    const building *b = context;
    const htlr_index number = htlr_region_index(&b->strokes->tiles, job);
    htlr_region tile;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        tile.lower[axis] = b->corner.at[axis] + number.at[axis] * b->sides[axis];
        tile.upper[axis] = tile.lower[axis] + b->sides[axis];
    }
    tile = htlr_region_intersect(&tile, &b->sources->region);
    writer w = {.building = b, .sampler = sampler};
    for (w.series = b->blender->series; w.series < b->blender->series + b->blender->count;
         w.series++)
        if (htlr_series_is_near(b->blender, w.series, &tile, (int64_t[HTLR_AXES]){0}))
            HTLR_TRY(write_series(&w, &tile));
    char *stream = NULL;
#pragma omp critical(htlr_blended)
    {
        stream = HTLR_TAKE(&b->strokes->arena, w.bytes, char);
        b->strokes->products += w.products * (1 + b->strokes->symmetric);
        htlr_add_loss(&w.loss, b->loss);
    }
    if (!stream)
        return HTLR_ERROR_MEMORY;
    if (w.bytes)
        memcpy(stream, sampler->scratch[HTLR_FOR_STREAM], w.bytes);
    const htlr_region inner = htlr_region_intersect(&tile, &b->packing->interior);
    b->strokes->streams[job] =
        (htlr_stream){stream, w.bytes, htlr_region_size(&inner) < htlr_region_size(&tile)};
    return HTLR_OK;
}

/* A tile's results take a quarter of the second cache, which leaves room for its sources. */
static void cut_tiles(const htlr_placement *placement, building *b) {
    enum { FEWEST_PACKS = 2 * HTLR_BLEND_PACKS, MOST_PACKS = 64 };
    const htlr_region *owned = &b->packing->owned;
    const htlr_region *held = b->strokes->symmetric ? &b->sources->region : owned;
    const int64_t fitting =
        placement->l2_bytes / 4 / (b->sources->rows * (int64_t)sizeof(double) * HTLR_LANES);
    const int64_t shared = htlr_region_size(owned) / ((int64_t)HTLR_LANES * 8 * placement->threads);
    const int64_t wanted = htlr_max(htlr_min(htlr_min(fitting, shared), MOST_PACKS), FEWEST_PACKS);
    int64_t *sides = b->sides;
    sides[0] = sides[1] = 1;
    sides[2] = HTLR_LANES;
    for (int64_t packs = 2; packs <= wanted; packs *= 2) {
        int shortest = -1;
        for (int axis = HTLR_AXES - 1; axis >= 0; axis--)
            if (sides[axis] < htlr_region_side(owned, axis) &&
                (shortest < 0 || sides[axis] * (shortest == 2 ? HTLR_LANES : 1) < sides[shortest]))
                shortest = axis;
        sides[shortest < 0 ? 2 : shortest] *= 2;
    }
    b->corner = htlr_region_index(owned, 0);
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        /* Such a pack would write to the lines of another tile. */
        if (axis && has_short_lines(&b->sources->region)) {
            b->corner.at[axis] = b->sources->region.lower[axis];
            sides[axis] = htlr_region_side(&b->sources->region, axis);
        }
        b->strokes->tiles.lower[axis] =
            htlr_floor_div(held->lower[axis] - b->corner.at[axis], sides[axis]);
        b->strokes->tiles.upper[axis] =
            htlr_ceil_div(held->upper[axis] - b->corner.at[axis], sides[axis]);
        b->strokes->periods[axis] =
            htlr_ceil_div(2 * b->packing->transfer->extent.reach[axis], sides[axis]) + 1;
    }
}

htlr_status htlr_strokes_build(htlr_builder *builder, const htlr_blender *blender,
                               const htlr_packing *packing, const htlr_array *sources,
                               htlr_strokes *strokes) {
    const htlr_assembler *m = &blender->assembler;
    htlr_arena scratch = {0};
    building b = {
        .blender = blender,
        .packing = packing,
        .sources = sources,
        .strokes = strokes,
        .loss = &builder->loss,
        .seen = m->dense ? sources->region
                         : htlr_tree_children(&m->scheme->tree, m->level - 1, &sources->region)};
    strokes->symmetric = m->scheme->symmetric;
    cut_tiles(builder->placement, &b);
    const int64_t tiles = htlr_region_size(&strokes->tiles);
    strokes->streams = HTLR_TAKE(&strokes->arena, tiles, htlr_stream);
    b.marks = HTLR_TAKE(&scratch, htlr_region_size(&b.seen), char);
    htlr_status status =
        b.marks && strokes->streams ? mark_features(builder, &b) : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK)
        status = htlr_run_jobs(builder, "weights", tiles, build_tile, &b);
    htlr_arena_release(&scratch);
    return status;
}
