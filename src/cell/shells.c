#include "cell/shells.h"

#include <float.h>
#include <math.h>

enum { MIN_SHELLS = 8, WYNN_COLUMNS = 3 };

typedef struct terms {
    int count;
    double sums[2][HTLR_MAX_SHELLS];    /* partial sums of each part */
    double magnitudes[HTLR_MAX_SHELLS]; /* of each shell */
    double sizes[HTLR_MAX_SHELLS];      /* of each shell's value, or 0 where it cancels */
    int last_rise;                      /* the last shell whose value outgrew the one before */
    double error;
} terms;

/* Wynn's epsilon algorithm on the 2 `column` + 1 sums that end at `last`. It is exact where the
 * terms are a sum of `column` geometric series. */
static double extrapolate(const double *last, int column) {
    double former[2 * WYNN_COLUMNS + 2] = {0}, current[2 * WYNN_COLUMNS + 1] = {0}, best = *last;
    for (int i = 0; i <= 2 * column; i++)
        current[i] = last[i - 2 * column];
    for (int size = 2 * column; size > 0; size--) {
        for (int i = 0; i < size; i++) {
            const double step = current[i + 1] - current[i];
            if (fabs(step) <= 4 * DBL_EPSILON * fabs(current[i]) + DBL_MIN)
                return best;
            former[i] = current[i];
            current[i] = former[i + 1] + 1 / step;
        }
        former[size] = current[size];
        if (size % 2)
            best = current[size - 1];
    }
    return best;
}

/* Inner shells are closer to their limiting form, and noisier: take the steadiest estimate. */
static double find_limit(const terms *shells, int part, double *error) {
    const double *sums = shells->sums[part];
    double limit = sums[shells->count - 1];
    *error = shells->magnitudes[shells->count - 1];
    for (int column = 1; column <= WYNN_COLUMNS; column++)
        for (int n = shells->last_rise + 2 * column + 2; n < shells->count; n++) {
            const double estimate = extrapolate(&sums[n], column);
            const double change = fabs(estimate - extrapolate(&sums[n - 1], column)) +
                                  fabs(estimate - extrapolate(&sums[n - 2], column));
            if (change < *error) {
                *error = change;
                limit = estimate;
            }
        }
    return limit;
}

/* `blur` is the relative error of the shell's points. What cancels to within it, as an odd kernel
 * does, counts as nothing: the integral is then a principal value. */
static void append(terms *shells, const htlr_integral *shell, double blur) {
    const int n = shells->count++;
    const double size = fabs(shell->value[0]) + fabs(shell->value[1]);
    const bool cancels = size <= fmin(0.01, 16 * blur) * shell->magnitude + shell->error;
    for (int part = 0; part < 2; part++)
        shells->sums[part][n] =
            (n ? shells->sums[part][n - 1] : 0) + (cancels ? 0 : shell->value[part]);
    shells->error += cancels ? 0 : shell->error;
    shells->magnitudes[n] = shell->magnitude;
    shells->sizes[n] = cancels ? 0 : size;
    if (n && shells->sizes[n] > 0.995 * shells->sizes[n - 1])
        shells->last_rise = n;
}

/* Whether the shells to come, taken as a geometric series, add up to less than `negligible`. */
static bool has_faded(const terms *shells, double negligible) {
    if (shells->count < MIN_SHELLS)
        return false;
    const double last = shells->magnitudes[shells->count - 1];
    const double before = shells->magnitudes[shells->count - 2];
    return last < before && before * (last / (before - last)) <= negligible;
}

static htlr_status conclude(const htlr_kernel *kernel, const terms *shells, const double *centre,
                            htlr_integral *sum) {
    if (shells->last_rise >= shells->count - 2) {
        const htlr_point_text point = htlr_describe_point(kernel->dim, 1, centre, 0);
        return HTLR_FAIL(HTLR_ERROR_KERNEL,
                         "the kernel is not integrable near y = x = %s in %d dimensions, or is too "
                         "narrow there to resolve; on a grid give self (--self) or a diagonal "
                         "callback, or take a principal value with the quadrature cell or galerkin",
                         point.text, kernel->dim);
    }
    for (int part = 0; part < htlr_kernel_reals(kernel); part++) {
        double error = 0;
        sum->value[part] = find_limit(shells, part, &error);
        sum->error += error;
    }
    return HTLR_OK;
}

