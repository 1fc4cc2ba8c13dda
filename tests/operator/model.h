/* A small operator with no symmetry at all, whose every entry has a closed form:
 *
 *     k(x, y) = exp(z * sum over k of (0.3 + (k + 1) x_k) y_k / 4),    z = 1 or 0.5 + 2i. */
#ifndef HTLR_TESTS_MODEL_H
#define HTLR_TESTS_MODEL_H

#include <complex.h>
#include <stdbool.h>

#include "support/harness.h"

typedef enum model_layout { OWN_LAYOUT, RANGES, SLABS, SCATTERED, LAYOUTS } model_layout;
typedef enum model_field {
    UNSET,
    REAL_CONSTANT,
    COMPLEX_CONSTANT,
    REAL_FIELD,
    COMPLEX_FIELD
} model_field;

typedef struct model {
    int dim;
    int64_t shape[3];
    bool complex_kernel;
    model_layout layout; /* in all but the first, rank 1 holds nothing */
    model_field fields[3];
    int threads; /* on one rank; several ranks would crowd the cores */
} model;

enum { MODEL_MOST_CELLS = 1024 };

int64_t model_size(const model *m);

/* `m` is the kernel's context, and must outlive the operator. */
htlr_problem *model_problem(const model *m, MPI_Comm comm);
htlr_operator *model_operator(const model *m, MPI_Comm comm);
void model_set_fields(const model *m, htlr_operator *op);

double complex model_entry(const model *m, int64_t row, int64_t column);

/* Entry `index` of pseudo-random vector number `vector`, with no imaginary part if real. */
double complex model_value(htlr_scalar scalar, int64_t vector, int64_t index);

/* The operator's share of the vectors first, ..., first + count - 1. The caller frees it. */
double *model_vectors(const htlr_operator *op, htlr_scalar scalar, int64_t first, int64_t count);

static inline double complex value_at(htlr_scalar scalar, const double *values, int64_t i) {
    return scalar == HTLR_COMPLEX ? values[2 * i] + I * values[2 * i + 1] : values[i];
}

#endif
