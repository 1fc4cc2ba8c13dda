#include "points/sites/repetition.h"

#include <math.h>

#include "base/numbers.h"
#include "points/sites/shares.h"
#include "tensor/lapack.h"

/* Each costs a product about 0.5 ms at 1e-6. */
enum { MOST_IMAGES = 4000 };

static htlr_status count_images(htlr_repetition *r, const char *why) {
    double count = 1;
    for (int k = 0; k < r->dim && k < 3; k++)
        count *= 2 * (double)r->reach[k] + 1;
    HTLR_REQUIRE(count <= MOST_IMAGES,
                 "periodic axes on points take %.3g images of the box one by one here, and the "
                 "limit is %d: %s",
                 count, MOST_IMAGES, why);
    r->count = (int64_t)count;
    return HTLR_OK;
}

static htlr_status sum_at(const htlr_repetition *r, int64_t count, const double *d,
                          double *values) {
    HTLR_TRY(htlr_expansion_evaluate(&r->images.table, r->dim, count, d, values));
    return htlr_add_images(&r->images.kernel, &r->images.cell, NULL, r->images.untabled, count, d,
                           values);
}

/* The mean norms of the open kernel and of its sum over images, between one and three times that
 * part of the root's side apart. */
static htlr_status sample_shell(const htlr_repetition *r, double part, double sizes[2]) {
    enum { PAIRS = 24, SEED = 0x512e };
    const htlr_block_shape shape = htlr_kernel_shape(&r->images.kernel);
    double x[3 * PAIRS], y[3 * PAIRS] = {0}, values[PAIRS * HTLR_MAX_PLANES];
    for (int k = 0; k < r->dim && k < 3; k++)
        for (int i = 0; i < PAIRS; i++) {
            const double u = htlr_random_uniform(SEED + k, i);
            x[k * PAIRS + i] = part * r->sides[k] * (i % r->dim == k ? 1 + 2 * u : 3 * u) *
                               (i / 3 >> k & 1 ? 1 : -1);
        }
    for (int repeated = 0; repeated < 2; repeated++) {
        HTLR_TRY(repeated ? htlr_repeated_values(r, PAIRS, x, y, values)
                          : htlr_kernel_evaluate(&r->images.kernel, PAIRS, x, y, values));
        sizes[repeated] = 0;
        for (int i = 0; i < PAIRS; i++)
            sizes[repeated] += htlr_entry_norm(shape, values + i * htlr_planes(shape)) / PAIRS;
    }
    return HTLR_OK;
}

/* Shells halve down to about the points' spacing, and count by their volumes. */
static htlr_status find_strength(double spacing, htlr_repetition *r) {
    enum { FEWEST = 4, MOST = 12 };
    double norms[2] = {0};
    for (int i = 0; i < FEWEST || (i < MOST && ldexp(r->sides[0], -i) > spacing); i++) {
        const double part = ldexp(0.25, -i);
        double sizes[2];
        HTLR_TRY(sample_shell(r, part, sizes));
        for (int k = 0; k < 2; k++)
            norms[k] = hypot(norms[k], sizes[k] * pow(part, 0.5 * r->dim));
    }
    r->strength = norms[1] < norms[0] ? norms[1] / norms[0] : 1;
    return HTLR_OK;
}

/* The first image that is left to the table is a root's side away from the root. */
htlr_status htlr_repetition_begin(const htlr_kernel *kernel, double tolerance,
                                  const double extents[3], double spacing, htlr_arena *arena,
                                  htlr_repetition *r) {
    htlr_image_request request = {.tolerance = fmax(HTLR_IMAGE_PART * tolerance, 1e-14),
                                  .spacing = spacing};
    double side = 0;
    for (int k = 0; k < r->dim && k < 3; k++)
        side = fmax(side, r->periods[k] > 0 ? r->periods[k] : 1.001 * extents[k]);
    for (int k = 0; k < r->dim && k < 3; k++) {
        const double periods =
            r->periods[k] > 0 ? exp2(fmin(round(log2(side / r->periods[k])), 20)) : 0;
        request.periods[k] = r->periods[k];
        request.spans[k] = r->sides[k] = periods > 0 ? periods * r->periods[k] : side;
        r->reach[k] = request.nearest[k] = (int)fmax(0, 2 * periods - 1);
    }
    HTLR_TRY(count_images(
        r, "a period is far shorter than the points' extent along another axis; repeat the "
           "points in a longer box"));
    HTLR_TRY(htlr_images_create(kernel, &request, arena, &r->images));
    for (int k = 0; k < r->dim && k < 3; k++)
        r->reach[k] = r->images.untabled[HTLR_AXES - r->dim + k];
    HTLR_TRY(count_images(r, "the kernel has a kink or a narrow feature many periods away"));
    double zero[3] = {0};
    HTLR_TRY(htlr_kernel_between(kernel, 1, zero, zero, r->centre));
    HTLR_TRY(sum_at(r, 1, zero, r->others));
    return find_strength(spacing, r);
}

void htlr_image_shift(const htlr_repetition *r, int64_t image, double shift[3]) {
    for (int k = 0; k < 3; k++) {
        const int64_t reach = image ? r->reach[k] : 0, m = image % (2 * reach + 1);
        shift[k] = m ? (double)(m > reach ? reach - m : m) * r->periods[k] : 0;
        image /= 2 * reach + 1;
    }
}

void htlr_wrap_points(const htlr_repetition *r, int64_t count, double *x) {
    for (int k = 0; k < r->dim && k < 3; k++) {
        const double lower = r->lower[k], period = r->periods[k];
        for (double *at = x + k * count; period > 0 && at < x + (k + 1) * count; at++) {
            *at -= period * floor((*at - lower) / period);
            *at = *at >= lower && *at < lower + period ? *at : lower;
        }
    }
}

htlr_status htlr_repeated_values(const htlr_repetition *r, int64_t count, double *x, double *y,
                                 double *values) {
    htlr_wrap_points(r, count, x);
    htlr_wrap_points(r, count, y);
    for (int64_t i = 0; i < r->dim * count; i++)
        x[i] -= y[i];
    HTLR_TRY(sum_at(r, count, x, values));
    const int planes = htlr_kernel_planes(&r->images.kernel);
    for (int64_t i = 0; i < count; i++)
        if (x[i] == 0 && (r->dim < 2 || x[count + i] == 0) && (r->dim < 3 || x[2 * count + i] == 0))
            htlr_add_multiple(planes, 1, r->centre, values + i * planes);
    return HTLR_OK;
}
