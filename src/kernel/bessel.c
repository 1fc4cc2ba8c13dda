#include "kernel/bessel.h"

#include <math.h>
#include <pthread.h>

#include "base/complex_numbers.h"

enum { SERIES_TERMS = 14, CHEBYSHEV_TERMS = 26 };

static const double EULER_GAMMA = 0.57721566490153286;

/* Of sqrt(z) exp(z) K_0(z) as a function of 4 / z - 1, for z >= 2. */
static double chebyshev[CHEBYSHEV_TERMS];

/* The integral of s^(nu - 1) exp(-s - z^2 / (4 s)) is 2 (z / 2)^nu K_nu(z). In t = log s the
 * integrand falls doubly exponentially, so the trapezoidal rule reaches rounding in a few dozen
 * steps from its peak. The result is the integral over exp(*exponent). */
static double integrate_from_peak(double nu, double z, double *exponent) {
    const double curvature = hypot(nu, z), step = fmin(0.2, 0.5 / sqrt(curvature));
    const double peak = (nu + curvature) / 2, mirror = z / 4 * (z / peak);
    double sum = 1;
    for (int side = -1; side <= 1; side += 2) {
        double term = 1;
        for (int i = 1; term > 1e-18; i++) {
            const double t = side * i * step;
            term = exp(nu * t - peak * expm1(t) - mirror * expm1(-t));
            sum += term;
        }
    }
    *exponent = nu * log(peak) - curvature;
    return sum * step;
}

double htlr_bessel_k_scaled(double nu, double z) {
    double exponent = 0;
    /* It has underflowed. Far beyond, rounding would swamp the exponents of the rule's terms. */
    if (z > 1500)
        return 0;
    const double integral = integrate_from_peak(nu, z, &exponent);
    return integral * exp(exponent);
}

static void fit_large_arguments(void) {
    for (int node = 0; node < CHEBYSHEV_TERMS; node++) {
        const double angle = M_PI * (node + 0.5) / CHEBYSHEV_TERMS, z = 4 / (1 + cos(angle));
        double exponent = 0;
        const double value = sqrt(z) * integrate_from_peak(0, z, &exponent) / 2;
        for (int n = 0; n < CHEBYSHEV_TERMS; n++)
            chebyshev[n] += (n ? 2 : 1) * value * cos(n * angle) / CHEBYSHEV_TERMS;
    }
}

static double large_argument(double z) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, fit_large_arguments);
    const double u = 4 / z - 1;
    double next = 0, after = 0;
    for (int n = CHEBYSHEV_TERMS - 1; n > 0; n--) {
        const double current = chebyshev[n] - after + 2 * u * next;
        after = next;
        next = current;
    }
    return (chebyshev[0] + u * next - after) * exp(-z) / sqrt(z);
}

/* The sum of (H_n - log(z / 2) - gamma) (z^2 / 4)^n / n!^2, with harmonic numbers H_n. */
static double small_argument(double z) {
    double factor = -log(z / 2) - EULER_GAMMA, power = 1, sum = factor;
#pragma GCC unroll 16
    for (int n = 1; n < SERIES_TERMS; n++) {
        power *= z * z * (0.25 / (n * n));
        factor += 1.0 / n;
        sum += factor * power;
    }
    return sum;
}

double htlr_bessel_k0(double z) {
    return z < 2 ? small_argument(z) : large_argument(z);
}

/* ---- Complex arguments ---- */

enum { NODES = 32 };

/* Of the midpoint rule for the integral of exp(-t^2) f(t^2) over the real line. */
static double node_squares[NODES], node_weights[NODES];
static pthread_once_t nodes_laid = PTHREAD_ONCE_INIT;

static void lay_nodes(void) {
    const double step = 0.2;
    for (int n = 0; n < NODES; n++) {
        node_squares[n] = pow((n + 0.5) * step, 2);
        node_weights[n] = 2 * step * exp(-node_squares[n]);
    }
}

/* With w = 1 + t^2 / (2 z), sqrt(2 z) exp(z) K(z) is the integral of exp(-t^2) times 1 / sqrt(w)
 * for order 0, and times 2 t^2 sqrt(w) for order 1. The branch points lie sqrt(|z|) or more off the
 * real line, so for |z| >= 2 the rule's error is below exp(2 - 2 pi sqrt(2) / step) = 4e-19. As Re
 * w >= 1, the root suffers no cancellation. */
static inline double complex large_complex_argument(int order, double complex z) {
    pthread_once(&nodes_laid, lay_nodes);
    const double complex slope = 0.5 / z;
    double real = 0, imaginary = 0;
#pragma omp simd reduction(+ : real, imaginary)
    for (int n = 0; n < NODES; n++) {
        const double a = 1 + node_squares[n] * creal(slope), b = node_squares[n] * cimag(slope);
        const double size = sqrt(a * a + b * b), root = sqrt(2 * (size + a));
        const double scale =
            node_weights[n] * (order ? 2 * node_squares[n] : 1) / (order ? root : size * root);
        real += scale * (size + a);
        imaginary += scale * b;
    }
    return CMPLX(real, order ? imaginary : -imaginary) * cexp(-z) * csqrt(slope);
}

/* The series of small_argument, or for order 1 minus its derivative. The C library's clog is slow
 * near |z| = 1, to keep digits that a sum does not need. */
static inline double complex small_complex_argument(int order, double complex z) {
    double complex factor = CMPLX(-log(cabs(z) / 2) - EULER_GAMMA, -carg(z));
    double complex power = 1, sum = order ? 1 : factor;
    for (int n = 1; n < SERIES_TERMS; n++) {
        power *= z * z * (0.25 / (n * n));
        factor += 1.0 / n;
        sum += (order ? 1 - 2 * n * factor : factor) * power;
    }
    return order ? sum / z : sum;
}

static inline double complex complex_argument(int order, double complex z) {
    return creal(z) * creal(z) + cimag(z) * cimag(z) < 4 ? small_complex_argument(order, z)
                                                         : large_complex_argument(order, z);
}

double complex htlr_bessel_k0_complex(double complex z) {
    return complex_argument(0, z);
}

double complex htlr_bessel_k1_complex(double complex z) {
    return complex_argument(1, z);
}
