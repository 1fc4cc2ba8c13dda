/* The integral of k(x, .) over a cell that one smooth surface cuts, by Gauss rules on either side.
 *
 * The cell is a sum of cones from x to its faces, as in pyramid.h. Their rays are bent along the
 * surface's normal,
 *
 *     y(t) = t p + n (N(t p) - N(0) - t (N(p) - N(0))),
 *
 * so that the level of y(t) is t times that of p. Then no ray grazes the surface, and each meets it
 * at a known t. What remains is a crease on the faces, along which their patches are cut. */
#ifndef HTLR_CELL_CUT_H
#define HTLR_CELL_CUT_H

#include "cell/surface.h"

/* Sets *done if the goal is reached. It is not where the kernel has other flaws in the cell, or too
 * strong a singularity for one Gauss rule along a ray. */
htlr_status htlr_integrate_cut(htlr_vicinity *vicinity, const htlr_surface *surface,
                               htlr_integral *integral, bool *done);

#endif
