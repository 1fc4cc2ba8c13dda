/* A formula is evaluated for a batch of points at a time. Each real quantity is a row with a value
 * for each point: first the variables, then zeros, then what the steps of the formula compute. */
#ifndef HTLR_COMMAND_ROWS_H
#define HTLR_COMMAND_ROWS_H

#include <stddef.h>

/* muParser copies its messages, which quote the text, to a buffer of 2048 bytes. */
enum { LONGEST = 1500 };

enum { X = 0, Y = 3, DIFFERENCE = 6, DISTANCE = 9, VARIABLES = 10, ZEROS = VARIABLES };

/* A text names a row past the variables as T and three hexadecimal digits. */
enum { ROW_NAME = 4, MOST_ROWS = 0x1000 };

typedef struct table {
    double *values;
    int stride;
} table;

static inline double *row_of(table rows, int row) {
    return rows.values + (size_t)row * (size_t)rows.stride;
}

#endif
