#include "io/table.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "base/status.h"
#include "io/characters.h"
#include "io/table_cell.h"

enum { QUOTED = 40, FAULT = 300 };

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
    int64_t cells, words, indent;
    int64_t fault_column;
    char fault[FAULT];
    bool commented;
    habits habits;
} line;

typedef struct reader {
    htlr_characters stream;
    int c; /* the next character */
    const char *name;
    int64_t line_number;
    htlr_table table;
    habits habits;
    int64_t indent;     /* the empty columns to the left of the table */
    int64_t title_line; /* the last line of words above it, and why that is no row */
    char title_fault[FAULT];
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
    else
        note_fault(l, "'%.*s' is not a number%s", QUOTED, text,
                   cell.kind == HTLR_CELL_MALFORMED
                       ? "; save plain numbers, without thousands separators or units"
                       : "");
    l->words += cell.kind == HTLR_CELL_WORD;
    l->cells++;
}

static bool starts_comment(const char *text) {
    return (*text == '#' && !htlr_is_spreadsheet_error(text)) || *text == '%' || *text == '!' ||
           strncmp(text, "//", 2) == 0;
}

static void read_line(reader *r, line *l) {
    *l = (line){.habits = r->habits};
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
}

static htlr_status fail_at(const reader *r, int64_t column, const char *why) {
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s, line %" PRId64 ", column %" PRId64 ": %s", r->name,
                     r->line_number, column, why);
}

static htlr_status take_line(reader *r, const line *l) {
    htlr_table *table = &r->table;
    if (l->cells == 0) {
        if (table->rows > 0 && !r->blank_line && !l->commented)
            r->blank_line = r->line_number;
        return HTLR_OK;
    }
    /* A title may hold a number or two; a row with one bad cell must not pass for a title. */
    if (table->rows == 0 && 2 * l->words >= l->cells) {
        r->title_line = r->line_number;
        memcpy(r->title_fault, l->fault, sizeof l->fault);
        return HTLR_OK;
    }
    if (l->fault_column)
        return fail_at(r, l->fault_column, l->fault);
    if (table->rows == 0) {
        table->first_line = r->line_number;
        table->columns = l->cells;
        r->indent = l->indent;
    }
    if (l->cells != table->columns) {
        htlr_set_message("%sthe line has %" PRId64 " value%s, but line %" PRId64 " has %" PRId64,
                         l->cells < table->columns ? "a cell is empty, or the file is truncated: "
                                                   : "an earlier cell is empty, or this is one too "
                                                     "many: ",
                         l->cells, l->cells == 1 ? "" : "s", table->first_line, table->columns);
        const int64_t common = l->cells < table->columns ? l->cells : table->columns;
        return fail_at(r, l->indent > r->indent ? r->indent + 1 : l->indent + common + 1,
                       htlr_error_message());
    }
    if (l->indent != r->indent && l->habits.separator && l->habits.separator != ' ')
        return fail_at(r, 1, "the cell is empty here or on the first row, but not on both");
    r->habits = l->habits;
    r->inner_blank_line = r->blank_line;
    table->is_complex = l->habits.is_complex;
    table->rows++;
    return HTLR_OK;
}

/* Adds to the message, as a row with a slip in it may have passed for a title. */
static htlr_status mention_title(const reader *r, htlr_status status) {
    if (r->title_line)
        htlr_set_message("%s; line %" PRId64 " was taken for a header, as %s", htlr_error_message(),
                         r->title_line, r->title_fault);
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
    return HTLR_OK;
}

static htlr_status explain_mismatch(const reader *r, const htlr_array *array) {
    const htlr_table *table = &r->table;
    const htlr_shape found = {table->columns == 1 ? 1 : 2, {table->rows, table->columns}};
    const htlr_status status = htlr_array_mismatch(r->name, &array->grid, &found);
    if (r->inner_blank_line)
        htlr_set_message("%s; line %" PRId64 " is blank, which may be an empty cell",
                         htlr_error_message(), r->inner_blank_line);
    return mention_title(r, status);
}

htlr_status htlr_table_survey(FILE *file, const char *name, htlr_array *array, htlr_table *table) {
    /* Commas separate cells, or else they are decimal marks. If neither reading gives the shape,
     * the one that came further explains why. */
    char message[HTLR_MESSAGE_SIZE] = "";
    int64_t furthest = -1;
    for (int attempt = 0; attempt < 2; attempt++) {
        reader r = {.name = name, .table.commas_separate = attempt == 0};
        const htlr_status status = read_table(&r, file);
        if (status == HTLR_OK && htlr_array_match_table(array, r.table.rows, r.table.columns)) {
            *table = r.table;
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
