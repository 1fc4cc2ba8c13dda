/* Building matrices in the panel form of htlr_sparse. */
#ifndef HTLR_PACK_SPARSE_H
#define HTLR_PACK_SPARSE_H

#include "base/arena.h"
#include "simd/simd.h"

/* Starts zeroed, and can make one matrix after another. */
typedef struct htlr_sparse_builder {
    htlr_arena arena;
    htlr_panel *panels;
    int32_t *columns;
    double *values;
    int64_t panel_count, column_count, value_count;
} htlr_sparse_builder;

/* Column `index` of the matrix: its entry in the i-th of the rows being added is values[i *
 * stride]. */
typedef struct htlr_column {
    int32_t index;
    const double *values;
    int64_t stride;
} htlr_column;

/* Adds the rows first, ..., first + rows - 1, as panels of nearly equal height without their zero
 * columns. A panel with no column left is kept only with `keep_empty`. */
htlr_status htlr_sparse_add(htlr_sparse_builder *builder, int first, int rows, int count,
                            const htlr_column *columns, bool keep_empty);

/* Moves what was added into `arena`, adds its number of values to `*values`, and empties the
 * builder. */
htlr_status htlr_sparse_finish(htlr_sparse_builder *builder, htlr_arena *arena, htlr_sparse *matrix,
                               int64_t *values);

#endif
