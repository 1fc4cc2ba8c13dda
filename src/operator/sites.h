/* What the exact matrix knows of this rank's unknowns, its diagonal included. */
#ifndef HTLR_OPERATOR_SITES_H
#define HTLR_OPERATOR_SITES_H

#include "operator/operator.h"

/* All that a row or a column of the matrix needs to know of its unknown. */
typedef struct htlr_site {
    int64_t index;
    double point[3];
    double complex left, right; /* b, and c times the cell's volume */
    double complex diagonal;    /* of A, where it was asked for */
} htlr_site;

/* Local. The sites of the local unknowns first, ..., first + count - 1. */
htlr_status htlr_exact_local_sites(htlr_operator *op, int64_t first, int64_t count, bool diagonals,
                                   htlr_site *sites);

#endif
