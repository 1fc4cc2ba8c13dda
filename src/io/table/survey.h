/* Which reading of a table is meant, and refusing one that could be read in two ways. */
#ifndef HTLR_IO_TABLE_SURVEY_H
#define HTLR_IO_TABLE_SURVEY_H

#include "io/array.h"
#include "io/table/reader.h"

/* Checks the whole file, and finds the one way to read it that gives vectors on array->grid.
 * Fills in `table` and the rest of `array`. `name` is for messages. */
htlr_status htlr_table_survey(FILE *file, const char *name, htlr_file_array *array,
                              htlr_table *table);

#endif
