/* Kernels whose values are matrices, against direct sums of formulas written here. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/arena.h"
#include "base/numbers.h"
#include "support/trial.h"

enum { MOST = HTLR_MOST_COMPONENTS };

typedef double complex (*number_fn)(int dim, const double x[3], const double y[3], int i, int j);

/* The trial's own formula is not used. */
typedef struct system_trial {
    trial t;
    int rows, columns;
    number_fn number;
    const char *backend; /* as HTLR_BACKEND names it, or NULL */
} system_trial;

static double complex gradient(int dim, const double x[3], const double y[3], int i, int j) {
    (void)j;
    return -(x[i] - y[i]) / pow(distance(x, y), dim) /
           (dim == 3   ? 4 * M_PI
            : dim == 2 ? 2 * M_PI
                       : 2);
}

static double complex hessian(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y);
    return (dim * (x[i] - y[i]) * (x[j] - y[j]) / (r * r) - (i == j)) / pow(r, dim) /
           (2 * (dim - 1) * M_PI);
}

static double complex stokes(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), along = (x[i] - y[i]) * (x[j] - y[j]) / (r * r);
    return dim == 3 ? ((i == j) + along) / (8 * M_PI * r)
                    : (along - (i == j) * log(r)) / (4 * M_PI);
}

/* For k = 3, in the form of the textbooks. */
static double complex maxwell(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), z = 3 * r, along = (x[i] - y[i]) * (x[j] - y[j]) / (r * r);
    if (dim == 2)
        return 2.25 * I *
               ((j0(z) + I * y0(z)) * ((i == j) - along) +
                (j1(z) + I * y1(z)) / z * (2 * along - (i == j)));
    return cexp(I * z) / (4 * M_PI * r * r * r) *
           (z * z * ((i == j) - along) + (1 - I * z) * (3 * along - (i == j)));
}

/* Invariant and complex. Its numbers are zero, equal, odd, and neither even nor odd along x1. */
static double complex mixed(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y);
    (void)dim;
    return (i + j) % 4 == 3   ? 0
           : (i + j) % 4 == 1 ? (x[1] - y[1]) / r * cexp(I * r)
           : i > j            ? exp(x[0] - y[0] - r)
                              : 1 / sqrt(r) + I * j;
}

/* A monomial times one of two functions of r, and not symmetric. */
static double complex swirl(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), d = x[(i + 2 * j) % dim] - y[(i + 2 * j) % dim];
    return (i + j) % 3 == 2 ? 0 : (i + j) % 3 ? (1 + i) * d / (r * r) : (j - 2.5) * exp(-2 * r);
}

static double complex varying(int dim, const double x[3], const double y[3], int i, int j) {
    return i == j       ? drifting(dim, x, y)
           : i + j == 2 ? 0
                        : laplace(dim, x, y) * (x[0] + I * i * y[1]);
}

/* k(x, y) is the transpose of k(y, x), but neither is symmetric. */
static double complex reciprocal(int dim, const double x[3], const double y[3], int i, int j) {
    return laplace(dim, x, y) * (1 + x[i]) * (1 + y[j]) + (i - j) * (x[0] - y[0]);
}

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

