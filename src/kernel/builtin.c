#include "kernel/builtin.h"

#include <math.h>
#include <string.h>

#include "base/clones.h"
#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "kernel/bessel.h"

/* glibc has vector forms of these functions, but announces them only under -ffast-math. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
double exp(double) __attribute__((simd("notinbranch")));
double log(double) __attribute__((simd("notinbranch")));
double sin(double) __attribute__((simd("notinbranch")));
double cos(double) __attribute__((simd("notinbranch")));
#endif

/* Pairs are taken a chunk at a time, padded to whole vectors: no value then depends on whether it
 * fell into a loop's scalar remainder. */
enum { CHUNK = HTLR_ROW_SIZE };

/* exp(-t) is taken as zero from here on, short of the subnormal numbers, which are slow. */
static const double FADED = 650;

FOR_EACH_CPU static void square_distances(int dim, int count, int64_t stride, const double *x,
                                          const double *y, double *restrict squares) {
    for (int i = 0; i < count; i++)
        squares[i] = (x[i] - y[i]) * (x[i] - y[i]);
    for (int64_t first = stride; first < dim * stride; first += stride)
        for (int i = 0; i < count; i++)
            squares[i] += (x[first + i] - y[first + i]) * (x[first + i] - y[first + i]);
}

/* values = exp(-rate t) */
FOR_EACH_CPU static void decay(int count, double rate, const double *t, double *restrict values) {
    for (int i = 0; i < count; i++)
        values[i] = rate * t[i] < FADED ? rate * t[i] : FADED;
    for (int i = 0; i < count; i++)
        values[i] = exp(-values[i]);
    for (int i = 0; i < count; i++)
        values[i] = rate * t[i] < FADED ? values[i] : 0;
}

FOR_EACH_CPU static void take_roots(int count, double *squares) {
    for (int i = 0; i < count; i++)
        squares[i] = sqrt(squares[i]);
}

FOR_EACH_CPU static void laplace(const htlr_builtin *kernel, int count, double *squares,
                                 double *restrict values) {
    const int dim = kernel->dim;
    if (dim == 1)
        for (int i = 0; i < count; i++)
            values[i] = -0.5 * sqrt(squares[i]);
    else if (dim == 2)
        for (int i = 0; i < count; i++)
            values[i] = -0.25 / M_PI * log(squares[i]);
    else
        kernel->simd->inverse_roots(count, 0.25 / M_PI, squares, values);
}

/* Without a sigma it is sqrt(dim). */
static void gaussian(const htlr_builtin *kernel, int count, double *squares,
                     double *restrict values) {
    const double sigma = kernel->parameters[0];
    decay(count, 0.5 / (sigma > 0 ? sigma * sigma : kernel->dim), squares, values);
}

/* In one loop the two would become sincos, which is not vectorised. */
FOR_EACH_CPU static void turn(int count, double rate, const double *t, double *restrict cosines,
                              double *restrict sines) {
    for (int i = 0; i < count; i++)
        cosines[i] = cos(rate * t[i]);
    for (int i = 0; i < count; i++)
        sines[i] = sin(rate * t[i]);
}

/* The Yukawa kernel of a complex kappa, at the distances r. */
static void damped_wave(int dim, double complex kappa, int count, const double *r,
                        double *restrict values) {
    if (dim == 2) {
        for (int i = 0; i < count; i++) {
            const double complex value =
                creal(kappa) * r[i] < FADED ? htlr_bessel_k0_complex(kappa * r[i]) : 0;
            values[2 * i] = 0.5 / M_PI * creal(value);
            values[2 * i + 1] = 0.5 / M_PI * cimag(value);
        }
        return;
    }
    const double complex factor = dim == 1 ? 0.5 / kappa : 0.25 / M_PI;
    double sizes[CHUNK], cosines[CHUNK], sines[CHUNK];
    decay(count, creal(kappa), r, sizes);
    turn(count, -cimag(kappa), r, cosines, sines);
    for (int i = 0; i < count; i++) {
        const double size = dim == 1 ? sizes[i] : sizes[i] / r[i];
        values[2 * i] = size * (creal(factor) * cosines[i] - cimag(factor) * sines[i]);
        values[2 * i + 1] = size * (creal(factor) * sines[i] + cimag(factor) * cosines[i]);
    }
}

