#include "expression.h"

#include <ctype.h>
#include <math.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <muParserDLL.h>

/* muParser compiles the text anew for each bulk call, which only a long batch repays. */
enum { BATCH = 8192, SHORTEST_BULK = 2048 };

/* muParser copies its messages, which quote the text, to a buffer of 2048 bytes. What is rewritten
 * has no mistake to quote. */
enum { LONGEST = 1500, LONGEST_REWRITTEN = 5000 };

enum { X = 0, Y = 3, DIFFERENCE = 6, DISTANCE = 9, VARIABLES = 10 };

static const char *const names[VARIABLES] = {"x1", "x2", "x3", "y1", "y2",
                                             "y3", "d1", "d2", "d3", "r"};

/* A parser is bound to its variables and serves one thread at a time, so each call borrows one. */
typedef struct evaluator {
    struct evaluator *next;
    muParserHandle_t parser[2];
    double variable[VARIABLES][BATCH], result[BATCH];
} evaluator;

struct expression {
    int dim, parts;
    unsigned allowed;
    char part[2][LONGEST_REWRITTEN]; /* the real and the imaginary */
    int used_count, used[VARIABLES];
    pthread_mutex_t lock;
    evaluator *idle;
};

static unsigned group_of(int variable) {
    return 1U << variable / 3;
}

static bool is_defined(const expression *formula, int variable) {
    return formula->allowed & group_of(variable) && variable % 3 < formula->dim;
}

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

static double both(double a, double b) {
    return a != 0 && b != 0;
}

static double either(double a, double b) {
    return a != 0 || b != 0;
}

/* Of muParser's own, log2 and the inverse hyperbolic functions lose digits, _pi has only 13, rint
 * rounds halves up, abs keeps the sign of 0, min, max and sign hide a NaN, and the base of log
 * depends on the version. The variables lie `stride` apart. */
static muParserHandle_t create_parser(const expression *formula, const char *text,
                                      double *variables, int stride) {
    static const struct {
        const char *name;
        muFun1_t function;
    } functions[] = {{"erf", erf},     {"erfc", erfc},   {"gamma", tgamma}, {"expm1", expm1},
                     {"log1p", log1p}, {"floor", floor}, {"ceil", ceil},    {"asinh", asinh},
                     {"acosh", acosh}, {"atanh", atanh}, {"log", log},      {"log2", log2},
                     {"rint", rint},   {"abs", fabs},    {"sign", sign},    {"besselj0", j0},
                     {"besselj1", j1}, {"bessely0", y0}, {"bessely1", y1}};
    muParserHandle_t parser = mupCreate(muBASETYPE_FLOAT);
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        mupDefineFun1(parser, functions[i].name, functions[i].function, 1);
    mupDefineFun2(parser, "pow", pow, 1);
    mupDefineMultFun(parser, "min", least, 1);
    mupDefineMultFun(parser, "max", greatest, 1);
    mupDefineConst(parser, "pi", M_PI);
    mupDefineConst(parser, "_pi", M_PI);
    for (int v = 0; v < VARIABLES; v++)
        if (is_defined(formula, v))
            mupDefineVar(parser, names[v], variables + v * stride);
    mupSetExpr(parser, text);
    return parser;
}

/* What only a rewritten text may use. */
static void define_rewritten(muParserHandle_t parser) {
    enum { PRECEDENCE_OF_OR = 1, PRECEDENCE_OF_AND = 2 };
    mupDefineFun1(parser, "_", same, 1);
    mupDefineOprt(parser, "|", either, PRECEDENCE_OF_OR, muOPRT_ASCT_LEFT, 1);
    mupDefineOprt(parser, "&", both, PRECEDENCE_OF_AND, muOPRT_ASCT_LEFT, 1);
}

static evaluator *borrow(expression *formula) {
    pthread_mutex_lock(&formula->lock);
    evaluator *e = formula->idle;
    if (e) {
        formula->idle = e->next;
    } else {
        e = calloc(1, sizeof *e);
        for (int part = 0; e && part < formula->parts; part++) {
            e->parser[part] =
                create_parser(formula, formula->part[part], (double *)e->variable, BATCH);
            define_rewritten(e->parser[part]);
        }
    }
    pthread_mutex_unlock(&formula->lock);
    return e;
}

static void give_back(expression *formula, evaluator *e) {
    pthread_mutex_lock(&formula->lock);
    e->next = formula->idle;
    formula->idle = e;
    pthread_mutex_unlock(&formula->lock);
}

/* ---- Reading the text ---- */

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

/* Blanks out "complex(RE, IM)" in the two copies of the text, but for RE and for IM, so that
 * positions in muParser's messages are still the user's. */
