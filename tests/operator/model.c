#include "operator/model.h"

#include <math.h>
#include <stdlib.h>

#include "base/numbers.h"

static const double LOWER[3] = {-0.5, 0, 1}, UPPER[3] = {0.5, 0.75, 1.5};

int64_t model_size(const model *m) {
    return m->shape[0] * (m->dim > 1 ? m->shape[1] : 1) * (m->dim > 2 ? m->shape[2] : 1);
}

static double complex rate(const model *m, int k, double x) {
    return (m->complex_kernel ? 0.5 + 2 * I : 1) * (0.3 + (k + 1) * x) / 4;
}

static int kernel(void *context, int dim, int64_t count, const double *x, const double *y,
                  double *values) {
    const model *m = context;
    for (int64_t i = 0; i < count; i++) {
        double complex exponent = 0;
        for (int k = 0; k < dim; k++)
            exponent += rate(m, k, x[k * count + i]) * y[k * count + i];
        if (m->complex_kernel)
            ((double complex *)values)[i] = cexp(exponent);
        else
            values[i] = exp(creal(exponent));
    }
    return 0;
}

/* Rank 1 gets nothing, and the others their parts in reverse order. */
static void share(int64_t total, MPI_Comm comm, int64_t *first, int64_t *count) {
    int rank = 0, ranks = 1;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &ranks);
    const int holders = ranks > 1 ? ranks - 1 : 1, part = holders - 1 - (rank > 1 ? rank - 1 : 0);
    *first = total * part / holders;
    *count = rank == 1 ? 0 : total * (part + 1) / holders - *first;
}

static void distribute(const model *m, MPI_Comm comm, htlr_problem *problem) {
    const int last = m->dim - 1;
    int64_t first[3] = {0}, count[3] = {m->shape[0], m->shape[1], m->shape[2]};
    int64_t indices[MODEL_MOST_CELLS];
    share(m->layout == SLABS ? m->shape[last] : model_size(m), comm, &first[last], &count[last]);
    if (m->layout == RANGES)
        assert_ok(htlr_problem_set_local_range(problem, first[last], count[last]));
    if (m->layout == SLABS)
        assert_ok(htlr_problem_set_local_box(problem, m->dim, first, count));
    if (m->layout == SCATTERED) {
        /* A prime above every size steps through all the indices. */
        for (int64_t i = 0; i < count[last]; i++)
            indices[i] = (first[last] + i) * 7919 % model_size(m);
        assert_ok(htlr_problem_set_local_indices(problem, count[last], indices));
    }
}

htlr_problem *model_problem(const model *m, MPI_Comm comm) {
    htlr_problem *problem = NULL;
    assert_ok(htlr_problem_create(&problem));
    assert_ok(htlr_problem_set_grid(problem, m->dim, m->shape));
    assert_ok(htlr_problem_set_box(problem, m->dim, LOWER, UPPER));
    assert_ok(htlr_problem_set_kernel_callback(problem, kernel, (void *)m,
                                               m->complex_kernel ? HTLR_KERNEL_COMPLEX : 0));
    /* No cluster that is admissible has more cells along a side than this rank: K is exact. */
    assert_ok(htlr_problem_set_fixed_rank(problem, 8, 4, HTLR_STRONG));
    assert_ok(htlr_problem_set_threads(problem, m->threads && world_size() == 1 ? m->threads : 1));
    distribute(m, comm, problem);
    return problem;
}

double complex model_value(htlr_scalar scalar, int64_t vector, int64_t index) {
    const double real = htlr_random_uniform(vector, 2 * index) - 0.5;
    return scalar == HTLR_REAL ? real
                               : real + I * (htlr_random_uniform(vector, 2 * index + 1) - 0.5);
}

double *model_vectors(const htlr_operator *op, htlr_scalar scalar, int64_t first, int64_t count) {
    const int64_t size = htlr_operator_local_size(op), parts = scalar == HTLR_COMPLEX ? 2 : 1;
    double *values = size ? calloc(size * count * parts, sizeof *values) : NULL;
    for (int64_t i = 0; values && i < size * count; i++) {
        int64_t index = 0;
        assert_ok(htlr_operator_indices(op, i % size, 1, &index));
        const double complex value = model_value(scalar, first + i / size, index);
        values[i * parts + parts - 1] = cimag(value);
        values[i * parts] = creal(value);
    }
    return values;
}

/* The coefficients are these of the pseudo-random vectors. */
enum { FIELD_VECTOR = 1000 };

static htlr_scalar scalar_of(model_field field) {
    return field == COMPLEX_CONSTANT || field == COMPLEX_FIELD ? HTLR_COMPLEX : HTLR_REAL;
}

static double complex coefficient(const model *m, int which, int64_t index) {
    const model_field field = m->fields[which];
    if (field == UNSET)
        return which != HTLR_DIAG;
    return model_value(scalar_of(field), FIELD_VECTOR + which, field >= REAL_FIELD ? index : 0);
}

void model_set_fields(const model *m, htlr_operator *op) {
    for (int which = 0; which < 3; which++) {
        const htlr_scalar scalar = scalar_of(m->fields[which]);
        const double complex constant = coefficient(m, which, 0);
        double *values = model_vectors(op, scalar, FIELD_VECTOR + which, 1);
        assert_ok(m->fields[which] >= REAL_FIELD
                      ? htlr_operator_set_coefficient(op, which, scalar, values)
                      : htlr_operator_set_constant(op, which, creal(constant), cimag(constant)));
        free(values);
    }
}

htlr_operator *model_operator(const model *m, MPI_Comm comm) {
    htlr_problem *problem = model_problem(m, comm);
    htlr_operator *op = NULL;
    assert_ok(htlr_operator_create(comm, problem, &op));
    htlr_problem_destroy(problem);
    model_set_fields(m, op);
    return op;
}

double complex model_entry(const model *m, int64_t row, int64_t column) {
    double complex entry = coefficient(m, HTLR_LEFT, row) * coefficient(m, HTLR_RIGHT, column);
    int64_t i = row, j = column;
    for (int k = m->dim - 1; k >= 0; i /= m->shape[k], j /= m->shape[k], k--) {
        const double h = (UPPER[k] - LOWER[k]) / (double)m->shape[k];
        const double complex z = rate(m, k, LOWER[k] + ((double)(i % m->shape[k]) + 0.5) * h);
        entry *= cexp(z * (LOWER[k] + ((double)(j % m->shape[k]) + 0.5) * h)) *
                 (row == column && z != 0 ? 2 * csinh(z * h / 2) / z : h);
    }
    return row == column ? entry + coefficient(m, HTLR_DIAG, row) : entry;
}
