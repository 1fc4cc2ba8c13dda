#include "expression.h"

#include <math.h>
#include <omp.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <muParserDLL.h>

/* muParser compiles the text anew for each bulk call, which only a long batch repays. */
enum { BATCH = 8192, SHORTEST_BULK = 2048 };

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
    char *part[2]; /* the real and the imaginary */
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

static void define_functions(muParserHandle_t parser) {
    /* muParser's own inverse hyperbolic functions lose digits near 0, and its _pi has only 13. */
    static const struct {
        const char *name;
        muFun1_t function;
    } functions[] = {{"erf", erf},     {"erfc", erfc},   {"gamma", tgamma}, {"expm1", expm1},
                     {"log1p", log1p}, {"floor", floor}, {"ceil", ceil},    {"asinh", asinh},
                     {"atanh", atanh}, {"besselj0", j0}, {"besselj1", j1},  {"bessely0", y0},
                     {"bessely1", y1}};
    for (size_t i = 0; i < sizeof functions / sizeof *functions; i++)
        mupDefineFun1(parser, functions[i].name, functions[i].function, 1);
    mupDefineFun2(parser, "pow", pow, 1);
    mupDefineConst(parser, "pi", M_PI);
    mupDefineConst(parser, "_pi", M_PI);
}

static evaluator *borrow(expression *formula) {
    pthread_mutex_lock(&formula->lock);
    evaluator *e = formula->idle;
    if (e) {
        formula->idle = e->next;
    } else {
        e = calloc(1, sizeof *e);
        for (int part = 0; e && part < formula->parts; part++) {
            e->parser[part] = mupCreate(muBASETYPE_FLOAT);
            define_functions(e->parser[part]);
            for (int v = 0; v < VARIABLES; v++)
                if (is_defined(formula, v))
                    mupDefineVar(e->parser[part], names[v], e->variable[v]);
            mupSetExpr(e->parser[part], formula->part[part]);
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

static htlr_status compile(expression *formula, const evaluator *e) {
    bool used[VARIABLES] = {false};
    for (int part = 0; part < formula->parts; part++) {
        muParserHandle_t parser = e->parser[part];
        (void)mupEval(parser);
        if (mupError(parser))
            return explain(formula, parser);
        for (int i = mupGetExprVarNum(parser); i-- > 0;) {
            const char *name = "";
            double *address = NULL;
            mupGetExprVar(parser, (unsigned)i, &name, &address);
            for (int v = 0; v < VARIABLES; v++)
                used[v] |= address == e->variable[v];
        }
    }
    for (int v = 0; v < VARIABLES; v++)
        if (used[v])
            formula->used[formula->used_count++] = v;
    return HTLR_OK;
}

static htlr_status prepare(expression *formula) {
    TRY(split_parts(formula));
    for (int part = 0; part < formula->parts; part++)
        TRY(refuse_surprises(formula->part[part]));
    evaluator *e = borrow(formula);
    if (!e)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    const htlr_status status = compile(formula, e);
    give_back(formula, e);
    return status;
}

htlr_status expression_create(const char *text, int dim, unsigned allowed, expression **formula) {
    /* muParser copies its messages, which quote the text, to a buffer of 2048 bytes. */
    enum { LONGEST = 1500 };
    *formula = NULL;
    if (strlen(text) > LONGEST)
        return REFUSE("an expression may have %d characters; use a file or a plugin", LONGEST);
    expression *made = malloc(sizeof *made);
    if (!made)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    *made = (expression){.dim = dim,
                         .allowed = allowed,
                         .part = {strdup(text), strdup(text)},
                         .lock = PTHREAD_MUTEX_INITIALIZER};
    const htlr_status status =
        made->part[0] && made->part[1] ? prepare(made) : FAIL(HTLR_ERROR_MEMORY, "out of memory");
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
    free(formula->part[0]);
    free(formula->part[1]);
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
