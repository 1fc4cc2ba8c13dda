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

void htlr_array_add_components(htlr_file_array *array, int rows, int columns) {
    const int sides[] = {rows, columns};
    for (int k = 0; k < 2; k++)
        if (sides[k] > 1) {
            array->grid.side[array->grid.axes++] = sides[k];
            array->component_axes++;
        }
}

int64_t htlr_array_components(const htlr_file_array *array) {
    int64_t components = 1;
    for (int k = array->grid.axes - array->component_axes; k < array->grid.axes; k++)
        components *= array->grid.side[k];
    return components;
}

htlr_shape htlr_vector_shape(const htlr_file_array *array) {
    if (!(array->flags & HTLR_ARRAY_FLAT))
        return array->grid;
    htlr_shape shape = {1, {htlr_shape_size(&array->grid) / htlr_array_components(array)}};
    for (int k = array->grid.axes - array->component_axes; k < array->grid.axes; k++)
        shape.side[shape.axes++] = array->grid.side[k];
    return shape;
}

htlr_shape htlr_array_shape(const htlr_file_array *array) {
    const htlr_shape vector = htlr_vector_shape(array);
    htlr_shape shape = {0};
    if (array->vectors != 1 || array->flags & HTLR_ARRAY_STACKED)
        shape.side[shape.axes++] = array->vectors;
    for (int k = 0; k < vector.axes; k++)
        shape.side[shape.axes++] = vector.side[k];
    return shape;
}

static bool match_points(htlr_file_array *array, const htlr_shape *found) {
    const int64_t wanted = array->grid.side[1], dim = found->axes == 1 ? 1 : found->side[1];
    if (found->axes > 2 || (wanted ? dim != wanted : dim > 3))
        return false;
    *array = (htlr_file_array){.grid = {1, {found->side[0]}}, .vectors = 1};
    htlr_array_add_components(array, (int)dim, 1);
    return true;
}

bool htlr_array_match(htlr_file_array *array, const htlr_shape *found) {
    if (found->axes < 1 || htlr_shape_size(found) < 1)
        return false;
    if (htlr_array_awaits_points(array))
        return match_points(array, found);
    for (unsigned flags = 0; flags <= (HTLR_ARRAY_FLAT | HTLR_ARRAY_STACKED); flags++) {
        const htlr_file_array guess = {array->grid, flags & HTLR_ARRAY_STACKED ? found->side[0] : 1,
                                       flags, array->component_axes};
        const htlr_shape shape = htlr_array_shape(&guess);
        if (htlr_shape_equal(&shape, found)) {
            *array = guess;
            return true;
        }
    }
    return false;
}

/* Several fields go one to a row, as several vectors do. */
static bool match_field_table(htlr_file_array *array, int64_t rows, int64_t columns) {
    const int64_t size = htlr_shape_size(&array->grid), components = htlr_array_components(array);
    const bool one = columns == components && rows == size / components;
    if (!one && (columns != size || rows < 2))
        return false;
    array->vectors = one ? 1 : rows;
    array->flags = HTLR_ARRAY_FLAT | (one ? 0 : HTLR_ARRAY_STACKED);
    return true;
}

bool htlr_array_match_table(htlr_file_array *array, int64_t rows, int64_t columns) {
    const htlr_shape table = {2, {rows, columns}};
    if (htlr_array_awaits_points(array))
        return htlr_array_match(array, &table);
    if (array->component_axes)
        return match_field_table(array, rows, columns);
    if (htlr_shape_equal(&table, &array->grid) || (rows > 1 && columns > 1))
        return htlr_array_match(array, &table);
    /* On a grid of one cell, a column is several vectors. */
    return htlr_array_match(array, &(htlr_shape){1, {rows * columns}}) ||
           htlr_array_match(array, &table);
}

int64_t htlr_array_columns(const htlr_file_array *array) {
    if (array->vectors > 1)
        return htlr_shape_size(&array->grid);
    if (array->component_axes)
        return htlr_array_components(array);
    return array->grid.axes == 2 && !(array->flags & HTLR_ARRAY_FLAT) ? array->grid.side[1] : 1;
}

static const char *likely_cause(const htlr_file_array *wanted, const htlr_shape *found) {
    const htlr_shape *grid = &wanted->grid;
    htlr_file_array array = *wanted;
    if (wanted->component_axes)
        return "; the components go along the last axis (in a table, one to a column)";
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

static htlr_status not_points(const char *name, const htlr_file_array *wanted,
                              const htlr_shape *found) {
    static const char *const shapes[] = {"(count, 3), (count, 2) or (count,)", "(count,)",
                                         "(count, 2)", "(count, 3)"};
    htlr_file_array array = *wanted;
    const bool transposed =
        found->axes == 2 &&
        htlr_array_match(&array, &(htlr_shape){2, {found->side[1], found->side[0]}});
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has shape %s, but points here have shape %s%s", name,
                     htlr_shape_format(found).text, shapes[wanted->grid.side[1]],
                     htlr_shape_size(found) == 0 ? ", with at least one"
                     : transposed                ? "; it looks transposed: a point is a row"
                                                 : ", with their coordinates and nothing else");
}

htlr_status htlr_array_mismatch(const char *name, const htlr_file_array *array,
                                const htlr_shape *found) {
    if (htlr_array_awaits_points(array))
        return not_points(name, array, found);
    htlr_file_array flattened = *array;
    flattened.flags = HTLR_ARRAY_FLAT;
    const htlr_shape flat = htlr_vector_shape(&flattened);
    const bool differs = flat.axes < array->grid.axes;
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has shape %s, but a vector here has shape %s%s%s%s",
                     name, htlr_shape_format(found).text, htlr_shape_format(&array->grid).text,
                     differs ? " or " : "", differs ? htlr_shape_format(&flat).text : "",
                     likely_cause(array, found));
}
