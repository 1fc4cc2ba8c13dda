#include "quadrature/self.h"

#include <math.h>

#include "kernel/gauss.h"

enum { ORDER = 3, POINTS = ORDER * ORDER * ORDER };

/* One of the slabs between two boxes with these half sides. Along each axis `slab` is -1, 0 or 1.
 */
static htlr_status add_slab(const htlr_kernel *kernel, const double *inner, const double *outer,
                            htlr_index slab, const double *centre, double *entry) {
    const int dim = kernel->dim, planes = htlr_kernel_planes(kernel);
    const int count = dim == 1 ? ORDER : dim == 2 ? ORDER * ORDER : POINTS;
    const bool invariant = htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT);
    double nodes[ORDER], weights[ORDER], x[3 * POINTS], y[3 * POINTS], volumes[POINTS];
    double values[HTLR_MAX_PLANES * POINTS];
    htlr_gauss_legendre(ORDER, nodes, weights);
    for (int i = 0; i < count; i++) {
        volumes[i] = 1;
        for (int k = 0, digits = i; k < dim && k < HTLR_AXES; k++, digits /= ORDER) {
            const int axis = HTLR_AXES - dim + k;
            const double side = (double)slab.at[axis];
            const double from = side != 0 ? side * inner[axis] : -inner[axis];
            const double to = side != 0 ? side * outer[axis] : inner[axis];
            x[k * count + i] = invariant ? 0 : centre[k];
            y[k * count + i] = x[k * count + i] + from + (to - from) * nodes[digits % ORDER];
            volumes[i] *= fabs(to - from) * weights[digits % ORDER];
        }
    }
    HTLR_TRY(htlr_kernel_evaluate(kernel, count, x, y, values));
    for (int i = 0; i < count * planes; i++)
        entry[i % planes] += volumes[i / planes] * values[i];
    return HTLR_OK;
}

/* Shell by shell, each at most twice as wide as the last. */
htlr_status htlr_add_surroundings(const htlr_kernel *kernel, const htlr_grid *inner,
                                  const htlr_grid *outer, const double *x, double *entry) {
    double from[HTLR_AXES], to[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++)
        to[axis] = inner->step[axis] / 2;
    for (;;) {
        htlr_region slabs;
        for (int axis = 0; axis < HTLR_AXES; axis++) {
            from[axis] = to[axis];
            to[axis] = fmin(2 * from[axis], outer->step[axis] / 2);
            const bool grows = to[axis] > from[axis] * (1 + 1e-9);
            slabs.lower[axis] = grows ? -1 : 0;
            slabs.upper[axis] = grows ? 2 : 1;
        }
        if (htlr_region_size(&slabs) == 1)
            return HTLR_OK;
        for (int64_t i = 0; i < htlr_region_size(&slabs); i++)
            if (!htlr_is_zero(htlr_region_index(&slabs, i)))
                HTLR_TRY(add_slab(kernel, from, to, htlr_region_index(&slabs, i), x, entry));
    }
}
