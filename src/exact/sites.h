/* What the exact matrix knows of this rank's unknowns, its diagonal included. */
#ifndef HTLR_EXACT_SITES_H
#define HTLR_EXACT_SITES_H

#include "operator/operator.h"

/* All that a row or a column of the matrix needs to know of its unknown.
 *
 * With a matrix kernel a row or a column is one component of an unknown, and its entries are sums
 * of terms. It then takes one site for each term, with b[component][term], c[term][component] and
 * the diagonal block's [component][term]. */
typedef struct htlr_site {
    int64_t index;
    double point[3];
    double complex left, right; /* b, and c times the cell's volume */
    double complex diagonal;    /* of A, where it was asked for */
    int component, term;
    bool target;                      /* it is a row, where there are separate targets */
    const struct htlr_near_row *near; /* from htlr_exact_fetch_near, on the rank that called it */
} htlr_site;

/* Local, and safe in threads. The kernel as the matrix takes it, between pairs of the unknowns'
 * points, which are overwritten. */
htlr_status htlr_exact_values(const htlr_operator *op, int64_t count, double *x, double *y,
                              double *values);

/* The sites that a row or a column takes. */
static inline int htlr_site_terms(const htlr_operator *op) {
    const htlr_block_shape shape = htlr_kernel_shape(&op->kernel);
    return htlr_widest(shape) / shape.reals;
}

/* Starts those of a row, or of a column, by its index among all components. */
void htlr_address_sites(const htlr_operator *op, bool row, int64_t index, bool diagonal,
                        htlr_site *sites);

/* Local. Completes such a site, of the local unknown `place`. */
htlr_status htlr_complete_site(htlr_operator *op, int64_t place, htlr_site *site);

/* Local. The diagonal block of A at a local unknown, row by row. */
htlr_status htlr_diagonal_block(htlr_operator *op, int64_t place, double complex *block);

/* Local. The sites of the local unknowns first, ..., first + count - 1, for a scalar kernel. */
htlr_status htlr_exact_local_sites(htlr_operator *op, int64_t first, int64_t count, bool diagonals,
                                   htlr_site *sites);

#endif
