/* Corrections that raise the order of the sum of point values, for a weakly singular invariant
 * kernel and a smooth density u that vanishes at the box's faces.
 *
 * The sum leaves out the point y = x. Its error E, the integral less the sum, then comes from there
 * alone, and depends only on the derivatives of u at x. Where k grows as r^(s - dim), those of
 * degree m contribute h^(s + m). The stencil is the sum of central differences that agrees with E
 * on all monomials whose part is above the order. */
#ifndef HTLR_QUADRATURE_LATTICE_H
#define HTLR_QUADRATURE_LATTICE_H

#include "base/arena.h"
#include "kernel/kernel.h"

/* `order` is at most 6. The stencil's arrays live in the arena, and `centre` is an entry. The
 * kernel is called up to 25 times a cell's longest side from 0 along each axis. */
htlr_status htlr_correct_lattice(const htlr_kernel *kernel, const htlr_grid *grid, int order,
                                 double tolerance, htlr_arena *arena, double *centre,
                                 htlr_near_stencil *stencil);

#endif
