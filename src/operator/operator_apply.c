/* y = alpha mode(A) x + beta y. K works on planar real channels, so a batch of vectors is scaled
 * and split, taken to the grid, multiplied, brought back, and combined. The adjoint is the
 * transpose between two conjugations. */
#include <inttypes.h>
#include <math.h>

#include "base/numbers.h"
#include "operator/operator.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

enum { FEWEST_FOR_THREADS = 1 << 14 };

typedef struct pass {
    htlr_operator *op;
    const htlr_application *application;
    const htlr_field *inner, *outer; /* c and b, or b and c in a transpose */
    int reals;
    int64_t size;
} pass;

htlr_status htlr_operator_reserve(htlr_operator *op, int channels) {
    if (channels <= op->channels)
        return HTLR_OK;
    htlr_arena_release(&op->work);
    op->channels = 0;
    op->on_grid = HTLR_TAKE(&op->work, htlr_region_size(&op->subdomain) * channels, double);
    op->on_unknowns = op->unknowns->to_grid
                          ? HTLR_TAKE(&op->work, op->unknowns->local_size * channels, double)
                          : op->on_grid;
    HTLR_TRY(htlr_agree(op->placement.comm, op->work.status));
    op->channels = channels;
    return HTLR_OK;
}

/* A real field as a base and a stride, which is 0 for a constant. */
static const double *real_field(const htlr_field *field, int64_t *stride) {
    *stride = field->values != NULL;
    return field->values ? field->values : (const double *)&field->constant;
}

/* channels = inner x */
static void split(const pass *p, const double *x, double *channels) {
    const int64_t size = p->size;
    const double sign = p->application->mode == HTLR_ADJOINT ? -1 : 1;
    const htlr_field inner = *p->inner;
#pragma omp parallel num_threads(p->op->placement.threads) if (size >= FEWEST_FOR_THREADS)
    if (p->reals == 1) {
#pragma omp for simd
        for (int64_t i = 0; i < size; i++)
            channels[i] = inner.values[i] * x[i];
    } else {
#pragma omp for
        for (int64_t i = 0; i < size; i++) {
            const double complex value = htlr_times(
                htlr_field_at(&inner, i), __builtin_complex(x[2 * i], sign * x[2 * i + 1]));
            channels[i] = creal(value);
            channels[size + i] = cimag(value);
        }
    }
}

/* y = alpha (a x + outer channels) + beta y */
static void combine_real(const pass *p, const double *x, const double *channels, double *y) {
    const double alpha = creal(p->application->alpha), beta = creal(p->application->beta);
    int64_t a_stride = 0, b_stride = 0;
    const double *a = real_field(&p->op->fields[HTLR_DIAG], &a_stride);
    const double *b = real_field(p->outer, &b_stride);
#pragma omp parallel for num_threads(p->op->placement.threads) if (p->size >= FEWEST_FOR_THREADS)
    for (int64_t i = 0; i < p->size; i++)
        y[i] = alpha * (a[i * a_stride] * x[i] + b[i * b_stride] * channels[i]) +
               (beta != 0 ? beta * y[i] : 0);
}

static void combine_complex(const pass *p, const double *x, const double *channels, double *y) {
    const int64_t size = p->size;
    const double complex alpha = p->application->alpha, beta = p->application->beta;
    const double sign = p->application->mode == HTLR_ADJOINT ? -1 : 1;
    const htlr_field a = p->op->fields[HTLR_DIAG], outer = *p->outer;
#pragma omp parallel for num_threads(p->op->placement.threads) if (size >= FEWEST_FOR_THREADS)
    for (int64_t i = 0; i < size; i++) {
        const double complex sum =
            htlr_times(htlr_field_at(&a, i), __builtin_complex(x[2 * i], sign * x[2 * i + 1])) +
            htlr_times(htlr_field_at(&outer, i),
                       __builtin_complex(channels[i], channels[size + i]));
        const double complex value =
            htlr_times(alpha, __builtin_complex(creal(sum), sign * cimag(sum)));
        htlr_store(y, 2, i, beta != 0 ? value + htlr_times(beta, htlr_load(y, 2, i)) : value);
    }
}

/* on_unknowns = scale T K S in, a batch of K's at a time. */
static htlr_status through_grid(const pass *p, int channels, double scale, const double *in) {
    htlr_operator *op = p->op;
    htlr_unknowns *unknowns = op->unknowns;
    const bool transposed = p->application->mode != HTLR_FORWARD, moves = unknowns->to_grid;
    const int batch = htlr_matrix_batch(op->matrix);
    for (int first = 0; first < channels; first += batch) {
        const int count = (int)htlr_min(batch, channels - first);
        const double *from = p->size ? in + first * p->size : op->on_unknowns;
        double *to = op->on_unknowns + first * p->size;
        const htlr_product product = {.transposed = transposed,
                                      .channels = count,
                                      .alpha = scale,
                                      .x = moves ? op->on_grid : from,
                                      .y = moves ? op->on_grid : to};
        if (moves)
            HTLR_TRY(unknowns->to_grid(unknowns, transposed, count, from, op->on_grid));
        HTLR_TRY(htlr_matrix_apply(op->matrix, &product));
        if (moves)
            HTLR_TRY(unknowns->from_grid(unknowns, transposed, count, op->on_grid, to));
    }
    return HTLR_OK;
}

