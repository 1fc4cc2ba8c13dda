#include "input/source.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { CHUNK = 8192 }; /* numbers at a time */

bool has_extension(const char *path, const char *extension) {
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, extension) == 0;
}

/* 2.5, 3i or 1-2j. */
static bool read_number(const char *text, source *from) {
    char *end = NULL;
    double real = strtod(text, &end), imaginary = 0;
    if (end == text)
        return false;
    const bool is_complex = *end != '\0';
    if (*end == '+' || *end == '-') {
        imaginary = strtod(end, &end);
    } else if (is_complex) {
        imaginary = real;
        real = 0;
    }
    if (is_complex && strcmp(end, "i") != 0 && strcmp(end, "j") != 0)
        return false;
    from->number[0] = real;
    from->number[1] = imaginary;
    from->scalar = is_complex ? HTLR_COMPLEX : HTLR_REAL;
    return true;
}

static htlr_status open_random(const char *seed, source *from) {
    from->kind = SOURCE_RANDOM;
    if (!*seed)
        return HTLR_OK;
    char *end = NULL;
    errno = 0;
    from->seed = strtoull(seed + 1, &end, 10);
    if (!isdigit((unsigned char)seed[1]) || *end || errno)
        return REFUSE("the seed in '%s' must be a whole number from 0 to 2^64 - 1", from->text);
    return HTLR_OK;
}

/* Where there is a choice of shapes, that which makes the file one vector is meant. */
static htlr_status open_file(const vector_space *space, const shape_list *allowed, source *from) {
    htlr_status status = HTLR_ERROR_INPUT;
    from->kind = SOURCE_FILE;
    for (int i = 0;
         i < allowed->count && (status != HTLR_OK || htlr_input_vectors(from->input) > 1); i++) {
        htlr_input_close(from->input);
        from->shape = allowed->shapes[i];
        status =
            library(htlr_input_open_field(MPI_COMM_WORLD, from->text, space->axes, space->shape,
                                          from->shape.rows, from->shape.columns, &from->input));
    }
    TRY(status);
    from->scalar = htlr_input_scalar(from->input);
    from->vectors = htlr_input_vectors(from->input);
    from->array = htlr_input_array(from->input);
    return HTLR_OK;
}

/* No expression ends in a point and a letter, or starts as a path does. */
static bool looks_like_path(const char *text) {
    const char *dot = strrchr(text, '.');
    if (*text == '/' || strncmp(text, "./", 2) == 0 || strncmp(text, "../", 3) == 0)
        return true;
    if (!dot || !isalpha((unsigned char)dot[1]))
        return false;
    while (isalnum((unsigned char)*++dot))
        continue;
    return !*dot;
}

static htlr_status classify(const vector_space *space, const shape_list *allowed, source *from) {
    const char *text = from->text;
    if (strcmp(text, "random") == 0 || strncmp(text, "random:", strlen("random:")) == 0)
        return open_random(text + strlen("random"), from);
    if (read_number(text, from)) {
        from->kind = SOURCE_NUMBER;
        from->shape = (value_shape){1, 1};
        const bool finite = isfinite(from->number[0]) && isfinite(from->number[1]);
        return finite ? HTLR_OK : REFUSE("'%s' is not a finite number", text);
    }
    const htlr_status status = agree(expression_create(text, space->dim, USES_X, &from->formula));
    /* A file may well be called i, or i-1. */
    const bool named_like_file = status == HTLR_OK &&
                                 expression_scalar(from->formula) == HTLR_COMPLEX &&
                                 largest(access(text, F_OK) == 0) > 0;
    if (named_like_file)
        return open_file(space, allowed, from);
    if (status == HTLR_OK) {
        from->kind = SOURCE_EXPRESSION;
        from->shape = expression_shape(from->formula);
        from->scalar = expression_scalar(from->formula);
        return HTLR_OK;
    }
    if (looks_like_path(text) || largest(access(text, F_OK) == 0) > 0)
        return open_file(space, allowed, from);
    return FAIL(status, "%s; nor is there a file of that name", cause());
}

static htlr_status check_shape(const shape_list *allowed, const source *from) {
    const value_shape own = from->shape;
    char wanted[64] = "";
    for (int i = 0, used = 0; i < allowed->count; i++) {
        const value_shape other = allowed->shapes[i];
        const bool lines =
            (own.rows == 1 || own.columns == 1) && (other.rows == 1 || other.columns == 1);
        if (source_components(from) == other.rows * other.columns &&
            (lines || own.rows == other.rows))
            return HTLR_OK;
        used += snprintf(wanted + used, sizeof wanted - (size_t)used, "%s%d x %d",
                         !i                       ? ""
                         : i + 1 < allowed->count ? ", "
                                                  : " or ",
                         other.rows, other.columns);
    }
    return REFUSE("'%.200s' is %d x %d, but with this kernel it must be %s; [a, b, c] is a field "
                  "of three components, and [a, b; c, d] a matrix",
                  from->text, own.rows, own.columns, wanted);
}

htlr_status source_open(const char *option, const char *text, const vector_space *space,
                        const shape_list *allowed, source *from) {
    *from = (source){
        .option = option, .text = text, .space = space, .shape = allowed->shapes[0], .vectors = 1};
    TRY(blame(option, classify(space, allowed, from)));
    /* Zero is zero in any shape. */
    if (from->kind == SOURCE_NUMBER && from->number[0] == 0 && from->number[1] == 0)
        from->shape = allowed->shapes[0];
    return blame(option, check_shape(allowed, from));
}

