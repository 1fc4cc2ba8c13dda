/* The closed form is a difference of error functions, which cancels for a wide Gaussian. */
#include "quadrature/gaussian_mean.h"

#include <math.h>

/* Half of Gauss's rule of 10 points on [-1, 1]. */
enum { HALF = 5 };
static const double NODES[HALF] = {0.14887433898163122, 0.4333953941292472, 0.6794095682990244,
                                   0.8650633666889845, 0.9739065285171717};
static const double WEIGHTS[HALF] = {0.295524224714753, 0.2692667193099965, 0.219086362515982,
                                     0.14945134915058036, 0.06667134430868807};

/* Of the exponent: where a Gaussian is lost in rounding, and by how much it changes on a panel. */
static const double FADED = 46, STRIDE = 2.5;

static double complex value_at(double complex rate, int power, double t) {
    return __builtin_powi(t, power) *
           (cimag(rate) == 0 ? exp(-creal(rate) * t * t) : cexp(-rate * t * t));
}

/* With the weight 1 - slope |t - n|, on an interval to one side of n. */
static double complex integrate(double complex rate, int power, double slope, double n, double from,
                                double to) {
    const double end = creal(rate) > 0 ? sqrt(FADED / creal(rate)) : INFINITY;
    from = fmax(from, -end);
    to = fmin(to, end);
    if (from >= to)
        return 0;
    const int panels = 1 + (int)(2 * cabs(rate) * fmax(-from, to) * (to - from) / STRIDE);
    const double half = 0.5 * (to - from) / panels;
    double complex sum = 0;
    for (int panel = 0; panel < panels; panel++)
        for (int i = 0; i < 2 * HALF; i++) {
            const double t = from + half * (2 * panel + 1 + (i % 2 ? 1 : -1) * NODES[i / 2]);
            sum += WEIGHTS[i / 2] * (1 - slope * fabs(t - n)) * value_at(rate, power, t);
        }
    return half * sum;
}

double complex htlr_gaussian_mean(double complex rate, int power, int averages, double n) {
    if (!averages || (power % 2 && n == 0))
        return value_at(rate, power, n);
    const double sign = power % 2 && n < 0 ? -1 : 1, at = fabs(n);
    if (averages == 1)
        return sign * integrate(rate, power, 0, at, at - 0.5, at + 0.5);
    return sign *
           (integrate(rate, power, 1, at, at - 1, at) + integrate(rate, power, 1, at, at, at + 1));
}
