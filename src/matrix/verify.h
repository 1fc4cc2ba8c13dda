/* A general kernel was measured along a few rows and columns only, so the finished matrix is put to
 * two further tests: what its blocks showed of their own errors, and direct sums on other rows. */
#ifndef HTLR_MATRIX_VERIFY_H
#define HTLR_MATRIX_VERIFY_H

#include "matrix/matrix.h"
#include "measure/budget.h"

/* Collective. HTLR_ERROR_ACCURACY if either test fails, with the places where they did added to
 * `hints`. */
htlr_status htlr_verify(htlr_builder *builder, htlr_matrix *matrix, htlr_hints *hints);

#endif
