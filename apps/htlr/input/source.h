/* Where the values of a vector come from: a number, an expression, a file, or random[:SEED]. */
#ifndef HTLR_COMMAND_INPUT_SOURCE_H
#define HTLR_COMMAND_INPUT_SOURCE_H

#include "htlr/io.h"

#include "expression/expression.h"

/* What a vector is, before there is an operator. */
typedef struct vector_space {
    int dim;  /* of a point */
    int axes; /* of an array */
    int64_t shape[3];
    /* NULL, or this rank's run of a file of points, one after another. The space owns them. */
    double *points;
    int64_t first, count;
} vector_space;

static inline double count_global(const vector_space *space) {
    double size = 1;
    for (int k = 0; k < space->axes; k++)
        size *= (double)space->shape[k];
    return size;
}

/* This rank's unknowns: the space's points, or else the operator's. */
static inline int64_t count_local(const vector_space *space, const htlr_operator *op) {
    return space->points ? space->count : htlr_operator_local_size(op);
}

/* Some of the space's own points, laid out as htlr_operator_points does. */
void space_points(const vector_space *space, int64_t first, int64_t count, double *points);

/* Starts zeroed. */
typedef struct source {
    enum { SOURCE_NONE, SOURCE_NUMBER, SOURCE_EXPRESSION, SOURCE_FILE, SOURCE_RANDOM } kind;
    const char *option, *text;
    const vector_space *space; /* borrowed */
    htlr_scalar scalar;
    value_shape shape; /* at one unknown */
    int64_t vectors;   /* the caller may raise it for SOURCE_RANDOM */
    unsigned array;    /* HTLR_ARRAY flags */
    double number[2];
    uint64_t seed;
    expression *formula;
    htlr_input *input;
} source;

/* The shapes that a value may have, the last of them its fullest. A row will do for a column. */
typedef struct shape_list {
    int count;
    value_shape shapes[3];
} shape_list;

/* Collective. Finds out all that can be known without reading the values. */
htlr_status source_open(const char *option, const char *text, const vector_space *space,
                        const shape_list *allowed, source *from);

/* Local. A number, or an expression without variables. */
htlr_status read_constant(const char *text, double value[2]);

static inline int source_components(const source *from) {
    return from->shape.rows * from->shape.columns;
}

/* Collective. Fills zeroed vectors. `scalar` is complex if the source's is. A space of points needs
 * no operator. */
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
