#include "operator/bench.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"

enum { ROWS = 40 };

static int call_numbers(void *context, int dim, int64_t count, const double *x, const double *y,
                        double *values) {
    const system_trial *s = context;
    for (int64_t p = 0; p < count; p++) {
        double target[3] = {0}, source[3] = {0};
        for (int k = 0; k < dim; k++) {
            target[k] = x[k * count + p];
            source[k] = y[k * count + p];
        }
        for (int n = 0; n < s->rows * s->columns; n++) {
            const double complex value =
                s->number(dim, target, source, n / s->columns, n % s->columns);
            *values++ = creal(value);
            if (s->t.declarations & COMPLEX)
                *values++ = cimag(value);
        }
    }
    return 0;
}

htlr_problem *system_problem(const system_trial *s) {
    htlr_problem *problem = trial_problem(&s->t);
    if (!s->t.name)
        assert_ok(
            htlr_problem_set_kernel_callback(problem, call_numbers, (void *)s, s->t.declarations));
    assert_ok(htlr_problem_set_kernel_shape(problem, s->rows, s->columns));
    /* The larger trials of back ends would spend their time on cell integrals. */
    if (s->backend && !s->t.name && s->rows * s->columns != 4)
        assert_ok(htlr_problem_set_self(problem, 0, 0));
    return problem;
}

double complex *take_entries(bench *b, int64_t count, const int64_t *rows, const int64_t *columns) {
    const int reals = htlr_operator_scalar(b->op) == HTLR_COMPLEX ? 2 : 1;
    double *values = HTLR_TAKE(&b->arena, 2 * count, double);
    double complex *entries = HTLR_TAKE(&b->arena, count, double complex);
    assert_ok(htlr_operator_entries(b->op, count, rows, columns, values));
    for (int64_t i = 0; i < count; i++)
        entries[i] = values[i * reals] + (reals == 2 ? I * values[2 * i + 1] : 0);
    return entries;
}

static bool is_sampled(const bench *b, int64_t cell) {
    return htlr_random_uniform(2, cell) * (double)b->size <= ROWS;
}

void take_own_blocks(bench *b, bool of_all) {
    const int width = b->s->columns;
    const int64_t numbers = (int64_t)b->s->rows * width;
    int64_t *rows = HTLR_TAKE(&b->arena, b->size * numbers, int64_t), count = 0;
    int64_t *columns = HTLR_TAKE(&b->arena, b->size * numbers, int64_t);
    for (int64_t i = 0; i < b->size * numbers; i++)
        if (of_all || is_sampled(b, i / numbers)) {
            rows[count] = i / width;
            columns[count++] = i / numbers * width + i % width;
        }
    const double complex *entries = take_entries(b, count, rows, columns);
    b->own = HTLR_TAKE(&b->arena, b->size * numbers, double complex);
    for (int64_t i = 0; i < b->size * numbers; i++)
        b->own[i] = of_all || is_sampled(b, i / numbers) ? *entries++ : NAN;
}

bench open_bench(const system_trial *s, bool cyclic) {
    bench b = {.s = s, .size = trial_size(&s->t)};
    htlr_problem *problem = system_problem(s);
    b.indices = HTLR_TAKE(&b.arena, b.size, int64_t);
    for (int64_t i = b.size - 1 - world_rank(); cyclic && i >= 0; i -= world_size())
        b.indices[b.local++] = i;
    if (cyclic)
        assert_ok(htlr_problem_set_local_indices(problem, b.local, b.indices));
    if (s->backend)
        setenv("HTLR_BACKEND", s->backend, 1);
    assert_ok(htlr_operator_create(MPI_COMM_WORLD, problem, &b.op));
    unsetenv("HTLR_BACKEND");
    htlr_problem_destroy(problem);
    assert_int_equal(htlr_operator_rows(b.op), s->rows);
    assert_int_equal(htlr_operator_columns(b.op), s->columns);
    b.local = htlr_operator_local_size(b.op);
    assert_ok(htlr_operator_indices(b.op, 0, b.local, b.indices));
    take_own_blocks(&b, false);
    return b;
}

void close_bench(bench *b) {
    htlr_operator_destroy(b->op);
    htlr_arena_release(&b->arena);
}

static double complex field_at(const bench *b, int which, int64_t cell, int i, int j) {
    return b->fields[which] ? b->fields[which][(cell * MOST + i) * MOST + j]
                            : which != HTLR_DIAG && i == j;
}

