/* Entries of the exact matrix, from the kernel itself. */
#ifndef HTLR_OPERATOR_EXACT_H
#define HTLR_OPERATOR_EXACT_H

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

/* Collective. Completes sites of which only the index is set, with the diagonal where that is set
 * to anything but zero. */
htlr_status htlr_exact_fetch_sites(htlr_operator *op, int64_t count, htlr_site *sites);

/* Local, and safe in threads. values[i], of `reals` doubles, is the entry in the row rows[i] and
 * the column columns[i * stride]. Where the two are one unknown, it is the row's diagonal. */
htlr_status htlr_exact_entries(const htlr_kernel *kernel, int64_t count, const htlr_site *rows,
                               const htlr_site *columns, int stride, int reals, double *values);

#endif
