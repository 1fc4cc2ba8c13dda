/* The weights are linear least squares, and the rates follow by variable projection with
 * Levenberg and Marquardt's damping. The best rates lie along a smooth curve, so a sum grows by
 * spreading one more over the same curve, and a few steps then settle it. */
#include "blocks/kronecker/gaussians.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/complex_numbers.h"
#include "blocks/kronecker/factor.h"
#include "tensor/lapack.h"

enum {
    MAX_FUNCTIONS = 2 * HTLR_MAX_GAUSSIANS, /* a complex rate makes two */
    MAX_STEPS = 20,
    PATIENCE = 5 /* Gaussians that may be added without halving the residual */
};

/* Terms may be about this much larger than their sum, and so may rounding errors. A ridge on
 * the weights sees to that, and is steeper for a Gaussian that is rounded worse. */
static const double CANCELLATION = 1000;

/* A rate whose phase nears pi / 2 is a chirp that never fades. */
static const double LEAST_PHASE = 0.02, FIRST_PHASE = 0.5, MOST_PHASE = 1.4;

typedef struct fitter {
    const htlr_radials *radials;
    htlr_error allowed;
    double scales[HTLR_MAX_RADIALS][HTLR_MAX_RADII]; /* of the equations */
    int pinned;                                      /* the Gaussian whose rate stays, or -1 */
    double ridge, least_log_size, most_log_size;
    int stride;
    htlr_arena arena;
    double *functions, *rows, *steps[2]; /* scratch */
} fitter;

/* A sum with its best weights. */
typedef struct trial {
    htlr_gaussians sum;
    double residual, ratio;
} trial;

static int count_functions(const htlr_gaussians *sum) {
    int count = sum->count;
    for (int j = 0; j < sum->count; j++)
        count += sum->list[j].phase != 0;
    return count;
}

static double *row_of(const fitter *f, int row) {
    return f->rows + (int64_t)row * f->stride;
}

/* The rows are the functions, their derivatives in the logarithm of the rate, and the planes of one
 * R. Each Gaussian is scaled to norm 1, and norms[j] says from what. */
static void fill_rows(const fitter *f, const htlr_gaussians *sum, int count, int which,
                      double *norms) {
    const htlr_radials *radial = f->radials;
    const double *scales = f->scales[which];
    memset(f->rows, 0, sizeof(double) * (2 * count + radial->planes) * f->stride);
    for (int j = 0, row = 0; j < sum->count; j++) {
        const double complex rate = htlr_gaussian_rate(&sum->list[j]);
        const int functions = 1 + (sum->list[j].phase != 0);
        double complex values[HTLR_MAX_RADII];
        double energy = 0;
        int shells = 0;
        for (; shells < radial->shells &&
               creal(rate) * (radial->squares[shells] - radial->squares[0]) < 100;
             shells++) {
            const double complex exponent = -rate * radial->squares[shells];
            values[shells] =
                scales[shells] * (functions > 1 ? cexp(exponent) : exp(creal(exponent)));
            energy += creal(values[shells]) * creal(values[shells]) +
                      cimag(values[shells]) * cimag(values[shells]);
        }
        norms[j] = sqrt(energy) + 1e-300;
        for (int k = 0; k < functions; k++, row++) {
            for (int i = 0; i < shells; i++) {
                const double complex value = values[i] / norms[j],
                                     slope = -radial->squares[i] * rate * value;
                row_of(f, row)[i] = k ? cimag(value) : creal(value);
                row_of(f, count + row)[i] = k ? cimag(slope) : creal(slope);
            }
            row_of(f, row)[radial->shells + row] =
                f->ridge * htlr_overshoot(rate, radial->power, radial->squares[radial->shells - 1]);
            memcpy(f->functions + (int64_t)row * radial->shells, row_of(f, row),
                   radial->shells * sizeof(double));
        }
    }
    for (int plane = 0; plane < radial->planes; plane++)
        for (int i = 0; i < radial->shells; i++)
            row_of(f, 2 * count + plane)[i] = scales[i] * radial->values[which][plane][i];
}

/* Adds to the size of the error on each shell, in each of the three measures. */
static void add_errors(const fitter *f, int count, int which, double factors[][MAX_FUNCTIONS],
                       htlr_error *sizes) {
    const htlr_radials *radial = f->radials;
    for (int i = 0; i < radial->shells; i++) {
        const htlr_error *weight = &radial->weights[which][i];
        double energy = 0;
        for (int plane = 0; weight->sum > 0 && plane < radial->planes; plane++) {
            double value = 0;
            for (int row = 0; row < count; row++)
                value += factors[plane][row] * f->functions[(int64_t)row * radial->shells + i];
            value = value / f->scales[which][i] - radial->values[which][plane][i];
            energy += value * value;
        }
        sizes[i].energy += sqrt(weight->energy * energy);
        sizes[i].patch_energy += sqrt(weight->patch_energy * energy);
        sizes[i].sum += weight->sum * sqrt(energy);
    }
}

