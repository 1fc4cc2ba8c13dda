/* Tables of numbers in text, as programs and spreadsheets save them. The file is streamed: neither
 * it nor one of its lines is ever held in memory. */
#ifndef HTLR_IO_TABLE_H
#define HTLR_IO_TABLE_H

#include <stdio.h>

#include "io/array.h"

typedef struct htlr_table {
    bool commas_separate; /* otherwise a comma is a decimal mark */
    int64_t first_line;   /* of the numbers; titles and headers stand above it */
    int64_t rows, columns;
    bool is_complex;
} htlr_table;

/* Checks the whole file, and finds the one way to read it that gives vectors on array->grid.
 * Fills in `table` and the rest of `array`. `name` is for messages. */
htlr_status htlr_table_survey(FILE *file, const char *name, htlr_array *array, htlr_table *table);

/* Is given each value, row after row, as its real and imaginary parts. */
typedef void (*htlr_table_sink)(void *context, const double value[2]);

/* Reads the file that was surveyed. The sink gets rows * columns values unless the file has
 * changed since, and never more. */
htlr_status htlr_table_read(FILE *file, const char *name, const htlr_table *table,
                            htlr_table_sink sink, void *context);

#endif