static htlr_status split_parts(expression *formula) {
    static const char opening[] = "complex(";
    char *text = formula->part[0], *start = text + strspn(text, " ");
    formula->parts = 1;
    if (!strstr(text, opening))
        return HTLR_OK;
    char *comma = NULL, *end = NULL;
    if (strncmp(start, opening, strlen(opening)) == 0)
        comma = find_outside(start + strlen(opening), ",)");
    if (comma && *comma == ',')
        end = find_outside(comma + 1, ")");
    if (!end || *end != ')' || end[1 + strspn(end + 1, " ")])
        return REFUSE("complex(RE, IM) must stand around the whole");
    formula->parts = 2;
    memset(formula->part[1], ' ', (size_t)(comma + 1 - text));
    formula->part[1][end - text] = '\0';
    memset(start, ' ', strlen(opening));
    *comma = '\0';
    return HTLR_OK;
}

/* muParser would assign to a variable, or keep the last of several values, without a word. */
static htlr_status refuse_surprises(char *text) {
    if (*find_outside(text, ","))
        return REFUSE("a comma stands outside any function; decimals take a point, and a complex "
                      "value is complex(RE, IM)");
    for (const char *c = strchr(text, '='); c; c = strchr(c + 1, '='))
        if (c[1] != '=' && (c == text || !strchr("=<>!", c[-1])))
            return REFUSE("it has a single '='; a comparison takes '=='");
    return strstr(text, "**") ? REFUSE("a power is written with ^, not **") : HTLR_OK;
}

static htlr_status explain(const expression *formula, muParserHandle_t parser) {
    const char *token = mupGetErrorToken(parser);
    if (strcmp(token, "i") == 0 || strcmp(token, "j") == 0)
        return REFUSE("there is no imaginary unit; write complex(RE, IM) around the whole");
    const char *words = mupGetErrorMsg(parser);
    set_cause("%.*s (its variables:", (int)strlen(words) - (*words && strchr(words, 0)[-1] == '.'),
              words);
    for (int v = 0; v < VARIABLES; v++)
        if (is_defined(formula, v))
            set_cause("%s %s", cause(), names[v]);
    return REFUSE("%s)", cause());
}

