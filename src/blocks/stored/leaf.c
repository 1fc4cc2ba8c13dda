#include "blocks/stored/leaf.h"

#include <string.h>

/* A leaf's cells: all of them, and those on the grid. */
typedef struct leaf_cells {
    htlr_region all, real;
} leaf_cells;

static leaf_cells cells_of(const htlr_tree *tree, htlr_index leaf) {
    const htlr_region grid = htlr_region_of(tree->grid.cells);
    const htlr_region all = htlr_tree_cells_of(tree, tree->levels - 1, leaf);
    return (leaf_cells){all, htlr_region_intersect(&all, &grid)};
}

static void clear(const htlr_scheme *scheme, const leaf_cells *cells, htlr_block *block) {
    block->size = (int)htlr_region_size(&cells->all);
    block->lost = 0;
    memset(block->values, 0, sizeof(double) * scheme->reals * block->size * block->size);
}

/* Adds `factor` times values[real cell][part] to the diagonal. */
static void add_diagonal(const leaf_cells *cells, int reals, const double *values, double factor,
                         htlr_block *block) {
    const int64_t size = block->size;
    htlr_index cell = htlr_region_index(&cells->real, 0);
    do
        for (int part = 0; part < reals; part++)
            block->values[part * size * size + htlr_region_place(&cells->all, cell) * (size + 1)] +=
                factor * *values++;
    while (htlr_region_advance(&cells->real, &cell));
}

static htlr_status add_integrals(htlr_sampler *sampler, const leaf_cells *cells,
                                 htlr_block *block) {
    const htlr_scheme *scheme = sampler->scheme;
    const int64_t count = htlr_region_size(&cells->real);
    double *values = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, count * (2 + HTLR_AXES));
    if (!values)
        return HTLR_ERROR_MEMORY;
    htlr_index *list = (htlr_index *)(values + 2 * count);
    for (int64_t i = 0; i < count; i++)
        list[i] = htlr_region_index(&cells->real, i);
    HTLR_TRY(htlr_cell_integrals(scheme->rule, count, list, values));
    sampler->evaluations += count * htlr_cell_rule_cost(scheme->rule);
    add_diagonal(cells, scheme->reals, values, 1, block);
    return HTLR_OK;
}

htlr_status htlr_dense_block(htlr_sampler *sampler, htlr_index target, htlr_index source,
                             htlr_block *block) {
    const htlr_scheme *scheme = sampler->scheme;
    const leaf_cells rows = cells_of(&scheme->tree, target),
                     columns = cells_of(&scheme->tree, source);
    const htlr_lattice x = htlr_lattice_of_cells(&rows.real),
                       y = htlr_lattice_of_cells(&columns.real);
    HTLR_TRY(htlr_sample(sampler, &x, &y, 0));
    clear(scheme, &rows, block);

    const int64_t size = block->size, count = htlr_region_size(&columns.real);
    int64_t *places = (int64_t *)htlr_sampler_scratch(sampler, HTLR_FOR_STEP, count);
    if (!places)
        return HTLR_ERROR_MEMORY;
    htlr_index cell = htlr_region_index(&columns.real, 0);
    for (int64_t j = 0; j < count; j++, htlr_region_advance(&columns.real, &cell))
        places[j] = htlr_region_place(&columns.all, cell);
    const double *values = sampler->tensor.values;
    cell = htlr_region_index(&rows.real, 0);
    do {
        for (int part = 0; part < scheme->reals; part++) {
            double *row = block->values + (part * size + htlr_region_place(&rows.all, cell)) * size;
            for (int64_t j = 0; j < count; j++)
                row[places[j]] = values[j * scheme->reals + part];
        }
        values += count * scheme->reals;
    } while (htlr_region_advance(&rows.real, &cell));
    return htlr_is_zero(htlr_moved(target, htlr_negated(source)))
               ? add_integrals(sampler, &rows, block)
               : HTLR_OK;
}

htlr_status htlr_diagonal_block(htlr_sampler *sampler, htlr_index leaf, htlr_block *block) {
    const htlr_scheme *scheme = sampler->scheme;
    const leaf_cells cells = cells_of(&scheme->tree, leaf);
    clear(scheme, &cells, block);
    HTLR_TRY(add_integrals(sampler, &cells, block));
    for (int64_t i = 0; scheme->smooth && i < htlr_region_size(&cells.real); i++) {
        const leaf_cells one = {cells.all, htlr_region_at(htlr_region_index(&cells.real, i))};
        const htlr_lattice point = htlr_lattice_of_cells(&one.real);
        HTLR_TRY(htlr_sample(sampler, &point, &point, HTLR_LIMITS));
        add_diagonal(&one, scheme->reals, sampler->tensor.values, -1, block);
    }
    return HTLR_OK;
}
