#include "io/table.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "base/status.h"
#include "io/characters.h"
#include "io/table_cell.h"

enum { QUOTED = 40, FAULT = 300 };

#define PANDAS "in pandas, save with header=False, index=False"
#define ROW_NUMBERS "the first column seems to number the rows; leave it out (" PANDAS ")"

/* What the numbers so far show about how the file was written. */
typedef struct habits {
    char separator; /* ',', ';', '|', or ' ' for spaces and tabs */
    char mark;      /* the decimal mark */
    bool sure_mark; /* some number with a mark cannot be a grouped integer */
    bool is_complex;
    bool counting; /* the whole parts go up by one from 0 or 1 */
    double last_whole;
    int64_t doubt_line; /* the first number with a mark, and its text */
    char doubt[QUOTED + 1];
} habits;

/* A line's faults count only once it is known not to be a title. */
typedef struct line {
    int64_t number; /* in the file; 0 for no line */
    int64_t cells, words, numbers, indent;
    int64_t in_place; /* cells that are their own index, as in 0,1,2 */
    int64_t index;    /* the first cell if it is digits alone, or else -1 */
    int64_t trailing; /* separators after the last cell */
    int64_t fault_column;
    char fault[FAULT];
    bool commented;
    bool joined; /* a word has a comma in it, as in x,y */
    habits habits;
} line;

typedef struct reader {
    htlr_characters stream;
    int c; /* the next character */
    const char *name;
    int64_t line_number;
    htlr_table table;
    habits habits;
    line first;    /* the table's first row */
    line title;    /* the last line of words above it */
    line labelled; /* the first of the last such lines that hold numbers and are equally long */
    int64_t hollow_line, hollow_cells;    /* of separators alone, since the last row or title */
    int64_t empty_row;                    /* the first such line that stands for a row */
    bool numbered;                        /* the first column counts the rows, from 0 or 1 */
    int64_t blank_line, inner_blank_line; /* the first after a row; the same, once a row follows */
    bool other_separators;                /* a semicolon or a tab stood between two numbers */
    htlr_table_sink sink;
    void *context;
    int64_t wanted, skipped_lines;
} reader;

static void advance(reader *r) {
    r->c = htlr_characters_next(&r->stream);
}

static bool at_line_end(const reader *r) {
    return r->c == '\n' || r->c == EOF;
}

static void skip_line(reader *r) {
    while (!at_line_end(r))
        advance(r);
}

static bool at_separator(const reader *r) {
    return r->c == ';' || r->c == '|' || (r->c == ',' && r->table.commas_separate);
}

static bool at_blank(const reader *r) {
    return r->c == ' ' || r->c == '\t';
}

__attribute__((format(printf, 2, 3))) static void note_fault(line *l, const char *format, ...) {
    if (l->fault_column)
        return;
    l->fault_column = l->indent + l->cells + 1;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(l->fault, sizeof l->fault, format, arguments);
    va_end(arguments);
}

/* Passes what stands before a cell, and returns how many columns that moves on. Blanks beside a
 * comma or a semicolon are padding. */
static int64_t read_gap(reader *r, char *separator) {
    int64_t marks = 0, tabs = 0;
    *separator = ' ';
    for (; at_blank(r) || at_separator(r); advance(r)) {
        tabs += r->c == '\t';
        if (at_separator(r)) {
            marks++;
            *separator = (char)r->c;
        }
    }
    return marks ? marks : tabs;
}

/* Reads a cell without its quotes and padding. False if it is too long to be a number. */
static bool read_text(reader *r, char text[HTLR_CELL_TEXT]) {
    int64_t length = 0;
    bool quoted = false;
    for (; !at_line_end(r) && (quoted || !(at_blank(r) || at_separator(r))); advance(r)) {
        if (r->c == '"')
            quoted = !quoted;
        else if (length < HTLR_CELL_TEXT && (length > 0 || !at_blank(r)))
            text[length++] = (char)r->c;
    }
    const bool fits = length < HTLR_CELL_TEXT;
    length -= !fits;
    while (length > 0 && (text[length - 1] == ' ' || text[length - 1] == '\t'))
        length--;
    text[length] = '\0';
    return fits;
}

static const char *separator_name(char separator) {
    if (separator == ',' || separator == ';')
        return separator == ',' ? "a comma" : "a semicolon";
    return separator == '|' ? "a bar" : "a blank";
}

