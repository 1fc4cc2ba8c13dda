/* A recursive descent through a text that muParser has accepted, with muParser's precedences. */
#include "program.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct reader {
    char *at; /* in a copy of the text, which is changed behind it */
    program *made;
} reader;

/* A part of the text. While it is real it stays text, and becomes a step only where something
 * complex needs its value. A real result of complex values is written over it, as a row's name. */
typedef struct term {
    char *start, *end;
    bool is_complex;
    value rows; /* if it is complex */
} term;

typedef htlr_status (*read_fn)(reader *r, term *t);

/* ---- Steps ---- */

static htlr_status add_step(program *made, int rows, step **added) {
    if (made->rows + rows > MOST_ROWS)
        return REFUSE("it has too many complex operations; use a file or a plugin");
    step *steps = realloc(made->steps, (size_t)(made->count + 1) * sizeof *steps);
    if (!steps)
        return FAIL(HTLR_ERROR_MEMORY, "out of memory");
    made->steps = steps;
    *added = &steps[made->count++];
    **added = (step){.row = made->rows};
    made->rows += rows;
    return HTLR_OK;
}

static htlr_status add_real(program *made, const char *text, size_t length, int *row) {
    step *added = NULL;
    TRY(add_step(made, 1, &added));
    *row = added->row;
    return real_formula_create(text, length, &added->real);
}

static htlr_status value_of(program *made, const term *t, value *rows) {
    *rows = t->is_complex ? t->rows : (value){{ZEROS, ZEROS}};
    return t->is_complex ? HTLR_OK
                         : add_real(made, t->start, (size_t)(t->end - t->start), &rows->part[0]);
}

static htlr_status refuse_complex(const char *name, size_t length) {
    return REFUSE("'%.*s' takes only real values, and is given a complex one; use real(z), imag(z) "
                  "or abs(z)",
                  (int)length, name);
}

/* Gives `t`, which spans its arguments, the result of an operation. `b` may be NULL. */
static htlr_status operate(program *made, const char *name, size_t length, const term *a,
                           const term *b, term *t) {
    const operation *op = find_operation(name, length, b ? 2 : 1);
    value first, second = {{ZEROS, ZEROS}};
    step *added = NULL;
    if (!op)
        return refuse_complex(name, length);
    TRY(value_of(made, a, &first));
    if (b)
        TRY(value_of(made, b, &second));
    TRY(add_step(made, 2, &added));
    *added = (step){.op = op, .a = first, .b = second, .row = added->row};
    t->is_complex = !op->gives_real;
    t->rows = (value){{added->row, added->row + 1}};
    if (op->gives_real) {
        /* The shortest such text is i==i, which has room for the name. */
        memset(t->start, ' ', (size_t)(t->end - t->start));
        write_row_name(added->row, t->start);
    }
    return HTLR_OK;
}

/* left = left SIGN right */
static htlr_status join(program *made, const char *sign, term *left, const term *right) {
    const term first = *left;
    left->end = right->end;
    if (!first.is_complex && !right->is_complex)
        return HTLR_OK;
    return operate(made, sign, strlen(sign), &first, right, left);
}

/* ---- Reading ---- */

static bool take(reader *r, const char *sign) {
    r->at += strspn(r->at, " ");
    if (strncmp(r->at, sign, strlen(sign)) != 0)
        return false;
    r->at += strlen(sign);
    return true;
}

/* The first of `signs`, which end with NULL, that comes next; or NULL. */
static const char *take_any(reader *r, const char *const *signs) {
    while (*signs && !take(r, *signs))
        signs++;
    return *signs;
}

static htlr_status refuse_rest(const reader *r) {
    return REFUSE("unexpected '%.20s'", r->at);
}

static htlr_status expect(reader *r, const char *sign) {
    return take(r, sign) ? HTLR_OK : refuse_rest(r);
}

static htlr_status read_choice(reader *r, term *t);

static bool is_name(const char *token, size_t length, const char *name) {
    return strlen(name) == length && strncmp(token, name, length) == 0;
}

static htlr_status read_parts(reader *r, term *t) {
    for (int part = 0; part < 2; part++) {
        term argument;
        value rows;
        TRY(read_choice(r, &argument));
        TRY(expect(r, part ? ")" : ","));
        if (argument.is_complex)
            return refuse_complex("complex", strlen("complex"));
        TRY(value_of(r->made, &argument, &rows));
        t->rows.part[part] = rows.part[0];
    }
    t->end = r->at;
    t->is_complex = true;
    return HTLR_OK;
}

/* Of sum and avg, which take any number of terms. */
static htlr_status add_up(program *made, bool mean, int count, term *terms, term *t) {
    for (int i = 1; i < count; i++)
        TRY(operate(made, "+", 1, terms, &terms[i], terms));
    t->is_complex = true;
    t->rows = terms->rows;
    if (!mean)
        return HTLR_OK;
    char number[16];
    const term divisor = {.start = number,
                          .end = number + snprintf(number, sizeof number, "%d", count)};
    return operate(made, "/", 1, terms, &divisor, t);
}

/* `arguments` has room for all that the rest of the text can hold. */
static htlr_status read_call(reader *r, size_t length, term *arguments, term *t) {
    const char *name = t->start;
    bool any_complex = false;
    int count = 0;
    do {
        TRY(read_choice(r, &arguments[count]));
        any_complex |= arguments[count++].is_complex;
    } while (take(r, ","));
    TRY(expect(r, ")"));
    t->end = r->at;
    if (!any_complex)
        return HTLR_OK;
    if (is_name(name, length, "sum") || is_name(name, length, "avg"))
        return add_up(r->made, *name == 'a', count, arguments, t);
    return operate(r->made, name, length, arguments, count > 1 ? &arguments[1] : NULL, t);
}

