#include "scheme/adapt.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/interface.h"
#include "parallel/collective.h"
#include "scheme/basis.h"
#include "scheme/corners.h"
#include "scheme/diagonal.h"
#include "scheme/recompress.h"

enum {
    LARGEST_LEAF = 512, /* cells */
    BARE_LEAF = 256,    /* with no dense blocks, a leaf only has to fit in the first cache */
    MAX_TERMS = 2000,   /* on a cluster; the cost of recompression is their cube */
    MAX_NEAR = 8192,    /* interactions on a level */
    MAX_WORK = 1 << 18  /* matrix entries for each unknown; past that the method has no point */
};

typedef struct descent {
    htlr_builder *builder;
    const htlr_budget *budget;
    htlr_work_fn *work;
    htlr_scheme *scheme;

    /* Of the level being classified. */
    htlr_arena arena;
    htlr_prober prober;
    htlr_finding *findings;
    htlr_check_sums *sums;
    htlr_extremes *extremes; /* NULL for an invariant kernel */

    int degree, order; /* the highest so far, for a general kernel */
    double unresolved; /* the energy of the last level's separated blocks */
    bool thorough;     /* a separated block was not resolved, so the corners look at every cell */
    htlr_spending spent;
    double shares[HTLR_MAX_LEVELS]; /* see htlr_level_share */
} descent;

/* ---- One level ---- */

static double sampling_share(const descent *s, const htlr_interaction *interaction) {
    const htlr_scheme *scheme = s->scheme;
    const bool by_worst_row =
        !scheme->invariant && !htlr_touching(&scheme->tree, s->prober.level, interaction->offset);
    return (by_worst_row && s->budget->first_attempt ? HTLR_WORST_ROW_SHARE : HTLR_SAMPLING_SHARE) *
           interaction->allowance / (double)scheme->levels[s->prober.level].interaction_count;
}

static void set_allowances(descent *s, int level) {
    const htlr_scheme *scheme = s->scheme;
    const htlr_level *blocks = &scheme->levels[level];
    const double in_patch = htlr_touching_allowance(s->budget, &scheme->tree, level);
    s->shares[level] = htlr_level_share(s->budget, &scheme->tree, level, &s->spent);
    for (htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++) {
        interaction->allowance =
            htlr_allowance(s->budget, &scheme->tree, level, s->shares[level], interaction->offset);
        if (htlr_touching(&scheme->tree, level, interaction->offset))
            interaction->allowance = fmin(interaction->allowance, in_patch);
    }
}

/* The interaction whose findings stand for interaction i: its mirror image, or the first of a
 * symmetric pair. */
static int64_t representative(const descent *s, int64_t i) {
    const htlr_level *blocks = &s->scheme->levels[s->prober.level];
    unsigned reflected = 0;
    if (s->scheme->symmetric)
        return htlr_min(i, blocks->interaction_count - 1 - i);
    return htlr_mirror_interaction(s->scheme, s->prober.level, &blocks->interactions[i],
                                   &reflected) -
           blocks->interactions;
}

/* The kernel's own, and those at the corners of interaction i. Returns how many. */
static int list_views(const descent *s, int64_t i, htlr_view *views) {
    const int count = s->budget->view_count;
    const htlr_index offset = s->scheme->levels[s->prober.level].interactions[i].offset;
    memcpy(views, s->budget->views, count * sizeof *views);
    return count + (s->extremes ? htlr_corner_views(s->scheme, s->prober.level, offset,
                                                    &s->extremes[i], !s->thorough, views + count)
                                : 0);
}

static htlr_status probe_job(void *context, htlr_sampler *sampler, int64_t i) {
    const descent *s = context;
    const htlr_level *blocks = &s->scheme->levels[s->prober.level];
    for (int k = 0; representative(s, i) == i && k < 1 + s->scheme->symmetric; k++) {
        const int64_t own = k ? blocks->interaction_count - 1 - i : i;
        const htlr_interaction *interaction = &blocks->interactions[own];
        htlr_view views[HTLR_MAX_VIEWS + HTLR_MAX_CORNER_VIEWS];
        const int view_count = list_views(s, own, views);
        HTLR_TRY(htlr_probe_interaction(sampler, &s->prober, interaction,
                                        sampling_share(s, interaction), view_count, views,
                                        &s->findings[i], &s->sums[i]));
    }
    return HTLR_OK;
}

