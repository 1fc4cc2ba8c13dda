#include "blocks/kronecker/factor.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "base/numbers.h"
#include "quadrature/gaussian_mean.h"
#include "tensor/lapack.h"

enum { POINTS = 160, MOST_FITTED = 63 }; /* of a rule over frequencies; and taps */

/* Of a line's frequencies. A short band cannot follow a spectrum right up to where it is cut off.
 */
static const double USABLE = 0.96;

static double energy_of(double complex value) {
    return creal(value) * creal(value) + cimag(value) * cimag(value);
}

/* An error need not be small where the factor is, so on a patch it is taken at its peak. */
htlr_error htlr_factor_size(const htlr_factor *factor) {
    htlr_nodes nodes;
    htlr_error size = {0};
    double peak = 0, whole = 0;
    htlr_list_nodes(factor->cells, factor->periodic, &nodes);
    for (int i = 0; i < nodes.count; i++) {
        const double energy = energy_of(htlr_factor_value(factor, nodes.at[i]));
        const htlr_error weights =
            htlr_axis_weights(factor->cells, factor->periodic, nodes.at[i], nodes.offsets[i]);
        size.energy += weights.energy * energy;
        size.sum += weights.energy * sqrt(energy);
        whole += weights.sum * energy;
        peak = fmax(peak, energy);
    }
    size.patch_energy = fmin(whole, peak * (double)htlr_min(factor->cells, HTLR_PATCH));
    return size;
}

/* Each halving rounds once more. */
double htlr_factor_rounding(const htlr_factor *factor, int halvings) {
    const double square = (double)factor->cells * (double)factor->cells;
    return DBL_EPSILON * sqrt(1 + halvings) *
           (halvings && !factor->periodic ? htlr_overshoot(factor->rate, factor->power, square)
                                          : 1);
}

/* The factor at n is the integral over positive frequencies u of this times cos(u n), or for an odd
 * power sin(u n), over pi. */
static double complex transform(double complex rate, const htlr_factor *factor, double u) {
    const double complex v = 0.5 / rate, half = v * u * u;
    const double complex polynomials[] = {1, v * u, v * (1 - half), v * v * u * (3 - half)};
    const double box = factor->averages && u > 0 ? sin(u / 2) / (u / 2) : 1;
    return csqrt(2 * M_PI * v) * cexp(-0.5 * half) * polynomials[factor->power] *
           __builtin_powi(box, factor->averages);
}

/* Past which it is below rounding. */
static double top_frequency(double complex rate) {
    return sqrt(180 / creal(1 / rate));
}

htlr_factor htlr_factor_along(const htlr_grid *grid, int averages, int axis, double complex rate,
                              int power) {
    double aspect[HTLR_AXES];
    htlr_cell_aspect(grid, averages, aspect);
    return (htlr_factor){rate * aspect[axis] * aspect[axis], power, grid->cells[axis],
                         aspect[axis] > 0 ? averages : 0, grid->periodic[axis]};
}

/* The images are summed one by one, or by their Fourier series if that has fewer terms. */
double complex htlr_factor_value(const htlr_factor *factor, double n) {
    const double period = (double)factor->cells, step = 2 * M_PI / period;
    if (!factor->periodic)
        return htlr_gaussian_mean(factor->rate, factor->power, factor->averages, n);
    const double reach = sqrt(48 / creal(factor->rate)) + factor->averages,
                 waves = top_frequency(factor->rate) / step;
    double complex sum = 0;
    if (2 * reach / period < waves) {
        for (int64_t m = llround(ceil((-reach - n) / period)); n + (double)m * period <= reach; m++)
            sum += htlr_gaussian_mean(factor->rate, factor->power, factor->averages,
                                      n + (double)m * period);
        return factor->power % 2 && n == 0 ? 0 : sum;
    }
    for (int q = 0; q <= waves; q++)
        sum += (q ? 2 : 1) * transform(factor->rate, factor, q * step) *
               (factor->power % 2 ? sin : cos)(q * step * n);
    return sum / period;
}

/* The grid sees only the middle of a factor that is wider than it, and no finer frequencies. Around
 * a period the longest wave is shorter. */
static double complex visible_rate(const htlr_factor *factor) {
    const double least =
        (factor->periodic ? 4 : 0.5) / ((double)factor->cells * (double)factor->cells);
    return factor->rate + fmax(least - creal(factor->rate), 0);
}

