#include "report.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "progress.h"

static struct {
    bool printing, json, in_rows;
    int rows, entries; /* so far; the entries are those of the object or the row */
} state;

void report_begin(const options *opts) {
    state.json = given(opts, OPT_JSON);
    state.printing = world_rank() == 0 && (state.json || !given(opts, OPT_QUIET));
    progress_end();
    if (state.printing && state.json)
        printf("{");
}

static void print_key(const char *key) {
    const char *comma = state.entries++ ? ", " : "";
    if (state.json)
        printf("%s\"%s\": ", comma, key);
    else if (state.in_rows)
        printf("%s%s ", comma, key);
    else
        printf("%-26s", key);
}

static void print_entry(const char *key, const char *value) {
    if (!state.printing)
        return;
    print_key(key);
    printf("%s%s", value, state.json || state.in_rows ? "" : "\n");
}

void report_number(const char *key, double value) {
    static const char *const units[] = {"B", "kB", "MB", "GB", "TB", "PB", "EB"};
    char text[64] = "null";
    if (!state.json && strstr(key, "bytes")) {
        size_t unit = 0;
        for (; value >= 999.5 && unit + 1 < sizeof units / sizeof *units; unit++)
            value /= 1000;
        (void)snprintf(text, sizeof text, "%.3g %s", value, units[unit]);
    } else if (value == floor(value) && fabs(value) < 0x1p63) {
        (void)snprintf(text, sizeof text, "%.0f", value);
    } else if (isfinite(value) || !state.json) {
        (void)snprintf(text, sizeof text, "%.*g", state.json ? 17 : 4, value);
    }
    print_entry(key, text);
}

void report_truth(const char *key, bool value) {
    print_entry(key, value ? "true" : "false");
}

void report_text(const char *key, const char *value) {
    if (!state.json || !state.printing) {
        print_entry(key, value);
        return;
    }
    print_key(key);
    printf("\"");
    for (const unsigned char *c = (const unsigned char *)value; *c; c++)
        if (*c < ' ' || *c > '~' || *c == '"' || *c == '\\')
            printf("\\u%04x", *c);
        else
            printf("%c", *c);
    printf("\"");
}

void report_rows_begin(const char *key) {
    print_entry(key, state.json ? "[" : "");
    state.in_rows = true;
    state.rows = 0;
}

void report_row(void) {
    if (state.printing && state.json)
        printf(state.rows ? "}, {" : "{");
    else if (state.printing)
        printf(state.rows ? "\n  " : "  ");
    state.rows++;
    state.entries = 0;
}

void report_rows_end(void) {
    if (state.printing)
        printf("%s%s", state.json && state.rows ? "}" : "", state.json ? "]" : "\n");
    state.in_rows = false;
    state.entries = 1;
}

void report_group_begin(const char *key) {
    if (state.printing) {
        print_key(key);
        printf("%s", state.json ? "{" : "");
    }
    state.in_rows = true;
    state.entries = 0;
}

void report_group_end(void) {
    if (state.printing)
        printf("%s", state.json ? "}" : "\n");
    state.in_rows = false;
    state.entries = 1;
}

htlr_status report_end(void) {
    if (state.printing && state.json)
        printf("}\n");
    if (fflush(stdout) != 0 || ferror(stdout))
        return FAIL(HTLR_ERROR_OUTPUT, "cannot write the report: %s", strerror(errno));
    return HTLR_OK;
}
