/* What a few hundred kernel values and one pass over the coefficients tell of an operator. On
 * scattered unknowns two products take the place of those values, and only the sizes are found. */
#ifndef HTLR_MULTILEVEL_SURVEY_H
#define HTLR_MULTILEVEL_SURVEY_H

#include "operator/operator.h"

typedef struct htlr_survey {
    double strength;       /* roughly the norm of diag(b) K diag(c) */
    double least_diagonal; /* of |a| */
    double most_diagonal;
    double wavelength; /* of k, or infinity where it does not oscillate */
    bool finite;       /* k has a limit at x = y */
    bool flat;         /* and no cusp there */
    bool hollow; /* at some scattered unknown a is 0, and so is a singular kernel's own entry */
    double lift; /* for op->lift, where A is singular as K takes constants to zero; or 0 */
} htlr_survey;

/* Collective, and the same on all ranks. */
htlr_status htlr_survey_operator(htlr_operator *op, htlr_survey *survey);

/* Local. values[i] = k(x_i, y), for y a `fraction` of a cell from x_i along the last axis. `y` is
 * scratch of the size of x. */
htlr_status htlr_kernel_nearby(const htlr_kernel *kernel, const htlr_grid *grid, double fraction,
                               int64_t count, const double *x, double *y, double *values);

/* Local. Roughly |K_ii| in the middle of the grid, from one value. */
htlr_status htlr_middle_entry(const htlr_kernel *kernel, const htlr_grid *grid, double *size);

/* Near enough to stand for x = y. */
#define HTLR_TOUCHING 1e-7

#endif
