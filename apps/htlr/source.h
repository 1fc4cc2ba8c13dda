/* Where the values of a vector come from: a number, an expression, a file, or random[:SEED]. */
#ifndef HTLR_COMMAND_SOURCE_H
#define HTLR_COMMAND_SOURCE_H

#include "htlr/io.h"

#include "expression/expression.h"

/* Starts zeroed. */
typedef struct source {
    enum { SOURCE_NONE, SOURCE_NUMBER, SOURCE_EXPRESSION, SOURCE_FILE, SOURCE_RANDOM } kind;
    const char *option, *text;
    htlr_scalar scalar;
    int64_t vectors; /* the caller may raise it for SOURCE_RANDOM */
    unsigned array;  /* HTLR_ARRAY flags */
    double number[2];
    uint64_t seed;
    expression *formula;
    htlr_input *input;
} source;

/* What a vector is, before there is an operator. */
typedef struct vector_space {
    int dim;  /* of a point */
    int axes; /* of an array */
    int64_t shape[3];
} vector_space;

/* Collective. Finds out all that can be known without reading the values. */
htlr_status source_open(const char *option, const char *text, const vector_space *space,
                        source *from);

/* Local. A number, or an expression without variables. */
htlr_status read_constant(const char *text, double value[2]);

/* Collective. Fills zeroed vectors. `scalar` is complex if the source's is. */
htlr_status source_fill(const source *from, const htlr_operator *op, htlr_scalar scalar,
                        double *values);

/* Collective. */
void source_close(source *from);

static inline int scalar_width(htlr_scalar scalar) {
    return scalar == HTLR_COMPLEX ? 2 : 1;
}

/* Whether `path` ends in `extension`, in either case. */
bool has_extension(const char *path, const char *extension);

#endif
