#include "quadrature/flux.h"

#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "kernel/builtin.h"
#include "kernel/gauss.h"

enum { ORDER = 16, MOST_WAVES = 4096 };

bool htlr_has_delta(const htlr_kernel *kernel) {
    return !kernel->callback && htlr_builtin_family(kernel->family)->has_delta;
}

/* What an edge of a face adds to the face's flux. The face is `height` from the centre, and the
 * edge, with half the length `end`, is `width` from the face's middle. In polar coordinates on the
 * face the integrand is a derivative of G. In 2D the face is the edge.
 *
 * Pieces double in length, but hold no more than about a wave. */
static double complex edge_flux(int dim, double complex k, double height, double width,
                                double end) {
    const double longest = fmax(4 / cabs(k), end / MOST_WAVES);
    double nodes[ORDER], weights[ORDER];
    double complex sum = 0, middle = 0, value = 0, slope = 0;
    htlr_gauss_legendre(ORDER, nodes, weights);
    htlr_green(dim, k, height, &middle, &slope);
    double from = 0;
    while (from < end) {
        const double to = fmin(from + fmin(fmax(from, dim == 2 ? height : width), longest), end);
        for (int i = 0; i < ORDER; i++) {
            const double t = from + (to - from) * nodes[i], square = width * width + t * t;
            htlr_green(dim, k, sqrt(height * height + square), &value, &slope);
            sum +=
                (to - from) * weights[i] * (dim == 2 ? slope : (value - middle) * width / square);
        }
        from = to;
    }
    return 2 * height * sum;
}

void htlr_integrate_by_fluxes(const htlr_kernel *kernel, const htlr_grid *grid, double *entry) {
    const htlr_block_shape shape = htlr_kernel_shape(kernel);
    const int dim = grid->dim;
    const double *sides = grid->step + htlr_grid_first_axis(grid);
    const double complex k = CMPLX(kernel->parameters[0], kernel->parameters[HTLR_MAX_KEYS]);
    double complex fluxes[HTLR_AXES] = {0}, total = 0;
    for (int j = 0; j < dim && j < HTLR_AXES; j++) {
        const double a = sides[j] / 2, b = sides[(j + 1) % dim] / 2, c = sides[(j + 2) % dim] / 2;
        fluxes[j] = dim == 2 ? 2 * edge_flux(dim, k, a, 0, b)
                             : 4 * (edge_flux(dim, k, a, b, c) + edge_flux(dim, k, a, c, b));
        total += fluxes[j];
    }
    memset(entry, 0, htlr_planes(shape) * sizeof *entry);
    for (int j = 0; j < dim && j < HTLR_AXES; j++) {
        const double complex own = fluxes[j] - (k != 0 ? 1 + total : 0);
        memcpy(entry + htlr_number_at(shape, j, j) * shape.reals, &own,
               shape.reals * sizeof *entry);
    }
}
