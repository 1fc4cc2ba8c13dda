#include "blocks/stored/assemble.h"

#include <math.h>
#include <string.h>

#include "base/numbers.h"
#include "blocks/stored/encode.h"
#include "blocks/stored/leaf.h"
#include "measure/budget.h"

double htlr_stored_scale(const htlr_builder *builder) {
    return builder->row_energy > 0 ? ldexp(1, ilogb(builder->row_energy) / 2) : 1;
}

htlr_assembler htlr_assembler_for(const htlr_scheme *scheme, int stage_level) {
    const htlr_tree *tree = &scheme->tree;
    const bool dense = stage_level + 1 == tree->levels;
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

static htlr_status make_block(const htlr_assembler *m, htlr_sampler *sampler,
                              const htlr_interaction *interaction, htlr_index target,
                              htlr_block *block) {
    const htlr_scheme *scheme = m->scheme;
    *block = (htlr_block){
        .size = m->size,
        .values = htlr_sampler_scratch(sampler, HTLR_FOR_BLOCK,
                                       (int64_t)htlr_planes(scheme->shape) * m->size * m->size)};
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

/* A symmetric matrix as L + L^T. Whatever is then trimmed from L, the sum stays symmetric. */
static void keep_lower_half(int64_t size, double *values) {
    for (int64_t i = 0; i < size; i++) {
        values[i * size + i] *= 0.5;
        memset(values + i * size + i + 1, 0, (size - i - 1) * sizeof *values);
    }
}

static void note_loss(const htlr_assembler *m, const htlr_interaction *interaction,
                      htlr_index target, double lost, htlr_loss *loss) {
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

/* One part of all numbers. Equal ones are written once, and zeros not at all. */
static void write_numbers(htlr_block_shape shape, const htlr_block *block, htlr_block_header header,
                          double budget, char *stream, htlr_writer *w) {
    const int64_t size = (int64_t)block->size * block->size;
    const double *part = block->values + header.imaginary * size;
    bool written[HTLR_MAX_SIDE * HTLR_MAX_SIDE] = {0};
    for (int number = 0; number < htlr_numbers(shape); number++) {
        const double *values = part + number * size * shape.reals;
        char *start = stream + w->bytes;
        if (written[number])
            continue;
        header.number = (uint8_t)(number / shape.columns * 16 + number % shape.columns);
        header.twins = 0;
        for (int other = number + 1; other < htlr_numbers(shape); other++)
            if (!written[other] &&
                htlr_nearly_equal(size, values, part + other * size * shape.reals)) {
                written[other] = true;
                ((uint8_t *)start)[sizeof header + header.twins++] =
                    (uint8_t)(other / shape.columns * 16 + other % shape.columns);
            }
        w->bytes = htlr_encode_block(header, block->size, values,
                                     1 / htlr_stored_scale(w->sampler->builder), budget, start,
                                     &w->entries) -
                   stream;
    }
}

htlr_status htlr_write_block(const htlr_assembler *m, const htlr_interaction *interaction,
                             htlr_index target, htlr_block_header header, htlr_writer *w) {
    const htlr_scheme *scheme = m->scheme;
    const htlr_level *level = &scheme->levels[m->level];
    htlr_block block;
    HTLR_TRY(make_block(m, w->sampler, interaction, target, &block));
    const int64_t room = w->bytes + htlr_planes(scheme->shape) * htlr_encoded_bound(block.size);
    char *stream = (char *)htlr_sampler_scratch(w->sampler, HTLR_FOR_STREAM,
                                                room / (int64_t)sizeof(double) + 1);
    if (!stream)
        return HTLR_ERROR_MEMORY;
    /* Shared cores have spent their allowance already. */
    double budget = 0;
    if (interaction->allowance > 0 && !scheme->invariant) {
        budget = (m->dense ? HTLR_DENSE_SHARE : HTLR_ENCODING_SHARE) * interaction->allowance *
                 (double)htlr_tree_cluster_cells(&scheme->tree, m->level) /
                 (double)(htlr_planes(scheme->shape) *
                          (m->dense ? level->near_count : level->far_count));
        note_loss(m, interaction, target, block.lost, &w->loss);
    }

    for (int plane = 0; scheme->symmetric && htlr_is_zero(interaction->offset) &&
                        plane < htlr_planes(scheme->shape);
         plane++)
        keep_lower_half(block.size, block.values + (int64_t)plane * block.size * block.size);
    for (int part = 0; part < scheme->shape.reals; part++) {
        header.imaginary = (uint8_t)part;
        write_numbers(scheme->shape, &block, header, budget, stream, w);
    }
    return HTLR_OK;
}

htlr_status htlr_assembler_prepare(const htlr_builder *builder, htlr_assembler *m,
                                   htlr_arena *arena) {
    if (m->size > UINT16_MAX - HTLR_PANEL)
        return HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                         "a block would have %d rows; use a lower rank or smaller leaves", m->size);
    return m->dense
               ? HTLR_OK
               : htlr_interpolation_prepare(builder, m->scheme, m->level, arena, &m->interpolation);
}
