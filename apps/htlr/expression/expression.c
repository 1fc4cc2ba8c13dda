#include "expression.h"

#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "program.h"

/* The points of a batch. A formula with many rows takes fewer, to stay within 4 MB a thread. */
enum { LONGEST_BATCH = 8192, MOST_VALUES = 1 << 19 };

/* Rows and the parsers that are bound to them serve one thread at a time, so each call borrows
 * some. */
typedef struct evaluator {
    struct evaluator *next;
    table rows;
    void *parsers[]; /* for each step; NULL for an operation */
} evaluator;

struct expression {
    program code;
    bool uses[VARIABLES];
    pthread_mutex_t lock;
    evaluator *idle;
};

static unsigned group_of(int variable) {
    return 1U << variable / 3;
}

static htlr_status prepare(const char *text, int dim, unsigned allowed, expression *formula) {
    const program *code = &formula->code;
    unsigned defined = 0;
    for (int v = 0; v < VARIABLES; v++)
        if (allowed & group_of(v) && v % 3 < dim)
            defined |= 1U << v;
    TRY(program_create(text, defined, &formula->code));
    for (const step *s = code->steps; s < code->steps + code->count; s++)
        for (int i = 0; i < s->real.inputs; i++)
            if (s->real.rows[i] < VARIABLES)
                formula->uses[s->real.rows[i]] = true;
    return HTLR_OK;
}

htlr_status expression_create(const char *text, int dim, unsigned allowed, expression **formula) {
    *formula = NULL;
    if (strlen(text) > LONGEST)
        return REFUSE("an expression may have %d characters; use a file or a plugin", LONGEST);
    expression *made = malloc(sizeof *made);
    if (!made)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    *made = (expression){.lock = PTHREAD_MUTEX_INITIALIZER};
    const htlr_status status = prepare(text, dim, allowed, made);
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
        for (int i = 0; i < formula->code.count; i++)
            real_parser_destroy(e->parsers[i]);
        free(e->rows.values);
        free(e);
    }
    program_release(&formula->code);
    free(formula);
}

unsigned expression_uses(const expression *formula) {
    unsigned uses = 0;
    for (int v = 0; v < VARIABLES; v++)
        uses |= formula->uses[v] ? group_of(v) : 0;
    return uses;
}

htlr_scalar expression_scalar(const expression *formula) {
    return formula->code.is_complex ? HTLR_COMPLEX : HTLR_REAL;
}

/* ---- Evaluating ---- */

static evaluator *create_evaluator(const program *code) {
    const int fitting = MOST_VALUES / code->rows;
    const int stride = fitting < LONGEST_BATCH ? fitting : LONGEST_BATCH;
    evaluator *e = calloc(1, sizeof *e + (size_t)code->count * sizeof *e->parsers);
    double *values = calloc((size_t)code->rows * (size_t)stride, sizeof *values);
    if (!e || !values) {
        free(e);
        free(values);
        return NULL;
    }
    e->rows = (table){values, stride};
    for (int i = 0; i < code->count; i++)
        if (!code->steps[i].op)
            e->parsers[i] = real_parser_create(&code->steps[i].real, e->rows);
    return e;
}

static evaluator *borrow(expression *formula) {
    pthread_mutex_lock(&formula->lock);
    evaluator *e = formula->idle;
    if (e)
        formula->idle = e->next;
    else
        e = create_evaluator(&formula->code);
    pthread_mutex_unlock(&formula->lock);
    return e;
}

static void give_back(expression *formula, evaluator *e) {
    pthread_mutex_lock(&formula->lock);
    e->next = formula->idle;
    formula->idle = e;
    pthread_mutex_unlock(&formula->lock);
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

static bool take_step(const step *s, void *parser, table rows, int count) {
    if (!s->op)
        return real_evaluate(&s->real, parser, rows, count, row_of(rows, s->row));
    const double *const a[] = {row_of(rows, s->a.part[0]), row_of(rows, s->a.part[1])};
    const double *const b[] = {row_of(rows, s->b.part[0]), row_of(rows, s->b.part[1])};
    double *const result[] = {row_of(rows, s->row), row_of(rows, s->row + 1)};
    apply_operation(s->op, count, a, b, result);
    return true;
}

int expression_evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    expression *formula = context;
    const program *code = &formula->code;
    evaluator *e = borrow(formula);
    if (!e)
        return 1;
    const int batch = e->rows.stride, parts = code->is_complex ? 2 : 1;
    int failed = 0;
    for (int64_t first = 0; first < count; first += batch) {
        const pairs p = {x, y, count, first, count - first < batch ? (int)(count - first) : batch};
        for (int v = 0; v < VARIABLES; v++)
            if (formula->uses[v])
                fill_variable(v, dim, &p, row_of(e->rows, v));
        for (int i = 0; i < code->count; i++)
            failed |= !take_step(&code->steps[i], e->parsers[i], e->rows, p.count);
        for (int part = 0; part < parts; part++) {
            const double *result = row_of(e->rows, code->result.part[part]);
            for (int i = 0; i < p.count; i++)
                values[(first + i) * parts + part] = result[i];
        }
    }
    give_back(formula, e);
    return failed;
}
