/* One cell of a text table, as a number. */
#ifndef HTLR_IO_TABLE_CELL_H
#define HTLR_IO_TABLE_CELL_H

#include <stdbool.h>

/* Room for any double in full, as "%f" writes it, twice. */
enum { HTLR_CELL_TEXT = 800 };

typedef enum htlr_cell_kind {
    HTLR_CELL_NUMBER,
    HTLR_CELL_NOT_FINITE, /* NaN, infinity, a number too large, or a spreadsheet's #DIV/0! */
    HTLR_CELL_MISSING,    /* what programs and people write for no value: NA, null, a dash */
    HTLR_CELL_MALFORMED,  /* made of the characters of numbers, but not one */
    HTLR_CELL_WORD
} htlr_cell_kind;

typedef struct htlr_table_cell {
    htlr_cell_kind kind;
    double value[2];
    bool is_complex;
    bool is_index; /* it is digits alone */
    char mark;     /* its decimal mark: '.', ',' or none */
    bool grouped;  /* it looks like 12,345: the mark could as well set off thousands */
} htlr_table_cell;

/* Knows 1.5e-3, 1,5e-3, Fortran's 1.5D-3 and 1.5-100, and 1+2i or (1+2j). */
htlr_table_cell htlr_table_cell_parse(const char *text);

/* Whether `text` starts as one of the marks that a spreadsheet puts in a failed cell. */
bool htlr_is_spreadsheet_error(const char *text);

#endif
