#include "kernel/kernel.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "kernel/builtin.h"

void htlr_kernel_set_dim(htlr_kernel *kernel, int dim) {
    kernel->dim = dim;
    if (kernel->callback)
        return;
    const htlr_family *family = htlr_builtin_family(kernel->family);
    (void)htlr_simd_select(&kernel->simd); /* construction refuses a bad HTLR_SIMD, on all ranks */
    kernel->directed = family->form != HTLR_NUMBER;
    kernel->rows = kernel->directed ? dim : 1;
    kernel->columns = family->form == HTLR_DYAD ? dim : 1;
    kernel->declarations = HTLR_KERNEL_TRANSLATION_INVARIANT;
    if (family->form != HTLR_VECTOR)
        kernel->declarations |= HTLR_KERNEL_SYMMETRIC;
    if (htlr_builtin_is_complex(family, kernel->parameters))
        kernel->declarations |= HTLR_KERNEL_COMPLEX;
    if (dim <= family->finite_up_to)
        kernel->declarations |= HTLR_KERNEL_FINITE;
}

htlr_point_text htlr_describe_point(int dim, int64_t count, const double *points, int64_t i) {
    htlr_point_text point = {""};
    size_t used = 0;
    for (int k = 0; k < dim && used < sizeof point.text; k++)
        used += (size_t)snprintf(point.text + used, sizeof point.text - used, "%s%.9g%s",
                                 k ? ", " : "(", points[k * count + i], k == dim - 1 ? ")" : "");
    return point;
}

/* Returns the callback's code. */
static int call(const htlr_kernel *kernel, int64_t count, const double *x, const double *y,
                double *values) {
    if (!kernel->callback) {
        const htlr_builtin builtin = {htlr_builtin_family(kernel->family), kernel->parameters,
                                      kernel->dim, kernel->simd};
        htlr_builtin_values(&builtin, count, x, y, values);
        return 0;
    }
    return kernel->callback(kernel->context, kernel->dim, count, x, y, values);
}

static int call_part(void *context, int dim, int64_t count, const double *x, const double *y,
                     double *values) {
    enum { POINTS = 512, VALUES = 64 * HTLR_MAX_PLANES };
    const htlr_kernel_part *part = context;
    const int reals = htlr_kernel_reals(&part->whole), planes = htlr_kernel_planes(&part->whole);
    const int64_t most = htlr_min(POINTS, VALUES / planes);
    double targets[3 * POINTS], sources[3 * POINTS], whole[VALUES];
    for (int64_t first = 0; first < count; first += most) {
        const int64_t size = htlr_min(most, count - first);
        for (int k = 0; k < dim; k++) {
            memcpy(targets + k * size, x + k * count + first, size * sizeof *x);
            memcpy(sources + k * size, y + k * count + first, size * sizeof *y);
        }
        const int code = call(&part->whole, size, targets, sources, whole);
        if (code)
            return code;
        for (int64_t i = 0; i < size; i++)
            for (int k = 0; k < reals; k++)
                *values++ = whole[i * planes + part->number * reals + k];
    }
    return 0;
}

htlr_kernel htlr_kernel_of_part(const htlr_kernel_part *part) {
    htlr_kernel kernel = part->whole;
    kernel.declarations &= ~(unsigned)HTLR_KERNEL_SYMMETRIC;
    kernel.rows = kernel.columns = 1;
    kernel.radial = kernel.directed = false;
    kernel.callback = call_part;
    kernel.diagonal = NULL;
    kernel.rule = NULL;
    kernel.context = (void *)part;
    return kernel;
}

htlr_status htlr_kernel_sample(const htlr_kernel *kernel, int64_t count, const double *x,
                               const double *y, double *values) {
    if (kernel->rule && kernel->rule->sample && !kernel->pointwise)
        return kernel->rule->sample(kernel->rule, kernel->rough, count, x, y, values);
    if (kernel->rule && kernel->rule->sample_points)
        return kernel->rule->sample_points(kernel->rule, kernel->rough, count, x, y, values);
    const int code = count ? call(kernel, count, x, y, values) : 0;
    return code ? HTLR_FAIL(HTLR_ERROR_KERNEL, "the kernel callback failed, returning %d", code)
                : HTLR_OK;
}

/* Zero times a number is zero only where the number is finite. */
static bool all_finite(int64_t count, const double *values) {
    enum { CHAINS = 8 };
    double sums[CHAINS] = {0}, sum = 0;
    int64_t i = 0;
    for (; i + CHAINS <= count; i += CHAINS)
#pragma omp simd
        for (int chain = 0; chain < CHAINS; chain++)
            sums[chain] += 0 * values[i + chain];
    for (; i < count; i++)
        sum += 0 * values[i];
    for (int chain = 0; chain < CHAINS; chain++)
        sum += sums[chain];
    return sum == 0;
}

htlr_status htlr_kernel_evaluate(const htlr_kernel *kernel, int64_t count, const double *x,
                                 const double *y, double *values) {
    const int planes = htlr_kernel_planes(kernel);
    HTLR_TRY(htlr_kernel_sample(kernel, count, x, y, values));
    if (all_finite(count * planes, values))
        return HTLR_OK;
    int64_t bad = 0;
    while (isfinite(values[bad]))
        bad++;
    const htlr_point_text target = htlr_describe_point(kernel->dim, count, x, bad / planes);
    const htlr_point_text source = htlr_describe_point(kernel->dim, count, y, bad / planes);
    return HTLR_FAIL(HTLR_ERROR_KERNEL, "the kernel is not finite: it is %s at x = %s, y = %s",
                     isnan(values[bad]) ? "NaN" : "infinite", target.text, source.text);
}

static bool coincide(int dim, int64_t count, const double *x, const double *y) {
    return x[0] == y[0] && (dim < 2 || x[count] == y[count]) &&
           (dim < 3 || x[2 * count] == y[2 * count]);
}

/* A pair that coincides is replaced by one that does not, and its value is dropped. */
htlr_status htlr_kernel_between(const htlr_kernel *kernel, int64_t count, double *x, double *y,
                                double *values) {
    const int dim = kernel->dim, planes = htlr_kernel_planes(kernel);
    int64_t zeros = 0, apart = 0;
    for (int64_t i = 0; i < count && !htlr_kernel_is(kernel, HTLR_KERNEL_FINITE); i++)
        if (coincide(dim, count, x + i, y + i))
            zeros++;
        else
            apart = i;
    if (!zeros)
        return htlr_kernel_evaluate(kernel, count, x, y, values);
    if (zeros == count) {
        memset(values, 0, count * planes * sizeof *values);
        return HTLR_OK;
    }
    htlr_arena arena = {0};
    int64_t *places = HTLR_TAKE(&arena, zeros, int64_t);
    HTLR_TRY(arena.status);
    for (int64_t i = 0, found = 0; i < count; i++)
        if (coincide(dim, count, x + i, y + i)) {
            places[found++] = i;
            for (int k = 0; k < dim; k++) {
                x[k * count + i] = x[k * count + apart];
                y[k * count + i] = y[k * count + apart];
            }
        }
    const htlr_status status = htlr_kernel_evaluate(kernel, count, x, y, values);
    for (int64_t i = 0; i < zeros; i++)
        memset(values + places[i] * planes, 0, planes * sizeof *values);
    htlr_arena_release(&arena);
    return status;
}