FOR_EACH_CPU static void yukawa(const htlr_builtin *kernel, int count, double *r,
                                double *restrict values) {
    const int dim = kernel->dim;
    const double kappa = kernel->parameters[0];
    take_roots(count, r);
    if (htlr_has_complex_parameter(kernel->parameters)) {
        damped_wave(dim, CMPLX(kappa, kernel->parameters[HTLR_MAX_KEYS]), count, r, values);
        return;
    }
    if (dim == 2) {
        for (int i = 0; i < count; i++)
            values[i] = kappa * r[i] < FADED ? 0.5 / M_PI * htlr_bessel_k0(kappa * r[i]) : 0;
        return;
    }
    decay(count, kappa, r, values);
    for (int i = 0; i < count; i++)
        values[i] /= dim == 1 ? 2 * kappa : 4 * M_PI * r[i];
}

FOR_EACH_CPU static void helmholtz(const htlr_builtin *kernel, int count, double *r,
                                   double *restrict values) {
    const int dim = kernel->dim;
    const double k = kernel->parameters[0];
    take_roots(count, r);
    if (htlr_has_complex_parameter(kernel->parameters)) {
        damped_wave(dim, CMPLX(kernel->parameters[HTLR_MAX_KEYS], -k), count, r, values);
        return;
    }
    if (dim == 2) {
        for (int i = 0; i < count; i++) {
            values[2 * i] = -0.25 * y0(k * r[i]);
            values[2 * i + 1] = 0.25 * j0(k * r[i]);
        }
        return;
    }
    double cosines[CHUNK], sines[CHUNK];
    turn(count, k, r, cosines, sines);
    for (int i = 0; i < count; i++) {
        const double scale = 1 / (dim == 1 ? 2 * k : 4 * M_PI * r[i]);
        values[2 * i] = scale * (dim == 1 ? -sines[i] : cosines[i]);
        values[2 * i + 1] = scale * (dim == 1 ? cosines[i] : sines[i]);
    }
}

FOR_EACH_CPU static void matern(const htlr_builtin *kernel, int count, double *r,
                                double *restrict values) {
    const double nu = kernel->parameters[0], rate = sqrt(2 * nu) / kernel->parameters[1];
    take_roots(count, r);
    if (nu == 0.5 || nu == 1.5 || nu == 2.5) {
        const double linear = nu > 1 ? rate : 0, quadratic = nu > 2 ? rate * rate / 3 : 0;
        decay(count, rate, r, values);
        for (int i = 0; i < count; i++)
            values[i] *= 1 + r[i] * (linear + r[i] * quadratic);
        return;
    }
    const double scale = 1 / tgamma(nu);
    for (int i = 0; i < count; i++)
        values[i] = r[i] > 0 ? scale * htlr_bessel_k_scaled(nu, rate * r[i]) : 1;
}

/* ---- Vectors and dyads ---- */

FOR_EACH_CPU static void gradient(const htlr_builtin *kernel, int count, double *squares,
                                  double *restrict values) {
    const int dim = kernel->dim;
    const double factor = dim == 1 ? -0.5 : -0.5 / M_PI / (dim - 1);
    kernel->simd->inverse_roots(count, 1, squares, values);
    for (int i = 0; i < count; i++)
        values[i] *= factor * (dim > 1 ? values[i] : 1) * (dim > 2 ? values[i] : 1);
}

FOR_EACH_CPU static void hessian(const htlr_builtin *kernel, int count, double *squares,
                                 double *restrict values) {
    gradient(kernel, count, squares, values);
    for (int i = 0; i < count; i++)
        values[count + i] = -kernel->dim * values[i] / squares[i];
}

static void stokes(const htlr_builtin *kernel, int count, double *squares,
                   double *restrict values) {
    laplace(kernel, count, squares, values);
    gradient(kernel, count, squares, values + count);
    for (int i = 0; i < count; i++) {
        values[i] *= 0.5;
        values[count + i] *= -0.5;
    }
}

