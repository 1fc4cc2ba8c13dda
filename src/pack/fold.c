#include "pack/fold.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "scheme/basis.h"

unsigned htlr_spread_bits(unsigned value, unsigned mask) {
    unsigned spread = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        if (mask >> axis & 1) {
            spread |= (value & 1) << axis;
            value >>= 1;
        }
    return spread;
}

typedef struct folded_row {
    int parity, entry; /* `entry` is its place in the fold's lists */
    double importance;
} folded_row;

static int compare_rows(const void *a, const void *b) {
    const folded_row *first = a, *second = b;
    if (first->parity != second->parity)
        return first->parity - second->parity;
    if (first->importance != second->importance)
        return first->importance > second->importance ? -1 : 1;
    return first->entry - second->entry;
}

static void list_runs(const htlr_scheme *scheme, int level, unsigned axes, htlr_fold *fold,
                      folded_row *rows) {
    const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
    const bool leaf = htlr_is_leaf_level(scheme, level);
    const htlr_basis *below = leaf ? NULL : &scheme->levels[level + 1].basis;
    const int member_rows = htlr_member_rows(scheme, level);
    htlr_region corner = members;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        corner.upper[axis] /= 1 + (axes >> axis & 1);
    for (int entry = 0; entry < fold->rows; entry++) {
        const int run = entry >> fold->axes, j = run % member_rows;
        const unsigned image = htlr_spread_bits(entry & ((1 << fold->axes) - 1), axes);
        htlr_index member = htlr_region_index(&corner, run / member_rows);
        for (int axis = 0; axis < HTLR_AXES; axis++)
            if (image >> axis & 1)
                member.at[axis] = members.upper[axis] - 1 - member.at[axis];
        fold->members[entry] = (int32_t)htlr_member_row(&members, member_rows, member, j);
        rows[entry] = (folded_row){(int)image ^ (below ? below->parity[j] : 0), entry,
                                   below ? below->importance[j] : 0};
    }
}

/* The children of a leaf are taken to be the leaf itself. */
static void sort_by_child(const htlr_region *members, int member_rows, bool leaf, htlr_fold *fold) {
    const int children = leaf ? 1 : (int)htlr_region_size(members),
              size = leaf ? fold->rows : member_rows;
    fold->segment = (int)htlr_ceil_div(size, HTLR_PANEL) * HTLR_PANEL;
    fold->extent = children * fold->segment;
    for (int child = 0, entry = 0; child < children; child++)
        for (int j = 0; j < size; j++, entry++) {
            fold->members[entry] =
                leaf
                    ? j
                    : (int32_t)htlr_member_row(members, size, htlr_region_index(members, child), j);
            fold->folded[entry] = child * fold->segment + j;
        }
    for (int parity = 1; parity <= HTLR_MAX_ORBIT; parity++)
        fold->first[parity] = fold->extent;
}

unsigned htlr_folded_axes(const htlr_scheme *scheme, int level) {
    unsigned axes = 0;
    for (int axis = 0; axis < HTLR_AXES; axis++)
        axes |=
            (unsigned)(scheme->mirrored[axis] && htlr_tree_members(&scheme->tree, level, axis) > 1)
            << axis;
    return axes;
}

htlr_status htlr_fold_create(const htlr_scheme *scheme, int level, bool by_child, htlr_arena *arena,
                             htlr_fold *fold) {
    const htlr_region members = htlr_tree_member_region(&scheme->tree, level);
    const unsigned axes = by_child ? 0 : htlr_folded_axes(scheme, level);
    const int count = (int)htlr_region_size(&members) * htlr_member_rows(scheme, level);
    *fold = (htlr_fold){.axes = __builtin_popcount(axes),
                        .rows = count,
                        .extent = count,
                        .members = HTLR_TAKE(arena, count, int32_t),
                        .folded = HTLR_TAKE(arena, count, int32_t)};
    if (!fold->members || !fold->folded)
        return arena->status;
    if (by_child) {
        sort_by_child(&members, htlr_member_rows(scheme, level), htlr_is_leaf_level(scheme, level),
                      fold);
        return HTLR_OK;
    }
    folded_row *rows = HTLR_TAKE(arena, count, folded_row);
    if (!rows)
        return arena->status;
    list_runs(scheme, level, axes, fold, rows);
    qsort(rows, count, sizeof *rows, compare_rows);
    for (int i = 0; i < count; i++) {
        fold->folded[rows[i].entry] = i;
        for (int parity = rows[i].parity + 1; parity <= HTLR_MAX_ORBIT; parity++)
            fold->first[parity]++;
    }
    htlr_arena_drop(arena, rows);
    return HTLR_OK;
}

/* Eight rows at a time, as the lanes of a pack. */
htlr_status htlr_fold_matrix(const htlr_simd_kernels *simd, const htlr_fold *fold, int64_t count,
                             const double *in, double *out) {
    htlr_arena arena = {0};
    const int64_t rows = fold->rows;
    const double scale = 1.0 / (1 << fold->axes);
    double *plain = HTLR_TAKE(&arena, (rows + fold->extent) * HTLR_LANES, double);
    if (!plain)
        return arena.status;
    double *folded = plain + rows * HTLR_LANES;
    for (int64_t first = 0; first < count; first += HTLR_LANES) {
        const int64_t lanes = htlr_min(HTLR_LANES, count - first);
        for (int64_t row = 0; row < rows; row++)
            for (int64_t lane = 0; lane < lanes; lane++)
                plain[row * HTLR_LANES + lane] = scale * in[(first + lane) * rows + row];
        simd->fold(fold->axes, fold->rows, fold->members, fold->folded, plain, folded, 0);
        for (int64_t row = 0; row < fold->extent; row++)
            memcpy(out + row * count + first, folded + row * HTLR_LANES, lanes * sizeof *out);
    }
    htlr_arena_release(&arena);
    return HTLR_OK;
}
