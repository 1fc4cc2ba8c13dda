/* The shapes of arrays in files, and how they relate to vectors on a grid. */
#ifndef HTLR_IO_ARRAY_H
#define HTLR_IO_ARRAY_H

#include <stdbool.h>
#include <stdint.h>

#include "htlr/io.h"

/* NumPy's own limit, so that a message can give any file's shape. */
enum { HTLR_MAX_ARRAY_AXES = 64 };

typedef struct htlr_shape {
    int axes;
    int64_t side[HTLR_MAX_ARRAY_AXES];
} htlr_shape;

typedef struct htlr_shape_text {
    char text[200];
} htlr_shape_text;

/* As Python writes a tuple: "(4, 6)", "(24,)". */
htlr_shape_text htlr_shape_format(const htlr_shape *shape);

/* -1 if it passes 2^56 entries, which keeps every count of bytes inside 64 bits. */
int64_t htlr_shape_size(const htlr_shape *shape);

bool htlr_shape_equal(const htlr_shape *a, const htlr_shape *b);

/* Vectors on a grid, as an array. `flags` are HTLR_ARRAY_FLAT and HTLR_ARRAY_STACKED. */
typedef struct htlr_file_array {
    htlr_shape grid; /* with the axes of the components, if any */
    int64_t vectors;
    unsigned flags;
    int component_axes;
} htlr_file_array;

/* A table of points, before its file is seen: any number of rows, of `dim` or for 0 of 1 to 3
 * columns. A match makes it one field with a component for each coordinate. */
static inline htlr_file_array htlr_array_for_points(int dim) {
    return (htlr_file_array){.grid = {2, {0, dim}}};
}

static inline bool htlr_array_awaits_points(const htlr_file_array *array) {
    return array->grid.side[0] == 0;
}

/* Adds the axes for rows x columns numbers in each cell. */
void htlr_array_add_components(htlr_file_array *array, int rows, int columns);

/* The numbers in each cell. */
int64_t htlr_array_components(const htlr_file_array *array);

/* That of one vector, as the flags have it. */
htlr_shape htlr_vector_shape(const htlr_file_array *array);

htlr_shape htlr_array_shape(const htlr_file_array *array);

/* Whether an array of shape `found` holds vectors on array->grid. If so, it fills in the rest. */
bool htlr_array_match(htlr_file_array *array, const htlr_shape *found);

/* The same for a text table, where a flat vector is a column or a row, and a field has a
 * row for each cell. */
bool htlr_array_match_table(htlr_file_array *array, int64_t rows, int64_t columns);

/* The columns of the table that stands for the array. */
int64_t htlr_array_columns(const htlr_file_array *array);

/* HTLR_ERROR_INPUT, with both shapes and the likely cause. */
htlr_status htlr_array_mismatch(const char *name, const htlr_file_array *array,
                                const htlr_shape *found);

#endif
