/* A kernel that is w(x) R(|x - y|) v(y), taken apart from its values inside the box.
 *
 * The midpoint m of x and an origin o is as far from both, so w(x) = k(x, m) / k(o, m). Likewise v
 * along a ray, which gives R. Where w vanishes on most of the ray, as a narrow bump does, two rows
 * a step apart give R(r) / R(r - step) instead. Then v(y) = k(o, y) / R(|o - y|). So v must not
 * vanish on a region; or else w must not, and the two change places. */
#ifndef HTLR_MEASURE_SCALINGS_H
#define HTLR_MEASURE_SCALINGS_H

#include <complex.h>

#include "measure/sampler.h"

typedef struct htlr_scalings {
    htlr_kernel kernel;
    htlr_grid grid;
    double slack;
    bool swapped; /* w is the source's */
    double origin[HTLR_AXES];

    /* The ray runs from a cell where w does not vanish to the farthest corner. */
    double start[HTLR_AXES], direction[HTLR_AXES], range, step;
    double complex at_start, at_step; /* w */
    double unit;                      /* of R */

    /* Over the cells: the largest |w| times the largest |v|, and a mean of |w v| that is small
     * where either is narrow or the two lie apart. */
    double largest, typical;
    htlr_index heaviest; /* a row with the largest entries */
    int64_t evaluations;
    htlr_failure failure; /* of the caller's callback */
} htlr_scalings;

/* Collective. *found if the entries of every cell with a neighbour agree with that form,
 * to a relative `slack`. */
htlr_status htlr_find_scalings(htlr_builder *builder, double slack, htlr_scalings *scalings,
                               bool *found);

/* R as an invariant kernel with nothing on its diagonal. It points to `scalings`. */
htlr_kernel htlr_radial_part(htlr_scalings *scalings);

/* Local. factors[target or source][real or imaginary part][cell]. */
htlr_status htlr_list_scalings(htlr_builder *builder, htlr_scalings *scalings,
                               const htlr_region *cells, double *factors);

/* Gives the builder the evaluations so far, and returns the callback's failure, if it had one. */
htlr_status htlr_settle_scalings(htlr_scalings *scalings, htlr_builder *builder);

#endif
