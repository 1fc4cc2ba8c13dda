#include "io/table/survey.h"

#include <inttypes.h>

/* pandas and R start each row with its number, and give that column no name. */
static bool has_row_numbers(const htlr_table_reader *r) {
    return r->numbered && r->table.rows > 1 && r->title.number &&
           r->title.cells == r->table.columns - 1;
}

/* Refuses a file that a person could read in two ways. */
static htlr_status check_unambiguous(const htlr_table_reader *r) {
    const htlr_table_habits *h = &r->habits;
    const char foreign = h->separator == ';' ? '.' : ',';
    if (h->mark == foreign && !h->sure_mark)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64
                         ": in '%s' the '%c' could be a decimal mark or set off "
                         "thousands; save it with decimal points and commas between the values",
                         r->name, h->doubt_line, h->doubt, foreign);
    if (h->mark == ',' && r->table.columns == 1 && h->counting && r->table.rows > 2)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64
                         ": '%s' could be one number, or a row's number and its "
                         "value; save one column with decimal points",
                         r->name, h->doubt_line, h->doubt);
    if (h->mark == ',' && r->table.columns == 1 && !r->table.commas_separate && r->title.joined)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": '%s' could be one number, or two as line %" PRId64
                         " has two cells; save one column with decimal points",
                         r->name, h->doubt_line, h->doubt, r->title.number);
    return HTLR_OK;
}

static bool would_fit(const htlr_file_array *array, int64_t rows, int64_t columns) {
    htlr_file_array trial = *array;
    return htlr_array_match_table(&trial, rows, columns);
}

/* Whether the first row is 0,1,2 as pandas heads its columns, and the rest would do without it. */
static bool may_be_headed(const htlr_table_reader *r, const htlr_file_array *array) {
    return !r->title.number && r->first.in_place == r->table.columns &&
           would_fit(array, r->table.rows - 1, r->table.columns);
}

/* A file may hold any number of vectors, so its shape cannot always tell where the rows start. */
static htlr_status check_rows(const htlr_table_reader *r, const htlr_file_array *array) {
    const htlr_table *table = &r->table;
    const htlr_table_line *title = &r->title;
    if (has_row_numbers(r) && array->vectors > 1)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": " HTLR_ROW_NUMBERS
                         ", or give it a name in line %" PRId64 " if it holds values",
                         r->name, table->first_line, title->number);
    if (may_be_headed(r, array))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 " could number the columns or be a vector; leave a "
                         "header out (" HTLR_PANDAS "), or start a vector with 0.0",
                         r->name, table->first_line);
    if (!would_fit(array, table->rows + 1, table->columns))
        return HTLR_OK;
    if (title->numbers > 0 && title->cells == table->columns &&
        title->habits.separator == r->habits.separator)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ", column %" PRId64
                         ": %s; if the line is a header and no vector, start it with #",
                         r->name, title->number, title->fault_column, title->fault);
    if (r->empty_row)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": every cell is empty; if no vector is missing "
                         "there, delete the line",
                         r->name, r->empty_row);
    return HTLR_OK;
}

/* No shape is expected of points, so a stray row or column would pass for some. */
static htlr_status check_points(const htlr_table_reader *r, FILE *file,
                                const htlr_file_array *wanted) {
    const htlr_table *table = &r->table;
    const htlr_table_line *title = &r->title;
    const bool named = title->number && title->cells == table->columns;
    if (has_row_numbers(r) || (r->numbered && table->rows > 2 && table->columns > 1))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": " HTLR_ROW_NUMBERS ", or start it with %" PRId64
                         ".0 if it holds coordinates",
                         r->name, table->first_line, r->first.index);
    if (may_be_headed(r, wanted))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 " could number the columns or be a point; leave a "
                         "header out (" HTLR_PANDAS "), or start a point with 0.0",
                         r->name, table->first_line);
    if (title->cells > table->columns && title->habits.separator != ' ' &&
        title->cells <= r->first.indent + table->columns + r->first.trailing)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 " names %" PRId64
                         " columns, but one is empty; fill it in or delete it",
                         r->name, title->number, title->cells);
    const bool one_word_more = title->numbers == table->columns && title->words == 1 &&
                               title->number + 1 == table->first_line;
    if ((named && title->numbers > 0) || one_word_more)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ", column %" PRId64
                         ": %s; if the line is a header and no point, start it with #",
                         r->name, title->number, title->fault_column, title->fault);
    const int64_t empty = table->columns == 1 && !r->empty_row ? r->inner_blank_line : r->empty_row;
    if (empty)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": every cell is empty; if no point is missing "
                         "there, delete the line",
                         r->name, empty);
    htlr_table_reader other = {.name = r->name};
    if (r->habits.separator == ',' && !named && htlr_table_scan(&other, file) == HTLR_OK &&
        other.table.rows == table->rows && would_fit(wanted, table->rows, other.table.columns))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": '%s' could be one coordinate or two; write it with "
                         "decimal points, or put a header such as x,y above it",
                         r->name, other.habits.doubt_line, other.habits.doubt);
    return HTLR_OK;
}

static htlr_status explain_mismatch(const htlr_table_reader *r, const htlr_file_array *array) {
    const htlr_table *table = &r->table;
    const htlr_shape found = {table->columns == 1 ? 1 : 2, {table->rows, table->columns}};
    const htlr_status status = htlr_array_mismatch(r->name, array, &found);
    if (may_be_headed(r, array))
        htlr_set_message("%s; line %" PRId64 " seems to number the columns (" HTLR_PANDAS ")",
                         htlr_error_message(), table->first_line);
    if (has_row_numbers(r))
        htlr_set_message("%s; " HTLR_ROW_NUMBERS, htlr_error_message());
    if (r->inner_blank_line)
        htlr_set_message("%s; line %" PRId64 " is blank, which may be an empty cell",
                         htlr_error_message(), r->inner_blank_line);
    return htlr_table_mention_title(r, status);
}

htlr_status htlr_table_survey(FILE *file, const char *name, htlr_file_array *array,
                              htlr_table *table) {
    /* Commas separate cells, or else they are decimal marks. If neither reading gives the shape,
     * the one that came further explains why. */
    char message[HTLR_MESSAGE_SIZE] = "";
    const htlr_file_array wanted = *array;
    int64_t furthest = -1;
    for (int attempt = 0; attempt < 2; attempt++) {
        htlr_table_reader r = {.name = name, .table.commas_separate = attempt == 0};
        const htlr_status status = htlr_table_scan(&r, file);
        if (status == HTLR_OK && htlr_array_match_table(array, r.table.rows, r.table.columns)) {
            *table = r.table;
            HTLR_TRY(htlr_array_awaits_points(&wanted) ? check_points(&r, file, &wanted)
                                                       : check_rows(&r, array));
            return check_unambiguous(&r);
        }
        if (status == HTLR_OK)
            (void)explain_mismatch(&r, array);
        const int64_t reached = status == HTLR_OK ? INT64_MAX : r.table.rows;
        if (reached > furthest || (reached == furthest && r.other_separators))
            (void)snprintf(message, sizeof message, "%s", htlr_error_message());
        furthest = reached > furthest ? reached : furthest;
    }
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s", message);
}
