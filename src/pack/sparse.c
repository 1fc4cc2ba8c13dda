#include "pack/sparse.h"

#include <string.h>

#include "base/numbers.h"

static htlr_status make_room(htlr_sparse_builder *builder, int64_t columns) {
    htlr_arena *arena = &builder->arena;
    builder->panels =
        htlr_arena_grow(arena, builder->panels, builder->panel_count + 1, sizeof(htlr_panel));
    builder->columns =
        htlr_arena_grow(arena, builder->columns, builder->column_count + columns, sizeof(int32_t));
    builder->values = htlr_arena_grow(arena, builder->values,
                                      builder->value_count + columns * HTLR_PANEL, sizeof(double));
    return builder->panels && builder->columns && builder->values ? HTLR_OK : HTLR_ERROR_MEMORY;
}

htlr_status htlr_sparse_add(htlr_sparse_builder *builder, int first, int rows, int count,
                            const htlr_column *columns, bool keep_empty) {
    for (int done = 0; done < rows;) {
        const int height = (int)htlr_ceil_div(rows - done, htlr_ceil_div(rows - done, HTLR_PANEL));
        htlr_panel panel = {first + done, height, 0};
        HTLR_TRY(make_room(builder, count));
        for (const htlr_column *column = columns; column < columns + count; column++) {
            bool zero = true;
            for (int i = 0; i < height; i++) {
                const double value = column->values[(done + i) * column->stride];
                builder->values[builder->value_count + i] = value;
                zero = zero && value == 0;
            }
            if (zero)
                continue;
            builder->columns[builder->column_count++] = column->index;
            builder->value_count += height;
            panel.columns++;
        }
        if (panel.columns || keep_empty)
            builder->panels[builder->panel_count++] = panel;
        done += height;
    }
    return HTLR_OK;
}

static void *copy_into(htlr_arena *arena, const void *from, int64_t count, size_t size) {
    void *copy = htlr_arena_take(arena, count, size);
    return copy && count ? memcpy(copy, from, count * size) : copy;
}

htlr_status htlr_sparse_finish(htlr_sparse_builder *builder, htlr_arena *arena, htlr_sparse *matrix,
                               int64_t *values) {
    *matrix =
        (htlr_sparse){builder->panel_count,
                      copy_into(arena, builder->panels, builder->panel_count, sizeof(htlr_panel)),
                      copy_into(arena, builder->columns, builder->column_count, sizeof(int32_t)),
                      copy_into(arena, builder->values, builder->value_count, sizeof(double))};
    *values += builder->value_count;
    builder->panel_count = builder->column_count = builder->value_count = 0;
    return arena->status;
}
