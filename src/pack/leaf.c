#include "pack/leaf.h"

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
    memset(block->values, 0,
           sizeof(double) * htlr_planes(scheme->shape) * block->size * block->size);
}

htlr_status htlr_dense_block(htlr_sampler *sampler, const htlr_scheme *scheme, htlr_index target,
                             htlr_index source, htlr_block *block) {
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
        for (int plane = 0; plane < htlr_planes(scheme->shape); plane++) {
            double *row =
                block->values + (plane * size + htlr_region_place(&rows.all, cell)) * size;
            for (int64_t j = 0; j < count; j++)
                row[places[j]] = values[j * htlr_planes(scheme->shape) + plane];
        }
        values += count * htlr_planes(scheme->shape);
    } while (htlr_region_advance(&rows.real, &cell));
    return HTLR_OK;
}