static void take_gap(line *l, int64_t moves, char separator) {
    if (l->cells == 0) {
        l->indent = moves;
        return;
    }
    if (moves > 1)
        note_fault(l, "the cell is empty");
    if (l->habits.separator && l->habits.separator != separator)
        note_fault(l,
                   "%s stands before this value, and %s before earlier ones; use one separator, "
                   "and none for thousands",
                   separator_name(separator), separator_name(l->habits.separator));
    l->habits.separator = separator;
}

static void take_number(reader *r, line *l, const htlr_table_cell *cell, const char *text) {
    habits *h = &l->habits;
    if (cell->mark && h->mark && cell->mark != h->mark)
        note_fault(l,
                   "'%.*s' has '%c' where line %" PRId64 " has '%c' ('%s'); use one decimal mark, "
                   "and no thousands separator",
                   QUOTED, text, cell->mark, h->doubt_line, h->mark, h->doubt);
    if (cell->mark && !h->mark) {
        h->mark = cell->mark;
        h->doubt_line = r->line_number;
        (void)snprintf(h->doubt, sizeof h->doubt, "%.*s", QUOTED, text);
    }
    h->sure_mark |= cell->mark && !cell->grouped;
    h->is_complex |= cell->is_complex;
    const double whole = floor(cell->value[0]);
    const bool first = r->table.rows == 0 && l->cells == 0;
    h->counting = cell->mark &&
                  (first ? whole == 0 || whole == 1 : h->counting && whole == h->last_whole + 1);
    h->last_whole = whole;
    if (r->wanted > 0) {
        r->sink(r->context, cell->value);
        r->wanted--;
    }
}

static void take_cell(reader *r, line *l, const char *text, bool fits) {
    const htlr_table_cell cell = htlr_table_cell_parse(text);
    if (!fits)
        note_fault(l, "a cell has more than %d characters", HTLR_CELL_TEXT - 1);
    else if (!*text)
        note_fault(l, "the cell is empty");
    else if (cell.kind == HTLR_CELL_NUMBER)
        take_number(r, l, &cell, text);
    else if (cell.kind == HTLR_CELL_NOT_FINITE)
        note_fault(l, "'%.*s' is not a finite number", QUOTED, text);
    else if (cell.kind == HTLR_CELL_MISSING)
        note_fault(l, "'%.*s' marks a missing value; every cell needs a number", QUOTED, text);
    else
        note_fault(l, "'%.*s' is not a number%s", QUOTED, text,
                   cell.kind == HTLR_CELL_MALFORMED
                       ? "; save plain numbers, without thousands separators or units"
                       : "");
    const char *comma = strchr(text, ',');
    l->joined |= cell.kind == HTLR_CELL_WORD && comma && comma[1] && comma[1] != ' ';
    /* Under a header, dashes rule it off or stand for no unit. */
    l->words += cell.kind == HTLR_CELL_WORD || (*text == '-' && cell.kind == HTLR_CELL_MISSING &&
                                                r->title.number && !r->table.rows);
    l->numbers += cell.kind == HTLR_CELL_NUMBER;
    l->in_place += cell.is_index && cell.value[0] == (double)l->cells;
    if (l->cells == 0 && cell.is_index && cell.value[0] < 0x1p53)
        l->index = (int64_t)cell.value[0];
    l->cells++;
}

static bool starts_comment(const char *text) {
    return (*text == '#' && !htlr_is_spreadsheet_error(text)) || *text == '%' || *text == '!' ||
           strncmp(text, "//", 2) == 0;
}

static void read_line(reader *r, line *l) {
    *l = (line){.number = r->line_number, .index = -1, .habits = r->habits};
    int64_t moves = 0;
    while (!at_line_end(r)) {
        char separator = ' ', text[HTLR_CELL_TEXT];
        moves += read_gap(r, &separator);
        if (at_line_end(r))
            break;
        const bool fits = read_text(r, text);
        if (starts_comment(text)) {
            l->commented = true;
            if (strcmp(text, "%") == 0 && l->cells > 0 && (at_line_end(r) || at_separator(r)))
                note_fault(l, "a percent sign follows a number; save plain numbers");
            skip_line(r);
        } else if (*text) { /* "" is an empty cell, like nothing at all */
            r->other_separators |= l->cells > l->words && moves > 0 && separator != ',';
            take_gap(l, moves, separator);
            take_cell(r, l, text, fits);
            moves = 0;
        }
    }
    l->trailing = moves;
}

