/* The coefficients a, b and c, and the complex numbers that they are read as. */
#ifndef HTLR_OPERATOR_FIELD_H
#define HTLR_OPERATOR_FIELD_H

#include <complex.h>

#include "base/complex_numbers.h"
#include "htlr/status.h"
#include "kernel/shape.h"

#include <stdint.h>

/* What a coefficient is at one unknown. */
typedef enum htlr_field_form { HTLR_MULTIPLE, HTLR_DIAGONAL, HTLR_FULL } htlr_field_form;

typedef struct htlr_field {
    int reals; /* 2 if complex */
    double complex constant;
    double *values; /* for each local unknown; NULL on all ranks for the constant */

    /* Unless it is a multiple of the identity, `values` are blocks of rows x columns, or their
     * diagonals. They are `step` numbers apart, which is 0 where one serves all unknowns. */
    htlr_field_form form;
    int rows, columns, step;
} htlr_field;

static inline int htlr_scalar_reals(htlr_scalar scalar) {
    return scalar == HTLR_COMPLEX ? 2 : 1;
}

/* Without the recovery of infinities that keeps the language's product out of vector loops. */
static inline double complex htlr_times(double complex a, double complex b) {
    return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b),
                 creal(a) * cimag(b) + cimag(a) * creal(b));
}

/* Entry i of a real or complex array. */
static inline double complex htlr_load(const double *values, int reals, int64_t i) {
    return CMPLX(values[i * reals], reals == 2 ? values[2 * i + 1] : 0.0);
}

static inline void htlr_store(double *values, int reals, int64_t i, double complex value) {
    values[i * reals] = creal(value);
    if (reals == 2)
        values[2 * i + 1] = cimag(value);
}

/* Of a multiple of the identity. */
static inline double complex htlr_field_at(const htlr_field *field, int64_t i) {
    return field->values ? htlr_load(field->values, field->reals, i) : field->constant;
}

/* One number of the block at local unknown i, of any field. */
double complex htlr_field_entry(const htlr_field *field, int64_t i, int row, int column);

/* The largest magnitude in that block. */
double htlr_field_size(const htlr_field *field, int64_t i);

/* Vectors on some consecutive unknowns: an array for each component's real and imaginary part. */
typedef struct htlr_planar {
    int components, reals;
    double *parts[HTLR_MAX_SIDE][HTLR_MAX_REALS];
} htlr_planar;

/* out += the field, or its transpose, times `in`, on `count` unknowns from `first` on. */
void htlr_field_add(const htlr_field *field, bool transposed, int64_t first, int count,
                    const htlr_planar *in, const htlr_planar *out);

#endif
