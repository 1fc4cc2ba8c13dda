#include "source.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

enum { CHUNK = 8192 }; /* unknowns at a time */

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

static htlr_status open_file(const vector_space *space, source *from) {
    from->kind = SOURCE_FILE;
    TRY(library(
        htlr_input_open(MPI_COMM_WORLD, from->text, space->axes, space->shape, &from->input)));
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

static htlr_status classify(const vector_space *space, source *from) {
    const char *text = from->text;
    if (strcmp(text, "random") == 0 || strncmp(text, "random:", strlen("random:")) == 0)
        return open_random(text + strlen("random"), from);
    if (read_number(text, from)) {
        from->kind = SOURCE_NUMBER;
        const bool finite = isfinite(from->number[0]) && isfinite(from->number[1]);
        return finite ? HTLR_OK : REFUSE("'%s' is not a finite number", text);
    }
    const htlr_status status = agree(expression_create(text, space->dim, USES_X, &from->formula));
    /* A file may well be called i, or i-1. */
    const bool named_like_file = status == HTLR_OK &&
                                 expression_scalar(from->formula) == HTLR_COMPLEX &&
                                 largest(access(text, F_OK) == 0) > 0;
    if (named_like_file)
        return open_file(space, from);
    if (status == HTLR_OK) {
        from->kind = SOURCE_EXPRESSION;
        from->scalar = expression_scalar(from->formula);
        return HTLR_OK;
    }
    if (looks_like_path(text) || largest(access(text, F_OK) == 0) > 0)
        return open_file(space, from);
    return FAIL(status, "%s; nor is there a file of that name", cause());
}

htlr_status source_open(const char *option, const char *text, const vector_space *space,
                        source *from) {
    *from = (source){.option = option, .text = text, .vectors = 1};
    return blame(option, classify(space, from));
}

htlr_status read_constant(const char *text, double value[2]) {
    source from = {0};
    htlr_status status = HTLR_OK;
    if (!read_number(text, &from))
        status = expression_create(text, 1, 0, &from.formula);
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

static htlr_status fill_formula(const source *from, const htlr_operator *op, int64_t first,
                                int64_t count, int width, double *values) {
    static double points[3 * CHUNK], results[2 * CHUNK];
    const int dim = htlr_operator_dim(op), parts = scalar_width(from->scalar);
    TRY(library(htlr_operator_points(op, first, count, points)));
    if (expression_evaluate(from->formula, dim, count, points, NULL, results) != 0)
        return REFUSE("cannot evaluate '%.200s'", from->text);
    for (int64_t i = 0; i < count * parts; i++) {
        values[i / parts * width + i % parts] = results[i];
        if (isfinite(results[i]))
            continue;
        set_cause("'%.200s' is %s at", from->text, isnan(results[i]) ? "NaN" : "infinite");
        for (int k = 0; k < dim; k++)
            set_cause("%s%s x%d = %g", cause(), k ? "," : "", k + 1, points[k * count + i / parts]);
        return HTLR_ERROR_INPUT;
    }
    return HTLR_OK;
}

static htlr_status fill_chunk(const source *from, const htlr_operator *op, int64_t first,
                              int64_t count, int width, double *values) {
    if (from->kind == SOURCE_EXPRESSION)
        return fill_formula(from, op, first, count, width, values + first * width);
    if (from->kind == SOURCE_NUMBER) {
        for (int64_t i = first * width; i < (first + count) * width; i++)
            values[i] = from->number[i % width];
        return HTLR_OK;
    }
    static int64_t indices[CHUNK];
    TRY(library(htlr_operator_indices(op, first, count, indices)));
    for (int64_t v = 0; v < from->vectors; v++)
        fill_random(from, v, count, indices, width,
                    values + (v * htlr_operator_local_size(op) + first) * width);
    return HTLR_OK;
}

htlr_status source_fill(const source *from, const htlr_operator *op, htlr_scalar scalar,
                        double *values) {
    if (from->kind == SOURCE_FILE)
        return blame(from->option, library(htlr_input_read(from->input, op, scalar, values)));
    const int64_t size = htlr_operator_local_size(op);
    htlr_status status = HTLR_OK;
    for (int64_t first = 0; status == HTLR_OK && first < size; first += CHUNK)
        status = fill_chunk(from, op, first, size - first < CHUNK ? size - first : CHUNK,
                            scalar_width(scalar), values);
    return blame(from->option, agree(status));
}
