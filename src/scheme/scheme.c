#include "scheme/scheme.h"

#include <stdlib.h>

#include "base/numbers.h"
#include "parallel/collective.h"

htlr_status htlr_scheme_begin(const htlr_placement *placement, const htlr_kernel *kernel,
                              const htlr_method *method, htlr_scheme *scheme) {
    const bool invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    const bool automatic = method->storage == HTLR_STORAGE_AUTO;
    *scheme = (htlr_scheme){
        .placement = placement,
        .kernel = *kernel,
        .method = *method,
        .memory_limit =
            (double)(method->memory_limit ? method->memory_limit : placement->memory_bytes),
        .reals = htlr_kernel_reals(kernel),
        .invariant = invariant,
        .per_block = !invariant || !automatic,
        .symmetric = !invariant && automatic && htlr_kernel_is(kernel, HTLR_KERNEL_SYMMETRIC),
    };
    return htlr_reduce(placement->comm, htlr_simd_select(&scheme->simd), &scheme->memory_limit, 1,
                       MPI_MIN);
}

void htlr_scheme_release(htlr_scheme *scheme) {
    htlr_cell_rule_destroy(scheme->rule);
    scheme->rule = NULL;
    htlr_arena_release(&scheme->arena);
}

htlr_status htlr_scheme_prepare_diagonal(htlr_scheme *scheme, double allowance) {
    const htlr_index first = {{0}};
    HTLR_TRY(htlr_cell_rule_create(&scheme->kernel, &scheme->tree.grid, allowance, &scheme->rule));
    scheme->evaluations += htlr_cell_rule_setup_cost(scheme->rule);
    return scheme->invariant ? htlr_cell_integrals(scheme->rule, 1, &first, scheme->diagonal)
                             : HTLR_OK;
}

htlr_status htlr_scheme_afford(const htlr_scheme *scheme, double bytes) {
    if (bytes <= scheme->memory_limit)
        return HTLR_OK;
    const bool giga = bytes >= 1e9;
    const double unit = giga ? 1e9 : 1e6;
    return HTLR_FAIL(
        HTLR_ERROR_TOO_LARGE,
        "the operator will not fit in memory: it needs %.3g %s on a rank, which has "
        "%.3g %s; use more nodes, a coarser grid or %s",
        bytes / unit, giga ? "GB" : "MB", scheme->memory_limit / unit, giga ? "GB" : "MB",
        scheme->method.tolerance > 0 ? "a looser tolerance" : "a lower rank or smaller leaves");
}

void htlr_scheme_progress(const htlr_scheme *scheme, const char *activity, double fraction) {
    if (scheme->method.progress)
        scheme->method.progress(scheme->method.progress_context, activity, fraction);
}

static int compare_interactions(const void *a, const void *b) {
    const htlr_interaction *first = a, *second = b;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (first->offset.at[axis] != second->offset.at[axis])
            return first->offset.at[axis] < second->offset.at[axis] ? -1 : 1;
    return 0;
}

htlr_interaction *htlr_find_interaction(const htlr_level *level, htlr_index offset) {
    const htlr_interaction key = {.offset = offset};
    if (!level->interaction_count)
        return NULL;
    return bsearch(&key, level->interactions, level->interaction_count, sizeof key,
                   compare_interactions);
}

static bool occurs(const htlr_tree *tree, int level, htlr_index offset) {
    const htlr_region clusters = htlr_tree_clusters(tree, level);
    return htlr_region_holds(
        &clusters, (htlr_index){{llabs(offset.at[0]), llabs(offset.at[1]), llabs(offset.at[2])}});
}

/* An odd offset along a halved axis comes from two offsets of the parents. */
static bool is_covered(const htlr_scheme *scheme, int level, htlr_index offset) {
    htlr_region parents;
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t members = htlr_tree_members(&scheme->tree, level - 1, axis);
        parents.lower[axis] = htlr_floor_div(offset.at[axis], members);
        parents.upper[axis] = htlr_ceil_div(offset.at[axis], members) + 1;
    }
    for (int64_t i = 0; i < htlr_region_size(&parents); i++) {
        const htlr_index parent = htlr_region_index(&parents, i);
        const htlr_interaction *interaction =
            htlr_find_interaction(&scheme->levels[level - 1], parent);
        if (occurs(&scheme->tree, level - 1, parent) &&
            (!interaction || interaction->kind != HTLR_NEAR))
            return true;
    }
    return false;
}