static htlr_status fail_at(const reader *r, int64_t column, const char *why) {
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s, line %" PRId64 ", column %" PRId64 ": %s", r->name,
                     r->line_number, column, why);
}

static void take_title(reader *r, const line *l) {
    r->title = *l;
    r->hollow_line = 0;
    if (l->numbers > 0 && l->cells != r->labelled.cells)
        r->labelled = *l;
}

/* pandas and R start each row with its number, and give that column no name. */
static bool has_row_numbers(const reader *r) {
    return r->numbered && r->table.rows > 1 && r->title.number &&
           r->title.cells == r->table.columns - 1;
}

static htlr_status take_line(reader *r, const line *l) {
    htlr_table *table = &r->table;
    if (l->cells == 0) {
        if (table->rows > 0 && !r->blank_line && !l->commented)
            r->blank_line = r->line_number;
        if (l->trailing > 0 && !l->commented) {
            r->hollow_line = r->line_number;
            r->hollow_cells = l->trailing + 1;
        }
        return HTLR_OK;
    }
    /* A title may hold a number or two; a row with one bad cell must not pass for a title. */
    if (table->rows == 0 && 2 * l->words >= l->cells) {
        take_title(r, l);
        return HTLR_OK;
    }
    if (l->fault_column)
        return fail_at(r, l->fault_column, l->fault);
    if (table->rows == 0) {
        table->first_line = r->line_number;
        table->columns = l->cells;
        r->first = *l;
        r->numbered = l->index == 0 || l->index == 1;
    }
    if (table->rows == 1 && l->cells == table->columns + 1 && l->index == 0 &&
        r->first.indent == l->indent + 1)
        return fail_at(r, 1, ROW_NUMBERS);
    if (l->cells != table->columns) {
        htlr_set_message("%sthe line has %" PRId64 " value%s, but line %" PRId64 " has %" PRId64,
                         l->cells < table->columns ? "a cell is empty, or the file is truncated: "
                                                   : "an earlier cell is empty, or this is one too "
                                                     "many: ",
                         l->cells, l->cells == 1 ? "" : "s", table->first_line, table->columns);
        const int64_t common = l->cells < table->columns ? l->cells : table->columns;
        return fail_at(r,
                       l->indent > r->first.indent ? r->first.indent + 1 : l->indent + common + 1,
                       htlr_error_message());
    }
    if (l->indent != r->first.indent && l->habits.separator && l->habits.separator != ' ')
        return fail_at(r, 1, "the cell is empty here or on the first row, but not on both");
    /* A spreadsheet pads the empty line below a title in the same way. */
    const bool below_title = table->rows == 0 && r->title.number && r->title.cells != l->cells;
    if (r->hollow_line && r->hollow_cells == l->cells && !below_title && !r->empty_row)
        r->empty_row = r->hollow_line;
    r->hollow_line = 0;
    r->numbered &= l->index == r->first.index + table->rows;
    r->habits = l->habits;
    r->inner_blank_line = r->blank_line;
    table->is_complex = l->habits.is_complex;
    table->rows++;
    return HTLR_OK;
}

/* Adds to the message, as a row with a slip in it may have passed for a title. */
static htlr_status mention_title(const reader *r, htlr_status status) {
    if (r->title.number)
        htlr_set_message("%s; line %" PRId64 " was taken for a header, as %s", htlr_error_message(),
                         r->title.number, r->title.fault);
    return status;
}

static htlr_status read_table(reader *r, FILE *file) {
    htlr_status status = HTLR_OK;
    htlr_characters_start(&r->stream, file);
    do {
        line l;
        advance(r);
        if (++r->line_number <= r->skipped_lines) {
            skip_line(r);
            continue;
        }
        read_line(r, &l);
        status = take_line(r, &l);
    } while (status == HTLR_OK && r->c != EOF);

    if (r->stream.binary)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s is neither text nor a .npy file: line %" PRId64 " holds binary data",
                         r->name, r->line_number);
    if (r->stream.cut || ferror(file))
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s is truncated or unreadable at line %" PRId64,
                         r->name, r->line_number);
    if (status == HTLR_OK && r->table.rows == 0 && r->labelled.number)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ", column %" PRId64
                         ": %s; its numbers all have text beside them, so save them without it",
                         r->name, r->labelled.number, r->labelled.fault_column, r->labelled.fault);
    if (status == HTLR_OK && r->table.rows == 0)
        return mention_title(r,
                             HTLR_FAIL(HTLR_ERROR_INPUT, "%s holds no line of numbers", r->name));
    return status;
}