double htlr_cell_rounding(const double *centre, double narrowest) {
    return DBL_EPSILON * fmax(fabs(centre[0]), fmax(fabs(centre[1]), fabs(centre[2]))) / narrowest;
}

int htlr_shells_within(double rounding) {
    int count = MIN_SHELLS;
    while (count < HTLR_MAX_SHELLS && ldexp(rounding, count) < 1e-4)
        count++;
    return count;
}

htlr_status htlr_sum_shells(const htlr_kernel *kernel, const double *centre,
                            const htlr_shell_series *series, htlr_integral *sum) {
    const double rounding = ldexp(series->rounding, series->first);
    const int count = htlr_shells_within(rounding);
    terms shells = {0};
    *sum = (htlr_integral){0};
    for (int n = 0; n < count && n < series->most; n++) {
        htlr_integral shell;
        HTLR_TRY(series->integrate(series->context, series->first + n, &shell));
        append(&shells, &shell, DBL_EPSILON + ldexp(rounding, n));
        const double magnitude = sum->magnitude + shell.magnitude;
        *sum = (htlr_integral){
            {shells.sums[0][n], shells.sums[1][n]}, magnitude, shells.error + rounding * magnitude};
        /* A loose allowance must not end the search before a narrow peak has been seen. */
        if (has_faded(&shells,
                      fmax(1e-14 * magnitude, fmin(0.01 * series->allowance, 1e-9 * magnitude))))
            return HTLR_OK;
    }
    return conclude(kernel, &shells, centre, sum);
}

typedef struct pyramids {
    const htlr_kernel *kernel;
    const htlr_shell_rule *rule;
    const double *centre;
    htlr_shell_sum *sum;
    double negligible;
    int64_t evaluations;
} pyramids;

static htlr_status integrate_shell(void *context, int shell, htlr_integral *integral) {
    pyramids *cell = context;
    htlr_shell_sum *sum = cell->sum;
    const bool slight =
        shell < sum->count && sum->shells[shell].magnitude < cell->rule->allowance / 1000;
    if (!sum->settled[shell] && !slight) {
        const htlr_integral former = sum->shells[shell];
        htlr_ray_rule ray = cell->rule->ray;
        for (int i = 0; i < ray.count; i++) {
            ray.nodes[i] = ldexp(ray.nodes[i], -shell);
            ray.weights[i] = ldexp(ray.weights[i], -shell * cell->kernel->dim);
        }
        HTLR_TRY(htlr_integrate_pyramids(cell->kernel, &cell->rule->face, &ray, 1, cell->centre,
                                         &sum->shells[shell]));
        cell->evaluations += cell->rule->face.count * ray.count;
        sum->settled[shell] =
            shell < sum->count &&
            htlr_integral_distance(&former, &sum->shells[shell]) <= cell->negligible;
    }
    sum->count = shell < sum->count ? sum->count : shell + 1;
    *integral = sum->shells[shell];
    return HTLR_OK;
}

htlr_status htlr_integrate_shells(const htlr_kernel *kernel, const htlr_shell_rule *rule,
                                  const double *centre, htlr_shell_sum *sum, int64_t *evaluations) {
    const double size = hypot(sum->integral.value[0], sum->integral.value[1]);
    /* Two orders that agree to this leave the higher one far closer still. */
    const double negligible = fmax(1e-14 * size, rule->allowance / 16);
    pyramids cell = {kernel, rule, centre, sum, negligible, 0};
    const htlr_shell_series series = {.integrate = integrate_shell,
                                      .context = &cell,
                                      .most = HTLR_MAX_SHELLS,
                                      .rounding = htlr_cell_rounding(centre, rule->narrowest),
                                      .allowance = rule->allowance};
    const htlr_status status = htlr_sum_shells(kernel, centre, &series, &sum->integral);
    *evaluations += cell.evaluations;
    return status;
}