htlr_status read_constant(const char *text, double value[2]) {
    source from = {0};
    htlr_status status = HTLR_OK;
    if (!read_number(text, &from))
        status = expression_create(text, 1, 0, &from.formula);
    if (from.formula &&
        expression_shape(from.formula).rows * expression_shape(from.formula).columns > 1)
        status = REFUSE("'%.200s' is a matrix, and must be a number", text);
    if (status == HTLR_OK && from.formula &&
        expression_evaluate(from.formula, 1, 1, (double[]){0}, NULL, from.number) != 0)
        status = REFUSE("'%s' has no value", text);
    expression_destroy(from.formula);
    memcpy(value, from.number, sizeof from.number);
    return status;
}

void source_close(source *from) {
    expression_destroy(from->formula);
    htlr_input_close(from->input);
    *from = (source){0};
}

/* The finaliser of MurmurHash3. */
static uint64_t scramble(uint64_t bits) {
    bits = (bits ^ bits >> 33) * 0xff51afd7ed558ccdU;
    bits = (bits ^ bits >> 33) * 0xc4ceb9fe1a85ec53U;
    return bits ^ bits >> 33;
}

/* In the open interval (0, 1). */
static double uniform(uint64_t stream, uint64_t counter) {
    return ((double)(scramble(stream ^ scramble(counter + 1)) >> 12) + 0.5) * 0x1p-52;
}

/* A value depends on the seed, the vector and the global index alone. Indices 2m and 2m + 1 are
 * the two results of one Box-Muller transform. */
static void fill_random(const source *from, int64_t vector, int64_t count, const int64_t *indices,
                        int width, double *values) {
    const uint64_t stream = scramble(scramble(from->seed + 1) + (uint64_t)vector + 1);
    double normal[2] = {0};
    for (int64_t i = 0; i < count; i++) {
        if (i == 0 || indices[i] / 2 != indices[i - 1] / 2) {
            const uint64_t even = (uint64_t)(indices[i] - indices[i] % 2);
            const double radius = sqrt(-2 * log(uniform(stream, even)));
            const double angle = 2 * M_PI * uniform(stream, even + 1);
            normal[0] = radius * cos(angle);
            normal[1] = radius * sin(angle);
        }
        values[i * width] = normal[indices[i] % 2];
    }
}

void space_points(const vector_space *space, int64_t first, int64_t count, double *points) {
    for (int k = 0; k < space->dim; k++)
        for (int64_t i = 0; i < count; i++)
            points[k * count + i] = space->points[(first + i) * space->dim + k];
}

static htlr_status find_indices(const vector_space *space, const htlr_operator *op, int64_t first,
                                int64_t count, int64_t *indices) {
    if (!space->points)
        return library(htlr_operator_indices(op, first, count, indices));
    for (int64_t i = 0; i < count; i++)
        indices[i] = space->first + first + i;
    return HTLR_OK;
}

static htlr_status fill_formula(const source *from, const htlr_operator *op, int64_t first,
                                int64_t count, int width, double *values) {
    static double points[3 * CHUNK], results[2 * CHUNK];
    const int dim = from->space->dim, parts = scalar_width(from->scalar),
              doubles = parts * source_components(from);
    if (from->space->points)
        space_points(from->space, first, count, points);
    else
        TRY(library(htlr_operator_points(op, first, count, points)));
    if (expression_evaluate(from->formula, dim, count, points, NULL, results) != 0)
        return REFUSE("cannot evaluate '%.200s'", from->text);
    for (int64_t i = 0; i < count * doubles; i++) {
        values[i / parts * width + i % parts] = results[i];
        if (isfinite(results[i]))
            continue;
        set_cause("'%.200s' is %s at", from->text, isnan(results[i]) ? "NaN" : "infinite");
        for (int k = 0; k < dim; k++)
            set_cause("%s%s x%d = %g", cause(), k ? "," : "", k + 1,
                      points[k * count + i / doubles]);
        return HTLR_ERROR_INPUT;
    }
    return HTLR_OK;
}

static htlr_status fill_chunk(const source *from, const htlr_operator *op, int64_t first,
                              int64_t count, int width, double *values) {
    const int components = source_components(from), doubles = components * width;
    if (from->kind == SOURCE_EXPRESSION)
        return fill_formula(from, op, first, count, width, values + first * doubles);
    if (from->kind == SOURCE_NUMBER) {
        for (int64_t i = first * doubles; i < (first + count) * doubles; i++)
            values[i] = from->number[i % width];
        return HTLR_OK;
    }
    static int64_t indices[CHUNK];
    TRY(find_indices(from->space, op, first, count, indices));
    for (int64_t i = count * components - 1; i >= 0; i--)
        indices[i] = indices[i / components] * components + i % components;
    for (int64_t v = 0; v < from->vectors; v++)
        fill_random(from, v, count * components, indices, width,
                    values + (v * count_local(from->space, op) + first) * doubles);
    return HTLR_OK;
}

htlr_status source_fill(const source *from, const htlr_operator *op, htlr_scalar scalar,
                        double *values) {
    const int64_t size = count_local(from->space, op), most = CHUNK / source_components(from);
    if (from->kind == SOURCE_FILE)
        return blame(from->option,
                     library(from->space->points
                                 ? htlr_input_read_in_turn(from->input, size, scalar, values)
                                 : htlr_input_read(from->input, op, scalar, values)));
    htlr_status status = HTLR_OK;
    for (int64_t first = 0; status == HTLR_OK && first < size; first += most)
        status = fill_chunk(from, op, first, size - first < most ? size - first : most,
                            scalar_width(scalar), values);
    return blame(from->option, agree(status));
}
