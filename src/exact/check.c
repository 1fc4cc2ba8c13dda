/* htlr_check: sampled rows of the exact product. The holders of a batch of rows tell all ranks
 * about them; each rank sums over its own columns, and the sums are added up. */
#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "exact/near.h"
#include "parallel/collective.h"
#include "parallel/consensus.h"

/* A batch has up to VECTORS components, and a call of the kernel gives up to NUMBERS. */
enum { COLUMNS = 1024, NUMBERS = 9 * COLUMNS, ROWS = 1024, VECTORS = 32, SEED = 0xc4ec };

/* A sampled row that this rank holds. */
typedef struct held_row {
    int64_t number, place;
} held_row;

/* scale * sqrt(sum), as the squares themselves may be out of range. */
typedef struct norm {
    double scale, sum;
} norm;

typedef struct check {
    htlr_operator *op;
    htlr_mode mode;
    htlr_block_shape shape;                /* in that mode */
    const htlr_unknowns *inputs, *results; /* of the columns, and of the rows */
    int reals;
    int64_t rows, held_count;
    held_row *held; /* by ascending number */

    /* The batch. */
    int row_count, vectors;
    const double *x, *y;
    double points[ROWS][3];
    int64_t places[ROWS];                /* -1 for a row of another rank */
    double complex sums[ROWS * VECTORS]; /* [row][vector][component] */

    /* Its columns in hand, and the factors that multiply k in the sums: [vector][component]. */
    int64_t first_column;
    int column_count;

    double column_points[3 * COLUMNS], weights[VECTORS][2][COLUMNS];

    double *channels; /* a part of a vector, as the correction's pairs take it */

    norm norms[3]; /* of half the difference, half the exact product, and half y */
} check;

/* The indices are cut into as many strata as there are rows, and each gives one row. */
static int64_t stratum_start(const check *c, int64_t number) {
    return (int64_t)(((__int128)number * c->results->global_size + c->rows - 1) / c->rows);
}

static int by_number(const void *a, const void *b) {
    const held_row *first = a, *second = b;
    return (first->number > second->number) - (first->number < second->number);
}

static htlr_status find_held_rows(check *c, htlr_arena *arena) {
    const htlr_unknowns *unknowns = c->results;
    int64_t indices[COLUMNS], number = 0, start = 0, end = 0, chosen = 0;
    c->held = HTLR_TAKE(arena, htlr_min(c->rows, unknowns->local_size), held_row);
    if (!c->held)
        return HTLR_ERROR_MEMORY;
    for (int64_t place = 0; place < unknowns->local_size; place++) {
        if (place % COLUMNS == 0)
            unknowns->indices(unknowns, place, htlr_min(COLUMNS, unknowns->local_size - place),
                              indices);
        const int64_t index = indices[place % COLUMNS];
        if (index < start || index >= end) {
            number = (int64_t)((__int128)index * c->rows / unknowns->global_size);
            start = stratum_start(c, number);
            end = stratum_start(c, number + 1);
            chosen = start + (int64_t)(htlr_random_bits(SEED, number) % (uint64_t)(end - start));
        }
        if (index == chosen)
            c->held[c->held_count++] = (held_row){number, place};
    }
    qsort(c->held, c->held_count, sizeof *c->held, by_number);
    return HTLR_OK;
}

/* A component at `place` in vector v, conjugated for an adjoint, which is then a transpose. */
static double complex entry_of(const check *c, bool output, int v, int64_t place, int component) {
    const int components = output ? c->shape.rows : c->shape.columns;
    const double complex value = htlr_load(
        output ? c->y : c->x, c->reals,
        (v * (output ? c->results : c->inputs)->local_size + place) * components + component);
    return c->mode == HTLR_ADJOINT ? conj(value) : value;
}

/* Of the coefficient after K, or before it, as the mode applies them. The volume goes with c. */
static double complex factor_at(const check *c, bool outer, int64_t place, double volume, int row,
                                int column) {
    const bool forward = c->mode == HTLR_FORWARD, left = outer == forward;
    return htlr_field_entry(&c->op->fields[left ? HTLR_LEFT : HTLR_RIGHT], place,
                            forward ? row : column, forward ? column : row) *
           (left ? 1 : volume);
}

