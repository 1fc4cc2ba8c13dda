/* An invariant kernel as a few monomials in the offset n, each times a function of the distance r:
 *
 *     K(n) = the sum over m of n^powers(m) R_m(r)
 *
 * n is in cells, and r in units of a cell's least side. The form is found from samples on spheres.
 * For a kernel that is averaged over cells it is the form of the point values.
 */
#ifndef HTLR_BLOCKS_KRONECKER_RADIAL_H
#define HTLR_BLOCKS_KRONECKER_RADIAL_H

#include "base/arena.h"
#include "blocks/kronecker/offsets.h"

enum { HTLR_MAX_MONOMIALS = 3, HTLR_MAX_POWER = 3, HTLR_MAX_SHELLS = 1024 };

/* One R on shells of the offsets, with what an error of 1 in R weighs on each. */
typedef struct htlr_radial {
    int powers[HTLR_AXES];
    int shells, planes;
    double squares[HTLR_MAX_SHELLS]; /* r^2, ascending */
    htlr_error weights[HTLR_MAX_SHELLS];
    double values[HTLR_MAX_REALS][HTLR_MAX_SHELLS];
} htlr_radial;

/* Local. *count is 0 if the kernel has no such form within a relative `slack`. */
htlr_status htlr_find_radials(htlr_builder *builder, double slack, int *count,
                              htlr_radial radials[HTLR_MAX_MONOMIALS]);

#endif