/* G'(r) / r, from G(r). */
static inline double complex wave_slope(int dim, double complex k, double r, double complex value) {
    const double complex kappa = CMPLX(cimag(k), -creal(k));
    if (dim == 3)
        return -(kappa + 1 / r) * value * (1 / r);
    return creal(kappa) * r < FADED ? -0.5 / M_PI / r * kappa * htlr_bessel_k1_complex(kappa * r)
                                    : 0;
}

/* G'' is -k^2 G - (dim - 1) G' / r. */
static void maxwell(const htlr_builtin *kernel, int count, double *r, double *restrict values) {
    const int dim = kernel->dim;
    const double complex k = CMPLX(kernel->parameters[0], kernel->parameters[HTLR_MAX_KEYS]);
    double complex *a = (double complex *)values, *b = a + count;
    helmholtz(kernel, count, r, values);
    for (int i = 0; i < count; i++) {
        const double complex slope = wave_slope(dim, k, r[i], a[i]), wave = k * k * a[i];
        a[i] = wave + slope;
        b[i] = -(wave + dim * slope) * (1 / (r[i] * r[i]));
    }
}

void htlr_green(int dim, double complex k, double r, double complex *value, double complex *slope) {
    const double parameters[2 * HTLR_MAX_KEYS] = {[0] = creal(k), [HTLR_MAX_KEYS] = cimag(k)};
    const htlr_builtin *kernel = &(htlr_builtin){NULL, parameters, dim, &htlr_simd_portable};
    double squares[HTLR_LANES] = {r * r}, values[1 + HTLR_LANES];
    if (k == 0) {
        laplace(kernel, 1, squares, values);
        gradient(kernel, 1, squares, values + 1);
        *value = values[0];
        *slope = values[1];
        return;
    }
    helmholtz(kernel, 1, squares, values);
    *value = CMPLX(values[0], values[1]);
    *slope = wave_slope(dim, k, r, *value);
}

/* From the profile of `padded` points. x and y have `stride` points. */
static inline void lay_tensors(bool dyad, int dim, int reals, int count, int padded,
                               const double *profile, int64_t stride, const double *x,
                               const double *y, double *restrict values) {
    const double *a = profile, *b = dyad ? profile + padded * reals : profile;
    const int columns = dyad ? dim : 1, planes = dim * columns * reals;
    double d[3][CHUNK];
    for (int k = 0; k < dim && k < 3; k++)
        for (int i = 0; i < count; i++)
            d[k][i] = x[k * stride + i] - y[k * stride + i];
    for (int row = 0; row < dim && row < 3; row++)
        for (int column = 0; column < columns && column < 3; column++)
            for (int part = 0; part < reals; part++, values++)
                for (int64_t i = 0; i < count; i++)
                    values[i * planes] =
                        b[i * reals + part] * (dyad ? d[row][i] * d[column][i] : d[row][i]) +
                        (dyad && row == column ? a[i * reals + part] : 0);
}

/* The bounds keep squares and reciprocals finite. */
static const htlr_family FAMILIES[] = {
    {"laplace", "laplace", laplace, .finite_up_to = 1, .harmonic = {1, 0, 0}},
    {"gaussian", "gaussian[:sigma=S]", gaussian, .finite_up_to = 3,
     .keys = {{"sigma", 1e-60, 1e60, true, HTLR_ONLY_REAL}}},
    {"yukawa", "yukawa:kappa=K", yukawa, .finite_up_to = 1,
     .keys = {{"kappa", 1e-60, 1e60, false, HTLR_RIGHT_HALF}}},
    {"helmholtz", "helmholtz:k=K", helmholtz, .is_complex = true, .finite_up_to = 1,
     .keys = {{"k", 1e-60, 1e60, false, HTLR_UPPER_HALF}}},
    {"matern", "matern:nu=V,length=L", matern, .finite_up_to = 3,
     .keys = {{"nu", 0.05, 50, false, HTLR_ONLY_REAL},
              {"length", 1e-60, 1e60, false, HTLR_ONLY_REAL}}},
    {"laplace-gradient", "laplace-gradient", gradient, .form = HTLR_VECTOR, .harmonic = {0, -2, 0}},
    {"laplace-hessian", "laplace-hessian", hessian, .form = HTLR_DYAD, .has_delta = true,
     .harmonic = {-2, 4, 1}},
    {"stokes", "stokes", stokes, .form = HTLR_DYAD, .harmonic = {0.5, 1, 0}},
    {"maxwell", "maxwell:k=K", maxwell, .is_complex = true,
     .keys = {{"k", 1e-60, 1e60, false, HTLR_UPPER_HALF}}, .form = HTLR_DYAD, .has_delta = true},
};