/* One component of the input, after the coefficient before K. */
static double complex scaled_input(const check *c, int v, int64_t place, double volume, int row) {
    double complex sum = 0;
    for (int k = 0; k < c->shape.columns; k++)
        sum +=
            htlr_times(factor_at(c, false, place, volume, row, k), entry_of(c, false, v, place, k));
    return sum;
}

static void load_columns(check *c) {
    const int inputs = c->shape.columns;
    double volumes[COLUMNS];
    c->inputs->points(c->inputs, c->first_column, c->column_count, c->column_points);
    c->inputs->volumes(c->inputs, c->first_column, c->column_count, volumes);
    for (int i = 0; i < c->vectors * inputs; i++)
        for (int j = 0; j < c->column_count; j++) {
            const double complex weight =
                scaled_input(c, i / inputs, c->first_column + j, volumes[j], i % inputs);
            c->weights[i][0][j] = creal(weight);
            c->weights[i][1][j] = cimag(weight);
        }
}

static double dot(int count, const double *values, int stride, const double *weights) {
    double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
    for (int j = 0; j < count; j++)
        sum += values[j * stride] * weights[j];
    return sum;
}

/* Of one number of the kernel's values, with one component's weights. */
static double complex weighted_sum(const check *c, const double *values, int input) {
    const int count = c->column_count, planes = htlr_planes(c->shape);
    const double *real = c->weights[input][0], *imaginary = c->weights[input][1];
    if (planes == 1)
        return __builtin_complex(dot(count, values, 1, real),
                                 c->reals == 2 ? dot(count, values, 1, imaginary) : 0.0);
    double complex sum =
        __builtin_complex(dot(count, values, planes, real),
                          c->reals == 2 ? dot(count, values, planes, imaginary) : 0.0);
    if (c->shape.reals == 2)
        sum += __builtin_complex(-dot(count, values + 1, planes, imaginary),
                                 dot(count, values + 1, planes, real));
    return sum;
}

static htlr_status add_columns(check *c, int row) {
    const htlr_kernel *kernel = &c->op->kernel;
    const int count = c->column_count, planes = htlr_planes(c->shape), outputs = c->shape.rows;
    const int64_t self = c->places[row] - c->first_column;
    const bool has_self = self >= 0 && self < count && c->inputs == c->results,
               forward = c->mode == HTLR_FORWARD;
    double points[3 * COLUMNS], others[3 * COLUMNS], values[2 * NUMBERS];
    if (has_self && count == 1)
        return HTLR_OK;
    for (int k = 0; k < kernel->dim && k < 3; k++) {
        for (int j = 0; j < count; j++)
            points[k * count + j] = c->points[row][k];
        /* The row's own column is paired with another point, and its value is dropped. */
        if (has_self)
            points[k * count + self] = c->column_points[k * count + (self + 1) % count];
    }
    memcpy(others, c->column_points, sizeof *others * kernel->dim * count);
    double *x = forward ? points : others, *y = forward ? others : points;
    HTLR_TRY(htlr_exact_values(c->op, count, x, y, values));
    if (has_self)
        memset(values + self * planes, 0, planes * sizeof *values);

    for (int i = 0; i < c->vectors * outputs; i++)
        for (int k = 0; k < c->shape.columns; k++)
            c->sums[row * c->vectors * outputs + i] +=
                weighted_sum(c, values + htlr_number_at(c->shape, i % outputs, k) * c->shape.reals,
                             i / outputs * c->shape.columns + k);
    return HTLR_OK;
}

static int team_for_columns(const check *c) {
    return htlr_team_for_kernel(&c->op->placement, &c->op->kernel,
                                (double)c->row_count * c->column_count);
}