/* Its energy above a frequency; `peak` may be NULL. */
static double energy_above(double complex rate, const htlr_factor *factor, double lower,
                           double *peak) {
    enum { STEPS = 48 };
    const double step = (hypot(lower, 0.6 * top_frequency(rate)) - lower) / STEPS;
    double energy = 0;
    for (int i = 0; i < STEPS; i++) {
        const double value = energy_of(transform(rate, factor, lower + (i + 0.5) * step));
        energy += step * value;
        if (peak)
            *peak = fmax(*peak, sqrt(value));
    }
    return energy;
}

double htlr_factor_excess(const htlr_factor *factor, int halvings) {
    const double complex rate = visible_rate(factor);
    return energy_above(rate, factor, ldexp(USABLE * M_PI, -halvings), NULL) /
           energy_above(rate, factor, 0, NULL);
}

void htlr_factor_spectrum(const htlr_factor *factor, int halvings, htlr_error size,
                          htlr_spectrum *spectrum) {
    const double complex rate = visible_rate(factor);
    const double top = top_frequency(rate);
    double peak = 0;
    const double energy = ldexp(energy_above(rate, factor, 0, &peak), halvings);
    for (int i = 0; i < spectrum->count; i++) {
        const double u = ldexp(spectrum->frequencies[i], -halvings);
        const double value = u < top ? sqrt(energy_of(transform(rate, factor, u))) : 0;
        spectrum->density[i] += value * sqrt(size.energy / energy);
        spectrum->height[i] += value * size.sum / peak;
    }
}

/* What the way up and the way down do together to a frequency of the coarse line. */
static double gain(const htlr_halved_line *line, double frequency) {
    double product = 1;
    for (int i = 0; i < line->halvings; i++)
        product *=
            2 *
            pow(htlr_filter_response(&line->filters[i], ldexp(frequency, i - line->halvings)), 2);
    return product;
}

/* waves[k * stride] = scale cos(k u), or sin(k u), for k < count. */
static void list_waves(bool odd, double u, double scale, int count, int64_t stride, double *waves) {
    const double complex turn = cexp(I * u);
    double complex wave = scale;
    for (int k = 0; k < count; k++, wave *= turn)
        waves[k * stride] = odd ? cimag(wave) : creal(wave);
}

/* Taps that need no fit: the factor's own values, or on a coarse line those of a factor whose
 * spectrum ends below the line's. */
static void cut_band(const htlr_factor *factor, const htlr_halved_line *line, double allowed,
                     htlr_factor_band *band) {
    const int count = (int)htlr_min(line->points, HTLR_MAX_REACH + 1);
    const double step = fmin(ldexp(top_frequency(factor->rate), line->halvings), M_PI) / POINTS;
    double complex taps[HTLR_MAX_REACH + 1] = {0};
    double waves[HTLR_MAX_REACH + 1], energy = 0;
    for (int k = 0; !line->halvings && k < count; k++)
        taps[k] = htlr_gaussian_mean(factor->rate, factor->power, factor->averages, k);
    for (int i = 0; line->halvings && i < POINTS; i++) {
        const double u = (i + 0.5) * step;
        const double complex value = transform(factor->rate, factor, ldexp(u, -line->halvings));
        list_waves(factor->power % 2, u, step / M_PI / gain(line, u), count, 1, waves);
        for (int k = 0; k < count; k++)
            taps[k] += waves[k] * value;
    }
    for (int k = 0; k < count; k++) {
        band->taps[0][k] = creal(taps[k]);
        band->taps[1][k] = cimag(taps[k]);
        energy += (k ? 2 : 1) * energy_of(taps[k]);
    }
    double spare = allowed * energy;
    for (band->reach = count - 1; band->reach && 2 * energy_of(taps[band->reach]) <= spare;
         band->reach--)
        spare -= 2 * energy_of(taps[band->reach]);
    if (count < line->points && band->reach > count - 4)
        band->reach = -1;
}

