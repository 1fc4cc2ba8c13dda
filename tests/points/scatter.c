#include "points/scatter.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"
#include "points/sites/repetition.h"

static int64_t end_of_share(int64_t count, int rank) {
    const int64_t ranks = world_size(), own = rank == 1 && ranks > 2 ? 1 : rank + 1;
    return ranks == 2 ? count : count * own * own / (ranks * ranks);
}

void share_of(int64_t count, int64_t *first, int64_t *size) {
    *first = world_rank() ? end_of_share(count, world_rank() - 1) : 0;
    *size = end_of_share(count, world_rank()) - *first;
}

static double coordinate(const scatter *s, int64_t index, int k, const double *u,
                         double direction) {
    switch (s->spread) {
    case PLUMMER:
        return direction / sqrt(pow(u[3], -2.0 / 3) - 1) / 4;
    case SPHERE:
        return s->dim > 1 ? 0.5 * direction : u[k];
    case FAR_CLUSTERS:
        return u[k] + (index % 4 == k ? 1e6 : 0);
    case COINCIDENT:
        return index % 3 ? floor(2 * u[k]) / 3 : u[k];
    case LINE:
        return u[3] * (1 - 0.3 * k);
    case PLANE:
        return k == 1 ? 0 : u[k];
    case FACES:
        return s->dim > 1 && index % s->dim == k ? u[3] < 0.5 : u[k];
    case LATTICE:
        return floor(u[k] * 50) / 50;
    case CLOSE_PAIR:
        return index < 2 ? 0.5 + 1e-13 * (double)index : u[k];
    case GRADED:
        return u[k] * pow(1e-4, u[3]);
    default:
        return u[k];
    }
}

void point_of(const scatter *s, bool target, int64_t index, double *x) {
    const bool moved = target && s->targets && (index % 7 || index >= s->count);
    double u[4], normal[3], length = 0;
    for (int k = 0; k < 4; k++)
        u[k] = htlr_random_uniform(16 * s->seed + 8 * (uint64_t)moved + k, index);
    for (int k = 0; k < s->dim && k < 3; k++) {
        normal[k] =
            sqrt(-2 * log(u[k])) * cos(2 * M_PI * htlr_random_uniform(16 * s->seed + 4 + k, index));
        length = hypot(length, normal[k]);
    }
    for (int k = 0; k < s->dim && k < 3; k++)
        x[k] = coordinate(s, index, k, u, normal[k] / length) + (moved && k == 0 ? 0.4 : 0);
}

double weight_of(const scatter *s, int64_t index) {
    return s->weighted ? exp(3 * htlr_random_uniform(~s->seed, index)) / (double)s->count : 1;
}

static int call(void *context, int dim, int64_t count, const double *x, const double *y,
                double *values) {
    const callback which = *(const callback *)context;
    for (int64_t i = 0; i < count; i++) {
        const int64_t last = (dim - 1) * count + i;
        double square = 0;
        for (int k = 0; k < dim; k++)
            square += (x[k * count + i] - y[k * count + i]) * (x[k * count + i] - y[k * count + i]);
        const double r = sqrt(square), rest = fmax(0, 1 - r / 0.3);
        if (which == DRIFT)
            for (int number = 0; number < 2; number++)
                values[2 * i + number] =
                    exp(-2 * r) * (number ? x[last] - y[last] : 1 + (x[i] - y[i]) / r);
        else
            values[i] =
                which == CUT_OFF    ? r <= 0.1
                : which == WENDLAND ? rest * rest * rest * rest * (5 - 4 * rest)
                : which == VARYING
                    ? exp(-r * (2 + x[i] / (1 + x[i] * x[i]) + 1 / (1 + y[last] * y[last]))) /
                          sqrt(r)
                : which == JUMP ? exp(-r) * (x[i] * x[i] + x[last] * x[last] < 0.4 ? 3 : 1)
                                : exp(-r * (2 + 1 / (1 + x[i] * x[i]) + 1 / (1 + y[i] * y[i])));
    }
    return 0;
}

