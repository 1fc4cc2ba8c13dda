/* Formulas from the command line, real or complex. */
#ifndef HTLR_COMMAND_EXPRESSION_H
#define HTLR_COMMAND_EXPRESSION_H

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

/* An htlr_kernel_fn, which any number of threads may call at once. Without y1..y3, d1..d3 and r,
 * `y` may be NULL. */
int expression_evaluate(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values);

#endif