static htlr_status prepare_level(descent *s, int level) {
    htlr_scheme *scheme = s->scheme;
    HTLR_TRY(htlr_afford(s->builder,
                         (double)htlr_most_interactions(scheme, level) * sizeof(htlr_interaction)));
    HTLR_TRY(htlr_list_interactions(scheme, level));
    const int64_t count = scheme->levels[level].interaction_count;
    set_allowances(s, level);
    htlr_arena_release(&s->arena);
    s->findings = HTLR_TAKE(&s->arena, count, htlr_finding);
    s->sums = HTLR_TAKE(&s->arena, count, htlr_check_sums);
    s->extremes = scheme->invariant ? NULL : HTLR_TAKE(&s->arena, count, htlr_extremes);
    HTLR_TRY(s->arena.status);
    return htlr_prober_prepare(scheme, level, s->budget->tolerance, &s->arena, &s->prober);
}

static htlr_status measure_level(descent *s, int level) {
    MPI_Comm comm = s->builder->placement->comm;
    HTLR_TRY(htlr_agree(comm, prepare_level(s, level)));
    if (s->extremes)
        HTLR_TRY(htlr_find_extremes(s->builder, s->scheme, level, s->extremes));
    const size_t count = s->scheme->levels[level].interaction_count;
    const htlr_status status = htlr_run_jobs(s->builder, NULL, (int64_t)count, probe_job, s);
    HTLR_TRY(htlr_reduce(comm, status, (double *)s->findings,
                         (int)(count * sizeof(htlr_finding) / sizeof(double)), MPI_MAX));
    return htlr_reduce(comm, HTLR_OK, (double *)s->sums,
                       (int)(count * sizeof(htlr_check_sums) / sizeof(double)), MPI_SUM);
}

/* Probes can meet a narrow feature between the cells or past the grid, which those of the parent
 * that covers the block did not. It cannot be divided, and is then better off with no polynomial.
 */
static bool is_misled(const descent *s, const htlr_interaction *interaction,
                      const htlr_check_sums *sums) {
    return s->scheme->invariant && interaction->covered && sums->residual > sums->energy;
}

/* Of one block with that energy, from above, and so of all at its offset. */
static double block_norm(const descent *s, double energy) {
    return sqrt(energy * (double)htlr_tree_cluster_cells(&s->scheme->tree, s->prober.level));
}

/* As if it were alone. */
static htlr_interaction_kind judge(const descent *s, const htlr_interaction *interaction,
                                   const htlr_finding *finding, const htlr_check_sums *sums) {
    const htlr_scheme *scheme = s->scheme;
    const double interactions = (double)scheme->levels[s->prober.level].interaction_count;
    const double in_patch = htlr_patch_allowance(s->budget) * s->budget->view_count / interactions;
    if (is_misled(s, interaction, sums))
        return HTLR_DROPPED;
    if (finding->energy + sums->residual <=
            HTLR_DROPPING_SHARE * interaction->allowance / interactions &&
        block_norm(s, finding->energy + sums->residual) <=
            htlr_dropping_allowance(s->budget, &s->spent) / interactions &&
        sums->patch_energy <= in_patch)
        return HTLR_DROPPED;
    const double negligible =
        htlr_above_noise(interaction, sampling_share(s, interaction), finding->energy);
    const bool resolved =
        finding->tail <= negligible &&
        sums->residual <= HTLR_RESIDUAL_FACTOR * negligible * s->budget->view_count &&
        sums->patch_residual <= in_patch && finding->size <= MAX_TERMS;
    return resolved || interaction->covered ? HTLR_FAR : HTLR_NEAR;
}

