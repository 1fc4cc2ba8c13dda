#include "level/scaler.h"

#include "base/complex_numbers.h"
#include "base/numbers.h"

/* y = alpha factors values + shift x + beta y, where y may be x. */
static void scale(const htlr_pass *pass, const double *factors, const htlr_array *values,
                  const htlr_array *x, htlr_update update, const htlr_array *y) {
    enum { RUN = 512 };
    const int64_t size = values->channel_stride, reals = pass->shape.reals;
#pragma omp parallel for schedule(static)                                                          \
    num_threads(htlr_team_for_stream(pass->placement, 4.0 * (double)size * pass->channels))
    for (int64_t first = 0; first < size; first += RUN)
        for (int64_t channel = 0; channel < pass->channels; channel++) {
            const int64_t count = htlr_min(RUN, size - first), at = channel * size + first;
            const double *own = values->data + at,
                         *other = own + (channel % reals ? -size : size * (reals - 1));
            const double sign = channel % reals ? update.alpha : -update.alpha;
            double sums[RUN];
            for (int64_t i = 0; i < count; i++)
                sums[i] = update.alpha * factors[first + i] * own[i];
            for (int64_t i = 0; reals > 1 && i < count; i++)
                sums[i] += sign * factors[size + first + i] * other[i];
            for (int64_t i = 0; update.shift != 0 && i < count; i++)
                sums[i] += update.shift * x->data[at + i];
            for (int64_t i = 0; i < count; i++)
                y->data[at + i] = sums[i] + (update.beta != 0 ? update.beta * y->data[at + i] : 0);
        }
}

static const double *factors_of(const htlr_pass *pass, const htlr_scaler *scaler, bool sources) {
    return scaler->factors +
           (sources != pass->transposed) * scaler->copy.channel_stride * pass->shape.reals;
}

void htlr_scaler_begin(const htlr_pass *pass, const htlr_scaler *scaler, const htlr_array *x) {
    if (scaler->copy.rows)
        scale(pass, factors_of(pass, scaler, true), x, x, (htlr_update){.alpha = 1}, &scaler->copy);
}

void htlr_scaler_finish(const htlr_pass *pass, const htlr_scaler *scaler, const htlr_array *x,
                        htlr_update update, const htlr_array *y) {
    if (scaler->copy.rows)
        scale(pass, factors_of(pass, scaler, false), &scaler->copy, x, update, y);
}

static double complex number_at(const double *parts, int64_t reals, int64_t stride) {
    return CMPLX(parts[0], reals > 1 ? parts[stride] : 0);
}

void htlr_scale_entry(const htlr_scaler *scaler, int reals, const double *entry, double *centres) {
    const int64_t size = scaler->copy.channel_stride;
    for (int64_t i = 0; i < size; i++) {
        const double complex value = number_at(scaler->factors + i, reals, size) *
                                     number_at(entry, reals, 1) *
                                     number_at(scaler->factors + reals * size + i, reals, size);
        for (int part = 0; part < reals; part++)
            centres[i * reals + part] += part ? cimag(value) : creal(value);
    }
}
