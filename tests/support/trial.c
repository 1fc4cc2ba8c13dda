#include "support/trial.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"

int trial_dim(const trial *t) {
    return t->shape[2] ? 3 : t->shape[1] ? 2 : 1;
}

int64_t trial_size(const trial *t) {
    return t->shape[0] * htlr_max(t->shape[1], 1) * htlr_max(t->shape[2], 1);
}

htlr_region trial_cells(const trial *t) {
    return (htlr_region){
        .upper = {t->shape[0], htlr_max(t->shape[1], 1), htlr_max(t->shape[2], 1)}};
}

static bool has_box(const trial *t) {
    return t->upper[0] > t->lower[0];
}

double trial_step(const trial *t, int k) {
    return (has_box(t) ? t->upper[k] - t->lower[k] : 1) / (double)t->shape[k];
}

void trial_point(const trial *t, int64_t index, double point[3]) {
    for (int k = 2; k >= 0; k--) {
        point[k] = 0;
        if (!t->shape[k])
            continue;
        point[k] = t->lower[k] + ((double)(index % t->shape[k]) + 0.5) * trial_step(t, k);
        index /= t->shape[k];
    }
}

static double cell_volume(const trial *t) {
    double volume = 1;
    for (int k = 0; k < trial_dim(t); k++)
        volume *= trial_step(t, k);
    return volume;
}

double complex trial_entry(const trial *t, int64_t row, int64_t column) {
    double x[3], y[3];
    trial_point(t, row, x);
    trial_point(t, column, y);
    return t->formula(trial_dim(t), x, y) * cell_volume(t);
}

static int call_formula(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    const trial *t = context;
    for (int64_t i = 0; i < count; i++) {
        double target[3] = {0}, source[3] = {0};
        for (int k = 0; k < dim; k++) {
            target[k] = x[k * count + i];
            source[k] = y[k * count + i];
        }
        if (target[0] == source[0] && target[1] == source[1] && target[2] == source[2])
            return 1;
        const double complex value = t->formula(dim, target, source);
        *values++ = creal(value);
        if (t->declarations & COMPLEX)
            *values++ = cimag(value);
    }
    return 0;
}

static int sample_cells(void *context, int dim, int64_t count, const double *x, const double *sides,
                        double *values) {
    const trial *t = context;
    for (int64_t i = 0; i < count; i++) {
        double target[3] = {0}, source[3] = {0};
        for (int k = 0; k < dim; k++) {
            target[k] = x[k * count + i];
            source[k] = target[k] + 0.25 * sides[k];
        }
        const double complex value = t->formula(dim, target, source) * cell_volume(t);
        *values++ = creal(value);
        if (t->declarations & COMPLEX)
            *values++ = cimag(value);
    }
    return 0;
}

htlr_problem *trial_problem(const trial *t) {
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, trial_dim(t), t->shape));
    if (has_box(t))
        assert_ok(htlr_problem_set_box(problem, trial_dim(t), t->lower, t->upper));
    assert_ok(t->name ? htlr_problem_set_kernel(problem, t->name)
                      : htlr_problem_set_kernel_callback(problem, call_formula, (void *)t,
                                                         t->declarations));
    assert_ok(t->tolerance > 0 ? htlr_problem_set_tolerance(problem, t->tolerance)
                               : htlr_problem_set_fixed_rank(problem, t->tucker_rank, t->leaf_side,
                                                             t->admissibility));
    if (t->rough_diagonal)
        assert_ok(htlr_problem_set_diagonal_callback(problem, sample_cells));
    assert_ok(htlr_problem_set_periodic(problem, trial_dim(t), t->periodic));
    assert_ok(htlr_problem_set_quadrature(problem, t->quadrature));
    if (t->eta > 0)
        assert_ok(htlr_problem_set_eta(problem, t->eta));
    assert_ok(htlr_problem_set_storage(problem, t->storage));
    assert_ok(htlr_problem_set_threads(problem, t->threads ? t->threads : 1));
    return problem;
}

htlr_operator *trial_operator(const trial *t, MPI_Comm comm) {
    htlr_problem *problem = trial_problem(t);
    htlr_operator *op = NULL;
    assert_ok(htlr_operator_create(comm, problem, &op));
    htlr_problem_destroy(problem);
    return op;
}

static void *zeros(int64_t count, size_t size) {
    void *array = calloc(count + 1, size);
    if (!array)
        abort();
    return array;
}

double complex *normal_vectors(const trial *t, int vectors, uint64_t seed) {
    double complex *x = zeros(vectors * trial_size(t), sizeof *x);
    for (int64_t i = 0; i < vectors * trial_size(t); i++) {
        const double complex value = sqrt(-2 * log(htlr_random_uniform(seed, 2 * i))) *
                                     cexp(2 * M_PI * I * htlr_random_uniform(seed, 2 * i + 1));
        x[i] = t->declarations & COMPLEX ? value : creal(value);
    }
    return x;
}