static htlr_kernel kernel_of(const scatter *s) {
    enum {
        INVARIANT = HTLR_KERNEL_TRANSLATION_INVARIANT,
        EVEN = HTLR_KERNEL_SYMMETRIC | HTLR_KERNEL_FINITE
    };
    static const unsigned DECLARATIONS[CALLBACKS] = {[CUT_OFF] = INVARIANT | EVEN,
                                                     [WENDLAND] = INVARIANT | EVEN,
                                                     [DRIFT] = INVARIANT,
                                                     [SYMMETRIC_VARYING] = EVEN,
                                                     [JUMP] =
                                                         HTLR_KERNEL_FINITE | HTLR_KERNEL_SERIAL};
    htlr_kernel kernel = {.dim = s->dim,
                          .declarations = DECLARATIONS[s->callback],
                          .rows = 1,
                          .columns = 1 + (s->callback == DRIFT),
                          .callback = call,
                          .context = (void *)&s->callback};
    if (!s->callback)
        assert_ok(htlr_kernel_builtin(s->name, s->dim, &kernel));
    return kernel;
}

static bool repeats(const scatter *s) {
    return s->periodic[0] || s->periodic[1] || s->periodic[2];
}

htlr_problem *describe_scatter(const scatter *s) {
    const htlr_kernel kernel = kernel_of(s);
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    for (int target = 0; target <= (s->targets > 0); target++) {
        int64_t first = 0, size = 0;
        share_of(target ? s->targets : s->count, &first, &size);
        double *x = calloc(4 * size + 1, sizeof *x), *weights = x + 3 * size;
        for (int64_t i = 0; i < size; i++) {
            point_of(s, target, first + i, x + i * s->dim);
            weights[i] = weight_of(s, first + i);
        }
        assert_ok(target ? htlr_problem_set_targets(problem, size, x)
                         : htlr_problem_set_points(problem, s->dim, size, x,
                                                   s->weighted ? weights : NULL));
        free(x);
    }
    assert_ok(s->callback ? htlr_problem_set_kernel_callback(problem, call, kernel.context,
                                                             kernel.declarations)
                          : htlr_problem_set_kernel(problem, s->name));
    assert_ok(htlr_problem_set_kernel_shape(problem, kernel.rows, kernel.columns));
    if (repeats(s))
        assert_ok(htlr_problem_set_periodic(problem, s->dim, s->periodic));
    assert_ok(htlr_problem_set_tolerance(problem, s->tolerance));
    assert_ok(htlr_problem_set_threads(problem, s->threads ? s->threads : 1));
    assert_ok(htlr_problem_set_storage(problem, s->storage));
    assert_ok(htlr_problem_set_memory_limit(problem, s->memory_limit));
    return problem;
}