static htlr_status read_operand(reader *r, term *t) {
    r->at += strspn(r->at, " ");
    char *start = r->at;
    const size_t length = token_length(start);
    r->at += length;
    *t = (term){.start = start, .end = r->at};
    if (is_imaginary(start, length)) {
        t->is_complex = true;
        t->rows.part[0] = ZEROS;
        return add_real(r->made, length > 1 ? start : "1", length > 1 ? length - 1 : 1,
                        &t->rows.part[1]);
    }
    if (!take(r, "("))
        return length ? HTLR_OK : refuse_rest(r);
    if (length == 0) {
        TRY(read_choice(r, t));
        TRY(expect(r, ")"));
        t->start = start;
        t->end = r->at;
        return HTLR_OK;
    }
    if (is_name(start, length, "complex"))
        return read_parts(r, t);
    term *arguments = calloc(strlen(r->at) / 2 + 1, sizeof *arguments);
    const htlr_status status =
        arguments ? read_call(r, length, arguments, t) : FAIL(HTLR_ERROR_MEMORY, "out of memory");
    free(arguments);
    return status;
}

/* A power binds tighter than the sign before it, and its exponent may have a sign. */
static htlr_status read_signed_power(reader *r, term *t) {
    const char *sign = take_any(r, (const char *const[]){"+", "-", NULL});
    term other;
    if (sign) {
        char *start = r->at - 1;
        TRY(read_signed_power(r, &other));
        *t = other;
        t->start = start;
        return other.is_complex && *sign == '-' ? operate(r->made, "-", 1, &other, NULL, t)
                                                : HTLR_OK;
    }
    TRY(read_operand(r, t));
    if (!take(r, "^"))
        return HTLR_OK;
    TRY(read_signed_power(r, &other));
    return join(r->made, "^", t, &other);
}

/* Terms between any of `signs`, from the left. */
static htlr_status read_run(reader *r, const char *const *signs, read_fn read, term *t) {
    TRY(read(r, t));
    for (const char *sign = take_any(r, signs); sign; sign = take_any(r, signs)) {
        term next;
        TRY(read(r, &next));
        TRY(join(r->made, sign, t, &next));
    }
    return HTLR_OK;
}

static htlr_status read_product(reader *r, term *t) {
    return read_run(r, (const char *const[]){"*", "/", NULL}, read_signed_power, t);
}

static htlr_status read_sum(reader *r, term *t) {
    return read_run(r, (const char *const[]){"+", "-", NULL}, read_product, t);
}

/* A real chain is left as it is. One with a complex value must not be taken from the left. */
static htlr_status read_comparison(reader *r, term *t) {
    static const char *const signs[] = {"<=", ">=", "==", "!=", "<", ">", NULL};
    TRY(read_sum(r, t));
    bool any_complex = t->is_complex;
    int links = 0;
    for (const char *sign = take_any(r, signs); sign; sign = take_any(r, signs)) {
        term next;
        TRY(read_sum(r, &next));
        TRY(join(r->made, sign, t, &next));
        any_complex |= next.is_complex;
        if (++links > 1 && any_complex)
            return refuse_chain();
    }
    return HTLR_OK;
}

/* Both take only real values, so their order is left to muParser. */
static htlr_status read_logic(reader *r, term *t) {
    return read_run(r, (const char *const[]){"&&", "||", NULL}, read_comparison, t);
}

/* A choice between complex values is one between their real parts and one between the others. */
static htlr_status read_choice(reader *r, term *t) {
    term sides[2];
    value rows[3];
    TRY(read_logic(r, t));
    if (!take(r, "?"))
        return HTLR_OK;
    if (t->is_complex)
        return refuse_complex("?", 1);
    TRY(read_choice(r, &sides[0]));
    TRY(expect(r, ":"));
    TRY(read_choice(r, &sides[1]));
    const term test = *t;
    t->end = sides[1].end;
    t->is_complex = sides[0].is_complex || sides[1].is_complex;
    for (int i = 0; i < 3 && t->is_complex; i++)
        TRY(value_of(r->made, i ? &sides[i - 1] : &test, &rows[i]));
    for (int part = 0; part < 2 && t->is_complex; part++) {
        char text[] = "T000?T000:T000";
        for (int i = 0; i < 3; i++)
            write_row_name(rows[i].part[i ? part : 0], text + i * (ROW_NAME + 1));
        TRY(add_real(r->made, text, strlen(text), &t->rows.part[part]));
    }
    return HTLR_OK;
}

static bool has_complex_token(const char *text) {
    while (*text) {
        const size_t length = token_length(text);
        if (is_imaginary(text, length) || is_name(text, length, "complex"))
            return true;
        text += length ? length : 1;
    }
    return false;
}

htlr_status program_create(const char *text, unsigned defined, program *made) {
    char copy[LONGEST + 1];
    reader r = {memcpy(copy, text, strlen(text) + 1), made};
    term whole = {.start = copy, .end = copy + strlen(copy)};
    *made = (program){.rows = ZEROS + 1};
    TRY(check_formula(copy, defined));
    if (has_complex_token(copy)) {
        TRY(read_choice(&r, &whole));
        if (r.at[strspn(r.at, " ")])
            return refuse_rest(&r);
    }
    made->is_complex = whole.is_complex;
    return value_of(made, &whole, &made->result);
}

void program_release(program *made) {
    for (int i = 0; i < made->count; i++)
        real_formula_release(&made->steps[i].real);
    free(made->steps);
}
