#include "real.h"

#include <ctype.h>
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <muParserDLL.h>

/* muParser compiles the text anew for each bulk call, which only a long batch repays. */
enum { SHORTEST_BULK = 2048 };

/* What is rewritten has no mistake for a message to quote. */
enum { LONGEST_REWRITTEN = 5000 };

enum { MOST_INPUTS = VARIABLES + LONGEST / ROW_NAME };

static const char *const names[VARIABLES] = {"x1", "x2", "x3", "y1", "y2",
                                             "y3", "d1", "d2", "d3", "r"};

/* ---- The language ---- */

static double least(const double *values, int count) {
    double result = values[0];
    for (int i = 1; i < count; i++)
        result = values[i] < result || isnan(values[i]) ? values[i] : result;
    return result;
}

static double greatest(const double *values, int count) {
    double result = values[0];
    for (int i = 1; i < count; i++)
        result = values[i] > result || isnan(values[i]) ? values[i] : result;
    return result;
}

static double sign(double value) {
    return isnan(value) ? value : (value > 0) - (value < 0);
}

static double same(double value) {
    return value;
}

static double zero(double value) {
    return isnan(value) ? value : 0;
}

static double angle(double value) {
    return atan2(0, value + 0.0);
}

static double both(double a, double b) {
    return a != 0 && b != 0;
}

static double either(double a, double b) {
    return a != 0 || b != 0;
}

/* Of muParser's own, log2 and the inverse hyperbolic functions lose digits, _pi has only 13, rint
 * rounds halves up, abs keeps the sign of 0, min, max and sign hide a NaN, and the base of log
 * depends on the version. */
static muParserHandle_t create_parser(void) {
    static const struct {
        const char *name;
        muFun1_t function;
    } functions[] = {{"erf", erf},     {"erfc", erfc},   {"gamma", tgamma}, {"expm1", expm1},
                     {"log1p", log1p}, {"floor", floor}, {"ceil", ceil},    {"asinh", asinh},
                     {"acosh", acosh}, {"atanh", atanh}, {"log", log},      {"log2", log2},
                     {"rint", rint},   {"abs", fabs},    {"sign", sign},    {"besselj0", j0},
                     {"besselj1", j1}, {"bessely0", y0}, {"bessely1", y1},  {"real", same},
                     {"imag", zero},   {"conj", same},   {"arg", angle}};
    muParserHandle_t parser = mupCreate(muBASETYPE_FLOAT);
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        mupDefineFun1(parser, functions[i].name, functions[i].function, 1);
    mupDefineFun2(parser, "pow", pow, 1);
    mupDefineMultFun(parser, "min", least, 1);
    mupDefineMultFun(parser, "max", greatest, 1);
    mupDefineConst(parser, "pi", M_PI);
    mupDefineConst(parser, "_pi", M_PI);
    return parser;
}

/* ---- Checking the text ---- */

size_t token_length(const char *text) {
    char *end = (char *)text;
    if (isdigit((unsigned char)*text) || *text == '.')
        (void)strtod(text, &end);
    while (isalnum((unsigned char)*end) || *end == '_')
        end++;
    return (size_t)(end - text);
}

bool is_imaginary(const char *token, size_t length) {
    char *end = (char *)token;
    if (isdigit((unsigned char)*token) || *token == '.')
        (void)strtod(token, &end);
    return length > 0 && end == token + length - 1 && (*end == 'i' || *end == 'j');
}

/* muParser knows a function only if its parenthesis follows at once. All else keeps its place. */
static void tidy_blanks(char *text) {
    for (char *c = text; *c; c++) {
        if (isspace((unsigned char)*c))
            *c = ' ';
        char *opening = c;
        while (*c == '(' && opening > text && opening[-1] == ' ')
            opening--;
        if (opening < c && opening > text && isalnum((unsigned char)opening[-1])) {
            *opening = '(';
            *c = ' ';
        }
    }
}

/* The first of `stops` outside all parentheses, or the end. */
static char *find_outside(char *text, const char *stops) {
    for (int depth = 0; *text && (depth > 0 || !strchr(stops, *text)); text++)
        depth += (*text == '(') - (*text == ')');
    return text;
}