static int longest_side(const descent *s) {
    return (int)htlr_longest(s->scheme->tree.sides[s->prober.level]);
}

/* Whether the smoothness of the blocks that were probed is taken for that of all. */
static bool trusts_probes(const descent *s) {
    return s->budget->first_attempt && !s->scheme->has_interface;
}

/* Blocks that need a point for every cell may have a jump, and then those that were probed say
 * nothing of the others' degrees. */
static int degree_for(const descent *s, int order, const htlr_finding *finding) {
    const int64_t *sides = s->scheme->tree.sides[s->prober.level];
    return trusts_probes(s) || order < longest_side(s)
               ? (int)finding->degree
               : (int)(sides[0] + sides[1] + sides[2]) - HTLR_AXES;
}

/* An interface that shows at one offset of a level cuts blocks at the others too, whether or not it
 * cut those that were probed. */
static int least_order(const descent *s) {
    const htlr_level *blocks = &s->scheme->levels[s->prober.level];
    for (int64_t i = 0; s->scheme->has_interface && i < blocks->interaction_count; i++)
        if (!htlr_touching(&s->scheme->tree, s->prober.level, blocks->interactions[i].offset) &&
            s->findings[i].order >= longest_side(s))
            return longest_side(s);
    return 1;
}

/* Whether an invariant kernel's support ends among this level's offsets. */
static bool has_edge(const descent *s) {
    const htlr_level *blocks = &s->scheme->levels[s->prober.level];
    for (int64_t i = 0; s->scheme->invariant && i < blocks->interaction_count; i++)
        if (representative(s, i) == i && s->findings[i].energy + s->sums[i].residual == 0)
            return true;
    return false;
}

/* Touching blocks are Tucker blocks only if all of them can be, and cheaply: one alone would widen
 * the level's basis, and spare little. So would one that the edge of a support cuts, which is
 * resolved only by a point for every cell. */
static void classify_interactions(descent *s, int level) {
    htlr_scheme *scheme = s->scheme;
    htlr_level *blocks = &scheme->levels[level];
    const htlr_region largest = htlr_cluster_extent(scheme, level, (htlr_index){{0}});
    const double cells = (double)htlr_region_size(&largest);
    const int least = least_order(s);
    const bool edge = has_edge(s);
    bool smooth = true;
    double dropped = 0;
    s->unresolved = 0;
    for (int64_t i = 0; i < blocks->interaction_count; i++) {
        htlr_interaction *interaction = &blocks->interactions[i];
        const htlr_finding *finding = &s->findings[representative(s, i)];
        const htlr_check_sums *sums = &s->sums[representative(s, i)];
        interaction->kind = judge(s, interaction, finding, sums);
        if (edge && interaction->kind == HTLR_FAR && !interaction->covered &&
            finding->order >= longest_side(s) && finding->size > cells / 2)
            interaction->kind = HTLR_NEAR;
        dropped += is_misled(s, interaction, sums) ? block_norm(s, sums->energy)
                   : interaction->kind == HTLR_DROPPED
                       ? block_norm(s, finding->energy + sums->residual)
                       : 0;
        interaction->order = (int)fmax(finding->order, least);
        interaction->degree = degree_for(s, interaction->order, finding);
        interaction->terms = finding->size;
        if (!htlr_touching(&scheme->tree, level, interaction->offset))
            s->unresolved += finding->energy;
        else if (interaction->kind != HTLR_DROPPED)
            smooth = smooth && interaction->kind == HTLR_FAR && finding->size <= cells / 2 &&
                     finding->size * finding->size <= 64 * cells;
    }
    for (htlr_interaction *interaction = blocks->interactions;
         interaction < blocks->interactions + blocks->interaction_count; interaction++)
        if (interaction->kind == HTLR_FAR && !smooth && !interaction->covered &&
            htlr_touching(&scheme->tree, level, interaction->offset))
            interaction->kind = HTLR_NEAR;
    htlr_count_interactions(blocks);
    s->spent.dropped += dropped;
    if (blocks->far_count || scheme->levels[level - 1].basis.size)
        s->spent.compressed +=
            htlr_squared_norm_of(s->budget, &scheme->tree, level, s->shares[level]);
}

