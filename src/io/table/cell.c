#include "io/table/cell.h"

#include <math.h>
#include <string.h>

#include "base/decimal.h"

static bool is_digit(char c) {
    return c >= '0' && c <= '9';
}

static bool is_capital(char c) {
    return c >= 'A' && c <= 'Z';
}

static bool is_one_of(char c, const char *set) {
    return c && strchr(set, c);
}

static int count_digits(const char *text) {
    int count = 0;
    while (is_digit(text[count]))
        count++;
    return count;
}

/* strncasecmp would follow the locale, and in Turkish I is not the capital of i. */
static bool skip_word(const char **at, const char *word) {
    const size_t length = strlen(word);
    for (size_t i = 0; i < length; i++)
        if ((*at)[i] + (is_capital((*at)[i]) ? 'a' - 'A' : 0) != word[i])
            return false;
    *at += length;
    return true;
}

/* Reads one real number, after rewriting it as C spells it. */
static bool read_real(const char **at, htlr_table_cell *cell, double *value) {
    char plain[HTLR_CELL_TEXT + 2];
    const char *start = *at, *whole = start + is_one_of(*start, "+-"), *c = whole;
    if (!is_digit(*c) &&
        (skip_word(&c, "infinity") || skip_word(&c, "inf") || skip_word(&c, "nan"))) {
        *at = c;
        *value = NAN;
        return true;
    }
    const int before = count_digits(whole);
    const char *mark = whole + before;
    const bool marked = *mark == '.' || *mark == ',';
    const int after = marked ? count_digits(mark + 1) : 0;
    if (before + after == 0 || (marked && cell->mark && cell->mark != *mark))
        return false;
    c = mark + marked + after;
    size_t length = (size_t)(c - start);
    memcpy(plain, start, length);
    if (marked) {
        plain[mark - start] = '.';
        cell->mark = *mark;
    }

    /* Fortran drops the letter from an exponent of three digits. */
    const bool lettered = is_one_of(*c, "eEdDqQ");
    const bool bare = after > 0 && is_one_of(*c, "+-") && count_digits(c + 1) == 3 && !c[4];
    cell->grouped = before >= 1 && before <= 3 && *whole != '0' && after == 3 && !*c;
    if (lettered || bare) {
        c += lettered;
        const size_t sign = is_one_of(*c, "+-"), digits = (size_t)count_digits(c + sign);
        if (digits == 0)
            return false;
        plain[length++] = 'e';
        memcpy(plain + length, c, sign + digits);
        length += sign + digits;
        c += sign + digits;
    }
    plain[length] = '\0';
    *value = htlr_strtod(plain, NULL);
    *at = c;
    return true;
}

static bool read_number(const char *at, htlr_table_cell *cell) {
    const bool bracketed = *at == '(';
    at += bracketed;
    if (!read_real(&at, cell, &cell->value[0]))
        return false;
    if (is_one_of(*at, "+-")) {
        at += at[0] == '+' && at[1] == '-'; /* as NumPy once wrote it */
        if (!read_real(&at, cell, &cell->value[1]) || !is_one_of(*at, "ijIJ"))
            return false;
    } else if (is_one_of(*at, "ijIJ")) {
        cell->value[1] = cell->value[0];
        cell->value[0] = 0;
    }
    cell->is_complex = is_one_of(*at, "ijIJ");
    at += cell->is_complex;
    /* To an accountant, (1.5) is negative. */
    return bracketed ? cell->is_complex && strcmp(at, ")") == 0 : !*at;
}

bool htlr_is_spreadsheet_error(const char *text) {
    static const char *const unavailable[] = {"#N/A", "#NV", "#N/D", "#N/B"};
    for (size_t i = 0; i < sizeof unavailable / sizeof *unavailable; i++) {
        const size_t length = strlen(unavailable[i]);
        if (strncmp(text, unavailable[i], length) == 0 && !is_capital(text[length]))
            return true;
    }
    /* The others have one form in every language: #DIV/0!, #WERT!, #NAME?. */
    if (*text != '#' || !is_capital(text[1]))
        return false;
    const size_t length = strspn(text + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");
    return length >= 3 && is_one_of(text[1 + length], "!?");
}

/* As C libraries, Windows and spreadsheets print what is no number. */
static bool is_failed_number(const char *text) {
    const char *at = text + is_one_of(*text, "+-");
    return skip_word(&at, "nan(") || skip_word(&at, "1.#") || skip_word(&at, "err:") ||
           htlr_is_spreadsheet_error(text);
}

static bool is_missing(const char *text) {
    static const char *const marks[] = {"na",   "n/a", "n.a.",    "<na>", "nat", "null", "\\n",
                                        "none", "nil", "missing", "-",    "--",  "."};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++) {
        const char *at = text;
        if (skip_word(&at, marks[i]) && !*at)
            return true;
    }
    return false;
}

htlr_table_cell htlr_table_cell_parse(const char *text) {
    htlr_table_cell cell = {.kind = HTLR_CELL_WORD};
    if (read_number(text, &cell))
        cell.kind = isfinite(cell.value[0]) && isfinite(cell.value[1]) ? HTLR_CELL_NUMBER
                                                                       : HTLR_CELL_NOT_FINITE;
    else if (is_failed_number(text))
        cell.kind = HTLR_CELL_NOT_FINITE;
    else if (is_missing(text))
        cell.kind = HTLR_CELL_MISSING;
    else if (!text[strspn(text, "0123456789+-.,eE()'%$ ")] && strpbrk(text, "0123456789"))
        cell.kind = HTLR_CELL_MALFORMED;
    cell.is_index = *text && !text[count_digits(text)];
    return cell;
}
