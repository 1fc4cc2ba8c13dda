#include "pack/assemble.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "measure/budget.h"
#include "pack/leaf.h"

/* Trimming leaves some 0.7 of a far block's entries. */
double htlr_work_of_entries(const htlr_scheme *scheme, int stage_level) {
    return HTLR_ENTRY_WORK * (htlr_is_leaf_level(scheme, stage_level)
                                  ? htlr_dense_entries(scheme, stage_level)
                                  : 0.7 * htlr_far_entries(scheme, stage_level + 1));
}

htlr_assembler htlr_assembler_for(const htlr_scheme *scheme, int stage_level) {
    const htlr_tree *tree = &scheme->tree;
    const bool dense = htlr_is_leaf_level(scheme, stage_level);
    const int level = stage_level + !dense;
    return (htlr_assembler){.scheme = scheme,
                            .level = level,
                            .dense = dense,
                            .children = dense ? (htlr_region){.upper = {1, 1, 1}}
                                              : htlr_tree_member_region(tree, stage_level),
                            .existing = htlr_tree_clusters(tree, level),
                            .size = dense ? (int)htlr_tree_cluster_cells(tree, level)
                                          : scheme->levels[level].basis.size};
}

int64_t htlr_pairing_bound(const htlr_assembler *m) {
    const int64_t children = htlr_region_size(&m->children);
    return m->scheme->levels[m->level - !m->dense].interaction_count * children * children;
}

bool htlr_find_pairing(const htlr_assembler *m, int64_t number, htlr_pairing *p) {
    const int stage_level = m->level - !m->dense;
    const int64_t children = htlr_region_size(&m->children);
    const htlr_region numbers = {
        .upper = {m->scheme->levels[stage_level].interaction_count, children, children}};
    const htlr_index digits = htlr_region_index(&numbers, number);
    const htlr_interaction *near = &m->scheme->levels[stage_level].interactions[digits.at[0]];
    if (near->kind != HTLR_NEAR)
        return false;
    *p = (htlr_pairing){near->offset, htlr_region_index(&m->children, digits.at[1]),
                        htlr_region_index(&m->children, digits.at[2]), near};
    if (!m->dense)
        p->interaction =
            htlr_child_interaction(m->scheme, stage_level, p->offset, p->target, p->source);
    return m->dense || (p->interaction && p->interaction->kind == HTLR_FAR);
}

bool htlr_pairing_for(const htlr_assembler *m, const htlr_interaction *interaction,
                      htlr_index child, htlr_pairing *p) {
    *p = (htlr_pairing){.target = child, .interaction = interaction};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int64_t source = child.at[axis] + interaction->offset.at[axis];
        p->offset.at[axis] = htlr_floor_div(source, m->children.upper[axis]);
        p->source.at[axis] = source - p->offset.at[axis] * m->children.upper[axis];
    }
    const htlr_interaction *parents =
        htlr_find_interaction(&m->scheme->levels[m->level - !m->dense], p->offset);
    return parents && parents->kind == HTLR_NEAR;
}

htlr_status htlr_make_block(const htlr_assembler *m, htlr_sampler *sampler,
                            const htlr_interaction *interaction, htlr_index target,
                            htlr_block *block) {
    const htlr_scheme *scheme = m->scheme;
    block->size = m->size;
    block->lost = 0;
    block->values = htlr_sampler_scratch(sampler, HTLR_FOR_BLOCK,
                                         (int64_t)htlr_planes(scheme->shape) * m->size * m->size);
    if (!block->values)
        return HTLR_ERROR_MEMORY;

    if (m->dense)
        return htlr_dense_block(sampler, scheme, target, htlr_moved(target, interaction->offset),
                                block);
    if (!scheme->has_cores)
        return htlr_interpolate_block(sampler, &m->interpolation, interaction, target, block);
    for (int plane = 0; plane < htlr_planes(scheme->shape); plane++)
        htlr_copy_core(scheme, m->level, interaction, plane,
                       block->values + (int64_t)plane * m->size * m->size);
    return HTLR_OK;
}

double htlr_block_budget(const htlr_assembler *m, const htlr_interaction *interaction) {
    const htlr_level *level = &m->scheme->levels[m->level];
    if (m->scheme->invariant)
        return 0;
    return (m->dense ? HTLR_DENSE_SHARE : HTLR_ENCODING_SHARE) * interaction->allowance *
           (double)htlr_tree_cluster_cells(&m->scheme->tree, m->level) /
           (double)(m->dense ? level->near_count : level->far_count);
}

void htlr_keep_lower_half(int64_t size, double *values) {
    for (int64_t i = 0; i < size; i++) {
        values[i * size + i] *= 0.5;
        memset(values + i * size + i + 1, 0, (size - i - 1) * sizeof *values);
    }
}

void htlr_note_loss(const htlr_assembler *m, const htlr_interaction *interaction, htlr_index target,
                    double lost, htlr_loss *loss) {
    const htlr_scheme *scheme = m->scheme;
    const htlr_region grid = htlr_region_of(scheme->tree.grid.cells);
    const double ratio =
        lost / interaction->allowance / (double)htlr_tree_cluster_cells(&scheme->tree, m->level);
    loss->energy += lost * (scheme->symmetric ? 2 : 1) / (double)htlr_region_size(&grid);
    if (ratio <= loss->worst)
        return;
    loss->worst = ratio;
    for (int end = 0; end < 2; end++, target = htlr_moved(target, interaction->offset)) {
        const htlr_region cells = htlr_cluster_extent(scheme, m->level, target);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            loss->cells[end].at[axis] = (cells.lower[axis] + cells.upper[axis]) / 2;
    }
}

void htlr_add_loss(const htlr_loss *part, htlr_loss *whole) {
    const double energy = whole->energy + part->energy;
    if (part->worst > whole->worst)
        *whole = *part;
    whole->energy = energy;
}

htlr_status htlr_assembler_prepare(const htlr_builder *builder, htlr_assembler *m,
                                   htlr_arena *arena) {
    if (m->size > UINT16_MAX - HTLR_PANEL)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "a block of %d rows is too large; use a lower rank or smaller leaves",
                         m->size);
    return m->dense
               ? HTLR_OK
               : htlr_interpolation_prepare(builder, m->scheme, m->level, arena, &m->interpolation);
}
