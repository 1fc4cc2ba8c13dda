/* Between a grid and a coarser one on the same box. Restriction takes the mean over each coarse
 * cell, and prolongation is its adjoint: constant on a coarse cell, and shared by overlap where a
 * fine cell straddles two. Polynomial interpolation would take twice the iterations. */
#ifndef HTLR_MULTILEVEL_RESTRICTION_H
#define HTLR_MULTILEVEL_RESTRICTION_H

#include "geometry/partition.h"
#include "parallel/placement.h"

typedef struct htlr_restriction htlr_restriction;

/* Collective. Vectors are in the library's own layout, with `reals` doubles a cell. */
htlr_status htlr_restriction_create(const htlr_placement *placement, const htlr_partition *fine,
                                    const htlr_partition *coarse, int reals,
                                    htlr_restriction **restriction);
void htlr_restriction_destroy(htlr_restriction *restriction);

/* Collective. coarse = R fine, and fine += P coarse. */
htlr_status htlr_restriction_down(htlr_restriction *restriction, const double *fine,
                                  double *coarse);
htlr_status htlr_restriction_up(htlr_restriction *restriction, const double *coarse, double *fine);

#endif
