/* Some rows of K by direct sums. They give the scale of the error, and check the finished matrix:
 * on random signs, for the Frobenius norm, and on a constant, on which errors may add up. They
 * leave out the far images of a periodic box. */
#ifndef HTLR_POINTS_ROWS_H
#define HTLR_POINTS_ROWS_H

#include "points/internal.h"

enum { HTLR_ROWS = 64, HTLR_TRIALS = 2 };

typedef struct htlr_exact_rows {
    int count;
    int64_t sites[HTLR_ROWS]; /* on this rank, or -1 */
    double *weights;          /* of this rank's sources: the sum of their points' magnitudes */
    double typical;           /* the mean size of k in a typical row, without its largest entry */
    double mix;               /* one product takes the signs and so many times the constant */
    double scales[HTLR_ROWS];
    double sums[HTLR_ROWS][HTLR_TRIALS][HTLR_MAX_SIDE * HTLR_MAX_REALS];
} htlr_exact_rows;

/* Collective. */
htlr_status htlr_sum_exact_rows(htlr_cloud *cloud, htlr_arena *arena, htlr_exact_rows *rows);

/* Collective. The relative error of the cloud's blocks on those rows. */
htlr_status htlr_check_rows(const htlr_cloud *cloud, const htlr_exact_rows *rows, double *error);

#endif
