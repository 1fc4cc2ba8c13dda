#include "io/table/reader.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>

#include "io/table/cell.h"

static void advance(htlr_table_reader *r) {
    r->c = htlr_characters_next(&r->stream);
}

static bool at_line_end(const htlr_table_reader *r) {
    return r->c == '\n' || r->c == EOF;
}

static void skip_line(htlr_table_reader *r) {
    while (!at_line_end(r))
        advance(r);
}

static bool at_separator(const htlr_table_reader *r) {
    return r->c == ';' || r->c == '|' || (r->c == ',' && r->table.commas_separate);
}

static bool at_blank(const htlr_table_reader *r) {
    return r->c == ' ' || r->c == '\t';
}

__attribute__((format(printf, 2, 3))) static void note_fault(htlr_table_line *l, const char *format,
                                                             ...) {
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
static int64_t read_gap(htlr_table_reader *r, char *separator) {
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
static bool read_text(htlr_table_reader *r, char text[HTLR_CELL_TEXT]) {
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

static void take_gap(htlr_table_line *l, int64_t moves, char separator) {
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

static void take_number(htlr_table_reader *r, htlr_table_line *l, const htlr_table_cell *cell,
                        const char *text) {
    htlr_table_habits *h = &l->habits;
    if (cell->mark && h->mark && cell->mark != h->mark)
        note_fault(l,
                   "'%.*s' has '%c' where line %" PRId64 " has '%c' ('%s'); use one decimal mark, "
                   "and no thousands separator",
                   HTLR_QUOTED, text, cell->mark, h->doubt_line, h->mark, h->doubt);
    if (cell->mark && !h->mark) {
        h->mark = cell->mark;
        h->doubt_line = r->line_number;
        (void)snprintf(h->doubt, sizeof h->doubt, "%.*s", HTLR_QUOTED, text);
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

static void take_cell(htlr_table_reader *r, htlr_table_line *l, const char *text, bool fits) {
    const htlr_table_cell cell = htlr_table_cell_parse(text);
    if (!fits)
        note_fault(l, "a cell has more than %d characters", HTLR_CELL_TEXT - 1);
    else if (!*text)
        note_fault(l, "the cell is empty");
    else if (cell.kind == HTLR_CELL_NUMBER)
        take_number(r, l, &cell, text);
    else if (cell.kind == HTLR_CELL_NOT_FINITE)
        note_fault(l, "'%.*s' is not a finite number", HTLR_QUOTED, text);
    else if (cell.kind == HTLR_CELL_MISSING)
        note_fault(l, "'%.*s' marks a missing value; every cell needs a number", HTLR_QUOTED, text);
    else
        note_fault(l, "'%.*s' is not a number%s", HTLR_QUOTED, text,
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

static void read_line(htlr_table_reader *r, htlr_table_line *l) {
    *l = (htlr_table_line){.number = r->line_number, .index = -1, .habits = r->habits};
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

static htlr_status fail_at(const htlr_table_reader *r, int64_t column, const char *why) {
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s, line %" PRId64 ", column %" PRId64 ": %s", r->name,
                     r->line_number, column, why);
}

static void take_title(htlr_table_reader *r, const htlr_table_line *l) {
    r->title = *l;
    r->hollow_line = 0;
    if (l->numbers > 0 && l->cells != r->labelled.cells)
        r->labelled = *l;
}

static htlr_status take_line(htlr_table_reader *r, const htlr_table_line *l) {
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
        return fail_at(r, 1, HTLR_ROW_NUMBERS);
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

htlr_status htlr_table_mention_title(const htlr_table_reader *r, htlr_status status) {
    if (r->title.number)
        htlr_set_message("%s; line %" PRId64 " was taken for a header, as %s", htlr_error_message(),
                         r->title.number, r->title.fault);
    return status;
}

htlr_status htlr_table_scan(htlr_table_reader *r, FILE *file) {
    htlr_status status = HTLR_OK;
    htlr_characters_start(&r->stream, file);
    do {
        htlr_table_line l;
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
        return htlr_table_mention_title(
            r, HTLR_FAIL(HTLR_ERROR_INPUT, "%s holds no line of numbers", r->name));
    return status;
}

htlr_status htlr_table_read(FILE *file, const char *name, const htlr_table *table,
                            htlr_table_sink sink, void *context) {
    htlr_table_reader r = {.name = name,
                           .table.commas_separate = table->commas_separate,
                           .sink = sink,
                           .context = context,
                           .wanted = table->rows * table->columns,
                           .skipped_lines = table->first_line - 1};
    HTLR_TRY(htlr_table_scan(&r, file));
    if (r.table.first_line != table->first_line || r.table.rows != table->rows ||
        r.table.columns != table->columns || r.table.is_complex != table->is_complex)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s changed while it was being read", name);
    return HTLR_OK;
}
