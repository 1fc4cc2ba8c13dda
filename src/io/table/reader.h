/* Tables of numbers in text, as programs and spreadsheets save them. The file is streamed: neither
 * it nor one of its lines is ever held in memory. */
#ifndef HTLR_IO_TABLE_READER_H
#define HTLR_IO_TABLE_READER_H

#include <stdint.h>
#include <stdio.h>

#include "base/status.h"
#include "io/table/characters.h"

typedef struct htlr_table {
    bool commas_separate; /* otherwise a comma is a decimal mark */
    int64_t first_line;   /* of the numbers; titles and headers stand above it */
    int64_t rows, columns;
    bool is_complex;
} htlr_table;

/* Is given each value, row after row, as its real and imaginary parts. */
typedef void (*htlr_table_sink)(void *context, const double value[2]);

/* Reads the file that was surveyed. The sink gets rows * columns values unless the file has
 * changed since, and never more. */
htlr_status htlr_table_read(FILE *file, const char *name, const htlr_table *table,
                            htlr_table_sink sink, void *context);

/* ---- One reading of a file, with all that a survey needs to judge it ---- */

enum { HTLR_QUOTED = 40 };

#define HTLR_PANDAS "in pandas, save with header=False, index=False"
#define HTLR_ROW_NUMBERS "the first column seems to number the rows; leave it out (" HTLR_PANDAS ")"

/* What the numbers so far show about how the file was written. */
typedef struct htlr_table_habits {
    char separator; /* ',', ';', '|', or ' ' for spaces and tabs */
    char mark;      /* the decimal mark */
    bool sure_mark; /* some number with a mark cannot be a grouped integer */
    bool is_complex;
    bool counting; /* the whole parts go up by one from 0 or 1 */
    double last_whole;
    int64_t doubt_line; /* the first number with a mark, and its text */
    char doubt[HTLR_QUOTED + 1];
} htlr_table_habits;

/* A line's faults count only once it is known not to be a title. */
typedef struct htlr_table_line {
    int64_t number; /* in the file; 0 for no line */
    int64_t cells, words, numbers, indent;
    int64_t in_place; /* cells that are their own index, as in 0,1,2 */
    int64_t index;    /* the first cell if it is digits alone, or else -1 */
    int64_t trailing; /* separators after the last cell */
    int64_t fault_column;
    char fault[300];
    bool commented;
    bool joined; /* a word has a comma in it, as in x,y */
    htlr_table_habits habits;
} htlr_table_line;

typedef struct htlr_table_reader {
    htlr_characters stream;
    int c; /* the next character */
    const char *name;
    int64_t line_number;
    htlr_table table;
    htlr_table_habits habits;
    htlr_table_line first; /* the table's first row */
    htlr_table_line title; /* the last line of words above it */
    /* The first of the last such lines that hold numbers and are equally long. */
    htlr_table_line labelled;
    int64_t hollow_line, hollow_cells;    /* of separators alone, since the last row or title */
    int64_t empty_row;                    /* the first such line that stands for a row */
    bool numbered;                        /* the first column counts the rows, from 0 or 1 */
    int64_t blank_line, inner_blank_line; /* the first after a row; the same, once a row follows */
    bool other_separators;                /* a semicolon or a tab stood between two numbers */
    htlr_table_sink sink;
    void *context;
    int64_t wanted, skipped_lines;
} htlr_table_reader;

/* Reads the whole file. The reader starts zeroed, but for its name and table.commas_separate. */
htlr_status htlr_table_scan(htlr_table_reader *r, FILE *file);

/* Adds to the message, as a row with a slip in it may have passed for a title. */
htlr_status htlr_table_mention_title(const htlr_table_reader *r, htlr_status status);

#endif
