#include "pack/transfer.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "pack/sparse.h"
#include "scheme/basis.h"

htlr_region htlr_clusters_of_outline(const htlr_tree *tree, int level,
                                     const htlr_transfer *transfer, unsigned outline,
                                     const htlr_region *among) {
    htlr_region clusters = htlr_tree_clusters(tree, level);
    if (outline & ~transfer->clipped)
        return (htlr_region){0};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (outline >> axis & 1)
            clusters.lower[axis] = clusters.upper[axis] - 1;
        else if (transfer->clipped >> axis & 1)
            clusters.upper[axis]--;
    return htlr_region_intersect(&clusters, among);
}

bool htlr_is_coupled(const htlr_scheme *scheme, int level) {
    return htlr_is_leaf_level(scheme, level) ? scheme->levels[level].near_count > 0
                                             : scheme->levels[level + 1].far_count > 0;
}

/* A pack's lanes may run on past a strip along the last axis that has one, and must read zeros. */
htlr_extent htlr_find_extent(const htlr_scheme *scheme, int level) {
    enum { FEWEST_CLUSTERS = 8 }; /* with strips; fewer are nearly all in them */
    const htlr_level *blocks = &scheme->levels[level];
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    htlr_extent extent = {0};
    for (int axis = HTLR_AXES - 1, lanes = HTLR_LANES; htlr_is_coupled(scheme, level) && axis >= 0;
         axis--) {
        const int64_t clusters = all.upper[axis];
        const bool apart = scheme->wraps && scheme->tree.grid.periodic[axis] &&
                           !blocks->rings[axis] && clusters >= FEWEST_CLUSTERS;
        for (int64_t i = 0; i < blocks->interaction_count; i++) {
            const int64_t distance = llabs(blocks->interactions[i].offset.at[axis]);
            if (blocks->interactions[i].kind == HTLR_NEAR && apart && 2 * distance > clusters)
                extent.strips[axis] = htlr_max(extent.strips[axis], clusters - distance);
            else if (blocks->interactions[i].kind == HTLR_NEAR)
                extent.reach[axis] = htlr_max(extent.reach[axis], distance);
        }
        extent.rings[axis] = blocks->rings[axis];
        if (extent.strips[axis]) {
            extent.gaps[axis] = htlr_max(extent.reach[axis], extent.strips[axis] + lanes);
            extent.rings[axis] = clusters + extent.gaps[axis];
            lanes = 0;
        }
    }
    return extent;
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

static htlr_status compile_outline(const htlr_simd_kernels *simd, const htlr_scheme *scheme,
                                   int level, unsigned outline, htlr_arena *arena,
                                   htlr_transfer *transfer) {
    const htlr_region all = htlr_tree_clusters(&scheme->tree, level);
    const htlr_region alike =
        htlr_clusters_of_outline(&scheme->tree, level, transfer, outline, &all);
    if (!transfer->basis || !htlr_region_size(&alike))
        return HTLR_OK;
    const int64_t size = (int64_t)transfer->basis * transfer->fold.extent;
    htlr_sparse_builder builder = {0};
    double *matrix = HTLR_TAKE(&builder.arena, 2 * size, double);
    htlr_column *columns =
        HTLR_TAKE(&builder.arena, transfer->basis + transfer->fold.extent, htlr_column);
    htlr_status status =
        matrix && columns
            ? htlr_basis_transfer(simd, scheme, level, htlr_region_index(&alike, 0), matrix)
            : HTLR_ERROR_MEMORY;
    if (status == HTLR_OK)
        status = htlr_fold_matrix(simd, &transfer->fold, transfer->basis, matrix, matrix + size);
    int64_t values = 0;
    for (int up = 0; status == HTLR_OK && up < 2; up++) {
        status = compile_transfer(&scheme->levels[level].basis, &transfer->fold, up, matrix + size,
                                  columns, &builder);
        if (status == HTLR_OK)
            status = htlr_sparse_finish(
                &builder, arena, up ? &transfer->up[outline] : &transfer->down[outline], &values);
    }
    transfer->values = htlr_max(transfer->values, values);
    htlr_arena_release(&builder.arena);
    return status;
}

htlr_status htlr_transfer_compile(const htlr_simd_kernels *simd, const htlr_scheme *scheme,
                                  int level, bool by_child, htlr_arena *arena,
                                  htlr_transfer *transfer) {
    const htlr_tree *tree = &scheme->tree;
    const htlr_level *blocks = &scheme->levels[level];
    *transfer = (htlr_transfer){.shape = scheme->shape,
                                .members = htlr_tree_member_region(tree, level),
                                .basis = blocks->basis.size,
                                .coupled = htlr_is_coupled(scheme, level)};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const bool overhang = tree->grid.cells[axis] % tree->sides[level][axis];
        transfer->clipped |= (unsigned)(overhang && !scheme->invariant) << axis;
    }
    transfer->extent = htlr_find_extent(scheme, level);
    HTLR_TRY(htlr_fold_create(scheme, level, by_child, arena, &transfer->fold));
    for (unsigned outline = 0; outline < HTLR_OUTLINES; outline++)
        HTLR_TRY(compile_outline(simd, scheme, level, outline, arena, transfer));
    transfer->source_rows = transfer->coupled ? transfer->fold.extent : 0;
    return HTLR_OK;
}

/* Every level holds at least a square matrix on one member, or on a leaf's cells, which also
 * bounds every row count here well below 2^31. */
bool htlr_transfer_estimate(const htlr_scheme *scheme, int level, htlr_estimate *estimate) {
    const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
    const double rows = (double)htlr_region_size(&members) * htlr_member_rows(scheme, level);
    const double side = htlr_is_leaf_level(scheme, level) ? rows : htlr_member_rows(scheme, level);
    *estimate = (htlr_estimate){
        .bytes = 2 * rows * scheme->levels[level].basis.size * sizeof(double),
        .transient_bytes = 3 * side * side * htlr_planes(scheme->shape) * sizeof(double)};
    return !scheme->levels[level].plan;
}

double htlr_transfer_flops(const htlr_transfer *transfer) {
    const htlr_block_shape shape = transfer->shape;
    return ((double)transfer->values + transfer->fold.rows * transfer->fold.axes) *
           (shape.rows + shape.columns) / shape.columns;
}
