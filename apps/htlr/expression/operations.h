/* The operators and functions that take complex values. */
#ifndef HTLR_COMMAND_OPERATIONS_H
#define HTLR_COMMAND_OPERATIONS_H

#include <complex.h>
#include <stdbool.h>
#include <stddef.h>

/* It has one of the two functions. */
typedef struct operation {
    const char *name;
    double complex (*of_one)(double complex);
    double complex (*of_two)(double complex, double complex);
    bool gives_real;
} operation;

/* By its name or sign and the number of its arguments. NULL if it is only for real values. */
const operation *find_operation(const char *name, size_t length, int arguments);

/* Each array is a real and an imaginary part. `b` is read only by an operation of two. */
void apply_operation(const operation *op, int count, const double *const a[2],
                     const double *const b[2], double *const result[2]);

#endif