/* The equations of a step: one for each R, plane and function. */
static int count_equations(const fitter *f, int functions) {
    return f->radials->count * f->radials->planes * functions;
}

/* From the triangle of one R: how its residual, [plane][function], changes with each parameter, and
 * then the residual itself. A complex rate has its size and its phase. */
static void linearise(const fitter *f, const htlr_gaussians *sum, int which,
                      double factors[][MAX_FUNCTIONS], double *jacobian) {
    const int count = count_functions(sum), own = f->radials->planes * count,
              length = count_equations(f, count);
    jacobian += which * own;
    for (int j = 0, row = 0; j < sum->count; row += 1 + (sum->list[j++].phase != 0))
        for (int i = 0; i < own; i++) {
            const double *c = &factors[i / count][row],
                         real = row_of(f, count + row)[count + i % count];
            jacobian[row * length + i] = j == f->pinned ? 0 : c[0] * real;
            if (sum->list[j].phase == 0)
                continue;
            const double imaginary = row_of(f, count + row + 1)[count + i % count];
            jacobian[row * length + i] += c[1] * imaginary;
            jacobian[(row + 1) * length + i] = c[1] * real - c[0] * imaginary;
        }
    for (int i = 0; i < own; i++)
        jacobian[count * length + i] = row_of(f, 2 * count + i / count)[count + i % count];
}

/* The weights of one R. The triangle stays in the rows, and `factors` are the weights of the scaled
 * functions. */
static htlr_status project_one(const fitter *f, int which, trial *t,
                               double factors[][MAX_FUNCTIONS]) {
    const int count = count_functions(&t->sum), planes = f->radials->planes,
              rows = 2 * count + planes;
    const int columns = f->radials->shells + count;
    double norms[HTLR_MAX_GAUSSIANS] = {0};
    fill_rows(f, &t->sum, count, which, norms);
    HTLR_TRY(htlr_compress_columns(rows, columns > rows ? columns : rows, f->stride, f->rows));
    for (int plane = 0; plane < planes; plane++) {
        const double *target = row_of(f, 2 * count + plane);
        htlr_solve_lower(count, f->stride, f->rows, target, factors[plane]);
        for (int i = count; i < rows; i++)
            t->residual = hypot(t->residual, target[i]);
    }
    for (int j = 0, row = 0; j < t->sum.count; j++) {
        htlr_gaussian *gaussian = &t->sum.list[j];
        gaussian->weights[which][1] = 0;
        for (int part = 0; part <= (gaussian->phase != 0); part++, row++)
            gaussian->weights[which][part] =
                CMPLX(factors[0][row], planes > 1 ? factors[1][row] : 0) / norms[j];
    }
    return HTLR_OK;
}

/* Gives a trial its weights, residual and ratio, and fills `jacobian` unless that is NULL. */
static htlr_status project(const fitter *f, trial *t, double *jacobian) {
    htlr_error sizes[HTLR_MAX_RADII], error = {0};
    double factors[HTLR_MAX_REALS][MAX_FUNCTIONS] = {0};
    memset(sizes, 0, f->radials->shells * sizeof *sizes);
    t->residual = 0;
    for (int which = 0; which < f->radials->count; which++) {
        HTLR_TRY(project_one(f, which, t, factors));
        add_errors(f, count_functions(&t->sum), which, factors, sizes);
        if (jacobian)
            linearise(f, &t->sum, which, factors, jacobian);
    }
    for (const htlr_error *size = sizes; size < sizes + f->radials->shells; size++)
        error = (htlr_error){error.energy + size->energy * size->energy,
                             error.patch_energy + size->patch_energy * size->patch_energy,
                             error.sum + size->sum};
    t->ratio = htlr_error_ratio(error, f->allowed);
    return HTLR_OK;
}

static double clamp(double value, double least, double most) {
    return fmin(fmax(value, least), most);
}

static htlr_status take_step(const fitter *f, const double *jacobian, double damping,
                             htlr_gaussians *sum) {
    const int count = count_functions(sum), length = count_equations(f, count),
              columns = length + count;
    double step[MAX_FUNCTIONS];
    memset(f->rows, 0, sizeof(double) * (count + 1) * f->stride);
    for (int row = 0; row <= count; row++) {
        memcpy(row_of(f, row), jacobian + row * length, length * sizeof(double));
        if (row < count)
            row_of(f, row)[length + row] = damping;
    }
    HTLR_TRY(htlr_compress_columns(count + 1, columns, f->stride, f->rows));
    htlr_solve_lower(count, f->stride, f->rows, row_of(f, count), step);
    for (int j = 0, row = 0; j < sum->count; j++) {
        htlr_gaussian *gaussian = &sum->list[j];
        gaussian->log_size =
            clamp(gaussian->log_size + step[row++], f->least_log_size, f->most_log_size);
        if (gaussian->phase != 0)
            gaussian->phase = clamp(gaussian->phase + step[row++], LEAST_PHASE, MOST_PHASE);
    }
    return HTLR_OK;
}

