/* Truncation by discarded energy, and the left singular vectors of a matrix too wide to store. */
#ifndef HTLR_TENSOR_TRUNCATION_H
#define HTLR_TENSOR_TRUNCATION_H

#include "base/arena.h"

/* The least threshold such that the energies below it are as many as `budget` can pay for. */
htlr_status htlr_truncation_threshold(int64_t count, const double *energies, double budget,
                                      double *threshold);

/* Columns arrive one by one, and are compressed to a triangle whenever the room is full. Unlike a
 * Gram matrix, that keeps singular values down to 1e-15 of the largest. */
typedef struct htlr_column_stack {
    int rows, columns, room;
    double *matrix;
} htlr_column_stack;

htlr_status htlr_stack_begin(htlr_arena *arena, int rows, htlr_column_stack *stack);

/* Adds `weight` times the column whose entries are `stride` apart, unless its energy is then at
 * most `negligible`. */
htlr_status htlr_stack_add(htlr_column_stack *stack, const double *column, int64_t stride,
                           double weight, double negligible);

/* `rows` singular values, descending, and as many vectors, one after another. */
htlr_status htlr_stack_finish(htlr_column_stack *stack, double *values, double *vectors);

#endif
