#include "io/array.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/status.h"

htlr_shape_text htlr_shape_format(const htlr_shape *shape) {
    enum { SHOWN = 8 };
    htlr_shape_text result = {"("};
    size_t length = 1;
    for (int k = 0; k < shape->axes && k < SHOWN; k++)
        length += (size_t)snprintf(result.text + length, sizeof result.text - length, "%s%" PRId64,
                                   k ? ", " : "", shape->side[k]);
    const char *end = shape->axes > SHOWN ? ", ...)" : ")";
    (void)snprintf(result.text + length, sizeof result.text - length, "%s",
                   shape->axes == 1 ? ",)" : end);
    return result;
}

int64_t htlr_shape_size(const htlr_shape *shape) {
    int64_t size = 1;
    for (int k = 0; k < shape->axes; k++)
        if (__builtin_mul_overflow(size, shape->side[k], &size) || size > INT64_C(1) << 56)
            return -1;
    return size;
}

bool htlr_shape_equal(const htlr_shape *a, const htlr_shape *b) {
    return a->axes == b->axes && memcmp(a->side, b->side, (size_t)a->axes * sizeof *a->side) == 0;
}

htlr_shape htlr_array_shape(const htlr_array *array) {
    htlr_shape shape = {0};
    if (array->vectors != 1 || array->flags & HTLR_ARRAY_STACKED)
        shape.side[shape.axes++] = array->vectors;
    if (array->flags & HTLR_ARRAY_FLAT)
        shape.side[shape.axes++] = htlr_shape_size(&array->grid);
    else
        for (int k = 0; k < array->grid.axes; k++)
            shape.side[shape.axes++] = array->grid.side[k];
    return shape;
}

bool htlr_array_match(htlr_array *array, const htlr_shape *found) {
    if (found->axes < 1 || htlr_shape_size(found) < 1)
        return false;
    for (unsigned flags = 0; flags <= (HTLR_ARRAY_FLAT | HTLR_ARRAY_STACKED); flags++) {
        const htlr_array guess = {array->grid, flags & HTLR_ARRAY_STACKED ? found->side[0] : 1,
                                  flags};
        const htlr_shape shape = htlr_array_shape(&guess);
        if (htlr_shape_equal(&shape, found)) {
            *array = guess;
            return true;
        }
    }
    return false;
}

bool htlr_array_match_table(htlr_array *array, int64_t rows, int64_t columns) {
    const htlr_shape table = {2, {rows, columns}};
    if (htlr_shape_equal(&table, &array->grid) || (rows > 1 && columns > 1))
        return htlr_array_match(array, &table);
    /* On a grid of one cell, a column is several vectors. */
    return htlr_array_match(array, &(htlr_shape){1, {rows * columns}}) ||
           htlr_array_match(array, &table);
}

int64_t htlr_array_columns(const htlr_array *array) {
    if (array->vectors > 1)
        return htlr_shape_size(&array->grid);
    return array->grid.axes == 2 && !(array->flags & HTLR_ARRAY_FLAT) ? array->grid.side[1] : 1;
}

static const char *likely_cause(const htlr_shape *grid, const htlr_shape *found) {
    htlr_array array = {.grid = *grid};
    htlr_shape reversed = {.axes = found->axes}, rotated = {.axes = found->axes};
    for (int k = 0; k < found->axes; k++) {
        reversed.side[k] = found->side[found->axes - 1 - k];
        rotated.side[(k + 1) % found->axes] = found->side[k];
    }
    if (htlr_shape_equal(&reversed, grid))
        return "; it looks transposed: axis k of an array is coordinate k";
    if (htlr_array_match(&array, &rotated))
        return "; several vectors go along the first axis (in a table, one to a row), not the last";
    if (htlr_array_match(&array, &reversed))
        return "; it looks transposed";
    return "";
}

htlr_status htlr_array_mismatch(const char *name, const htlr_shape *grid, const htlr_shape *found) {
    char flat[48] = "";
    if (grid->axes > 1)
        (void)snprintf(flat, sizeof flat, " or (%" PRId64 ",)", htlr_shape_size(grid));
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has shape %s, but a vector here has shape %s%s%s", name,
                     htlr_shape_format(found).text, htlr_shape_format(grid).text, flat,
                     likely_cause(grid, found));
}
