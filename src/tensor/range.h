/* The leading right singular vectors of a matrix of low rank, from random sums of its rows. */
#ifndef HTLR_TENSOR_RANGE_H
#define HTLR_TENSOR_RANGE_H

#include "base/arena.h"

/* What the vectors leave out of the matrix is about `allowed`, in the Frobenius norm. They are
 * [rank][length], from the arena, the most important first. */
htlr_status htlr_leading_vectors(int rows, int length, const double *matrix, double allowed,
                                 htlr_arena *arena, int *rank, double **vectors);

#endif