void find_block(const bench *b, int64_t row, int64_t column, double complex block[MOST][MOST]) {
    const system_trial *s = b->s;
    const int dim = trial_dim(&s->t);
    double x[3], y[3], volume = 1;
    trial_point(&s->t, row, x);
    trial_point(&s->t, column, y);
    for (int k = 0; k < dim; k++)
        volume *= trial_step(&s->t, k);
    for (int n = 0; n < s->rows * s->columns; n++)
        block[n / s->columns][n % s->columns] =
            row == column ? field_at(b, HTLR_DIAG, row, n / s->columns, n % s->columns) : 0;
    for (int n = 0; n < s->rows * s->columns; n++) {
        const int p = n / s->columns, q = n % s->columns;
        const double complex k = row == column ? b->own[row * s->rows * s->columns + n]
                                               : volume * s->number(dim, x, y, p, q);
        if (!b->fields[HTLR_LEFT] && !b->fields[HTLR_RIGHT])
            block[p][q] += k;
        else
            for (int m = 0; m < s->rows * s->columns; m++)
                block[m / s->columns][m % s->columns] +=
                    field_at(b, HTLR_LEFT, row, m / s->columns, p) * k *
                    field_at(b, HTLR_RIGHT, column, q, m % s->columns);
    }
}

double complex noise(uint64_t seed, int64_t i, bool is_complex) {
    return htlr_random_uniform(seed, 2 * i) - 0.5 +
           (is_complex ? I * (htlr_random_uniform(seed, 2 * i + 1) - 0.5) : 0);
}

void put_number(double *values, int reals, int64_t i, double complex value) {
    memcpy(values + i * reals, &value, reals * sizeof *values);
}

double complex get_number(const double *values, int reals, int64_t i) {
    return values[i * reals] + (reals == 2 ? I * values[2 * i + 1] : 0);
}

void check_bench_product(bench *b, htlr_mode mode, htlr_scalar scalar, double bound) {
    enum { VECTORS = 2 };
    const bool forward = mode == HTLR_FORWARD, is_complex = scalar == HTLR_COMPLEX;
    const int ins = forward ? b->s->columns : b->s->rows,
              outs = forward ? b->s->rows : b->s->columns, reals = 1 + is_complex;
    double *x = HTLR_TAKE(&b->arena, VECTORS * b->local * ins * reals, double);
    double *y = HTLR_TAKE(&b->arena, VECTORS * b->local * outs * reals, double), sums[2] = {0},
           error = 0;
    double complex *whole = HTLR_TAKE(&b->arena, VECTORS * b->size * ins, double complex);
    for (int64_t i = 0; i < VECTORS * b->size * ins; i++)
        whole[i] = noise(1, i, is_complex);
    for (int64_t i = 0; i < VECTORS * b->local * ins; i++)
        put_number(
            x, reals, i,
            whole[(i / ins / b->local * b->size + b->indices[i / ins % b->local]) * ins + i % ins]);
    for (int64_t i = 0; i < VECTORS * b->local * outs; i++)
        put_number(y, reals, i, 0x1p-10);
    assert_ok(htlr_apply_general(b->op, mode, scalar, VECTORS, (double[]){2, 0}, x,
                                 (double[]){-1, 0}, y));
    for (int64_t i = 0; i < VECTORS * b->local * outs; i++)
        put_number(y, reals, i, (get_number(y, reals, i) + 0x1p-10) / 2);

    for (int64_t place = 0; place < b->local; place++) {
        const int64_t cell = b->indices[place];
        double complex expected[VECTORS * MOST] = {0}, block[MOST][MOST];
        if (!is_sampled(b, cell))
            continue;
        for (int64_t other = 0; other < b->size; other++) {
            find_block(b, forward ? cell : other, forward ? other : cell, block);
            for (int i = 0; i < VECTORS * outs; i++)
                for (int j = 0; j < ins; j++) {
                    const double complex entry = forward ? block[i % outs][j] : block[j][i % outs];
                    expected[i] += (mode == HTLR_ADJOINT ? conj(entry) : entry) *
                                   whole[(i / outs * b->size + other) * ins + j];
                }
        }
        for (int i = 0; i < VECTORS * outs; i++) {
            sums[0] +=
                pow(cabs(get_number(y, reals, (i / outs * b->local + place) * outs + i % outs) -
                         expected[i]),
                    2);
            sums[1] += pow(cabs(expected[i]), 2);
        }
    }
    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    assert_at_most(sqrt(sums[0] / sums[1]), bound);
    assert_ok(htlr_check(b->op, mode, scalar, VECTORS, x, y, ROWS, &error));
    assert_at_most(error, bound);
    for (int64_t i = 0; i < VECTORS * b->local * outs * reals; i++)
        y[i] *= 1.5;
    assert_ok(htlr_check(b->op, mode, scalar, VECTORS, x, y, ROWS, &error));
    assert_at_most(fabs(error - 0.5), 2 * bound);
}