/* Least squares over the frequencies, where the filters' gain says which of them matter. */
static htlr_status fit_band(const htlr_factor *factor, const htlr_halved_line *line, double allowed,
                            double *rows, htlr_factor_band *band) {
    const int odd = factor->power % 2;
    const double width = ldexp(1 / sqrt(2 * creal(factor->rate)), -line->halvings);
    const int count = (int)fmin(9 * width + 24, MOST_FITTED); /* of taps from `odd` on */
    double *fitted = rows + odd * POINTS, *targets = fitted + count * POINTS, energy = 0;
    for (int i = 0; i < POINTS; i++) {
        const double u = (i + 0.5) * M_PI / POINTS;
        const double complex value = transform(factor->rate, factor, ldexp(u, -line->halvings));
        list_waves(odd, u, 2 * gain(line, u), odd + count, POINTS, rows + i);
        rows[i] = odd ? 0 : gain(line, u);
        targets[i] = creal(value);
        targets[POINTS + i] = cimag(value);
        energy += energy_of(value);
    }
    HTLR_TRY(htlr_compress_columns(count + 2, POINTS, POINTS, fitted));
    double spare = allowed * energy;
    int kept = count + 2;
    for (; kept > 1 && energy_of(CMPLX(targets[kept - 1], targets[POINTS + kept - 1])) <= spare;
         kept--)
        spare -= energy_of(CMPLX(targets[kept - 1], targets[POINTS + kept - 1]));
    band->reach = kept > count ? -1 : (int)htlr_min(kept - 1 + odd, line->points - 1);
    for (int part = 0; kept <= count && part < 2; part++)
        htlr_solve_lower(kept, POINTS, fitted, targets + part * POINTS, band->taps[part] + odd);
    return HTLR_OK;
}

static htlr_status find_open_band(const htlr_factor *factor, const htlr_halved_line *line,
                                  double allowed, htlr_factor_band *band) {
    double rows[(MOST_FITTED + 3) * POINTS];
    const bool fitted = line->halvings && ldexp(top_frequency(factor->rate), line->halvings) > M_PI;
    if (fitted)
        HTLR_TRY(fit_band(factor, line, allowed, rows, band));
    /* A band over the whole line has no end to fit. */
    if (!fitted || (band->reach < 0 && line->points <= HTLR_MAX_REACH + 1))
        cut_band(factor, line, fitted ? 0 : allowed, band);
    return HTLR_OK;
}

/* With all images, by the Fourier series. Half way round a ring, two taps meet the same point. */
static void sum_images(const htlr_factor *factor, const htlr_halved_line *line, int64_t reach,
                       htlr_factor_band *band) {
    const double period = ldexp((double)factor->cells, -line->halvings);
    double complex taps[HTLR_MAX_REACH + 1] = {0};
    double waves[HTLR_MAX_REACH + 1];
    memset(band, 0, sizeof *band);
    band->reach = reach > HTLR_MAX_REACH ? -1 : (int)reach;
    for (int k = 0; !line->halvings && k <= band->reach; k++)
        taps[k] = htlr_factor_value(factor, k);
    for (int q = 0; line->halvings && band->reach >= 0 && 2 * q < period; q++) {
        const double u = 2 * M_PI * q / period;
        const double complex value = transform(factor->rate, factor, ldexp(u, -line->halvings));
        list_waves(factor->power % 2, u, (q ? 2 : 1) / period / gain(line, u), band->reach + 1, 1,
                   waves);
        for (int k = 0; k <= band->reach; k++)
            taps[k] += waves[k] * value;
    }
    for (int k = 0; k <= band->reach; k++) {
        const double share = line->repeats && 2 * k == period ? 0.5 : 1;
        band->taps[0][k] = share * creal(taps[k]);
        band->taps[1][k] = share * cimag(taps[k]);
    }
}

/* Where the input repeats, the open band does the same as the sum, and is shorter if it is narrow.
 */
static htlr_status find_periodic_band(const htlr_factor *factor, const htlr_halved_line *line,
                                      double allowed, htlr_factor_band *band) {
    const double period = ldexp((double)factor->cells, -line->halvings);
    const bool ring = period == floor(period);
    const int64_t whole = ring ? line->points / 2 : line->points - 1;
    htlr_halved_line endless = *line;
    endless.points = INT32_MAX;
    band->reach = -1;
    if (line->repeats && ldexp(2 / sqrt(creal(factor->rate)), -line->halvings) < (double)whole)
        HTLR_TRY(find_open_band(factor, &endless, allowed, band));
    if (ring ? band->reach < 0 || band->reach > whole : !line->repeats)
        sum_images(factor, line, whole, band);
    return HTLR_OK;
}

htlr_status htlr_factor_band_on(const htlr_factor *factor, const htlr_halved_line *line,
                                double allowed, htlr_factor_band *band) {
    memset(band, 0, sizeof *band);
    HTLR_TRY((factor->periodic ? find_periodic_band : find_open_band)(factor, line, allowed, band));
    /* The factor is a function of target minus source. */
    for (int k = 0; factor->power % 2 && k <= band->reach; k++) {
        band->taps[0][k] *= -1;
        band->taps[1][k] *= -1;
    }
    return HTLR_OK;
}
