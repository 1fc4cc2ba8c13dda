#include "cell/sentinel.h"

#include <math.h>

#include "base/numbers.h"
#include "cell/pyramid.h"

enum { BATCH = 1024 };

int htlr_sentinel_forms(int dim) {
    return dim + 2;
}

/* The first `dim` forms suit r^-form. The others are the integrand after t = s^2 and t = s^4. */
void htlr_sentinel_fill(int dim, int form, int order, htlr_sentinel *sentinel) {
    const int power = form < dim ? 1 : 2 << (form - dim);
    const int exponent = form < dim ? form : power * dim - 1;
    const double first = pow(HTLR_INNERMOST, 1.0 / power);

    const double close = pow(0x1p-12, 1.0 / power);
    double total = 0;

    sentinel->order = order;
    sentinel->count = order + 1;
    sentinel->singularity = (double)exponent / power;
    for (int i = 0; i < order; i++) {
        /* On Chebyshev points, the weights of a divided difference alternate. */
        const double cosine = cos(M_PI * i / (order - 1));
        const double s = first + (HTLR_OUTERMOST - first) * (1 - cosine) / 2;
        sentinel->nodes[i] = pow(s, power);
        sentinel->weights[0][i] = (i % 2 ? -1 : 1) * (i == 0 || i == order - 1 ? 0.5 : 1) *
                                  (exponent + 1) * pow(s, exponent);
        sentinel->weights[1][i] = sentinel->weights[0][i] * cosine;
        sentinel->weights[2][i] = sentinel->weights[0][i] / (close - s);
        total += sentinel->weights[2][i] / ((exponent + 1) * pow(s, exponent));
    }
    /* The barycentric formula. */
    for (int i = 0; i < order; i++)
        sentinel->weights[2][i] /= total;
    sentinel->nodes[order] = pow(close, power);
    sentinel->weights[0][order] = sentinel->weights[1][order] = 0;
    sentinel->weights[2][order] = -(exponent + 1) * pow(close, exponent);
}

static double read_ray(const htlr_sentinel *sentinel, int reals, const double *values) {
    double reading = 0;
    for (int part = 0; part < reals; part++)
        for (int which = 0; which < 3; which++) {
            double sum = 0;
            for (int i = 0; i < sentinel->count; i++)
                sum += sentinel->weights[which][i] * values[i * reals + part];
            reading += fabs(sum);
        }
    return reading;
}

htlr_status htlr_sentinel_read(const htlr_kernel *kernel, const htlr_sentinel *sentinel,
                               const htlr_star *cell, int count, const double *centres,
                               double *readings) {
    const int order = sentinel->count, rays = cell->ray_count, reals = htlr_kernel_reals(kernel);
    double x[3 * BATCH], y[3 * BATCH], values[2 * BATCH];
    for (int i = 0; i < count; i++)
        readings[i] = 0;
    for (int first = 0; first < count * rays; first += BATCH / order) {
        const int size = (int)htlr_min(BATCH / order, count * rays - first);
        for (int k = 0; k < kernel->dim && k < 3; k++)
            for (int ray = 0; ray < size; ray++) {
                const double centre = centres[(first + ray) / rays * 3 + k];
                const double end = cell->rays[(first + ray) % rays][k];
                for (int i = 0, place = (k * size + ray) * order; i < order; i++, place++) {
                    x[place] = centre;
                    y[place] = htlr_step_off(centre, sentinel->nodes[i] * end);
                }
            }
        HTLR_TRY(htlr_kernel_evaluate(kernel, (int64_t)size * order, x, y, values));
        for (int ray = 0; ray < size; ray++)
            readings[(first + ray) / rays] +=
                cell->volume / (2 * rays) * read_ray(sentinel, reals, &values[ray * order * reals]);
    }
    return HTLR_OK;
}