htlr_operator *build_scatter(const scatter *s) {
    htlr_problem *problem = describe_scatter(s);
    htlr_operator *op = NULL;
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

/* ---- Direct sums ---- */

static int64_t size_of(const scatter *s, bool target) {
    return target && s->targets ? s->targets : s->count;
}

/* [index][coordinate], and then the weights. */
static double *list_side(const scatter *s, bool target) {
    const int64_t count = size_of(s, target);
    double *list = calloc(4 * count, sizeof *list);
    for (int64_t i = 0; i < count; i++) {
        point_of(s, target, i, list + 3 * i);
        list[3 * count + i] = target ? 1 : weight_of(s, i);
    }
    return list;
}

static double complex *row_among(const scatter *s, bool transposed, int64_t index,
                                 const double *others, const htlr_repetition *images) {
    const htlr_kernel kernel = kernel_of(s);
    const htlr_block_shape plain = htlr_kernel_shape(&kernel),
                           shape = transposed ? htlr_transposed(plain) : plain;
    const int64_t count = size_of(s, transposed), planes = htlr_planes(shape);
    double complex *row = calloc(count * htlr_numbers(shape), sizeof *row);
    double point[3] = {0}, *own = calloc((6 + planes) * count, sizeof *own),
           *other = own + 3 * count, *values = other + 3 * count;
    point_of(s, !transposed, index, point);
    for (int64_t i = 0; i < 3 * count; i++) {
        own[i] = point[i / count];
        other[i] = others[i % count * 3 + i / count];
    }
    double *targets = transposed ? other : own, *sources = transposed ? own : other;
    assert_ok(images ? htlr_repeated_values(images, count, targets, sources, values)
                     : htlr_kernel_sample(&kernel, count, targets, sources, values));
    for (int64_t j = 0; j < count; j++) {
        const double *y = others + 3 * j,
                     weight = transposed ? weight_of(s, index) : others[3 * count + j];
        if (!images && y[0] == point[0] && y[1] == point[1] && y[2] == point[2] &&
            !htlr_kernel_is(&kernel, HTLR_KERNEL_FINITE))
            continue;
        for (int r = 0; r < shape.rows; r++)
            for (int c = 0; c < shape.columns; c++) {
                const double *value =
                    values + j * planes + htlr_number_at(shape, r, c) * shape.reals;
                row[(r * count + j) * shape.columns + c] =
                    weight * (value[0] + (shape.reals == 2 ? I * value[1] : 0));
            }
    }
    free(own);
    return row;
}

double complex *exact_row(const scatter *s, bool transposed, int64_t index) {
    double *others = list_side(s, transposed);
    double complex *row = row_among(s, transposed, index, others, NULL);
    free(others);
    return row;
}

/* [input][index][component] */
static double complex *make_inputs(const scatter *s, int64_t count, int components,
                                   const double *list) {
    double complex *x = calloc(INPUTS * count * components, sizeof *x);
    const double *middle = list + 3 * (count / 2);
    for (int64_t i = 0; i < count * components; i++) {
        const double *y = list + 3 * (i / components), phase = (double)(i % components);
        x[i] = htlr_random_uniform(s->seed + 99, i) - 0.5 +
               I * (htlr_random_uniform(s->seed + 98, i) - 0.5);
        x[count * components + i] = 1 + 0.5 * cexp(I * (3 * y[0] - 2 * y[1] + y[2] + phase));
        x[2 * count * components + i] =
            hypot(hypot(y[0] - middle[0], y[1] - middle[1]), y[2] - middle[2]) < 0.15 ? x[i] : 0;
    }
    return x;
}

void measure_errors(const scatter *s, htlr_operator *op, bool transposed, double ratios[INPUTS]) {
    enum { ROWS = 60 };
    const int inputs = transposed ? htlr_operator_rows(op) : htlr_operator_columns(op),
              outputs = transposed ? htlr_operator_columns(op) : htlr_operator_rows(op);
    const int64_t count = size_of(s, transposed), height = size_of(s, !transposed),
                  length = count * inputs;
    int64_t first = 0, size = 0, first_row = 0, rows = 0;
    share_of(count, &first, &size);
    share_of(height, &first_row, &rows);
    double *others = list_side(s, transposed), sums[INPUTS][3] = {{0}};
    double complex *x = make_inputs(s, count, inputs, others),
                   *y = calloc(INPUTS * rows * outputs + 1, sizeof *y);
    htlr_arena arena = {0};
    htlr_repetition images = {.dim = s->dim,
                              .periods = {s->periodic[0], s->periodic[1], s->periodic[2]}};
    const htlr_kernel kernel = kernel_of(s);
    if (repeats(s))
        assert_ok(htlr_repetition_begin(&kernel, 0.1 * s->tolerance, (double[]){1.4, 1.4, 1.4},
                                        0.02, &arena, &images));
    for (int v = 0; v < INPUTS; v++)
        assert_ok(htlr_apply_general(op, transposed ? HTLR_TRANSPOSE : HTLR_FORWARD, HTLR_COMPLEX,
                                     1, NULL, (const double *)(x + v * length + first * inputs),
                                     NULL, (double *)(y + v * rows * outputs)));
    for (int64_t i = 0; i < rows; i++) {
        if ((first_row + i) % (height / ROWS + 1) != (height > 2 * ROWS ? 2 : 0))
            continue;
        double complex *row =
            row_among(s, transposed, first_row + i, others, repeats(s) ? &images : NULL);
        for (int line = 0; line < INPUTS * outputs; line++) {
            const int v = line / outputs, r = line % outputs;
            double complex exact = 0;
            for (int64_t j = 0; j < length; j++) {
                const double complex term = row[r * length + j] * x[v * length + j];
                exact += term;
                sums[v][2] += creal(term) * creal(term) + cimag(term) * cimag(term);
            }
            sums[v][0] += pow(cabs(y[(v * rows + i) * outputs + r] - exact), 2);
            sums[v][1] += pow(cabs(exact), 2);
        }
        free(row);
    }
    MPI_Allreduce(MPI_IN_PLACE, sums, 3 * INPUTS, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    /* The sampled rows may all lie where a kernel has faded. The patch's columns then count as a
     * tenth of typical ones. */
    double part = 0;
    for (int64_t j = 0; j < length; j++)
        part += x[LOCALISED * length + j] != 0 ? 1.0 / (double)length : 0;
    sums[LOCALISED][2] = fmax(sums[LOCALISED][2], 0.01 * part * sums[ROUGH][2]);
    for (int v = 0; v < INPUTS; v++)
        ratios[v] =
            sums[v][0] == 0 ? 0 : sqrt(sums[v][0] / fmax(sums[v][1], sums[v][2])) / s->tolerance;
    htlr_arena_release(&arena);
    free(others);
    free(x);
    free(y);
}
