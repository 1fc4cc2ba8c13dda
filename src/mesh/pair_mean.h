/* The mean of k(x, y) for x in one cell and y in another, or in the same. Either may be a point.
 *
 * Cells are cut into simplices, and those that touch into cones. That leaves pairs that lie apart.
 * Their sizes and distance suggest a rule for each, or that the larger be halved. A cheaper pair of
 * rules then says whether the kernel needs more. */
#ifndef HTLR_MESH_PAIR_MEAN_H
#define HTLR_MESH_PAIR_MEAN_H

#include "mesh/contact.h"
#include "points/sites/values.h"

/* One thread's. */
typedef struct htlr_integrator {
    htlr_evaluator evaluator;
    double precision; /* relative to the mean of |k| */
    htlr_rule_book book;
    double *block;
} htlr_integrator;

htlr_status htlr_integrator_begin(const htlr_kernel *kernel, double precision, htlr_arena *arena,
                                  htlr_integrator *integrator);

static inline void htlr_point_as_pieces(htlr_point point, htlr_pieces *pieces) {
    pieces->count = 1;
    pieces->shares[0] = 1;
    pieces->simplices[0] = (htlr_simplex){0, {point}};
}

/* Fails with HTLR_ERROR_ACCURACY if the kernel is not integrable, or is too rough. */
htlr_status htlr_pair_mean(htlr_integrator *integrator, const htlr_pieces *x, const htlr_pieces *y,
                           double *mean);

#endif