/* Moves the rates until the sum fits, or hardly gains. */
static htlr_status settle(const fitter *f, trial *t) {
    double damping = 0.1;
    int own = 0; /* which of the two holds the trial's Jacobian */
    HTLR_TRY(project(f, t, f->steps[own]));
    for (int step = 0; step < MAX_STEPS && t->ratio > 1 && t->sum.count; step++) {
        trial next = *t;
        HTLR_TRY(take_step(f, f->steps[own], damping * t->residual, &next.sum));
        HTLR_TRY(project(f, &next, f->steps[!own]));
        if (!(next.residual < t->residual)) {
            damping *= 4;
            continue;
        }
        const bool settled = next.residual > 0.97 * t->residual && damping < 1;
        *t = next;
        if (settled)
            break;
        damping /= 3;
        own = !own;
    }
    return HTLR_OK;
}

/* Real ones first, and each kind from narrow to wide. */
static int compare_gaussians(const void *a, const void *b) {
    const htlr_gaussian *first = a, *second = b;
    if ((first->phase != 0) != (second->phase != 0))
        return first->phase != 0 ? 1 : -1;
    return (first->log_size < second->log_size) - (first->log_size > second->log_size);
}

/* `wanted` Gaussians evenly along the curve through `count` others, from place `from` to `to`. */
static void spread(const fitter *f, int count, const htlr_gaussian *curve, double from, double to,
                   int wanted, htlr_gaussian *list) {
    for (int j = 0; j < wanted; j++) {
        const double at = wanted > 1 ? from + j * (to - from) / (wanted - 1) : to;
        const htlr_gaussian *below = &curve[(int)clamp(at, 0, count - 2)];
        const double part = at - (double)(below - curve);
        list[j].log_size = clamp((1 - part) * below->log_size + part * below[1].log_size,
                                 f->least_log_size, f->most_log_size);
        list[j].phase = below->phase + clamp(part, 0, 1) * (below[1].phase - below->phase);
    }
}

/* One more of this kind, in a sorted sum. False if there are too few to make a curve. */
static bool lengthen(const fitter *f, const htlr_gaussians *sum, bool real, htlr_gaussians *grown) {
    const int complexes = count_functions(sum) - sum->count, reals = sum->count - complexes;
    const int count = real ? reals : complexes, first = real ? 0 : reals;
    if (count < 2)
        return false;
    *grown = *sum;
    memcpy(grown->list + reals + 1, sum->list + reals, complexes * sizeof *sum->list);
    spread(f, count, sum->list + first, -0.15, count - 0.85, count + 1, grown->list + first);
    grown->count++;
    return true;
}

/* One more, wherever it does the most as the others stand. */
static htlr_status insert(const fitter *f, const htlr_gaussians *sum, bool real, trial *best) {
    static const double SPACING = 1.4;
    for (int i = 0; !i || f->most_log_size - i * SPACING > f->least_log_size + 4; i++) {
        trial t = {*sum, 0, 0};
        t.sum.list[t.sum.count++] = (htlr_gaussian){
            .log_size = f->most_log_size - (i + 0.5) * SPACING, .phase = real ? 0 : FIRST_PHASE};
        HTLR_TRY(project(f, &t, NULL));
        if (!i || t.residual < best->residual)
            *best = t;
    }
    return settle(f, best);
}

static htlr_status grow(const fitter *f, bool real, trial *t) {
    double residuals[HTLR_MAX_GAUSSIANS + 1];
    HTLR_TRY(settle(f, t));
    for (int added = 0; t->ratio > 1 && t->sum.count < HTLR_MAX_GAUSSIANS; added++) {
        trial next = {.residual = INFINITY, .ratio = INFINITY}, other;
        residuals[added] = t->residual;
        if (added > PATIENCE && !(t->residual < 0.5 * residuals[added - PATIENCE]))
            break;
        qsort(t->sum.list, t->sum.count, sizeof *t->sum.list, compare_gaussians);
        if (lengthen(f, &t->sum, real, &next.sum))
            HTLR_TRY(settle(f, &next));
        if (next.ratio > 1 && !(next.residual < 0.7 * t->residual)) {
            HTLR_TRY(insert(f, &t->sum, real, &other));
            next = next.residual < other.residual ? next : other;
        }
        *t = next;
    }
    return HTLR_OK;
}