static double complex *summed(MPI_Comm comm, int64_t count, double complex *values) {
    MPI_Allreduce(MPI_IN_PLACE, values, 2 * (int)count, MPI_DOUBLE, MPI_SUM, comm);
    return values;
}

/* The product with x, or the diagonal if x is NULL. */
static double complex *whole_result(htlr_operator *op, MPI_Comm comm, htlr_mode mode, int vectors,
                                    const double complex *x) {
    const int64_t size = htlr_operator_global_size(op), local = htlr_operator_local_size(op);
    const int64_t parts = htlr_operator_scalar(op) == HTLR_COMPLEX ? 2 : 1, count = vectors * local;
    int64_t *indices = zeros(local, sizeof *indices);
    double *in = zeros(count * parts, sizeof *in), *out = zeros(count * parts, sizeof *out);
    double complex *y = zeros(vectors * size, sizeof *y);
    assert_ok(htlr_operator_indices(op, 0, local, indices));
    for (int64_t i = 0; x && i < count * parts; i++) {
        const double complex value = x[i / parts / local * size + indices[i / parts % local]];
        in[i] = i % parts ? cimag(value) : creal(value);
    }
    assert_ok(
        x ? htlr_apply_general(op, mode, htlr_operator_scalar(op), vectors, NULL, in, NULL, out)
          : htlr_operator_diagonal(op, out));
    for (int64_t i = 0; i < count; i++)
        y[i / local * size + indices[i % local]] =
            parts == 2 ? out[2 * i] + I * out[2 * i + 1] : out[i];
    free(indices);
    free(in);
    free(out);
    return summed(comm, vectors * size, y);
}

double complex *whole_diagonal(htlr_operator *op, MPI_Comm comm) {
    return whole_result(op, comm, HTLR_FORWARD, 1, NULL);
}

double complex *whole_product(htlr_operator *op, MPI_Comm comm, htlr_mode mode, int vectors,
                              const double complex *x) {
    return whole_result(op, comm, mode, vectors, x);
}

double complex *direct_product(const trial *t, htlr_operator *op, MPI_Comm comm, htlr_mode mode,
                               int vectors, const double complex *x) {
    const int64_t size = trial_size(t);
    const double volume = cell_volume(t);
    double complex *y = zeros(vectors * size, sizeof *y), *diagonal = whole_diagonal(op, comm);
    double(*points)[3] = zeros(size, sizeof *points);
    int rank = 0, ranks = 1;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
    for (int64_t i = 0; i < size; i++)
        trial_point(t, i, points[i]);
    for (int64_t j = rank; j < size; j += ranks) {
        bool used = false;
        for (int64_t v = 0; v < vectors; v++)
            used = used || x[v * size + j] != 0;
        for (int64_t i = 0; used && i < size; i++) {
            const int64_t row = mode == HTLR_FORWARD ? i : j, column = i + j - row;
            const double complex entry =
                i == j ? diagonal[i]
                       : volume * t->formula(trial_dim(t), points[row], points[column]);
            for (int64_t v = 0; v < vectors; v++)
                y[v * size + i] += (mode == HTLR_ADJOINT ? conj(entry) : entry) * x[v * size + j];
        }
    }
    free(points);
    free(diagonal);
    return summed(comm, vectors * size, y);
}

double relative_error(int64_t count, const double complex *got, const double complex *expected) {
    double error = 0, norm = 0;
    for (int64_t i = 0; i < count; i++) {
        error += creal((got[i] - expected[i]) * conj(got[i] - expected[i]));
        norm += creal(expected[i] * conj(expected[i]));
    }
    return error == 0 ? 0 : sqrt(error / norm);
}

double distance(const double x[3], const double y[3]) {
    const double d[3] = {x[0] - y[0], x[1] - y[1], x[2] - y[2]};
    return sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]);
}

double complex laplace(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y);
    return dim == 3 ? 1 / (4 * M_PI * r) : -log(r) / (2 * M_PI);
}

double complex gaussian(int dim, const double x[3], const double y[3]) {
    const double r = distance(x, y);
    return exp(-r * r / (2 * dim));
}

double complex drifting(int dim, const double x[3], const double y[3]) {
    (void)dim;
    return exp(-distance(x, y) / (0.1 * (2 + x[0] + y[1])));
}

double complex skewed(int dim, const double x[3], const double y[3]) {
    const double along = x[0] - y[0] + 0.5 * (x[1] - y[1]) - 0.3 * (x[2] - y[2]);
    return laplace(dim, x, y) * (1 + along + I * (0.5 - along * along));
}

double complex weighted(int dim, const double x[3], const double y[3]) {
    return laplace(dim, x, y) * (2 + x[0] * y[0] + 0.5 * (x[1] + y[1]));
}