/* With repeats. Returns how many. */
static int64_t list_child_offsets(const htlr_scheme *scheme, int level,
                                  htlr_interaction *interactions) {
    const htlr_level *above = &scheme->levels[level - 1];
    int64_t count = 0;
    for (const htlr_interaction *interaction = above->interactions;
         interaction < above->interactions + above->interaction_count; interaction++) {
        htlr_region offsets;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            const int64_t members = htlr_tree_members(&scheme->tree, level - 1, axis);
            offsets.lower[axis] = members * interaction->offset.at[axis] - members + 1;
            offsets.upper[axis] = members * interaction->offset.at[axis] + members;
        }
        for (int64_t i = 0; interaction->kind == HTLR_NEAR && i < htlr_region_size(&offsets); i++) {
            interactions[count].offset = htlr_region_index(&offsets, i);
            count += occurs(&scheme->tree, level, interactions[count].offset);
        }
    }
    return count;
}

htlr_status htlr_list_interactions(htlr_scheme *scheme, int level) {
    const int64_t room = level ? 27 * scheme->levels[level - 1].near_count : 1;
    HTLR_TRY(htlr_scheme_afford(scheme, (double)room * sizeof(htlr_interaction)));
    htlr_interaction *interactions = HTLR_TAKE(&scheme->arena, room, htlr_interaction);
    if (!interactions)
        return scheme->arena.status;
    const int64_t listed = level ? list_child_offsets(scheme, level, interactions) : 1;
    qsort(interactions, listed, sizeof *interactions, compare_interactions);
    int64_t count = 0;
    for (int64_t i = 0; i < listed; i++)
        if (!count || compare_interactions(&interactions[count - 1], &interactions[i])) {
            interactions[count] = interactions[i];
            interactions[count++].covered =
                level && is_covered(scheme, level, interactions[i].offset);
        }
    scheme->levels[level] =
        (htlr_level){.interaction_count = count, .near_count = count, .interactions = interactions};
    return HTLR_OK;
}

void htlr_count_interactions(htlr_level *level) {
    level->near_count = level->far_count = 0;
    for (int64_t i = 0; i < level->interaction_count; i++) {
        level->near_count += level->interactions[i].kind == HTLR_NEAR;
        level->far_count += level->interactions[i].kind == HTLR_FAR;
    }
}

htlr_interaction *htlr_child_interaction(const htlr_scheme *scheme, int level, htlr_index offset,
                                         htlr_index target, htlr_index source) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        offset.at[axis] = offset.at[axis] * htlr_tree_members(&scheme->tree, level, axis) +
                          source.at[axis] - target.at[axis];
    return htlr_find_interaction(&scheme->levels[level + 1], offset);
}

htlr_interaction *htlr_mirror_interaction(const htlr_scheme *scheme, int level,
                                          const htlr_interaction *interaction,
                                          unsigned *reflected) {
    htlr_index offset = interaction->offset;
    *reflected = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (scheme->mirrored[axis] && offset.at[axis] < 0) {
            offset.at[axis] *= -1;
            *reflected |= 1U << axis;
        }
    return htlr_find_interaction(&scheme->levels[level], offset);
}

unsigned htlr_orbit_axes(const htlr_scheme *scheme, htlr_index offset) {
    unsigned axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        axes |= (unsigned)(scheme->mirrored[axis] && offset.at[axis]) << axis;
    return axes;
}

bool htlr_holds_core(const htlr_scheme *scheme, int level, const htlr_interaction *interaction) {
    unsigned reflected = 0;
    return interaction->kind == HTLR_FAR &&
           htlr_mirror_interaction(scheme, level, interaction, &reflected) == interaction;
}

void htlr_copy_core(const htlr_scheme *scheme, int level, const htlr_interaction *interaction,
                    double *core) {
    const htlr_basis *basis = &scheme->levels[level].basis;
    unsigned reflected = 0;
    const double *from = htlr_mirror_interaction(scheme, level, interaction, &reflected)->core;
    for (int row = 0; row < scheme->reals * basis->size; row++) {
        const int row_parity = basis->parity[row % basis->size];
        for (int j = 0; j < basis->size; j++, from++)
            *core++ =
                __builtin_parity((row_parity ^ basis->parity[j]) & reflected) ? -*from : *from;
    }
}

htlr_region htlr_cluster_extent(const htlr_scheme *scheme, int level, htlr_index cluster) {
    const htlr_region cells = htlr_tree_cells_of(&scheme->tree, level, cluster);
    const htlr_region grid = htlr_region_of(scheme->tree.grid.cells);
    return scheme->invariant ? cells : htlr_region_intersect(&cells, &grid);
}

bool htlr_has_dense_diagonal(const htlr_scheme *scheme) {
    const htlr_interaction *self =
        htlr_find_interaction(&scheme->levels[scheme->tree.levels - 1], (htlr_index){{0}});
    return self && self->kind == HTLR_NEAR;
}