/* muParser would assign to a variable, or keep the last of several values, without a word. */
static htlr_status refuse_surprises(char *text) {
    if (*find_outside(text, ","))
        return REFUSE("a comma stands outside any function; decimals take a point, and a complex "
                      "value is written as 1+2i");
    for (const char *c = strchr(text, '='); c; c = strchr(c + 1, '='))
        if (c[1] != '=' && (c == text || !strchr("=<>!", c[-1])))
            return REFUSE("it has a single '='; a comparison takes '=='");
    return strstr(text, "**") ? REFUSE("a power is written with ^, not **") : HTLR_OK;
}

static htlr_status explain(muParserHandle_t parser, unsigned defined) {
    const char *words = mupGetErrorMsg(parser);
    set_cause("%.*s (its variables:", (int)strlen(words) - (*words && strchr(words, 0)[-1] == '.'),
              words);
    for (int v = 0; v < VARIABLES; v++)
        if (defined >> v & 1)
            set_cause("%s %s", cause(), names[v]);
    return REFUSE("%s)", cause());
}

/* muParser sees real stand-ins for what is complex, in the same places. */
static htlr_status check_syntax(const char *text, unsigned defined) {
    char real[LONGEST + 1];
    double variables[VARIABLES] = {0};
    memcpy(real, text, strlen(text) + 1);
    for (char *at = real; *at;) {
        const size_t length = token_length(at);
        if (length > 1 && is_imaginary(at, length))
            at[length - 1] = ' ';
        at += length ? length : 1;
    }
    muParserHandle_t parser = create_parser();
    mupDefineConst(parser, "i", 1);
    mupDefineConst(parser, "j", 1);
    mupDefineFun2(parser, "complex", hypot, 1);
    for (int v = 0; v < VARIABLES; v++)
        if (defined >> v & 1)
            mupDefineVar(parser, names[v], &variables[v]);
    mupSetExpr(parser, real);
    (void)mupEval(parser);
    const htlr_status status = mupError(parser) ? explain(parser, defined) : HTLR_OK;
    mupRelease(parser);
    return status;
}

htlr_status check_formula(char *text, unsigned defined) {
    tidy_blanks(text);
    TRY(refuse_surprises(text));
    return check_syntax(text, defined);
}

/* ---- Rewriting it ---- */

void write_row_name(int row, char *name) {
    name[0] = 'T';
    for (int place = ROW_NAME - 1; place > 0; place--, row /= 16)
        name[place] = "0123456789ABCDEF"[row % 16];
}

/* A text that has passed muParser is rewritten where muParser would not compute what it says:
 *
 *   a < b < c   a < b & b < c   It would compare the truth of a < b with c.
 *   && and ||   & and |         It would cut constants to integers, so that 0.5 is false.
 *   x1          _(x1)           Its optimiser, which C cannot turn off, would multiply out
 *                               (x1 - a) / b, and that is then not 0 at a. */
typedef struct rewriter {
    const char *at;
    char *out;
    size_t length; /* LONGEST_REWRITTEN, once something did not fit */
    real_formula *formula;
} rewriter;

static void put(rewriter *w, const char *text, size_t length) {
    if (w->length + length < LONGEST_REWRITTEN)
        memcpy(w->out + w->length, text, length);
    w->length = w->length + length < LONGEST_REWRITTEN ? w->length + length : LONGEST_REWRITTEN;
}

static void pass(rewriter *w, size_t length) {
    put(w, w->at, length);
    w->at += length;
}

/* The row that a token names, or -1. */
static int row_named(const char *token, size_t length) {
    for (int v = 0; v < VARIABLES; v++)
        if (strlen(names[v]) == length && strncmp(token, names[v], length) == 0)
            return v;
    return *token == 'T' ? (int)strtol(token + 1, NULL, 16) : -1;
}

static void note_input(real_formula *formula, int row) {
    for (int i = 0; i < formula->inputs; i++)
        if (formula->rows[i] == row)
            return;
    formula->rows[formula->inputs++] = row;
}

static void rewrite_token(rewriter *w) {
    const size_t length = token_length(w->at);
    const int row = row_named(w->at, length);
    bool hidden = row >= 0;
    if (row >= 0)
        note_input(w->formula, row);
    /* The optimiser may see a small power: it multiplies, which is far faster, and stops there. */
    const char *next = w->at + length;
    hidden &= !(next[0] == '^' && next[1] >= '2' && next[1] <= '4');
    put(w, "_(", hidden ? 2 : 0);
    pass(w, length);
    put(w, ")", hidden ? 1 : 0);
}

htlr_status refuse_chain(void) {
    return REFUSE("a chain of comparisons must run one way, as in a < b <= c; join others with &&, "
                  "or use parentheses");
}