/* Refuses a file that a person could read in two ways. */
static htlr_status check_unambiguous(const reader *r) {
    const habits *h = &r->habits;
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

static bool would_fit(const htlr_array *array, int64_t rows, int64_t columns) {
    htlr_array trial = *array;
    return htlr_array_match_table(&trial, rows, columns);
}

/* Whether the first row is 0,1,2 as pandas heads its columns, and the rest would do without it. */
static bool may_be_headed(const reader *r, const htlr_array *array) {
    return !r->title.number && r->first.in_place == r->table.columns &&
           would_fit(array, r->table.rows - 1, r->table.columns);
}

/* A file may hold any number of vectors, so its shape cannot always tell where the rows start. */
static htlr_status check_rows(const reader *r, const htlr_array *array) {
    const htlr_table *table = &r->table;
    const line *title = &r->title;
    if (has_row_numbers(r) && array->vectors > 1)
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": " ROW_NUMBERS ", or give it a name in line %" PRId64
                         " if it holds values",
                         r->name, table->first_line, title->number);
    if (may_be_headed(r, array))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 " could number the columns or be a vector; leave a "
                         "header out (" PANDAS "), or start a vector with 0.0",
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
static htlr_status check_points(const reader *r, FILE *file, const htlr_array *wanted) {
    const htlr_table *table = &r->table;
    const line *title = &r->title;
    const bool named = title->number && title->cells == table->columns;
    if (has_row_numbers(r) || (r->numbered && table->rows > 2 && table->columns > 1))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": " ROW_NUMBERS ", or start it with %" PRId64
                         ".0 if it holds coordinates",
                         r->name, table->first_line, r->first.index);
    if (may_be_headed(r, wanted))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 " could number the columns or be a point; leave a "
                         "header out (" PANDAS "), or start a point with 0.0",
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
    reader other = {.name = r->name};
    if (r->habits.separator == ',' && !named && read_table(&other, file) == HTLR_OK &&
        other.table.rows == table->rows && would_fit(wanted, table->rows, other.table.columns))
        return HTLR_FAIL(HTLR_ERROR_INPUT,
                         "%s, line %" PRId64 ": '%s' could be one coordinate or two; write it with "
                         "decimal points, or put a header such as x,y above it",
                         r->name, other.habits.doubt_line, other.habits.doubt);
    return HTLR_OK;
}

static htlr_status explain_mismatch(const reader *r, const htlr_array *array) {
    const htlr_table *table = &r->table;
    const htlr_shape found = {table->columns == 1 ? 1 : 2, {table->rows, table->columns}};
    const htlr_status status = htlr_array_mismatch(r->name, array, &found);
    if (may_be_headed(r, array))
        htlr_set_message("%s; line %" PRId64 " seems to number the columns (" PANDAS ")",
                         htlr_error_message(), table->first_line);
    if (has_row_numbers(r))
        htlr_set_message("%s; " ROW_NUMBERS, htlr_error_message());
    if (r->inner_blank_line)
        htlr_set_message("%s; line %" PRId64 " is blank, which may be an empty cell",
                         htlr_error_message(), r->inner_blank_line);
    return mention_title(r, status);
}

htlr_status htlr_table_survey(FILE *file, const char *name, htlr_array *array, htlr_table *table) {
    /* Commas separate cells, or else they are decimal marks. If neither reading gives the shape,
     * the one that came further explains why. */
    char message[HTLR_MESSAGE_SIZE] = "";
    const htlr_array wanted = *array;
    int64_t furthest = -1;
    for (int attempt = 0; attempt < 2; attempt++) {
        reader r = {.name = name, .table.commas_separate = attempt == 0};
        const htlr_status status = read_table(&r, file);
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

htlr_status htlr_table_read(FILE *file, const char *name, const htlr_table *table,
                            htlr_table_sink sink, void *context) {
    reader r = {.name = name,
                .table.commas_separate = table->commas_separate,
                .sink = sink,
                .context = context,
                .wanted = table->rows * table->columns,
                .skipped_lines = table->first_line - 1};
    HTLR_TRY(read_table(&r, file));
    if (r.table.first_line != table->first_line || r.table.rows != table->rows ||
        r.table.columns != table->columns || r.table.is_complex != table->is_complex)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s changed while it was being read", name);
    return HTLR_OK;
}