/* A general kernel keeps polynomials, and a level has its parent's. On a child the terms of the
 * highest degree D are 2^D times smaller, so for a large D the first attempt does without them. */
static htlr_status choose_basis(descent *s, int level) {
    htlr_scheme *scheme = s->scheme;
    htlr_level *blocks = &scheme->levels[level];
    if (!blocks->far_count && !scheme->levels[level - 1].basis.size)
        return HTLR_OK;
    if (scheme->invariant) {
        HTLR_TRY(htlr_recompress_level(s->builder, scheme, &s->prober));
        for (int64_t i = 0; !blocks->basis.size && i < blocks->interaction_count; i++)
            if (blocks->interactions[i].kind == HTLR_FAR)
                blocks->interactions[i].kind = HTLR_DROPPED;
        htlr_count_interactions(blocks);
        return HTLR_OK;
    }
    s->degree -= s->degree >= 7 && trusts_probes(s);
    for (int64_t i = 0; i < blocks->interaction_count; i++)
        if (blocks->interactions[i].kind == HTLR_FAR) {
            s->degree = (int)htlr_max(s->degree, blocks->interactions[i].degree);
            s->order = (int)htlr_max(s->order, blocks->interactions[i].order);
        }
    return htlr_agree(s->builder->placement->comm,
                      htlr_polynomial_basis(scheme, level, s->order, s->degree));
}

/* ---- Where the tree ends ---- */

static bool beats_its_parent(const descent *s, int level) {
    htlr_scheme *scheme = s->scheme;
    const int levels = scheme->tree.levels;
    scheme->tree.levels = level;
    const double ending_above = s->work(scheme, level - 1);
    scheme->tree.levels = level + 1;
    const double ending_here = s->work(scheme, level - 1) + s->work(scheme, level);
    scheme->tree.levels = levels;
    return ending_here < ending_above;
}

static htlr_status out_of_reach(const descent *s, int level) {
    return HTLR_FAIL(
        HTLR_ERROR_ACCURACY,
        "cannot reach the tolerance %.1e: the blocks that compress reach only about %.1e. The "
        "kernel oscillates too fast or is too rough away from x = y: even clusters %lld cells wide "
        "would need over %d entries an unknown. Loosen the tolerance, lower the wavenumber, smooth "
        "the kernel, or use an FFT",
        s->builder->method.tolerance, fmin(sqrt(s->unresolved / s->builder->row_energy), 1),
        (long long)htlr_longest(s->scheme->tree.sides[level]), MAX_WORK);
}

static bool resolves_separated_blocks(const descent *s, int level) {
    const htlr_level *blocks = &s->scheme->levels[level];
    for (int64_t i = 0; i < blocks->interaction_count; i++) {
        const int64_t own = representative(s, i);
        if (!htlr_touching(&s->scheme->tree, level, blocks->interactions[i].offset) &&
            judge(s, &blocks->interactions[i], &s->findings[own], &s->sums[own]) == HTLR_NEAR)
            return false;
    }
    return true;
}

/* Sets *kept if the tree should go down to `level`. */
static htlr_status try_level(descent *s, int level, bool *kept) {
    htlr_scheme *scheme = s->scheme;
    const int64_t near = scheme->levels[level - 1].near_count;
    const int64_t cells_above = htlr_tree_cluster_cells(&scheme->tree, level - 1);
    const bool required = cells_above > (near ? LARGEST_LEAF : BARE_LEAF);
    *kept = false;
    if (!required && (!near || near > MAX_NEAR ||
                      htlr_tree_cluster_cells(&scheme->tree, level) < HTLR_SMALLEST_LEAF))
        return HTLR_OK;
    if (near > MAX_NEAR)
        return out_of_reach(s, level - 1);
    HTLR_TRY(measure_level(s, level));
    if (!scheme->invariant && !s->thorough && !resolves_separated_blocks(s, level)) {
        s->thorough = true;
        HTLR_TRY(measure_level(s, level));
    }
    classify_interactions(s, level);
    if (htlr_far_entries(scheme, level) > MAX_WORK)
        return required ? out_of_reach(s, level) : HTLR_OK;
    HTLR_TRY(choose_basis(s, level));
    *kept = required || beats_its_parent(s, level);
    return HTLR_OK;
}