static htlr_status multiply_batch(const pass *p, int64_t first, int vectors) {
    const int64_t length = p->size * p->reals;
    const double *x = length ? p->application->x + first * length : NULL;
    double *y = length ? p->application->y + first * length : NULL, *channels = p->op->on_unknowns;
    const bool as_given = p->reals == 1 && !p->inner->values;
    for (int v = 0; v < vectors && length && !as_given; v++)
        split(p, x + v * length, channels + v * length);
    HTLR_TRY(through_grid(p, vectors * p->reals, as_given ? creal(p->inner->constant) : 1,
                          as_given ? x : channels));
    for (int v = 0; v < vectors && length; v++)
        (p->reals == 1 ? combine_real : combine_complex)(p, x + v * length, channels + v * length,
                                                         y + v * length);
    return HTLR_OK;
}

htlr_status htlr_operator_multiply(htlr_operator *op, const htlr_application *application) {
    const bool transposed = application->mode != HTLR_FORWARD;
    const pass p = {op,
                    application,
                    &op->fields[transposed ? HTLR_LEFT : HTLR_RIGHT],
                    &op->fields[transposed ? HTLR_RIGHT : HTLR_LEFT],
                    htlr_scalar_reals(application->scalar),
                    op->unknowns->local_size};
    const htlr_field *a = &op->fields[HTLR_DIAG];
    if (p.reals == 1 && !op->unknowns->to_grid && !a->values && !p.inner->values &&
        !p.outer->values) {
        const double alpha = creal(application->alpha);
        const htlr_product direct = {.transposed = transposed,
                                     .channels = application->vectors,
                                     .alpha = alpha * creal(p.inner->constant) *
                                              creal(p.outer->constant),
                                     .shift = alpha * creal(a->constant),
                                     .beta = creal(application->beta),
                                     .x = application->x,
                                     .y = application->y};
        return htlr_matrix_apply(op->matrix, &direct);
    }

    const int64_t batch = htlr_max(1, htlr_matrix_batch(op->matrix) / p.reals);
    HTLR_TRY(htlr_operator_reserve(op, (int)htlr_min(batch, application->vectors) * p.reals));
    for (int64_t first = 0; first < application->vectors; first += batch)
        HTLR_TRY(multiply_batch(&p, first, (int)htlr_min(batch, application->vectors - first)));
    return HTLR_OK;
}

htlr_status htlr_operator_check_vectors(const htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                                        int64_t vectors, const double *x, const double *y) {
    const int64_t size = op->unknowns->local_size;
    if ((unsigned)mode > HTLR_ADJOINT)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the mode is %d; it must be HTLR_FORWARD, HTLR_TRANSPOSE or HTLR_ADJOINT",
                         (int)mode);
    if ((unsigned)scalar > HTLR_COMPLEX)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the scalar is %d; it must be HTLR_REAL or HTLR_COMPLEX", (int)scalar);
    if (scalar == HTLR_REAL && htlr_operator_scalar(op) == HTLR_COMPLEX)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the operator is complex, so its vectors have to be complex too");
    if (vectors < 0 || (double)vectors * (double)size > 0x1p56)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "there cannot be %" PRId64 " vectors", vectors);
    if (size && vectors && !(x && y))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "a vector is NULL on a rank with %" PRId64 " unknowns", size);
    return HTLR_OK;
}

htlr_status htlr_apply_general(htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                               int64_t vectors, const double *alpha, const double *x,
                               const double *beta, double *y) {
    if (!op)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the operator is NULL");
    const int reals = htlr_scalar_reals(scalar);
    const htlr_application application = {mode,
                                          scalar,
                                          vectors,
                                          alpha ? htlr_load(alpha, reals, 0) : 1,
                                          beta ? htlr_load(beta, reals, 0) : 0,
                                          x,
                                          y};
    htlr_status status = htlr_operator_check_vectors(op, mode, scalar, vectors, x, y);
    if (status == HTLR_OK &&
        !(isfinite(cabs(application.alpha)) && isfinite(cabs(application.beta))))
        status = HTLR_FAIL(HTLR_ERROR_ARGUMENT, "alpha or beta is not finite");
    const htlr_argument arguments[] = {
        {"the mode", mode},
        {"whether the vectors are complex", scalar},
        {"the number of vectors", (double)vectors},
        {"alpha", creal(application.alpha)},
        {"alpha's imaginary part", cimag(application.alpha)},
        {"beta", creal(application.beta)},
        {"beta's imaginary part", cimag(application.beta)},
    };
    HTLR_TRY(HTLR_CONSENT(op->placement.comm, status, arguments));
    return htlr_operator_multiply(op, &application);
}

htlr_status htlr_apply(htlr_operator *op, const double *x, double *y) {
    return htlr_apply_general(op, HTLR_FORWARD, htlr_operator_scalar(op), 1, NULL, x, NULL, y);
}