static htlr_status sum_over_columns(check *c) {
    htlr_failure failure = {0};
    const int64_t most = htlr_min(COLUMNS, NUMBERS / htlr_numbers(c->shape));
    memset(c->sums, 0, sizeof *c->sums * c->row_count * c->vectors * c->shape.rows);
    for (c->first_column = 0; c->first_column < c->inputs->local_size; c->first_column += most) {
        c->column_count = (int)htlr_min(most, c->inputs->local_size - c->first_column);
        load_columns(c);
#pragma omp parallel for num_threads(team_for_columns(c))
        for (int row = 0; row < c->row_count; row++)
            if (!htlr_failure_seen(&failure))
                htlr_failure_record(&failure, add_columns(c, row));
        HTLR_TRY(htlr_failure_raise(&failure));
    }
    return HTLR_OK;
}

/* Collective. Adds the differences between nearby cells to the sums of this rank's rows. A real
 * kernel takes a complex vector in two passes. */
static htlr_status add_near_pairs(check *c) {
    const int64_t count = c->inputs->local_size;
    const int reals = c->shape.reals, passes = reals == 1 ? c->reals : 1, outputs = c->shape.rows;
    for (int pass = 0; pass < c->vectors * passes; pass++) {
        const int v = pass / passes;
        const double complex unit = pass % passes ? I : 1;
        htlr_channels out;
        for (int64_t place = 0; place < count; place++) {
            double volume = 0;
            c->inputs->volumes(c->inputs, place, 1, &volume);
            for (int k = 0; k < htlr_inputs(c->shape); k++) {
                const double complex x = scaled_input(c, v, place, volume, k / reals);
                c->channels[k * count + place] = k % reals || pass % passes ? cimag(x) : creal(x);
            }
        }
        HTLR_TRY(htlr_correction_apply(&c->op->correction, c->mode != HTLR_FORWARD, false, NULL,
                                       c->channels, &out));
        for (int row = 0; row < c->row_count; row++)
            for (int k = 0; k < out.count && c->places[row] >= 0; k++)
                c->sums[(row * c->vectors + v) * outputs + k / reals] +=
                    (k % reals ? I : unit) * out.data[k * out.stride + c->places[row]];
    }
    return HTLR_OK;
}

static void raise_scale(norm *n, double scale) {
    if (!(scale > n->scale))
        return;
    n->sum *= (n->scale / scale) * (n->scale / scale);
    n->scale = scale;
}

/* A value that is not a number stays in the sum. */
static void add_square(norm *n, double complex value) {
    const double size = cabs(value);
    raise_scale(n, fmin(size, DBL_MAX));
    if (size != 0)
        n->sum += (size / n->scale) * (size / n->scale);
}

static htlr_status add_over_ranks(MPI_Comm comm, norm *n) {
    double scale = n->scale;
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, &scale, 1, MPI_MAX));
    raise_scale(n, scale);
    return htlr_reduce(comm, HTLR_OK, &n->sum, 1, MPI_SUM);
}

static htlr_status compare_held_rows(check *c) {
    const int outputs = c->shape.rows;
    for (int row = 0; row < c->row_count; row++) {
        const int64_t place = c->places[row];
        double complex block[HTLR_MAX_SIDE * HTLR_MAX_SIDE];
        double volume = 0;
        if (place < 0)
            continue;
        if (c->inputs == c->results)
            HTLR_TRY(htlr_diagonal_block(c->op, place, block));
        c->results->volumes(c->results, place, 1, &volume);
        for (int i = 0; i < c->vectors * outputs; i++) {
            const int v = i / outputs, component = i % outputs;
            const double complex given = entry_of(c, true, v, place, component);
            double complex exact = 0;
            for (int k = 0; k < c->shape.columns && c->inputs == c->results; k++)
                exact +=
                    block[htlr_number_at(c->shape, component, k)] * entry_of(c, false, v, place, k);
            for (int k = 0; k < outputs; k++)
                exact += factor_at(c, true, place, volume, component, k) *
                         c->sums[(row * c->vectors + v) * outputs + k];
            add_square(&c->norms[0], 0.5 * given - 0.5 * exact);
            add_square(&c->norms[1], 0.5 * exact);
            add_square(&c->norms[2], 0.5 * given);
        }
    }
    return HTLR_OK;
}

