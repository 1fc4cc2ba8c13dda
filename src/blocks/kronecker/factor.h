/* One axis of a term: the Toeplitz matrix of n^power exp(-rate n^2), and the band that stands for
 * it on a line that has been halved some times. */
#ifndef HTLR_BLOCKS_KRONECKER_FACTOR_H
#define HTLR_BLOCKS_KRONECKER_FACTOR_H

#include <complex.h>

#include "blocks/kronecker/sums/product.h"
#include "measure/offsets.h"
#include "tensor/filter.h"

typedef struct htlr_factor {
    double complex rate;
    int power;
    int64_t cells;
    int averages;  /* as in gaussian_mean.h */
    bool periodic; /* it is summed over its images, `cells` apart */
} htlr_factor;

/* That of a Gaussian of the fit, whose rate is in the least side of a cell. */
htlr_factor htlr_factor_along(const htlr_grid *grid, int averages, int axis, double complex rate,
                              int power);

/* At an offset. */
double complex htlr_factor_value(const htlr_factor *factor, double n);

/* What a relative error of 1 in the factor would weigh. */
htlr_error htlr_factor_size(const htlr_factor *factor);

/* The taps of a halved line are sums over frequencies, whose rounding follows the factor's own
 * peak. With a power of 2 or 3 that may be far off the grid, and this much above the values on it.
 * `square` is that of the grid's length. */
static inline double htlr_overshoot(double complex rate, int power, double square) {
    return power > 1 && creal(rate) * square < 1 ? 1 / (creal(rate) * square) : 1;
}

/* Its rounding error on a line halved `halvings` times, relative to its size on the grid. */
double htlr_factor_rounding(const htlr_factor *factor, int halvings);

/* The part of its energy that a line halved `halvings` times is too coarse for. */
double htlr_factor_excess(const htlr_factor *factor, int halvings);

/* Adds it to the spectrum of such a line, scaled to the energy size.energy and the height size.sum.
 */
void htlr_factor_spectrum(const htlr_factor *factor, int halvings, htlr_error size,
                          htlr_spectrum *spectrum);

/* The line that some filters, finest first, lead to. */
typedef struct htlr_halved_line {
    int halvings;
    const htlr_filter *filters;
    int64_t points;
    /* For a periodic factor: the band's input repeats, as on a ring. If not, and the factor has to
     * bring its images itself, the band spans the line. */
    bool repeats;
} htlr_halved_line;

/* The taps of the real and the imaginary part, as htlr_band takes them. */
typedef struct htlr_factor_band {
    int reach; /* -1 if it would be too long */
    double taps[2][HTLR_MAX_REACH + 1];
} htlr_factor_band;

/* The shortest band with at most that relative energy in its error, aliasing apart. */
htlr_status htlr_factor_band_on(const htlr_factor *factor, const htlr_halved_line *line,
                                double allowed, htlr_factor_band *band);

#endif
