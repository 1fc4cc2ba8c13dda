/* A = diag(a) + diag(b) K diag(c) on the caller's unknowns. */
#ifndef HTLR_OPERATOR_OPERATOR_H
#define HTLR_OPERATOR_OPERATOR_H

#include <complex.h>

#include "base/arena.h"
#include "operator/unknowns.h"

/* One of a, b and c. */
typedef struct htlr_field {
    int reals; /* 2 if complex */
    double complex constant;
    double *values; /* a vector; NULL on all ranks for the constant */
} htlr_field;

struct htlr_operator {
    htlr_placement placement;
    htlr_grid grid;
    htlr_kernel kernel;
    htlr_method method;
    htlr_matrix *matrix;
    htlr_unknowns *unknowns;
    htlr_region subdomain;
    int64_t memory_bytes; /* that this rank may still take, beside two vectors */

    htlr_field fields[3]; /* by htlr_coefficient */
    int64_t revision;     /* counts the changes to them */
    htlr_arena arena;

    /* Channels on the unknowns and on the subdomain: one array, where nothing moves. */
    int channels;
    double *on_unknowns, *on_grid;
    htlr_arena work;

    /* Where the unknowns of this rank's block of global indices are held. Made when needed. */
    int64_t directory_count;
    struct htlr_directory_run *directory;
};

static inline int htlr_scalar_reals(htlr_scalar scalar) {
    return scalar == HTLR_COMPLEX ? 2 : 1;
}

/* Without the recovery of infinities that keeps the language's product out of vector loops. */
static inline double complex htlr_times(double complex a, double complex b) {
    return __builtin_complex(creal(a) * creal(b) - cimag(a) * cimag(b),
                             creal(a) * cimag(b) + cimag(a) * creal(b));
}

/* Entry i of a real or complex array. */
static inline double complex htlr_load(const double *values, int reals, int64_t i) {
    return __builtin_complex(values[i * reals], reals == 2 ? values[2 * i + 1] : 0.0);
}

static inline void htlr_store(double *values, int reals, int64_t i, double complex value) {
    values[i * reals] = creal(value);
    if (reals == 2)
        values[2 * i + 1] = cimag(value);
}

static inline double complex htlr_field_at(const htlr_field *field, int64_t i) {
    return field->values ? htlr_load(field->values, field->reals, i) : field->constant;
}

/* Local. Checks the arguments that describe `vectors` vectors at x and at y. */
htlr_status htlr_operator_check_vectors(const htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                        int64_t vectors, const double *x, const double *y);

/* Collective. Makes room for `channels` in on_unknowns and on_grid. */
htlr_status htlr_operator_reserve(htlr_operator *op, int channels);

typedef struct htlr_application {
    htlr_mode mode;
    htlr_scalar scalar;
    int64_t vectors;
    double complex alpha, beta;
    const double *x;
    double *y;
} htlr_application;

/* Collective. htlr_apply_general, on arguments that are valid and the same on all ranks. */
htlr_status htlr_operator_multiply(htlr_operator *op, const htlr_application *application);

#endif