/* `next` is the first of the held rows that no batch has taken. */
static htlr_status check_batch(check *c, int64_t first_row, int64_t *next) {
    MPI_Comm comm = c->op->placement.comm;
    memset(c->points, 0, sizeof c->points);
    for (int row = 0; row < c->row_count; row++) {
        const bool held = *next < c->held_count && c->held[*next].number == first_row + row;
        c->places[row] = held ? c->held[(*next)++].place : -1;
        if (held)
            c->results->points(c->results, c->places[row], 1, c->points[row]);
    }
    HTLR_TRY(htlr_reduce(comm, HTLR_OK, (double *)c->points, 3 * c->row_count, MPI_SUM));
    HTLR_TRY(htlr_reduce(comm, sum_over_columns(c), (double *)c->sums,
                         2 * c->row_count * c->vectors * c->shape.rows, MPI_SUM));
    if (htlr_has_near_pairs(c->op))
        HTLR_TRY(add_near_pairs(c));
    return htlr_agree(comm, compare_held_rows(c));
}

static htlr_status measure(check *c, int64_t vectors, const double *x, const double *y,
                           double *error) {
    const int64_t in = c->inputs->local_size * c->reals * c->shape.columns,
                  out = c->results->local_size * c->reals * c->shape.rows;
    const int most = VECTORS / htlr_site_terms(c->op);
    for (int64_t first = 0; first < vectors; first += most) {
        c->vectors = (int)htlr_min(most, vectors - first);
        c->x = in ? x + first * in : NULL;
        c->y = out ? y + first * out : NULL;
        for (int64_t row = 0, next = 0; row < c->rows; row += ROWS) {
            c->row_count = (int)htlr_min(ROWS, c->rows - row);
            HTLR_TRY(check_batch(c, row, &next));
        }
    }
    for (int i = 0; i < 3; i++)
        HTLR_TRY(add_over_ranks(c->op->placement.comm, &c->norms[i]));
    /* Where the exact product is zero, any other y is wholly wrong. */
    const norm difference = c->norms[0], size = c->norms[c->norms[1].sum != 0 ? 1 : 2];
    *error = size.sum != 0 ? difference.scale / size.scale * sqrt(difference.sum / size.sum) : 0;
    return HTLR_OK;
}

htlr_status htlr_check(htlr_operator *op, htlr_mode mode, htlr_scalar scalar, int64_t vectors,
                       const double *x, const double *y, int64_t rows, double *error) {
    HTLR_TRY(htlr_operator_check_usable(op));
    htlr_arena arena = {0};
    check *c = HTLR_TAKE(&arena, 1, check);
    htlr_status status =
        !c       ? HTLR_ERROR_MEMORY
        : !error ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the place for the error is NULL")
        : rows < 1
            ? HTLR_FAIL(HTLR_ERROR_ARGUMENT, "cannot check %" PRId64 " rows; give at least 1", rows)
            : htlr_operator_check_vectors(op, mode, scalar, vectors, x, y);
    if (status == HTLR_OK) {
        c->op = op;
        c->mode = mode;
        c->shape = htlr_operator_shape(op, mode);
        c->reals = htlr_scalar_reals(scalar);
        c->inputs = htlr_operator_side(op, mode, false);
        c->results = htlr_operator_side(op, mode, true);
        c->rows = htlr_min(rows, c->results->global_size);
        if (htlr_has_near_pairs(op))
            c->channels = HTLR_TAKE(&arena, c->inputs->local_size * htlr_inputs(c->shape), double);
        status = arena.status == HTLR_OK ? find_held_rows(c, &arena) : arena.status;
    }
    const htlr_argument arguments[] = {{"the mode", mode},
                                       {"whether the vectors are complex", scalar},
                                       {"the number of vectors", (double)vectors},
                                       {"the number of rows", (double)rows}};
    status = HTLR_CONSENT(op->placement.comm, status, arguments);
    if (status == HTLR_OK)
        status = measure(c, vectors, x, y, error);
    htlr_arena_release(&arena);
    return status;
}
