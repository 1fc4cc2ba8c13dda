#include "scheme/corners.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

enum { NEAREST, FARTHEST };

enum { BATCH = 256 }; /* blocks */

/* Each array is [interaction][extreme]. The highest score wins, and of equal ones the first. */
typedef struct search {
    const htlr_scheme *scheme;
    int level;
    double *scores, *places;
} search;

/* Writes one pair of a batch of `count`. */
static void place_pair(const search *s, htlr_index target, htlr_index offset, int extreme,
                       int64_t count, double *x, double *y) {
    const htlr_grid *grid = &s->scheme->tree.grid;
    const htlr_region rows = htlr_cluster_extent(s->scheme, s->level, target);
    const htlr_region columns =
        htlr_cluster_extent(s->scheme, s->level, htlr_moved(target, offset));
    for (int axis = htlr_grid_first_axis(grid); axis < HTLR_AXES; axis++, x += count, y += count) {
        const bool last_row = (offset.at[axis] > 0) == (extreme == NEAREST);
        const bool last_column = offset.at[axis] || extreme == FARTHEST ? !last_row : last_row;
        *x = htlr_grid_coordinate(grid, axis,
                                  (double)(last_row ? rows.upper[axis] - 1 : rows.lower[axis]));
        *y = htlr_grid_coordinate(
            grid, axis, (double)(last_column ? columns.upper[axis] - 1 : columns.lower[axis]));
    }
}

static htlr_status score_batch(const search *s, htlr_sampler *sampler, int64_t job, int extreme,
                               int64_t first) {
    const htlr_index offset = s->scheme->levels[s->level].interactions[job].offset;
    const htlr_region targets = htlr_targets_at(s->scheme, s->level, offset);
    const int64_t count = htlr_min(BATCH, htlr_region_size(&targets) - first);
    const int64_t planes = htlr_planes(s->scheme->shape), slot = job * HTLR_EXTREMES + extreme;
    double x[HTLR_AXES * BATCH], y[HTLR_AXES * BATCH];
    double *values = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, planes * count);
    if (!values)
        return HTLR_ERROR_MEMORY;
    htlr_index target = htlr_region_index(&targets, first);
    for (int64_t i = 0; i < count; i++, htlr_region_advance(&targets, &target))
        place_pair(s, target, offset, extreme, count, x + i, y + i);
    HTLR_TRY(htlr_kernel_sample(&sampler->builder->kernel, count, x, y, values));
    sampler->evaluations += count;
    for (int64_t i = 0; i < count; i++) {
        double size = 0;
        for (int64_t plane = 0; plane < planes; plane++)
            size += fabs(values[i * planes + plane]);
        const double score = extreme == NEAREST ? size : -size;
        if (score > s->scores[slot]) {
            s->scores[slot] = score;
            s->places[slot] = (double)(first + i);
        }
    }
    return HTLR_OK;
}

/* The ranks take the batches in turn. A cluster's nearest cells to itself have x = y. */
static htlr_status score_interaction(void *context, htlr_sampler *sampler, int64_t job) {
    const search *s = context;
    const htlr_placement *placement = sampler->builder->placement;
    const htlr_index offset = s->scheme->levels[s->level].interactions[job].offset;
    const htlr_region targets = htlr_targets_at(s->scheme, s->level, offset);
    const int64_t blocks = htlr_is_zero(offset) ? 0 : htlr_region_size(&targets);
    for (int extreme = 0; extreme < HTLR_EXTREMES; extreme++) {
        s->scores[job * HTLR_EXTREMES + extreme] = -INFINITY;
        for (int64_t first = (placement->rank + job) % placement->ranks * BATCH; first < blocks;
             first += (int64_t)placement->ranks * BATCH)
            HTLR_TRY(score_batch(s, sampler, job, extreme, first));
    }
    return HTLR_OK;
}

/* Leaves the winners of all ranks in `places`. `best` is scratch. */
static htlr_status choose_winners(htlr_builder *builder, search *s, double *best) {
    MPI_Comm comm = builder->placement->comm;
    const int64_t interactions = s->scheme->levels[s->level].interaction_count;
    const int count = (int)interactions * HTLR_EXTREMES;
    const htlr_status status = htlr_run_jobs(builder, NULL, interactions, score_interaction, s);
    memcpy(best, s->scores, count * sizeof *best);
    HTLR_TRY(htlr_reduce(comm, status, best, count, MPI_MAX));
    for (int i = 0; i < count; i++)
        if (s->scores[i] < best[i])
            s->places[i] = INFINITY;
    return htlr_reduce(comm, HTLR_OK, s->places, count, MPI_MIN);
}

htlr_status htlr_find_extremes(htlr_builder *builder, const htlr_scheme *scheme, int level,
                               htlr_extremes *extremes) {
    const htlr_level *blocks = &scheme->levels[level];
    const int64_t count = blocks->interaction_count * HTLR_EXTREMES;
    htlr_arena arena = {0};
    search s = {scheme, level, HTLR_TAKE(&arena, count, double), HTLR_TAKE(&arena, count, double)};
    double *best = HTLR_TAKE(&arena, count, double);
    htlr_status status = htlr_agree(builder->placement->comm,
                                    s.scores && s.places && best ? HTLR_OK : HTLR_ERROR_MEMORY);
    if (status == HTLR_OK)
        status = choose_winners(builder, &s, best);
    for (int64_t i = 0; status == HTLR_OK && i < count; i++) {
        const htlr_region targets =
            htlr_targets_at(scheme, level, blocks->interactions[i / HTLR_EXTREMES].offset);
        extremes[i / HTLR_EXTREMES].targets[i % HTLR_EXTREMES] =
            htlr_region_index(&targets, (int64_t)s.places[i]);
    }
    htlr_arena_release(&arena);
    return status;
}

/* A symmetric kernel's columns are the rows of the opposite interaction. */
int htlr_corner_views(const htlr_scheme *scheme, int level, htlr_index offset,
                      const htlr_extremes *extremes, bool for_edges,
                      htlr_view views[HTLR_MAX_CORNER_VIEWS]) {
    int count = 0;
    for (int extreme = 0; extreme < HTLR_EXTREMES; extreme++) {
        const htlr_index target = extremes->targets[extreme];
        const htlr_region rows = htlr_cluster_extent(scheme, level, target);
        const htlr_region columns = htlr_cluster_extent(scheme, level, htlr_moved(target, offset));
        for (unsigned corner = 0; corner < 1U << scheme->tree.grid.dim; corner++) {
            views[count++] = (htlr_view){HTLR_ROW, for_edges, htlr_region_corner(&rows, corner)};
            if (!scheme->symmetric)
                views[count++] =
                    (htlr_view){HTLR_COLUMN, for_edges, htlr_region_corner(&columns, corner)};
        }
    }
    return count;
}
