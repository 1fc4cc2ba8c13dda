/* The first half of construction, which a plan shares. */
#ifndef HTLR_MATRIX_CONSTRUCT_H
#define HTLR_MATRIX_CONSTRUCT_H

#include "matrix/internal.h"

/* Collective. The scheme, and all of the matrix that is the same on every rank. Both start zeroed.
 */
htlr_status htlr_compile_matrix(htlr_builder *builder, const htlr_hints *hints, htlr_scheme *scheme,
                                htlr_matrix *matrix);

#endif
