#include "scheme/scheme.h"

#include <stdlib.h>

#include "base/numbers.h"

static int compare_interactions(const void *a, const void *b) {
    const htlr_interaction *first = a, *second = b;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (first->offset.at[axis] != second->offset.at[axis])
            return first->offset.at[axis] < second->offset.at[axis] ? -1 : 1;
    return 0;
}

/* For offsets of less than a turn and a half. */
static htlr_index shortest_way(const htlr_level *level, htlr_index offset) {
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (2 * llabs(offset.at[axis]) + (offset.at[axis] < 0 && !level->both_signs[axis]) >
            level->rings[axis])
            offset.at[axis] -= offset.at[axis] > 0 ? level->rings[axis] : -level->rings[axis];
    return offset;
}

double htlr_interaction_weight(const htlr_level *level, htlr_index offset) {
    double weight = 1;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        weight /=
            level->both_signs[axis] && 2 * llabs(offset.at[axis]) == level->rings[axis] ? 2 : 1;
    return weight;
}

htlr_interaction *htlr_find_interaction(const htlr_level *level, htlr_index offset) {
    const htlr_interaction key = {.offset = shortest_way(level, offset)};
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
static bool has_covering_parent(const htlr_scheme *scheme, int level, htlr_index offset) {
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

/* Around a ring, the pairs at an offset lie either way from one another in the box. */
static bool is_covered(const htlr_scheme *scheme, int level, htlr_index offset) {
    for (unsigned turned = 0; turned < 1U << HTLR_AXES; turned++) {
        htlr_index other = offset;
        for (int axis = 0; axis < HTLR_AXES; axis++)
            other.at[axis] -= (turned >> axis & 1) * scheme->levels[level].rings[axis] *
                              ((offset.at[axis] > 0) - (offset.at[axis] < 0));
        if ((!turned || !htlr_same_index(other, offset)) &&
            has_covering_parent(scheme, level, other))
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
            const htlr_index offset = htlr_region_index(&offsets, i);
            interactions[count].offset = shortest_way(&scheme->levels[level], offset);
            count += occurs(&scheme->tree, level, offset);
        }
    }
    return count;
}

int64_t htlr_most_interactions(const htlr_scheme *scheme, int level) {
    return level ? 27 * scheme->levels[level - 1].near_count : 1;
}

htlr_status htlr_list_interactions(htlr_scheme *scheme, int level) {
    const int64_t room = htlr_most_interactions(scheme, level);
    htlr_interaction *interactions = HTLR_TAKE(&scheme->arena, room, htlr_interaction);
    if (!interactions)
        return scheme->arena.status;
    htlr_level *blocks = &scheme->levels[level];
    *blocks = (htlr_level){.interactions = interactions};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t cells = scheme->tree.grid.cells[axis], side = scheme->tree.sides[level][axis];
        const bool whole = scheme->wraps && scheme->tree.grid.periodic[axis] && cells % side == 0;
        blocks->rings[axis] = whole ? cells / side : 0;
        blocks->both_signs[axis] = whole && scheme->mirrored[axis];
    }
    const int64_t listed = level ? list_child_offsets(scheme, level, interactions) : 1;
    qsort(interactions, listed, sizeof *interactions, compare_interactions);
    int64_t count = 0;
    for (int64_t i = 0; i < listed; i++)
        if (!count || compare_interactions(&interactions[count - 1], &interactions[i])) {
            interactions[count] = interactions[i];
            interactions[count++].covered =
                level && is_covered(scheme, level, interactions[i].offset);
        }
    blocks->interaction_count = blocks->near_count = count;
    return HTLR_OK;
}

void htlr_count_interactions(htlr_level *level) {
    level->near_count = level->far_count = 0;
    for (int64_t i = 0; i < level->interaction_count; i++) {
        level->near_count += level->interactions[i].kind == HTLR_NEAR;
        level->far_count += level->interactions[i].kind == HTLR_FAR;
    }
}

double htlr_far_entries(const htlr_scheme *scheme, int level) {
    const htlr_level *blocks = &scheme->levels[level];
    double entries = 0;
    for (int64_t i = 0; i < blocks->interaction_count; i++)
        if (blocks->interactions[i].kind == HTLR_FAR)
            entries += blocks->interactions[i].terms * blocks->interactions[i].terms / 3;
    return entries / (double)htlr_tree_cluster_cells(&scheme->tree, level);
}

double htlr_dense_entries(const htlr_scheme *scheme, int level) {
    return (double)scheme->levels[level].near_count *
           (double)htlr_tree_cluster_cells(&scheme->tree, level);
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
                    int plane, double *core) {
    const htlr_basis *basis = &scheme->levels[level].basis;
    unsigned reflected = 0;
    const double *from = htlr_mirror_interaction(scheme, level, interaction, &reflected)->core +
                         (int64_t)plane * basis->size * basis->size;
    for (int row = 0; row < basis->size; row++) {
        const int row_parity = basis->parity[row] ^ (int)htlr_odd_axes(scheme, plane);
        for (int j = 0; j < basis->size; j++, from++)
            *core++ =
                __builtin_parity((row_parity ^ basis->parity[j]) & reflected) ? -*from : *from;
    }
}

htlr_region htlr_targets_at(const htlr_scheme *scheme, int level, htlr_index offset) {
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    const htlr_region with_source = htlr_region_moved(&all, htlr_negated(offset));
    return htlr_region_intersect(&all, &with_source);
}

htlr_region htlr_cluster_extent(const htlr_scheme *scheme, int level, htlr_index cluster) {
    const htlr_region cells = htlr_tree_cells_of(&scheme->tree, level, cluster);
    const htlr_region grid = htlr_region_of(scheme->tree.grid.cells);
    return scheme->invariant ? cells : htlr_region_intersect(&cells, &grid);
}