/* A level answers for the blocks between its members. A leaf's are dense, and only a general
 * kernel's are trimmed. Recompression may leave nothing of a far block, so one that is dropped may
 * have had all of its allowance. */
static double error_share(const descent *s, int level) {
    const htlr_scheme *scheme = s->scheme;
    if (htlr_is_leaf_level(scheme, level))
        return scheme->invariant || !scheme->levels[level].near_count
                   ? 0
                   : HTLR_DENSE_SHARE * s->shares[level];
    const htlr_level *members = &scheme->levels[level + 1];
    const bool truncates = scheme->invariant && scheme->levels[level].basis.size;
    return members->near_count < members->interaction_count || truncates ? s->shares[level + 1] : 0;
}

static htlr_status descend(descent *s) {
    htlr_scheme *scheme = s->scheme;
    MPI_Comm comm = s->builder->placement->comm;
    if (!scheme->invariant)
        HTLR_TRY(htlr_agree(comm, htlr_find_interface(s->builder, &scheme->has_interface)));
    s->thorough = scheme->has_interface;
    HTLR_TRY(htlr_agree(comm, htlr_list_interactions(scheme, 0)));
    int levels = 1;
    for (bool kept = true; kept && levels < scheme->tree.levels; levels += kept) {
        htlr_report_progress(s->builder, "measuring the kernel",
                             (double)levels / scheme->tree.levels);
        HTLR_TRY(try_level(s, levels, &kept));
    }
    scheme->tree.levels = levels;
    for (int level = 0; level < levels; level++)
        scheme->levels[level].error_share =
            error_share(s, level) * pow(s->budget->tolerance / s->builder->method.tolerance, 2);
    if (htlr_dense_entries(scheme, levels - 1) > MAX_WORK)
        return out_of_reach(s, levels - 1);
    return htlr_agree(comm, htlr_correct_diagonal(s->builder, scheme));
}

/* In 3D a fine level costs many times more if its clusters do not fill a period, so the leaves get
 * a side that divides it. That side is even, as they are folded in the middle. One of 10 is dear,
 * and pays only while the clusters at the faces are a large part of all. */
static int64_t unit_for_rings(const htlr_grid *grid, int axis) {
    const int64_t cells = grid->cells[axis];
    if (!grid->periodic[axis] || grid->dim < 3 || cells < 16 || cells % 16 == 0)
        return 1;
    return cells % 12 == 0 ? 6 : cells % 10 == 0 && cells < 160 ? 10 : 1;
}

htlr_status htlr_adapt_scheme(htlr_builder *builder, const htlr_budget *budget, htlr_work_fn *work,
                              htlr_scheme *scheme) {
    descent s = {.builder = builder, .budget = budget, .work = work, .scheme = scheme};
    scheme->shape = builder->shape;
    scheme->invariant = scheme->has_cores = builder->invariant;
    scheme->symmetric = htlr_keeps_half(builder);

    memcpy(scheme->mirrored, budget->norms.mirrored, sizeof scheme->mirrored);
    memcpy(scheme->odd, budget->norms.odd, sizeof scheme->odd);
    scheme->reciprocal = htlr_kernel_is(&builder->kernel, HTLR_KERNEL_SYMMETRIC);
    int64_t units[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++)
        units[axis] = scheme->wraps ? unit_for_rings(&builder->grid, axis) : 1;
    htlr_tree_dyadic(&builder->grid, units, &scheme->tree);
    const htlr_status status = descend(&s);
    htlr_arena_release(&s.arena);
    return status;
}
