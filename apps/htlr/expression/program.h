/* A formula as a list of steps. muParser has no complex numbers, so each largest real part of the
 * text is one step for it, and each complex operation between those is another. A real formula is a
 * single step. */
#ifndef HTLR_COMMAND_PROGRAM_H
#define HTLR_COMMAND_PROGRAM_H

#include "operations.h"
#include "real.h"

/* The rows of a value's real and imaginary parts. */
typedef struct value {
    int part[2];
} value;

typedef struct step {
    const operation *op; /* or NULL, for the real formula */
    value a, b;
    real_formula real;
    int row; /* of the result. An operation also writes the next. */
} step;

typedef struct program {
    int count, rows;
    step *steps;
    bool is_complex;
    value result;
} program;

/* `text` has at most LONGEST characters, and `defined` is as for check_formula. Release the program
 * even after a failure. */
htlr_status program_create(const char *text, unsigned defined, program *made);
void program_release(program *made);

#endif
