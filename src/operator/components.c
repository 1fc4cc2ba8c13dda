#include "operator/components.h"

#include <string.h>

#include "base/numbers.h"

enum { CHUNK = 128 };

typedef double chunk[HTLR_MAX_SIDE][HTLR_MAX_REALS][CHUNK];

static htlr_planar planar_in(chunk room, int components, int reals) {
    htlr_planar planar = {.components = components, .reals = reals};
    for (int c = 0; c < components; c++)
        for (int part = 0; part < reals; part++)
            planar.parts[c][part] = room[c][part];
    return planar;
}

static htlr_planar planar_from(htlr_planar planar, int64_t first) {
    for (int c = 0; c < planar.components; c++)
        for (int part = 0; part < planar.reals; part++)
            planar.parts[c][part] += first;
    return planar;
}

static void clear(const htlr_planar *planar, int count) {
    for (int c = 0; c < planar->components; c++)
        for (int part = 0; part < planar->reals; part++)
            memset(planar->parts[c][part], 0, count * sizeof(double));
}

/* The adjoint is the transpose between two conjugations. */
static double imaginary_sign(const htlr_passage *passage) {
    return passage->application->mode == HTLR_ADJOINT ? -1 : 1;
}

static void load(const htlr_passage *passage, const double *x, int64_t first, int count,
                 const htlr_planar *to) {
    const int64_t width = (int64_t)to->components * to->reals;
    x += first * width;
    for (int c = 0; c < to->components; c++)
        for (int part = 0; part < to->reals; part++, x++) {
            const double sign = part ? imaginary_sign(passage) : 1;
            double *restrict values = to->parts[c][part];
            for (int64_t i = 0; i < count; i++)
                values[i] = sign * x[i * width];
        }
}

static void store(const htlr_passage *passage, const htlr_planar *from, int64_t first, int count,
                  double *y) {
    const double complex alpha = passage->application->alpha, beta = passage->application->beta;
    const double sign = imaginary_sign(passage);
    const int64_t step = from->components;
    y += first * step * from->reals;
    for (int c = 0; c < from->components; c++, y += from->reals) {
        const double *restrict real = from->parts[c][0], *restrict imaginary = from->parts[c][1];
        for (int64_t i = 0; from->reals == 1 && i < count; i++)
            y[i * step] = creal(alpha) * real[i] + (beta != 0 ? creal(beta) * y[i * step] : 0);
        for (int64_t i = 0; from->reals == 2 && i < count; i++) {
            const double complex value = htlr_times(alpha, CMPLX(real[i], sign * imaginary[i]));
            htlr_store(y, 2, i * step,
                       beta != 0 ? value + htlr_times(beta, htlr_load(y, 2, i * step)) : value);
        }
    }
}

void htlr_split_components(const htlr_passage *passage, const double *x,
                           const htlr_planar *channels) {
    const bool transposed = passage->application->mode != HTLR_FORWARD;
#pragma omp parallel for schedule(static) num_threads(passage->threads)
    for (int64_t first = 0; first < passage->sizes[0]; first += CHUNK) {
        const int count = (int)htlr_min(CHUNK, passage->sizes[0] - first);
        chunk room;
        const htlr_planar out = planar_from(*channels, first),
                          in = passage->inner ? planar_in(room, out.components, out.reals) : out;
        load(passage, x, first, count, &in);
        if (!passage->inner)
            continue;
        clear(&out, count);
        htlr_field_add(passage->inner, transposed, first, count, &in, &out);
    }
}

void htlr_combine_components(const htlr_passage *passage, int inputs, const double *x,
                             const htlr_planar *channels, double *y) {
    const bool transposed = passage->application->mode != HTLR_FORWARD;
#pragma omp parallel for schedule(static) num_threads(passage->threads)
    for (int64_t first = 0; first < passage->sizes[1]; first += CHUNK) {
        const int count = (int)htlr_min(CHUNK, passage->sizes[1] - first);
        chunk rooms[2];
        const htlr_planar product = planar_from(*channels, first);
        const htlr_planar sum =
            passage->outer ? planar_in(rooms[0], product.components, product.reals) : product;
        if (passage->outer) {
            clear(&sum, count);
            htlr_field_add(passage->outer, transposed, first, count, &product, &sum);
        }
        if (passage->diagonal) {
            const htlr_planar in = planar_in(rooms[1], inputs, product.reals);
            load(passage, x, first, count, &in);
            htlr_field_add(passage->diagonal, transposed, first, count, &in, &sum);
        }
        store(passage, &sum, first, count, y);
    }
}