static htlr_problem *problem_of(const system_trial *s) {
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

/* An operator, and all that a test needs to know of its matrix. */
typedef struct bench {
    const system_trial *s;
    htlr_operator *op;
    htlr_arena arena;
    int64_t size, local, *indices;
    double complex *own; /* K's diagonal blocks */
    /* a, b and c as [cell][MOST][MOST]; NULL for their defaults */
    double complex *fields[3];
} bench;

static double complex *take_entries(bench *b, int64_t count, const int64_t *rows,
                                    const int64_t *columns) {
    const int reals = htlr_operator_scalar(b->op) == HTLR_COMPLEX ? 2 : 1;
    double *values = HTLR_TAKE(&b->arena, 2 * count, double);
    double complex *entries = HTLR_TAKE(&b->arena, count, double complex);
    assert_ok(htlr_operator_entries(b->op, count, rows, columns, values));
    for (int64_t i = 0; i < count; i++)
        entries[i] = values[i * reals] + (reals == 2 ? I * values[2 * i + 1] : 0);
    return entries;
}

static bench open_bench(const system_trial *s, bool cyclic) {
    bench b = {.s = s, .size = trial_size(&s->t)};
    htlr_problem *problem = problem_of(s);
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

    const int64_t numbers = (int64_t)s->rows * s->columns, count = b.size * numbers;
    int64_t *rows = HTLR_TAKE(&b.arena, count, int64_t),
            *columns = HTLR_TAKE(&b.arena, count, int64_t);
    for (int64_t i = 0; i < count; i++) {
        rows[i] = i / s->columns;
        columns[i] = i / numbers * s->columns + i % s->columns;
    }
    b.own = take_entries(&b, count, rows, columns);
    return b;
}

static void close_bench(bench *b) {
    htlr_operator_destroy(b->op);
    htlr_arena_release(&b->arena);
}

static double complex field_at(const bench *b, int which, int64_t cell, int i, int j) {
    return b->fields[which] ? b->fields[which][(cell * MOST + i) * MOST + j]
                            : which != HTLR_DIAG && i == j;
}

/* The block of A between two cells. */
static void find_block(const bench *b, int64_t row, int64_t column,
                       double complex block[MOST][MOST]) {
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

static double complex noise(uint64_t seed, int64_t i, bool is_complex) {
    return htlr_random_uniform(seed, 2 * i) - 0.5 +
           (is_complex ? I * (htlr_random_uniform(seed, 2 * i + 1) - 0.5) : 0);
}

static void put(double *values, int reals, int64_t i, double complex value) {
    memcpy(values + i * reals, &value, reals * sizeof *values);
}

static double complex get(const double *values, int reals, int64_t i) {
    return values[i * reals] + (reals == 2 ? I * values[2 * i + 1] : 0);
}

/* y = 2 mode(A) x - y on two vectors, compared on about forty cells; then htlr_check. */
static void check_product(bench *b, htlr_mode mode, htlr_scalar scalar, double bound) {
    enum { VECTORS = 2, ROWS = 40 };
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
        put(x, reals, i,
            whole[(i / ins / b->local * b->size + b->indices[i / ins % b->local]) * ins + i % ins]);
    for (int64_t i = 0; i < VECTORS * b->local * outs; i++)
        put(y, reals, i, 0x1p-10);
    assert_ok(htlr_apply_general(b->op, mode, scalar, VECTORS, (double[]){2, 0}, x,
                                 (double[]){-1, 0}, y));
    for (int64_t i = 0; i < VECTORS * b->local * outs; i++)
        put(y, reals, i, (get(y, reals, i) + 0x1p-10) / 2);

    for (int64_t place = 0; place < b->local; place++) {
        const int64_t cell = b->indices[place];
        double complex expected[VECTORS * MOST] = {0}, block[MOST][MOST];
        if (htlr_random_uniform(2, cell) * (double)b->size > ROWS)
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
            sums[0] += pow(
                cabs(get(y, reals, (i / outs * b->local + place) * outs + i % outs) - expected[i]),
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

static void check_systems(const system_trial *trials, size_t count) {
    for (const system_trial *s = trials; s < trials + count; s++) {
        bench b = open_bench(s, false);
        const double bound = s->t.tolerance > 0 ? s->t.tolerance : 1e-5;
        check_product(&b, HTLR_FORWARD, htlr_operator_scalar(b.op), bound);
        check_product(&b, HTLR_ADJOINT, HTLR_COMPLEX, bound);
        close_bench(&b);
    }
}

#define CHECK_SYSTEMS(trials) check_systems(trials, sizeof(trials) / sizeof *(trials))

static void shared_cores_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{400}, .name = "laplace-gradient", .tolerance = 1e-9}, 1, 1, gradient, "shared"},
        {{{70, 45}, .name = "laplace-gradient", .tolerance = 1e-7}, 2, 1, gradient, "shared"},
        {{{40, 57}, .upper = {1, 2}, .name = "laplace-hessian", .tolerance = 1e-6},
         2,
         2,
         hessian,
         "shared"},
        {{{50, 33}, .name = "maxwell:k=3", .tolerance = 1e-5}, 2, 2, maxwell, "shared"},
        {{{12, 20, 9}, .name = "stokes", .tolerance = 1e-3}, 3, 3, stokes, "shared"},
        {{{36, 40}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-5}, 2, 5, mixed, "shared"},
        {{{32, 32},
          .name = "stokes",
          .tucker_rank = 6,
          .leaf_side = 8,
          .admissibility = HTLR_STRONG},
         2,
         2,
         stokes,
         NULL},
        {{{2, 1}, .name = "laplace-gradient", .tolerance = 1e-6}, 2, 1, gradient, NULL},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void stored_blocks_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{37, 30}, .name = "stokes", .tolerance = 1e-6, .storage = HTLR_STORAGE_PER_BLOCK},
         2,
         2,
         stokes,
         NULL},
        {{{36, 40}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-4},
         4,
         2,
         mixed,
         "stored,shared"},
        {{{26, 22}, .declarations = COMPLEX, .tolerance = 1e-4}, 2, 3, varying, "stored"},
        {{{24, 19}, .declarations = SYMMETRIC, .tolerance = 1e-5}, 2, 2, reciprocal, "stored"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void blends_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{26, 22}, .declarations = COMPLEX, .tolerance = 1e-4}, 3, 2, varying, "blended"},
        {{{24, 27}, .declarations = SYMMETRIC, .tolerance = 1e-5},
         2,
         2,
         reciprocal,
         "blended,stored"},
        {{{9, 8, 12}, .tolerance = 1e-3}, 1, 3, reciprocal, "blended"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

static void kronecker_sums_hold_matrices(void **state) {
    static const system_trial trials[] = {
        {{{20, 33, 18}, .name = "laplace-gradient", .tolerance = 1e-6},
         3,
         1,
         gradient,
         "kronecker"},
        {{{24, 17, 30}, .upper = {24, 17, 30}, .name = "laplace-hessian", .tolerance = 1e-7},
         3,
         3,
         hessian,
         "kronecker"},
        {{{60, 45, 1}, .upper = {3, 2, 0.02}, .name = "laplace-hessian", .tolerance = 1e-5},
         3,
         3,
         hessian,
         "kronecker"},
        {{{50, 64}, .name = "stokes", .tolerance = 1e-6}, 2, 2, stokes, "kronecker"},
        {{{14, 18, 16}, .name = "maxwell:k=3", .tolerance = 1e-4}, 3, 3, maxwell, "kronecker"},
        {{{21, 24}, .declarations = INVARIANT, .tolerance = 1e-5}, 9, 9, swirl, "kronecker"},
        {{{9, 12, 20}, .declarations = INVARIANT, .tolerance = 1e-4}, 2, 4, swirl, "kronecker"},
    };
    (void)state;
    CHECK_SYSTEMS(trials);
}

/* Sets a coefficient that is given as rows x columns, and stands for blocks of m x n. */
static void set_field(bench *b, htlr_coefficient which, int rows, int columns, bool uniform,
                      bool is_complex) {
    const int m = which == HTLR_RIGHT ? b->s->columns : b->s->rows,
              n = which == HTLR_LEFT ? b->s->rows : b->s->columns;
    const int numbers = rows * columns, reals = 1 + is_complex;
    double *values = HTLR_TAKE(&b->arena, (b->local + 1) * numbers * reals, double);
    b->fields[which] = HTLR_TAKE(&b->arena, b->size * MOST * MOST, double complex);
    for (int64_t cell = 0; cell < b->size; cell++)
        for (int k = 0; k < m * n; k++)
            if (numbers == m * n || k / n == k % n)
                b->fields[which][(cell * MOST + k / n) * MOST + k % n] =
                    noise(3 + which,
                          (uniform ? 0 : cell * numbers) + (numbers == m * n ? k : k / n % numbers),
                          is_complex);
    for (int64_t i = 0; i < (uniform ? 1 : b->local) * numbers; i++)
        put(values, reals, i,
            noise(3 + which, (uniform ? 0 : b->indices[i / numbers] * numbers) + i % numbers,
                  is_complex));
    assert_ok(htlr_operator_set_blocks(b->op, which, is_complex ? HTLR_COMPLEX : HTLR_REAL, rows,
                                       columns, uniform, values));
}

static void check_entries(bench *b) {
    enum { COUNT = 60 };
    const int m = b->s->rows, n = b->s->columns;
    int64_t rows[COUNT], columns[COUNT];
    double complex block[MOST][MOST];
    for (int i = 0; i < COUNT; i++) {
        rows[i] = (int64_t)(htlr_random_bits(world_rank(), i) % (uint64_t)(b->size * m));
        columns[i] = (i % 3 ? (rows[i] + 7 * (int64_t)i) % b->size : rows[i] / m) * n + i / 3 % n;
    }
    const double complex *entries = take_entries(b, COUNT, rows, columns);
    for (int i = 0; i < COUNT; i++) {
        find_block(b, rows[i] / m, columns[i] / n, block);
        assert_at_most(cabs(entries[i] - block[rows[i] % m][columns[i] % n]), 1e-14);
    }
    if (m != n)
        return;
    const int reals = htlr_operator_scalar(b->op) == HTLR_COMPLEX ? 2 : 1;
    double *diagonal = HTLR_TAKE(&b->arena, b->local * m * reals, double);
    assert_ok(htlr_operator_diagonal(b->op, diagonal));
    for (int64_t i = 0; i < b->local * m; i++) {
        find_block(b, b->indices[i / m], b->indices[i / m], block);
        assert_at_most(cabs(get(diagonal, reals, i) - block[i % m][i % m]), 1e-14);
    }
}

static void check_everything(bench *b) {
    for (htlr_mode mode = HTLR_FORWARD; mode <= HTLR_ADJOINT; mode++)
        check_product(b, mode, htlr_operator_scalar(b->op), 1e-7);
    check_entries(b);
}

static void coefficients_are_numbers_diagonals_or_matrices(void **state) {
    static const system_trial
        square = {{{13, 11}, .name = "laplace-hessian", .tolerance = 1e-8}, 2, 2, hessian, NULL},
        wide = {
            {{9, 14}, .declarations = INVARIANT | COMPLEX, .tolerance = 1e-8}, 2, 3, mixed, NULL};
    (void)state;
    bench b = open_bench(&square, true);
    set_field(&b, HTLR_DIAG, 1, 1, true, false);
    set_field(&b, HTLR_LEFT, 1, 1, true, false);
    check_everything(&b);
    set_field(&b, HTLR_DIAG, 2, 2, false, false);
    set_field(&b, HTLR_RIGHT, 1, 2, false, false);
    check_everything(&b);
    set_field(&b, HTLR_DIAG, 1, 1, false, false);
    set_field(&b, HTLR_LEFT, 2, 2, true, true);
    set_field(&b, HTLR_RIGHT, 1, 1, true, true);
    check_everything(&b);
    close_bench(&b);

    b = open_bench(&wide, true);
    set_field(&b, HTLR_DIAG, 2, 3, false, true);
    set_field(&b, HTLR_LEFT, 2, 1, true, false);
    set_field(&b, HTLR_RIGHT, 3, 3, false, true);
    check_everything(&b);
    close_bench(&b);
}

static double complex *own_block(const char *name, int dim, const double *sides, bench *b) {
    static system_trial s;
    s = (system_trial){{{1, 1, dim == 3}, .name = name, .tolerance = 1e-10}, dim, dim, NULL, NULL};
    memcpy(s.t.upper, sides, dim * sizeof *sides);
    *b = open_bench(&s, false);
    return b->own;
}

/* The solid angles of the faces give Laplace's. Maxwell's differs from it by a weakly singular
 * integral, whose trace is (dim - 1) k^2 times that of Helmholtz's kernel. */
static void a_cells_own_block_has_the_delta_term(void **state) {
    const double sides[] = {0.3, 0.02, 1.1}, diameter = hypot(hypot(sides[0], sides[1]), sides[2]);
    bench b;
    (void)state;
    for (int dim = 2; dim <= 3; dim++) {
        const double complex *own = own_block("laplace-hessian", dim, sides, &b);
        for (int n = 0; n < dim * dim; n++) {
            const int j = n / dim;
            const double ratio =
                dim == 2 ? sides[1 - j] / sides[j]
                         : sides[(j + 1) % 3] * sides[(j + 2) % 3] / (sides[j] * diameter);
            assert_at_most(cabs(own[n] + (j == n % dim) * 2 / M_PI * atan(ratio)), 1e-14);
        }
        close_bench(&b);

        const trial scalar = {{1, 1, dim == 3},
                              .upper = {sides[0], sides[1], sides[2]},
                              .name = "helmholtz:k=7+1i",
                              .tolerance = 1e-10};
        htlr_operator *op = trial_operator(&scalar, MPI_COMM_WORLD);
        double complex *integral = whole_diagonal(op, MPI_COMM_WORLD), trace = 0;
        own = own_block("maxwell:k=7+1i", dim, sides, &b);
        for (int j = 0; j < dim; j++)
            trace += own[j * dim + j];
        assert_at_most(cabs(trace + 1 - (dim - 1) * (7 + I) * (7 + I) * *integral), 1e-12);
        free(integral);
        htlr_operator_destroy(op);
        close_bench(&b);
    }
}

/* The trace of the Stokeslet is twice Laplace's kernel in 3D, and a cube has no direction. */
static void other_matrices_are_integrated_number_by_number(void **state) {
    const double cube = 3 * log(2 + sqrt(3)) - M_PI / 2; /* of 1 / r */
    bench b;
    (void)state;
    const double complex *own = own_block("stokes", 3, (double[]){1, 1, 1}, &b);
    for (int n = 0; n < 9; n++)
        assert_at_most(cabs(own[n] - (n % 4 == 0) * cube / (6 * M_PI)), 1e-12);
    close_bench(&b);
}

static void refuse(htlr_problem *problem, htlr_status status, const char *words) {
    htlr_operator *op = NULL;
    assert_refused(htlr_operator_create(MPI_COMM_WORLD, problem, &op), status, words);
    htlr_problem_destroy(problem);
}

static void wrong_shapes_are_refused_with_both(void **state) {
    system_trial s = {
        {{6, 5}, .name = "laplace-gradient", .tolerance = 1e-4}, 2, 1, gradient, NULL};
    double values[4 * 30] = {0};
    htlr_solver *solver = NULL;
    (void)state;
    bench b = open_bench(&s, true);
    assert_refused(htlr_operator_set_constant(b.op, HTLR_DIAG, 1, 0), HTLR_ERROR_ARGUMENT,
                   "is 1 x 1, but with a kernel of 2 x 1 it must be 2 x 1");
    assert_refused(htlr_operator_set_blocks(b.op, HTLR_LEFT, HTLR_REAL, 3, 3, 1, values),
                   HTLR_ERROR_ARGUMENT, "is 3 x 3, but with a kernel of 2 x 1 it must be 2 x 2");
    assert_refused(htlr_apply(b.op, values, values), HTLR_ERROR_ARGUMENT,
                   "in place needs a square");
    assert_refused(htlr_operator_diagonal(b.op, values), HTLR_ERROR_ARGUMENT, "this one is 2 x 1");
    assert_refused(htlr_solver_create(b.op, &solver), HTLR_ERROR_ARGUMENT,
                   "a solve needs a square");
    close_bench(&b);

    htlr_problem *problem = problem_of(&s);
    assert_refused(htlr_problem_set_kernel_shape(problem, 10, 1), HTLR_ERROR_ARGUMENT, "10 x 1");
    assert_ok(htlr_problem_set_self(problem, 1, 0));
    refuse(problem, HTLR_ERROR_ARGUMENT, "can only be 0");
    s.columns = 2;
    refuse(problem_of(&s), HTLR_ERROR_ARGUMENT, "said to be 2 x 2, but laplace-gradient is 2 x 1");
    s = (system_trial){{{6}, .name = "stokes", .tolerance = 1e-4}, 1, 1, stokes, NULL};
    refuse(problem_of(&s), HTLR_ERROR_ARGUMENT, "stokes needs 2 or 3 dimensions");
    s = (system_trial){{{6, 5}, .declarations = SYMMETRIC, .tolerance = 1e-4}, 2, 3, swirl, NULL};
    refuse(problem_of(&s), HTLR_ERROR_ARGUMENT, "is 2 x 3, and its transpose is 3 x 2");
    s.columns = 2;
    refuse(problem_of(&s), HTLR_ERROR_KERNEL, "declared symmetric, but is not: its entry (1, 2)");
    problem = problem_of(&s);
    assert_ok(htlr_problem_set_kernel_shape(problem, 3, 3));
    refuse(problem, HTLR_ERROR_KERNEL, "declared real and 3 x 3, but wrote 1536 numbers");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_cells_own_block_has_the_delta_term),
        cmocka_unit_test(other_matrices_are_integrated_number_by_number),
        cmocka_unit_test(wrong_shapes_are_refused_with_both),
        cmocka_unit_test(coefficients_are_numbers_diagonals_or_matrices),
        cmocka_unit_test(shared_cores_hold_matrices),
        cmocka_unit_test(stored_blocks_hold_matrices),
        cmocka_unit_test(blends_hold_matrices),
        cmocka_unit_test(kronecker_sums_hold_matrices),

    };
    return RUN_ON_ALL_RANKS(tests);
}
