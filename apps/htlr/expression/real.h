/* Real arithmetic, and the syntax of all formulas, through muParser. */
#ifndef HTLR_COMMAND_REAL_H
#define HTLR_COMMAND_REAL_H

#include "outcome.h"
#include "rows.h"

/* Moves blanks to where muParser takes them, and refuses a text that is no formula. Bit v of
 * `defined` says whether it may use variable v. */
htlr_status check_formula(char *text, unsigned defined);

/* The refusal of a chain such as a == b == c. */
htlr_status refuse_chain(void);

/* The length of the name or the number that `text` starts with, or 0. A number's i or j counts. */
size_t token_length(const char *text);

/* Whether that token is i, j, or a number that ends in one. */
bool is_imaginary(const char *token, size_t length);

/* Writes the ROW_NAME characters that name a row past the variables, and no null. */
void write_row_name(int row, char *name);

typedef struct real_formula {
    char *text;
    int inputs;
    int *rows; /* that it reads */
} real_formula;

/* From a part of a checked text in which nothing is complex. Release it even after a failure. */
htlr_status real_formula_create(const char *text, size_t length, real_formula *formula);
void real_formula_release(real_formula *formula);

/* A parser is bound to its rows, and serves one thread at a time. muParser's set-up does not. */
void *real_parser_create(const real_formula *formula, table rows);
void real_parser_destroy(void *parser);

/* For the first `count` points of the parser's rows. False if muParser fails. */
bool real_evaluate(const real_formula *formula, void *parser, table rows, int count,
                   double *results);

#endif
