/* y = alpha mode(A) x + beta y. K works on planar real channels, so a batch of vectors is scaled
 * and split, taken to the grid, multiplied, brought back, and combined. The adjoint is the
 * transpose between two conjugations. */
#include <math.h>

#include "base/numbers.h"
#include "operator/components.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

typedef struct pass {
    htlr_operator *op;
    const htlr_application *application;
    const htlr_field *inner, *outer; /* c and b, or b and c in a transpose */
    htlr_block_shape shape;          /* as it is applied */
    int reals;
    int64_t size, sizes[2]; /* on this rank: the larger of the input and the result, and each */
    int threads, batch; /* K's vectors that it takes at once; a complex one is two of a real K's */
} pass;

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
#pragma omp parallel num_threads(p->threads)
    if (p->reals == 1) {
#pragma omp for simd
        for (int64_t i = 0; i < size; i++)
            channels[i] = inner.values[i] * x[i];
    } else {
#pragma omp for
        for (int64_t i = 0; i < size; i++) {
            const double complex value =
                htlr_times(htlr_field_at(&inner, i), CMPLX(x[2 * i], sign * x[2 * i + 1]));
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
#pragma omp parallel for num_threads(p->threads)
    for (int64_t i = 0; i < p->size; i++)
        y[i] = alpha * (a[i * a_stride] * x[i] + b[i * b_stride] * channels[i]) +
               (beta != 0 ? beta * y[i] : 0);
}

static void combine_complex(const pass *p, const double *x, const double *channels, double *y) {
    const int64_t size = p->size;
    const double complex alpha = p->application->alpha, beta = p->application->beta;
    const double sign = p->application->mode == HTLR_ADJOINT ? -1 : 1;
    const htlr_field a = p->op->fields[HTLR_DIAG], outer = *p->outer;
#pragma omp parallel for num_threads(p->threads)
    for (int64_t i = 0; i < size; i++) {
        const double complex sum =
            htlr_times(htlr_field_at(&a, i), CMPLX(x[2 * i], sign * x[2 * i + 1])) +
            htlr_times(htlr_field_at(&outer, i), CMPLX(channels[i], channels[size + i]));
        const double complex value = htlr_times(alpha, CMPLX(creal(sum), sign * cimag(sum)));
        htlr_store(y, 2, i, beta != 0 ? value + htlr_times(beta, htlr_load(y, 2, i)) : value);
    }
}

static htlr_status apply_matrix(const htlr_operator *op, const htlr_product *product) {
    return op->scattered ? htlr_cloud_apply(op->cloud, product)
                         : htlr_matrix_apply(op->matrix, product);
}

/* on_unknowns = (scale T K S + shift) in, a batch of K's at a time. Each batch has room for the
 * wider of its input and its output. */
static htlr_status through_grid(const pass *p, int vectors, double scale, double shift,
                                const double *in) {
    htlr_operator *op = p->op;
    htlr_unknowns *unknowns = op->unknowns;
    const bool transposed = p->application->mode != HTLR_FORWARD, moves = !unknowns->in_place;
    for (int first = 0; first < vectors; first += p->batch) {
        const int count = (int)htlr_min(p->batch, vectors - first);
        const int64_t start = p->size * first * htlr_widest(p->shape);
        const double *from = p->size ? in + start : op->on_unknowns;
        double *to = op->on_unknowns + start;
        const htlr_product product = {.transposed = transposed,
                                      .channels = (int64_t)count * htlr_inputs(p->shape),
                                      .alpha = scale,
                                      .shift = shift,
                                      .lift = op->lift * htlr_grid_cell_volume(&op->grid),
                                      .x = moves ? op->on_grid : from,
                                      .y = moves ? op->on_grid : to};
        if (moves)
            HTLR_TRY(unknowns->to_grid(unknowns, transposed, count * htlr_inputs(p->shape), from,
                                       op->on_grid));
        HTLR_TRY(apply_matrix(op, &product));
        if (moves)
            HTLR_TRY(unknowns->from_grid(unknowns, transposed, count * htlr_outputs(p->shape),
                                         op->on_grid, to));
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
    HTLR_TRY(through_grid(p, vectors * p->reals / p->shape.reals,
                          as_given ? creal(p->inner->constant) : 1, 0, as_given ? x : channels));
    for (int v = 0; v < vectors && length; v++)
        (p->reals == 1 ? combine_real : combine_complex)(p, x + v * length, channels + v * length,
                                                         y + v * length);
    return HTLR_OK;
}

/* The channels of the caller's vector v of a batch, or of its result. */
static htlr_planar channels_of(const pass *p, int v, bool result) {
    const int own = p->shape.reals, components = result ? p->shape.rows : p->shape.columns;
    htlr_planar planar = {.components = components, .reals = p->reals};
    for (int part = 0; part < p->reals; part++) {
        const int vector = (v * p->reals + part) / own, within = vector % p->batch;
        double *batch = p->op->on_unknowns + (vector - within) * htlr_widest(p->shape) * p->size;
        for (int c = 0; c < components; c++)
            planar.parts[c][part] =
                batch + ((within * components + c) * own + part % own) * p->sizes[result];
    }
    return planar;
}

static bool is_real_constant(const htlr_field *field) {
    return !field->values && field->reals == 1;
}

/* K takes over what is a real constant. */
static htlr_status multiply_components(const pass *p, int64_t first, int vectors) {
    const htlr_field *a = &p->op->fields[HTLR_DIAG];
    const bool inner = is_real_constant(p->inner), outer = is_real_constant(p->outer);
    const bool shifts = is_real_constant(a) && (a->constant == 0 || (inner && outer));
    const htlr_passage passage = {
        p->application,          shifts ? NULL : a,          inner ? NULL : p->inner,
        outer ? NULL : p->outer, {p->sizes[0], p->sizes[1]}, p->threads};
    const int64_t in = p->sizes[0] * p->reals * p->shape.columns,
                  out = p->sizes[1] * p->reals * p->shape.rows;
    for (int v = 0; v < vectors && in; v++) {
        const htlr_planar channels = channels_of(p, v, false);
        htlr_split_components(&passage, p->application->x + (first + v) * in, &channels);
    }
    HTLR_TRY(through_grid(p, vectors * p->reals / p->shape.reals,
                          (inner ? creal(p->inner->constant) : 1) *
                              (outer ? creal(p->outer->constant) : 1),
                          shifts ? creal(a->constant) : 0, p->op->on_unknowns));
    for (int v = 0; v < vectors && out; v++) {
        const htlr_planar channels = channels_of(p, v, true);
        htlr_combine_components(&passage, p->shape.columns,
                                in ? p->application->x + (first + v) * in : NULL, &channels,
                                p->application->y + (first + v) * out);
    }
    return HTLR_OK;
}

/* With real vectors in place and constant coefficients, K does it all. */
static htlr_status multiply_directly(const pass *p, int64_t first, int vectors) {
    const htlr_application *application = p->application;
    const double alpha = creal(application->alpha);
    const htlr_product product = {.transposed = application->mode != HTLR_FORWARD,
                                  .channels = vectors,
                                  .alpha =
                                      alpha * creal(p->inner->constant) * creal(p->outer->constant),
                                  .shift = alpha * creal(p->op->fields[HTLR_DIAG].constant),
                                  .beta = creal(application->beta),
                                  .lift = p->op->lift * htlr_grid_cell_volume(&p->op->grid),
                                  .x = p->sizes[0] ? application->x + first * p->sizes[0] : NULL,
                                  .y = p->sizes[1] ? application->y + first * p->sizes[1] : NULL};
    return apply_matrix(p->op, &product);
}

htlr_status htlr_operator_multiply(htlr_operator *op, const htlr_application *application) {
    const bool transposed = application->mode != HTLR_FORWARD;
    const htlr_block_shape shape = htlr_operator_shape(op, application->mode);
    const int reals = htlr_scalar_reals(application->scalar), width = htlr_widest(shape);
    const int channels = width * reals / shape.reals; /* of one of the caller's vectors */
    const int64_t inputs = htlr_operator_side(op, application->mode, false)->local_size,
                  results = htlr_operator_side(op, application->mode, true)->local_size,
                  size = htlr_max(inputs, results);
    const pass p = {.op = op,
                    .application = application,
                    .inner = &op->fields[transposed ? HTLR_LEFT : HTLR_RIGHT],
                    .outer = &op->fields[transposed ? HTLR_RIGHT : HTLR_LEFT],
                    .shape = shape,
                    .reals = reals,
                    .size = size,
                    .sizes = {inputs, results},
                    .threads = htlr_team_for_stream(&op->placement, 3.0 * channels * (double)size),
                    .batch = op->scattered
                                 ? 1
                                 : (int)htlr_min(htlr_matrix_batch(op->matrix), op->most_channels) /
                                       width};
    const bool direct = channels == 1 && op->unknowns->in_place && !op->fields[HTLR_DIAG].values &&
                        !p.inner->values && !p.outer->values;
    const int64_t batch = htlr_max(1, p.batch * shape.reals / reals);
    if (!direct)
        HTLR_TRY(htlr_operator_reserve(op, (int)htlr_min(batch, application->vectors) * channels));
    for (int64_t first = 0; first < application->vectors; first += batch)
        HTLR_TRY((direct                                            ? multiply_directly
                  : htlr_numbers(shape) > 1 || htlr_has_targets(op) ? multiply_components
                                                                    : multiply_batch)(
            &p, first, (int)htlr_min(batch, application->vectors - first)));
    return HTLR_OK;
}

htlr_status htlr_move_vector(htlr_operator *op, bool to_grid, int reals, const double *from,
                             double *to) {
    htlr_unknowns *unknowns = op->unknowns;
    const int64_t held = unknowns->local_size, owned = htlr_region_size(&op->subdomain);
    if (unknowns->in_place)
        return unknowns->to_grid(unknowns, false, reals, from, to);
    HTLR_TRY(htlr_operator_reserve(op, 1));
    double *in = to_grid ? op->on_unknowns : op->on_grid;
    double *out = to_grid ? op->on_grid : op->on_unknowns;
    for (int part = 0; part < reals; part++) {
        for (int64_t i = 0; i < (to_grid ? held : owned); i++)
            in[i] = from[i * reals + part];
        HTLR_TRY((to_grid ? unknowns->to_grid : unknowns->from_grid)(unknowns, false, 1, in, out));
        for (int64_t i = 0; i < (to_grid ? owned : held); i++)
            to[i * reals + part] = out[i];
    }
    return HTLR_OK;
}

htlr_status htlr_apply_general(htlr_operator *op, htlr_mode mode, htlr_scalar scalar,
                               int64_t vectors, const double *alpha, const double *x,
                               const double *beta, double *y) {
    HTLR_TRY(htlr_operator_check_usable(op));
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
    if (status == HTLR_OK && x == y && vectors && op->unknowns->local_size &&
        op->targets->local_size)
        status = htlr_operator_check_square(op, "a product in place");
    const htlr_argument arguments[] = {
        {"the mode", mode},
        {"whether the vectors are complex", scalar},
        {"the number of vectors", (double)vectors},
        {"alpha", creal(application.alpha)},
        {"alpha's imaginary part", cimag(application.alpha)},
        {"beta", creal(application.beta)},
        {"beta's imaginary part", cimag(application.beta)},
    };
    HTLR_TRY(op->trusts_ranks ? status : HTLR_CONSENT(op->placement.comm, status, arguments));
    return htlr_operator_multiply(op, &application);
}

htlr_status htlr_apply(htlr_operator *op, const double *x, double *y) {
    return htlr_apply_general(op, HTLR_FORWARD, htlr_operator_scalar(op), 1, NULL, x, NULL, y);
}
