/* The sum of a series of entries whose terms come to shrink by a constant ratio, as those from ever
 * smaller surroundings of a singularity do. */
#ifndef HTLR_QUADRATURE_SERIES_H
#define HTLR_QUADRATURE_SERIES_H

#include "kernel/shape.h"

/* Starts zeroed. */
typedef struct htlr_entry_series {
    double sum[HTLR_MAX_PLANES], last[HTLR_MAX_PLANES];
    double limit[HTLR_MAX_PLANES]; /* the sum and its geometric tail */
    double change;                 /* of the limit, by the last term; infinite if there is none */
} htlr_entry_series;

/* The sum of the absolute values. */
double htlr_entry_size(int planes, const double *entry);

/* A term no larger than `noise` has no tail. */
void htlr_entry_series_add(htlr_entry_series *series, int planes, const double *term, double noise);

#endif
