#include "pack/transfer.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "pack/sparse.h"
#include "scheme/basis.h"

htlr_region htlr_clusters_of_shape(const htlr_tree *tree, int level, const htlr_maps *maps,
                                   unsigned shape, const htlr_region *among) {
    htlr_region clusters = htlr_tree_clusters(tree, level);
    if (shape & ~maps->clipped)
        return (htlr_region){0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (shape >> axis & 1)
            clusters.lower[axis] = clusters.upper[axis] - 1;
        else if (maps->clipped >> axis & 1)
            clusters.upper[axis]--;
    return htlr_region_intersect(&clusters, among);
}

static bool is_coupled(const htlr_scheme *scheme, int level) {
    if (level + 1 < scheme->tree.levels)
        return scheme->levels[level + 1].far_count > 0;
    return scheme->levels[level].near_count > 0 || scheme->per_block ||
           htlr_stencil_corrects_diagonal(scheme, level);
}

static int count_stencils(const htlr_scheme *scheme, int level) {
    const bool even = scheme->mirrored[0] && scheme->mirrored[1] && scheme->mirrored[2];
    if (scheme->per_block || !is_coupled(scheme, level))
        return 0;
    return even ? 1 : 2;
}

/* Functions of one parity meet only the folded rows of that parity; rows in segments have none.
 * `folded` is [row][function]. */
static htlr_status compile_transfer(const htlr_basis *basis, const htlr_fold *fold, bool up,
                                    const double *folded, htlr_column *columns,
                                    htlr_sparse_builder *builder) {
    for (int parity = 0, first = 0, end = 0; parity < HTLR_MAX_ORBIT; parity++, first = end) {
        while (end < basis->size && (fold->segment ? 0 : basis->parity[end]) == parity)
            end++;
        const int row = fold->first[parity], rows = fold->first[parity + 1] - row;
        const double *corner = folded + (int64_t)row * basis->size + first;
        for (int i = 0; i < (up ? rows : end - first); i++)
            columns[i] = up ? (htlr_column){row + i, corner + (int64_t)i * basis->size, 1}
                            : (htlr_column){first + i, corner + i, basis->size};
        HTLR_TRY(up ? htlr_sparse_add(builder, first, end - first, rows, columns, true)
                    : htlr_sparse_add(builder, row, rows, end - first, columns, true));
    }
    return HTLR_OK;
}

static htlr_status compile_shape(const htlr_scheme *scheme, int level, unsigned shape,
                                 htlr_arena *arena, htlr_maps *maps) {
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    const htlr_region alike = htlr_clusters_of_shape(&scheme->tree, level, maps, shape, &all);
    if (!maps->basis || !htlr_region_size(&alike))
        return HTLR_OK;
    const int64_t size = (int64_t)maps->basis * maps->fold.extent;
    htlr_sparse_builder builder = {0};
    double *transfer = HTLR_TAKE(&builder.arena, 2 * size, double);
    htlr_column *columns = HTLR_TAKE(&builder.arena, maps->basis + maps->fold.extent, htlr_column);
    htlr_status status =
        transfer && columns
            ? htlr_basis_transfer(scheme, level, htlr_region_index(&alike, 0), transfer)
            : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK)
        status =
            htlr_fold_matrix(scheme->simd, &maps->fold, maps->basis, transfer, transfer + size);
    int64_t values = 0;
    for (int up = 0; status == HTLR_OK && up < 2; up++) {
        status = compile_transfer(&scheme->levels[level].basis, &maps->fold, up, transfer + size,
                                  columns, &builder);
        if (status == HTLR_OK)
            status = htlr_sparse_finish(&builder, arena, up ? &maps->up[shape] : &maps->down[shape],
                                        &values);
    }
    maps->transfer_values = htlr_max(maps->transfer_values, values);
    htlr_arena_release(&builder.arena);
    return status;
}

static htlr_status compile_level(htlr_scheme *scheme, int level, const htlr_region *subdomain,
                                 htlr_arena *arena, htlr_maps *maps) {
    const htlr_tree *tree = &scheme->tree;
    const htlr_level *blocks = &scheme->levels[level];
    *maps = (htlr_maps){.members = htlr_tree_member_region(tree, level),
                        .member_rows = htlr_member_rows(scheme, level),
                        .basis = blocks->basis.size,
                        .coupled = is_coupled(scheme, level),
                        .stencil_count = count_stencils(scheme, level)};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool overhang = tree->grid.cells[axis] % tree->sides[level][axis];
        maps->clipped |= (unsigned)(overhang && !scheme->invariant) << axis;
        for (int64_t i = 0; maps->coupled && i < blocks->interaction_count; i++)
            if (blocks->interactions[i].kind == HTLR_NEAR)
                maps->reach[axis] =
                    htlr_max(maps->reach[axis], llabs(blocks->interactions[i].offset.at[axis]));
    }
    HTLR_TRY(htlr_fold_create(scheme, level, arena, &maps->fold));
    for (unsigned shape = 0; shape < HTLR_SHAPES; shape++)
        HTLR_TRY(compile_shape(scheme, level, shape, arena, maps));
    const htlr_region owned = htlr_tree_owned(tree, level, subdomain);
    const int64_t before = arena->bytes;
    for (int i = 0; htlr_region_size(&owned) && i < maps->stencil_count; i++)
        HTLR_TRY(htlr_stencil_compile(scheme, level, &maps->fold, i, arena, &maps->stencils[i]));
    maps->stencil_bytes = arena->bytes - before;
    maps->source_rows = maps->coupled ? maps->fold.extent : 0;
    maps->stored = maps->coupled && scheme->per_block;
    return HTLR_OK;
}

/* Every level holds at least a square matrix on one member, or on a leaf's cells, which also
 * bounds every row count here well below 2^31. */
static double bytes_needed(const htlr_scheme *scheme) {
    double kept = 0, most_transient = 0;
    for (int level = 0; level < scheme->tree.levels; level++) {
        const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
        const double size = scheme->levels[level].basis.size;
        const double rows = (double)htlr_region_size(&members) * htlr_member_rows(scheme, level);
        const double side =
            level + 1 < scheme->tree.levels ? htlr_member_rows(scheme, level) : rows;
        double transient = 3 * side * side * scheme->reals * sizeof(double);
        for (int i = 0; i < count_stencils(scheme, level); i++)
            kept += htlr_stencil_bytes(scheme, level, &transient);
        kept += 2 * size * rows * sizeof(double);
        most_transient = fmax(most_transient, transient);
    }
    return (double)scheme->arena.bytes + kept + most_transient;
}

htlr_status htlr_maps_compile(htlr_scheme *scheme, const htlr_region *subdomain, htlr_arena *arena,
                              htlr_maps *maps) {
    HTLR_TRY(htlr_scheme_afford(scheme, bytes_needed(scheme)));
    for (int level = 0; level < scheme->tree.levels; level++)
        HTLR_TRY(compile_level(scheme, level, subdomain, arena, &maps[level]));
    return HTLR_OK;
}