/* A complex rate costs eight real ones, and only the wide end of the curve needs them. */
static htlr_status make_narrow_ones_real(const fitter *f, trial *t) {
    trial mixed = *t;
    htlr_gaussian *list = mixed.sum.list;
    qsort(list, mixed.sum.count, sizeof *list, compare_gaussians);
    for (int j = 0; j < mixed.sum.count && list[j].phase < 0.7; j++)
        for (int i = 0; list[j].phase < 0.15 && i <= j; i++)
            list[i].phase = 0;
    HTLR_TRY(grow(f, true, &mixed));
    if (mixed.ratio <= 1)
        *t = mixed;
    return HTLR_OK;
}

static htlr_status fit(const fitter *f, trial *t) {
    const bool fresh = !t->sum.count;
    HTLR_TRY(grow(f, true, t));
    if (t->ratio <= 1 || !fresh)
        return HTLR_OK;
    t->sum.count = 0;
    HTLR_TRY(grow(f, false, t));
    return t->ratio <= 1 ? make_narrow_ones_real(f, t) : HTLR_OK;
}

/* The equations are scaled so that a residual of about 1 spends what is allowed. The sum of
 * absolute values enters by Cauchy and Schwarz, as if a third of the shells shared it. Release the
 * arena even after a failure. */
static htlr_status prepare(const htlr_radials *radials, htlr_error allowed, fitter *f) {
    const int shells = radials->shells;
    *f = (fitter){.radials = radials,
                  .allowed = allowed,
                  .pinned = -1,
                  .least_log_size = log(1e-3 / radials->squares[shells - 1]),
                  .most_log_size = log(8 / radials->squares[0])};
    const int equations = count_equations(f, MAX_FUNCTIONS);
    double norm = 1;
    f->stride = shells + equations + 2 * MAX_FUNCTIONS;
    for (int which = 0; which < radials->count; which++)
        for (int i = 0; i < shells; i++) {
            const htlr_error *w = &radials->weights[which][i];
            f->scales[which][i] =
                sqrt(w->energy / allowed.energy + w->patch_energy / allowed.patch_energy +
                     0.3 * shells * pow(w->sum / allowed.sum, 2));
            for (int plane = 0; plane < radials->planes; plane++)
                norm = hypot(norm, f->scales[which][i] * radials->values[which][plane][i]);
        }
    f->ridge = fmax(1 / (CANCELLATION * norm), 1e-16);
    f->functions = HTLR_TAKE(&f->arena, (int64_t)MAX_FUNCTIONS * shells, double);
    f->rows =
        HTLR_TAKE(&f->arena, (int64_t)(2 * MAX_FUNCTIONS + HTLR_MAX_REALS) * f->stride, double);
    for (int i = 0; i < 2; i++)
        f->steps[i] = HTLR_TAKE(&f->arena, (int64_t)(MAX_FUNCTIONS + 1) * equations, double);
    return f->arena.status;
}

htlr_status htlr_fit_gaussians(const htlr_radials *radials, htlr_error allowed, htlr_gaussians *sum,
                               bool *fits) {
    fitter f;
    trial t = {*sum, INFINITY, INFINITY};
    htlr_status status = prepare(radials, allowed, &f);
    if (status == HTLR_OK)
        status = fit(&f, &t);
    *sum = t.sum;
    qsort(sum->list, sum->count, sizeof *sum->list, compare_gaussians);

    *fits = status == HTLR_OK && t.ratio <= 1;
    htlr_arena_release(&f.arena);
    return status;
}

htlr_status htlr_refit_pinned(const htlr_radials *radials, htlr_error allowed, int pinned,
                              double place, htlr_gaussians *sum, bool *fits) {
    enum { ADDED = 2 };
    const int complexes = count_functions(sum) - sum->count, reals = sum->count - complexes;
    trial t = {*sum, INFINITY, INFINITY};
    fitter f;
    *fits = false;
    if (place > reals - 1 || sum->count + ADDED > HTLR_MAX_GAUSSIANS)
        return HTLR_OK;
    htlr_status status = prepare(radials, allowed, &f);
    f.pinned = pinned;
    t.sum.count += ADDED;
    memcpy(t.sum.list + reals + ADDED, sum->list + reals, complexes * sizeof *sum->list);
    spread(&f, reals, sum->list, 0, place, pinned + 1, t.sum.list);
    spread(&f, reals, sum->list, place, reals - 1, reals + ADDED - pinned, t.sum.list + pinned);
    if (status == HTLR_OK)
        status = settle(&f, &t);
    *fits = status == HTLR_OK && t.ratio <= 1;
    if (*fits)
        *sum = t.sum;
    htlr_arena_release(&f.arena);
    return status;
}
