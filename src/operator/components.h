/* Between the caller's vectors, whose components are adjacent, and the planar channels of a matrix
 * kernel. The coefficients are applied on the way, a chunk of unknowns at a time. */
#ifndef HTLR_OPERATOR_COMPONENTS_H
#define HTLR_OPERATOR_COMPONENTS_H

#include "operator/operator.h"

/* One vector's side of a product. A NULL field is left to K. */
typedef struct htlr_passage {
    const htlr_application *application;
    const htlr_field *diagonal, *inner, *outer;
    int64_t sizes[2]; /* of the input and of the result, on this rank */
    int threads;
} htlr_passage;

/* channels = inner x */
void htlr_split_components(const htlr_passage *passage, const double *x,
                           const htlr_planar *channels);

/* y = alpha (diagonal x + outer channels) + beta y, where x has `inputs` components. */
void htlr_combine_components(const htlr_passage *passage, int inputs, const double *x,
                             const htlr_planar *channels, double *y);

#endif
