#include "blocks/stored/estimate.h"

#include "base/numbers.h"
#include "blocks/stored/assemble.h"
#include "parallel/collective.h"

typedef struct sampling {
    htlr_assembler assembler;
    double *costs; /* bytes and entries, for each interaction */
} sampling;

static htlr_status sample_interaction(void *context, htlr_sampler *sampler, int64_t job) {
    const sampling *s = context;
    const htlr_scheme *scheme = s->assembler.scheme;
    const htlr_interaction *interaction = &scheme->levels[s->assembler.level].interactions[job];
    if (job % scheme->placement->ranks != scheme->placement->rank ||
        interaction->kind != (s->assembler.dense ? HTLR_NEAR : HTLR_FAR))
        return HTLR_OK;
    htlr_index target;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        target.at[axis] =
            (s->assembler.existing.upper[axis] - 1 - interaction->offset.at[axis]) / 2;
    htlr_writer w = {.sampler = sampler};
    HTLR_TRY(htlr_write_block(&s->assembler, interaction, target, (htlr_block_header){0}, &w));
    s->costs[2 * job] = (double)w.bytes;
    s->costs[2 * job + 1] = (double)w.entries;
    return HTLR_OK;
}

htlr_status htlr_blocks_sample(htlr_scheme *scheme) {
    htlr_status status = HTLR_OK;
    for (int stage = 0; status == HTLR_OK && stage < scheme->tree.levels; stage++) {
        htlr_arena arena = {0};
        sampling s = {.assembler = htlr_assembler_for(scheme, stage)};
        const htlr_level *level = &scheme->levels[s.assembler.level];
        s.costs = HTLR_TAKE(&arena, 2 * level->interaction_count, double);
        status = s.costs ? htlr_assembler_prepare(&s.assembler, &arena) : HTLR_ERROR_MEMORY;
        if (status == HTLR_OK)
            status = htlr_run_jobs(scheme, NULL, level->interaction_count, sample_interaction, &s);
        status = htlr_reduce(scheme->placement->comm, status, s.costs,
                             2 * (int)level->interaction_count, MPI_SUM);
        for (int64_t i = 0; status == HTLR_OK && i < level->interaction_count; i++) {
            level->interactions[i].block_bytes += s.costs[2 * i];
            level->interactions[i].block_entries += s.costs[2 * i + 1];
        }
        htlr_arena_release(&arena);
    }
    return status;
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

double htlr_blocks_estimate(const htlr_scheme *scheme, const htlr_stage *stage, double *products) {
    const htlr_assembler m = htlr_assembler_for(scheme, stage->level);
    const htlr_region all = htlr_tree_clusters(&scheme->tree, stage->level);
    const double diagonal = (double)scheme->reals * m.size * HTLR_PANEL;
    double bytes = 0;
    *products = 0;
    for (int64_t number = 0; stage->maps->stored && number < htlr_pairing_bound(&m); number++) {
        htlr_pairing p;
        if (!htlr_find_pairing(&m, number, &p))
            continue;
        double count = count_blocks(&m, &p, &stage->owned, &all);
        if (scheme->symmetric && p.interaction && !htlr_is_zero(p.interaction->offset))
            count -= count_blocks(&m, &p, &stage->owned, &stage->owned) / 2;
        bytes += count * (p.interaction ? p.interaction->block_bytes : diagonal * sizeof(double));
        *products += count * (p.interaction ? p.interaction->block_entries : diagonal) *
                     (scheme->symmetric ? 2 : 1);
    }
    return bytes;
}
