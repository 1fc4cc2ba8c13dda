#include "blocks/stored/estimate.h"

#include "base/numbers.h"
#include "parallel/collective.h"

typedef struct sampling {
    htlr_assembler assembler;
    htlr_block_cost *costs;
} sampling;

/* The interaction whose sample stands for interaction i. With an interface a sample takes every
 * entry of its block, and blocks at opposite offsets are cut alike. */
static int64_t representative(const htlr_assembler *m, int64_t i) {
    const htlr_level *level = &m->scheme->levels[m->level];
    const htlr_interaction *own = &level->interactions[i],
                           *opposite = htlr_find_interaction(level, htlr_negated(own->offset));
    return m->scheme->has_interface && opposite && opposite->kind == own->kind
               ? htlr_min(i, opposite - level->interactions)
               : i;
}

static htlr_status sample_interaction(void *context, htlr_sampler *sampler, int64_t job) {
    const sampling *s = context;
    const htlr_scheme *scheme = s->assembler.scheme;
    const htlr_interaction *interaction = &scheme->levels[s->assembler.level].interactions[job];
    if (job % sampler->builder->placement->ranks != sampler->builder->placement->rank ||
        interaction->kind != (s->assembler.dense ? HTLR_NEAR : HTLR_FAR) ||
        representative(&s->assembler, job) != job)
        return HTLR_OK;
    const htlr_region targets = htlr_targets_at(scheme, s->assembler.level, interaction->offset);
    /* The block in the middle is typical, unless an interface cuts some blocks and not others. */
    htlr_index target;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t side = htlr_region_side(&targets, axis);
        const int64_t anywhere = (int64_t)(htlr_random_uniform(axis, job) * (double)side);
        target.at[axis] = targets.lower[axis] + (scheme->has_interface ? anywhere : (side - 1) / 2);
    }
    htlr_writer w = {.sampler = sampler};
    HTLR_TRY(htlr_write_block(&s->assembler, interaction, target, (htlr_block_header){0}, &w));
    s->costs[job] = (htlr_block_cost){(double)w.bytes, (double)w.entries};
    return HTLR_OK;
}

htlr_status htlr_sample_blocks(htlr_builder *builder, const htlr_scheme *scheme, int stage_level,
                               htlr_arena *arena, htlr_block_cost **typical) {
    htlr_arena scratch = {0};
    sampling s = {.assembler = htlr_assembler_for(scheme, stage_level)};
    const int64_t count = scheme->levels[s.assembler.level].interaction_count;
    *typical = s.costs = HTLR_TAKE(arena, count, htlr_block_cost);
    htlr_status status =
        s.costs ? htlr_assembler_prepare(builder, &s.assembler, &scratch) : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK)
        status = htlr_run_jobs(builder, NULL, count, sample_interaction, &s);
    for (int64_t i = 0; status == HTLR_OK && i < count; i++)
        s.costs[i] = s.costs[representative(&s.assembler, i)];
    htlr_arena_release(&scratch);
    return htlr_reduce(builder->placement->comm, status, (double *)s.costs, 2 * (int)count,
                       MPI_SUM);
}

/* The owned clusters that have this block, with its source's cluster in `within`. */
static double count_blocks(const htlr_assembler *m, const htlr_pairing *p, const htlr_region *owned,
                           const htlr_region *within) {
    double count = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t children = m->children.upper[axis], end = m->existing.upper[axis];
        const int64_t offset = p->offset.at[axis];
        const int64_t sources =
            htlr_min(within->upper[axis], htlr_ceil_div(end - p->source.at[axis], children));
        const int64_t targets =
            htlr_min(owned->upper[axis], htlr_ceil_div(end - p->target.at[axis], children));
        count *= (double)htlr_max(htlr_min(targets, sources - offset) -
                                      htlr_max(owned->lower[axis], within->lower[axis] - offset),
                                  0);
    }
    return count;
}

htlr_block_cost htlr_estimate_blocks(const htlr_scheme *scheme, int stage_level,
                                     const htlr_region *owned, const htlr_block_cost *typical) {
    const htlr_assembler m = htlr_assembler_for(scheme, stage_level);
    const htlr_region all = htlr_tree_clusters(&scheme->tree, stage_level);
    htlr_block_cost total = {0};
    for (int64_t number = 0; number < htlr_pairing_bound(&m); number++) {
        htlr_pairing p;
        if (!htlr_find_pairing(&m, number, &p))
            continue;
        const htlr_block_cost each = typical[p.interaction - scheme->levels[m.level].interactions];
        double count = count_blocks(&m, &p, owned, &all);
        if (scheme->symmetric && !htlr_is_zero(p.interaction->offset))
            count -= count_blocks(&m, &p, owned, owned) / 2;
        total.bytes += count * each.bytes;
        total.entries += count * each.entries * (scheme->symmetric ? 2 : 1);
    }
    return total;
}
