/* A text table that passes the survey reads back as just that many finite values. */
#include <math.h>
#include <stdlib.h>

#include "io/input.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void count_value(void *count, const double value[2]) {
    if (!isfinite(value[0]) || !isfinite(value[1]))
        abort();
    ++*(int64_t *)count;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const htlr_shape grids[] = {
        {1, {1}}, {2, {2, 3}}, {3, {2, 1, 2}}, htlr_array_for_points(0).grid};
    FILE *file = size ? fmemopen((void *)data, size, "rb") : NULL;
    if (!file)
        return 0;
    for (size_t i = 0; i < sizeof grids / sizeof *grids; i++) {
        htlr_contents contents = {.array.grid = grids[i]};
        int64_t count = 0;
        if (fseek(file, 0, SEEK_SET) != 0 ||
            htlr_contents_survey(file, (int64_t)size, "table", &contents) != HTLR_OK ||
            contents.is_npy)
            continue;
        if (htlr_table_read(file, "table", &contents.table, count_value, &count) != HTLR_OK ||
            count != contents.array.vectors * htlr_shape_size(&contents.array.grid))
            abort();
    }
    (void)fclose(file);
    return 0;
}
