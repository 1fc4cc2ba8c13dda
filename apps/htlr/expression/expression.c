#include "expression.h"

#include <ctype.h>
#include <math.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "htlr/problem.h"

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

/* One number of the value. */
typedef struct entry {
    int twin; /* the first with the same text, which alone has the rest */
    program code;
    bool uses[VARIABLES];
    pthread_mutex_t lock;
    evaluator *idle;
} entry;

enum { MOST_ENTRIES = HTLR_MOST_COMPONENTS * HTLR_MOST_COMPONENTS };

struct expression {
    value_shape shape;
    int count;
    entry entries[MOST_ENTRIES];
};

typedef struct piece {
    const char *start, *end;
} piece;

static unsigned group_of(int variable) {
    return 1U << variable / 3;
}

static htlr_status prepare(const char *text, int dim, unsigned allowed, entry *formula) {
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

static const char *skip_blanks(const char *text) {
    while (isspace((unsigned char)*text))
        text++;
    return text;
}

/* Up to the next comma, semicolon or bracket that is not within parentheses. */
static piece take_piece(const char *text) {
    piece p = {skip_blanks(text), text};
    for (int depth = 0; *p.end && (depth > 0 || !strchr(",;]", *p.end)); p.end++)
        depth += (*p.end == '(') - (*p.end == ')');
    return p;
}

/* `text` follows the opening bracket. */
static htlr_status cut_matrix(const char *text, value_shape *shape, piece *pieces) {
    *shape = (value_shape){0};
    for (int column = 0;; text++) {
        if (column == HTLR_MOST_COMPONENTS || shape->rows == HTLR_MOST_COMPONENTS)
            return REFUSE("a matrix may have %d rows and as many columns", HTLR_MOST_COMPONENTS);
        *pieces = take_piece(text);
        text = pieces++->end;
        column++;
        if (!*text)
            return REFUSE("a ] or a ) is missing");
        if (*text == ',')
            continue;
        if (shape->rows++ && column != shape->columns)
            return REFUSE("row 1 has %d entries, and row %d has %d", shape->columns, shape->rows,
                          column);
        shape->columns = column;
        column = 0;
        if (*text == ']')
            return *skip_blanks(text + 1)
                       ? REFUSE("nothing may follow a matrix; write any factor into each entry")
                       : HTLR_OK;
    }
}

static bool same_text(piece a, piece b) {
    while (a.end > a.start && isspace((unsigned char)a.end[-1]))
        a.end--;
    while (b.end > b.start && isspace((unsigned char)b.end[-1]))
        b.end--;
    return a.end - a.start == b.end - b.start &&
           memcmp(a.start, b.start, (size_t)(a.end - a.start)) == 0;
}

static htlr_status add_entry(const piece *pieces, int index, int dim, unsigned allowed,
                             expression *made) {
    const piece own = pieces[index];
    const size_t length = (size_t)(own.end - own.start);
    entry *added = &made->entries[index];
    char text[LONGEST + 1] = "";
    if (length > LONGEST)
        return REFUSE("an expression may have %d characters; use a file or a plugin", LONGEST);
    *added = (entry){.lock = PTHREAD_MUTEX_INITIALIZER};
    while (added->twin < index && !same_text(pieces[added->twin], own))
        added->twin++;
    made->count++;
    if (added->twin < index)
        return HTLR_OK;
    const htlr_status status = prepare(memcpy(text, own.start, length), dim, allowed, added);
    return status == HTLR_OK
               ? HTLR_OK
               : FAIL(status, "cannot read the expression '%.200s': %s", text, cause());
}

static htlr_status add_entries(const char *text, int dim, unsigned allowed, expression *made) {
    piece pieces[MOST_ENTRIES] = {{text, text + strlen(text)}};
    const char *first = skip_blanks(text);
    made->shape = (value_shape){1, 1};
    if (*first && strchr(first + 1, '['))
        return REFUSE("cannot read the matrix '%.200s': one pair of brackets encloses it all, as "
                      "in [a, b; c, d]; write any factor into each entry",
                      text);
    if (*first == '[' && cut_matrix(first + 1, &made->shape, pieces) != HTLR_OK)
        return REFUSE("cannot read the matrix '%.200s': %s", text, cause());
    for (int i = 0; i < MOST_ENTRIES && pieces[i].start; i++)
        TRY(add_entry(pieces, i, dim, allowed, made));
    return HTLR_OK;
}

htlr_status expression_create(const char *text, int dim, unsigned allowed, expression **formula) {
    expression *made = calloc(1, sizeof *made);
    const htlr_status status =
        made ? add_entries(text, dim, allowed, made) : FAIL(HTLR_ERROR_MEMORY, "out of memory");
    if (status != HTLR_OK)
        expression_destroy(made);
    *formula = status == HTLR_OK ? made : NULL;
    return status;
}

static void release_entry(entry *formula) {
    while (formula->idle) {
        evaluator *e = formula->idle;
        formula->idle = e->next;
        for (int i = 0; i < formula->code.count; i++)
            real_parser_destroy(e->parsers[i]);
        free(e->rows.values);
        free(e);
    }
    program_release(&formula->code);
}

void expression_destroy(expression *formula) {
    for (int i = 0; formula && i < formula->count; i++)
        release_entry(&formula->entries[i]);
    free(formula);
}

unsigned expression_uses(const expression *formula) {
    unsigned uses = 0;
    for (int i = 0; i < formula->count; i++)
        for (int v = 0; v < VARIABLES; v++)
            uses |= formula->entries[i].uses[v] ? group_of(v) : 0;
    return uses;
}

htlr_scalar expression_scalar(const expression *formula) {
    for (int i = 0; i < formula->count; i++)
        if (formula->entries[i].code.is_complex)
            return HTLR_COMPLEX;
    return HTLR_REAL;
}

value_shape expression_shape(const expression *formula) {
    return formula->shape;
}

bool expression_is_symmetric(const expression *formula) {
    const int side = formula->shape.rows;
    bool symmetric = side == formula->shape.columns;
    for (int i = 0; symmetric && i < formula->count; i++)
        symmetric = formula->entries[i].twin == formula->entries[i % side * side + i / side].twin;
    return symmetric;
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

static evaluator *borrow(entry *formula) {
    pthread_mutex_lock(&formula->lock);
    evaluator *e = formula->idle;
    if (e)
        formula->idle = e->next;
    else
        e = create_evaluator(&formula->code);
    pthread_mutex_unlock(&formula->lock);
    return e;
}

static void give_back(entry *formula, evaluator *e) {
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

/* Its values are `stride` doubles apart. */
static int evaluate_entry(entry *formula, int dim, int64_t count, const double *x, const double *y,
                          int parts, int64_t stride, double *values) {
    const program *code = &formula->code;
    evaluator *e = borrow(formula);
    if (!e)
        return 1;
    const int batch = e->rows.stride;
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
                values[(first + i) * stride + part] = result[i];
        }
    }
    give_back(formula, e);
    return failed;
}

int expression_evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    expression *formula = context;
    const int parts = expression_scalar(formula) == HTLR_COMPLEX ? 2 : 1;
    const int64_t stride = (int64_t)formula->count * parts;
    int failed = 0;
    for (int k = 0; k < formula->count; k++) {
        const int twin = formula->entries[k].twin;
        if (twin == k)
            failed |= evaluate_entry(&formula->entries[k], dim, count, x, y, parts, stride,
                                     values + k * parts);
        for (int part = 0; twin < k && part < parts; part++)
            for (int64_t i = part; i < count * stride; i += stride)
                values[i + k * parts] = values[i + twin * parts];
    }
    return failed;
}
