#include "tensor/filter.h"

#include <complex.h>
#include <math.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "tensor/lapack.h"

void htlr_spectrum_begin(double points, htlr_spectrum *spectrum) {
    static const double STEP = 0.014, RELATIVE_STEP = 0.12;
    double upper = M_PI / 2;
    memset(spectrum, 0, sizeof *spectrum);
    while (spectrum->count < HTLR_MAX_FREQUENCIES && upper * points > 0.05) {
        const double width = fmin(STEP, RELATIVE_STEP * upper);
        spectrum->frequencies[spectrum->count] = upper - width / 2;
        spectrum->widths[spectrum->count++] = width;
        upper -= width;
    }
}

double htlr_filter_response(const htlr_filter *filter, double frequency) {
    const double cosine = cos(frequency / 2), square = cosine * cosine;
    double response = cosine;
    for (int k = 0; k < filter->count; k++)
        response *= square - filter->zeros[k] * (1 - square);
    return response;
}

void htlr_filter_taps(const htlr_filter *filter, double *taps) {
    memset(taps, 0, (filter->count + 1) * sizeof *taps);
    taps[0] = 1;
    for (int k = 0; k < filter->count; k++) {
        const double side = (1 + filter->zeros[k]) / 4, middle = (1 - filter->zeros[k]) / 2;
        double inner = taps[0];
        for (int i = 0; i <= k + 1; i++) {
            const double own = taps[i];
            taps[i] = middle * own + side * (inner + (i <= k ? taps[i + 1] : 0));
            inner = own;
        }
    }
}

/* With s = tan^2(u / 2), the response at pi - u over that at u is sqrt(s) times the product of
 * (s - z) / (1 - s z). This is that ratio without its numerators. */
static double envelope(const htlr_filter *filter, double s) {
    double denominator = 1;
    for (int k = 0; k < filter->count; k++)
        denominator *= 1 - s * filter->zeros[k];
    return sqrt(s) / denominator;
}

/* The polynomial in s of least norm is the orthogonal one, whose zeros are the eigenvalues of
 * Lanczos's matrix. The envelope is that of the zeros so far. */
static htlr_status place_zeros(const htlr_spectrum *spectrum, const double *s, int count,
                               htlr_filter *filter) {
    const int size = spectrum->count;
    double basis[HTLR_MAX_ZEROS + 1][HTLR_MAX_FREQUENCIES], beside[HTLR_MAX_ZEROS + 1] = {0};
    double vectors[HTLR_MAX_ZEROS * HTLR_MAX_ZEROS];
    for (int i = 0; i < size; i++)
        basis[0][i] =
            envelope(filter, s[i]) * sqrt(spectrum->widths[i]) *
            hypot(spectrum->density[i], spectrum->height[i] * sqrt(2 / spectrum->frequencies[i]));
    filter->count = count;
    for (int k = 0; k < count; k++) {
        beside[k] = sqrt(htlr_inner_product(size, basis[k], basis[k]));
        for (int i = 0; i < size; i++) {
            basis[k][i] /= fmax(beside[k], 1e-300);
            basis[k + 1][i] = s[i] * basis[k][i];
        }
        filter->zeros[k] = htlr_inner_product(size, basis[k], basis[k + 1]);
        for (int j = 2 * k + 1; j >= 0; j--) {
            const double *known = basis[j % (k + 1)];
            htlr_add_multiple(size, -htlr_inner_product(size, known, basis[k + 1]), known,
                              basis[k + 1]);
        }
    }
    return count ? htlr_tridiagonal_eigen(count, filter->zeros, beside + 1, vectors) : HTLR_OK;
}

/* Aliasing spoils the way up and the way down, in orthogonal parts. */
static bool suffices(const htlr_spectrum *spectrum, const double *s, const htlr_filter *filter) {
    double energy = 0, norm = 0;
    for (int i = 0; i < spectrum->count; i++) {
        double ratio = envelope(filter, s[i]);
        for (int k = 0; k < filter->count; k++)
            ratio *= s[i] - filter->zeros[k];
        energy += 2 * spectrum->widths[i] * pow(ratio * spectrum->density[i], 2);
        norm = fmax(norm, fabs(ratio) * spectrum->height[i]);
    }
    return energy <= 1 && norm <= 1;
}

htlr_status htlr_design_filter(const htlr_spectrum *spectrum, htlr_filter *filter, bool *found) {
    double s[HTLR_MAX_FREQUENCIES];
    for (int i = 0; i < spectrum->count; i++)
        s[i] = pow(tan(spectrum->frequencies[i] / 2), 2);
    filter->count = 0;
    *found = false;
    for (int count = 0; !*found && count <= HTLR_MAX_ZEROS; count++) {
        HTLR_TRY(place_zeros(spectrum, s, count, filter));
        HTLR_TRY(place_zeros(spectrum, s, count, filter));
        *found = suffices(spectrum, s, filter);
    }
    return HTLR_OK;
}

static bool shifts_well(const htlr_spectrum *spectrum, double fraction, const htlr_shift *shift) {
    double energy = 0, norm = 0;
    for (int i = 0; i < spectrum->count; i++) {
        const double u = 2 * spectrum->frequencies[i];
        const double complex turn = cexp(I * u);
        double complex response = 0;
        for (int k = 2 * shift->reach - 1; k >= 0; k--)
            response = response * turn + shift->taps[k];
        const double error = cabs(response - cexp(I * u * (fraction + shift->reach - 1)));
        energy += spectrum->widths[i] * pow(error * spectrum->density[i], 2);
        norm = fmax(norm, error * spectrum->height[i]);
    }
    return energy <= 1 && norm <= 1;
}

/* Least squares, with the taps in rows from the middle out: one triangle then serves every reach.
 * The weights have a floor, so that no frequency grows much. */
htlr_status htlr_design_shift(const htlr_spectrum *spectrum, double fraction, htlr_shift *shift) {
    enum { TAPS = 2 * HTLR_MAX_SHIFT_REACH, STRIDE = 2 * HTLR_MAX_FREQUENCIES };
    htlr_arena arena = {0};
    double *rows = HTLR_TAKE(&arena, (TAPS + 1) * STRIDE, double), solution[TAPS];
    *shift = (htlr_shift){1, {1, 0}};
    for (int i = 0; rows && i < spectrum->count; i++) {
        const double weight =
            sqrt(spectrum->widths[i]) * (0.1 + spectrum->density[i] + 3 * spectrum->height[i]);
        for (int row = 0; row <= TAPS; row++) {
            const double k = row == TAPS ? fraction : row % 2 ? (row + 1) / 2 : -(row / 2);
            rows[row * STRIDE + 2 * i] = weight * cos(2 * spectrum->frequencies[i] * k);
            rows[row * STRIDE + 2 * i + 1] = weight * sin(2 * spectrum->frequencies[i] * k);
        }
    }
    const htlr_status status =
        rows ? htlr_compress_columns(TAPS + 1, (int)htlr_max(2 * spectrum->count, TAPS + 1), STRIDE,
                                     rows)
             : HTLR_ERROR_MEMORY;
    while (status == HTLR_OK && shift->reach && !shifts_well(spectrum, fraction, shift)) {
        shift->reach = (shift->reach + 1) % (HTLR_MAX_SHIFT_REACH + 1);
        htlr_solve_lower(2 * shift->reach, STRIDE, rows, rows + TAPS * STRIDE, solution);
        for (int row = 0; row < 2 * shift->reach; row++)
            shift->taps[shift->reach - 1 + (row % 2 ? (row + 1) / 2 : -(row / 2))] = solution[row];
    }
    htlr_arena_release(&arena);
    return status;
}