static htlr_status check_syntax(const expression *formula, const char *text) {
    double variables[VARIABLES] = {0};
    muParserHandle_t parser = create_parser(formula, text, variables, 1);
    (void)mupEval(parser);
    const htlr_status status = mupError(parser) ? explain(formula, parser) : HTLR_OK;
    mupRelease(parser);
    return status;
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
    bool *used;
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

/* A name, or a number up to its point or its exponent's sign. */
static void rewrite_word(rewriter *w) {
    size_t length = 0;
    while (isalnum((unsigned char)w->at[length]))
        length++;
    bool hidden = false;
    for (int v = 0; v < VARIABLES; v++)
        if (strlen(names[v]) == length && strncmp(w->at, names[v], length) == 0)
            hidden = w->used[v] = true;
    /* The optimiser may see a small power: it multiplies, which is far faster, and stops there. */
    const char *next = w->at + length;
    hidden &= !(next[0] == '^' && next[1] >= '2' && next[1] <= '4');
    put(w, "_(", hidden ? 2 : 0);
    pass(w, length);
    put(w, ")", hidden ? 1 : 0);
}

/* Up to the parenthesis that closes this group, or the end. */
static htlr_status rewrite_group(rewriter *w) {
    char comparison = 0; /* the first character of the one before the present operand */
    size_t operand = 0;  /* where that operand starts in the output */
    while (*w->at && *w->at != ')') {
        const char c = *w->at;
        if (isalnum((unsigned char)c)) {
            rewrite_word(w);
        } else if (c == '(') {
            pass(w, 1);
            TRY(rewrite_group(w));
            pass(w, *w->at == ')');
        } else if (strchr("<>=!", c)) {
            if (comparison && (c != comparison || !strchr("<>", c)))
                return REFUSE("a chain of comparisons must run one way, as in a < b <= c; join "
                              "others with &&, or use parentheses");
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

static htlr_status rewrite(char *text, bool used[VARIABLES]) {
    char out[LONGEST_REWRITTEN] = "";
    rewriter w = {.at = text, .out = out, .used = used};
    TRY(rewrite_group(&w));
    if (w.length == LONGEST_REWRITTEN)
        return REFUSE("its chains of comparisons are too long; use a file or a plugin");
    memcpy(text, out, sizeof out);
    return HTLR_OK;
}

static htlr_status prepare(expression *formula, const char *text) {
    bool used[VARIABLES] = {false};
    memcpy(formula->part[0], text, strlen(text) + 1);
    tidy_blanks(formula->part[0]);
    memcpy(formula->part[1], formula->part[0], strlen(text) + 1);
    TRY(split_parts(formula));
    for (int part = 0; part < formula->parts; part++) {
        TRY(refuse_surprises(formula->part[part]));
        TRY(check_syntax(formula, formula->part[part]));
        TRY(rewrite(formula->part[part], used));
    }
    for (int v = 0; v < VARIABLES; v++)
        if (used[v])
            formula->used[formula->used_count++] = v;
    return HTLR_OK;
}

htlr_status expression_create(const char *text, int dim, unsigned allowed, expression **formula) {
    *formula = NULL;
    if (strlen(text) > LONGEST)
        return REFUSE("an expression may have %d characters; use a file or a plugin", LONGEST);
    expression *made = malloc(sizeof *made);
    if (!made)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    *made = (expression){.dim = dim, .allowed = allowed, .lock = PTHREAD_MUTEX_INITIALIZER};
    const htlr_status status = prepare(made, text);
    if (status == HTLR_OK) {
        *formula = made;
        return HTLR_OK;
    }
    expression_destroy(made);
    return FAIL(status, "cannot read the expression '%.200s': %s", text, cause());
}

void expression_destroy(expression *formula) {
    if (!formula)
        return;
    while (formula->idle) {
        evaluator *e = formula->idle;
        formula->idle = e->next;
        for (int part = 0; part < formula->parts; part++)
            mupRelease(e->parser[part]);
        free(e);
    }
    free(formula);
}

unsigned expression_uses(const expression *formula) {
    unsigned uses = 0;
    for (int i = 0; i < formula->used_count; i++)
        uses |= group_of(formula->used[i]);
    return uses;
}

htlr_scalar expression_scalar(const expression *formula) {
    return formula->parts == 2 ? HTLR_COMPLEX : HTLR_REAL;
}

/* ---- Evaluating ---- */

/* Pairs of points. Coordinate k of the i-th target is x[k * stride + first + i]. */
typedef struct pairs {
    const double *x, *y;
    int64_t stride, first;
    int count;
} pairs;

static void fill_variable(int variable, int dim, const pairs *p, double *values) {
    const int64_t start = variable % 3 * p->stride + p->first;
    if (variable < DIFFERENCE) {
        memcpy(values, (variable < Y ? p->x : p->y) + start, (size_t)p->count * sizeof *values);
        return;
    }
    for (int i = 0; i < p->count; i++)
        values[i] = p->x[start + i] - p->y[start + i];
    for (int i = 0; variable == DISTANCE && i < p->count; i++) {
        double square = values[i] * values[i];
        for (int k = 1; k < dim; k++) {
            const double d = p->x[start + k * p->stride + i] - p->y[start + k * p->stride + i];
            square += d * d;
        }
        values[i] = sqrt(square);
    }
}

/* muParser would spread a bulk call over a team of its own. */
static void evaluate_bulk(evaluator *e, int part, int count) {
    const int threads = omp_get_max_threads();
    omp_set_num_threads(1);
    mupEvalBulk(e->parser[part], e->result, count);
    omp_set_num_threads(threads);
}

/* A single evaluation reads the first entry of each variable. That is saved for the last. */
static void evaluate_singly(const expression *formula, evaluator *e, int part, int count) {
    double first[VARIABLES];
    for (int v = 0; v < VARIABLES; v++)
        first[v] = e->variable[v][0];
    for (int i = count - 1; i >= 0; i--) {
        for (int u = 0; u < formula->used_count; u++) {
            const int v = formula->used[u];
            e->variable[v][0] = i ? e->variable[v][i] : first[v];
        }
        e->result[i] = mupEval(e->parser[part]);
    }
}

int expression_evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    expression *formula = context;
    evaluator *e = borrow(formula);
    if (!e)
        return 1;
    int failed = 0;
    for (int64_t first = 0; first < count; first += BATCH) {
        const pairs p = {x, y, count, first, count - first < BATCH ? (int)(count - first) : BATCH};
        for (int u = 0; u < formula->used_count; u++)
            fill_variable(formula->used[u], dim, &p, e->variable[formula->used[u]]);
        for (int part = 0; part < formula->parts; part++) {
            if (p.count >= SHORTEST_BULK)
                evaluate_bulk(e, part, p.count);
            else
                evaluate_singly(formula, e, part, p.count);
            failed |= mupError(e->parser[part]);
            for (int i = 0; i < p.count; i++)
                values[(first + i) * formula->parts + part] = e->result[i];
        }
    }
    give_back(formula, e);
    return failed;
}