/* Up to the parenthesis that closes this group, or the end. */
static htlr_status rewrite_group(rewriter *w) {
    char comparison = 0; /* the first character of the one before the present operand */
    size_t operand = 0;  /* where that operand starts in the output */
    while (*w->at && *w->at != ')') {
        const char c = *w->at;
        if (token_length(w->at)) {
            rewrite_token(w);
        } else if (c == '(') {
            pass(w, 1);
            TRY(rewrite_group(w));
            pass(w, *w->at == ')');
        } else if (strchr("<>=!", c)) {
            if (comparison && (c != comparison || !strchr("<>", c)))
                return refuse_chain();
            if (comparison) {
                const size_t length = w->length - operand;
                put(w, "&", 1);
                put(w, w->out + operand, length);
            }
            pass(w, w->at[1] == '=' ? 2 : 1);
            comparison = c;
            operand = w->length;
        } else {
            if (strchr("&|?:,", c))
                comparison = 0;
            pass(w, 1);
            w->at += (c == '&' || c == '|') && *w->at == c;
        }
    }
    return HTLR_OK;
}

htlr_status real_formula_create(const char *text, size_t length, real_formula *formula) {
    char given[LONGEST + 1] = "", out[LONGEST_REWRITTEN] = "";
    rewriter w = {.at = memcpy(given, text, length), .out = out, .formula = formula};
    *formula = (real_formula){.rows = calloc(MOST_INPUTS, sizeof *formula->rows)};
    if (!formula->rows)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    TRY(rewrite_group(&w));
    if (w.length == LONGEST_REWRITTEN)
        return REFUSE("its chains of comparisons are too long; use a file or a plugin");
    formula->text = strdup(out);
    return formula->text ? HTLR_OK : FAIL(HTLR_ERROR_MEMORY, "out of memory");
}

void real_formula_release(real_formula *formula) {
    free(formula->text);
    free(formula->rows);
}

/* ---- Evaluating ---- */

void *real_parser_create(const real_formula *formula, table rows) {
    enum { PRECEDENCE_OF_OR = 1, PRECEDENCE_OF_AND = 2 };
    muParserHandle_t parser = create_parser();
    /* What only a rewritten text may use. */
    mupDefineFun1(parser, "_", same, 1);
    mupDefineOprt(parser, "|", either, PRECEDENCE_OF_OR, muOPRT_ASCT_LEFT, 1);
    mupDefineOprt(parser, "&", both, PRECEDENCE_OF_AND, muOPRT_ASCT_LEFT, 1);
    for (const int *row = formula->rows; row < formula->rows + formula->inputs; row++) {
        char name[ROW_NAME + 1] = "";
        write_row_name(*row, name);
        mupDefineVar(parser, *row < VARIABLES ? names[*row] : name, row_of(rows, *row));
    }
    mupSetExpr(parser, formula->text);
    return parser;
}

void real_parser_destroy(void *parser) {
    if (parser)
        mupRelease(parser);
}

/* muParser would spread a bulk call over a team of its own. */
static void evaluate_bulk(void *parser, int count, double *results) {
    const int threads = omp_get_max_threads();
    omp_set_num_threads(1);
    mupEvalBulk(parser, results, count);
    omp_set_num_threads(threads);
}

/* A single evaluation reads the first entry of each row. That is saved for the last. */
static void evaluate_singly(const real_formula *formula, void *parser, table rows, int count,
                            double *results) {
    const int inputs = formula->inputs;
    double first[MOST_INPUTS], *input[MOST_INPUTS];
    for (int u = 0; u < inputs; u++) {
        input[u] = row_of(rows, formula->rows[u]);
        first[u] = input[u][0];
    }
    for (int i = count - 1; i >= 0; i--) {
        for (int u = 0; u < inputs; u++)
            input[u][0] = i ? input[u][i] : first[u];
        results[i] = mupEval(parser);
    }
}

bool real_evaluate(const real_formula *formula, void *parser, table rows, int count,
                   double *results) {
    if (formula->inputs == 0) {
        const double constant = mupEval(parser);
        for (int i = 0; i < count; i++)
            results[i] = constant;
    } else if (count >= SHORTEST_BULK) {
        evaluate_bulk(parser, count, results);
    } else {
        evaluate_singly(formula, parser, rows, count, results);
    }
    return !mupError(parser);
}
