/* A term between large clusters has far fewer singular values that matter than rows. */
#ifndef HTLR_BLOCKS_BLENDED_LOW_RANK_H
#define HTLR_BLOCKS_BLENDED_LOW_RANK_H

#include "base/arena.h"

/* Where V starts among the columns of a factored matrix of this size, and the highest rank. */
enum { HTLR_MAX_INNER = 64 };
int htlr_second_factor(int size);

typedef struct htlr_low_rank {
    int rank; /* given: a guess. Found: -1 if it is too high */
    double lost;
    double *factors; /* [size][size], zero: receives U times the singular values, and V beside it */
    double *scales;  /* [column]: what an error of 1 in it costs the matrix */
} htlr_low_rank;

/* matrix = U V^T, with a squared error of at most `allowed`. */
htlr_status htlr_find_low_rank(int size, const double *matrix, double allowed,
                               htlr_low_rank *result);

#endif
