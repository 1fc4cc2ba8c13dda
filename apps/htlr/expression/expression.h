/* Formulas from the command line, real or complex. [a, b; c, d] is a matrix of them, by rows. */
#ifndef HTLR_COMMAND_EXPRESSION_H
#define HTLR_COMMAND_EXPRESSION_H

#include <stdbool.h>
#include <stdint.h>

#include "outcome.h"

typedef struct expression expression;

/* What a formula depends on. */
enum { USES_X = 1, USES_Y = 2, USES_DIFFERENCE = 4, USES_DISTANCE = 8 };

/* Local. `allowed` is a sum of the above. */
htlr_status expression_create(const char *text, int dim, unsigned allowed, expression **formula);
void expression_destroy(expression *formula);

unsigned expression_uses(const expression *formula);
htlr_scalar expression_scalar(const expression *formula);

/* Of a value: 1 x 1 unless it is a matrix. */
typedef struct value_shape {
    int rows, columns;
} value_shape;

value_shape expression_shape(const expression *formula);

/* Whether it is written as its own transpose. */
bool expression_is_symmetric(const expression *formula);

/* An htlr_kernel_fn, which any number of threads may call at once. Without y1..y3, d1..d3 and r,
 * `y` may be NULL. */
int expression_evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values);

#endif