const htlr_family *htlr_builtin_family(int index) {
    return index < (int)(sizeof FAMILIES / sizeof *FAMILIES) ? &FAMILIES[index] : NULL;
}

void htlr_builtin_values(const htlr_builtin *kernel, int64_t count, const double *x,
                         const double *y, double *values) {
    const int dim = kernel->dim;
    const int reals = htlr_builtin_is_complex(kernel->family, kernel->parameters) ? 2 : 1;
    for (int64_t first = 0; first < count; first += CHUNK) {
        double squares[CHUNK], chunk[4 * CHUNK];
        const int size = (int)htlr_min(CHUNK, count - first);
        int padded = size;
        square_distances(dim, size, count, x + first, y + first, squares);
        while (padded % HTLR_LANES)
            squares[padded++] = 1;
        kernel->family->profile(kernel, padded, squares, chunk);
        if (kernel->family->form == HTLR_NUMBER)
            memcpy(values + first * reals, chunk, (size_t)size * reals * sizeof *values);
        else if (kernel->family->form == HTLR_VECTOR)
            lay_tensors(false, dim, reals, size, padded, chunk, count, x + first, y + first,
                        values + first * dim * reals);
        else
            lay_tensors(true, dim, reals, size, padded, chunk, count, x + first, y + first,
                        values + first * dim * dim * reals);
    }
}

/* ---- Rows ---- */

FOR_EACH_CPU static void lay_row(htlr_tensor_form form, int dim, int reals,
                                 const htlr_point_row *row, const double *profile,
                                 double *restrict planes) {
    const int count = row->count, rows = form == HTLR_NUMBER ? 1 : dim,
              columns = form == HTLR_DYAD ? dim : 1;
    double d[4][CHUNK], parts[2][CHUNK];
    for (int k = 0; k < 4; k++)
        for (int i = 0; i < count && (k < dim || k == 3); i++)
            d[k][i] =
                k == 3 ? 1 : (row->flipped ? -1 : 1) * (row->point[k] - row->others[k * CHUNK + i]);
    for (int part = 0; part < reals; part++) {
        for (int i = 0; i < count; i++) {
            parts[0][i] = form == HTLR_DYAD ? profile[i * reals + part] : 0;
            parts[1][i] = profile[(form == HTLR_DYAD ? count + i : i) * reals + part];
        }
        for (int number = 0; number < rows * columns; number++) {
            const int r = form == HTLR_NUMBER ? 3 : number / columns,
                      c = form == HTLR_DYAD ? number % columns : 3;
            double *plane = planes + (number * reals + part) * CHUNK;
            for (int i = 0; i < count; i++)
                plane[i] = parts[1][i] * d[r][i] * d[c][i] + (r == c ? parts[0][i] : 0);
        }
    }
}

void htlr_builtin_row(const htlr_builtin *kernel, const htlr_point_row *row, double *squares,
                      double *planes) {
    const int reals = htlr_builtin_is_complex(kernel->family, kernel->parameters) ? 2 : 1;
    const bool plain = kernel->family->form == HTLR_NUMBER && reals == 1;
    double profile[4 * CHUNK];
    kernel->family->profile(kernel, row->count, squares, plain ? planes : profile);
    if (!plain)
        lay_row(kernel->family->form, kernel->dim, reals, row, profile, planes);
}
