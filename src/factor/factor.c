#include "factor/factor.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"
#include "factor/submatrix.h"
#include "parallel/collective.h"
#include "tensor/lapack.h"

enum { CHUNK = 64, MOST = HTLR_MOST_NEIGHBOURS + 1 };

/* What fetching the entries between nearby cells takes, over what holds them. */
static const double NEAR_COPIES = 4;

/* The relative growth of a small system's diagonal, which keeps its rounding from making it
 * indefinite. */
static const double SHIFT = 1e-13;

/* Of blocks, each row by row. */
typedef struct sparse {
    int64_t rows, *starts;
    int32_t *columns;
    double *blocks;
} sparse;

struct htlr_sparse_factor {
    int side, reals;
    htlr_gatherer gatherer;
    sparse lower, upper; /* from all nodes to this rank's own, and back */
    double *between;     /* [part][own node][component] */
    htlr_arena arena;
};

static int64_t block_size(const htlr_sparse_factor *f) {
    return (int64_t)f->side * f->side * f->reals;
}

/* ---- Where the entries are ---- */

/* The work grows with the cube of the components in a set, so a matrix kernel gets fewer nodes. */
static int neighbours_for(const htlr_operator *op) {
    const int wanted = op->kernel.dim == 1 ? 15 : 47;
    return (int)htlr_min(wanted, htlr_max(96 / htlr_operator_rows(op), 16) - 1);
}

/* Counts all that is held at once in the set-up. */
static htlr_status require_room(const htlr_sparse_factor *f, const htlr_operator *op, int64_t owned,
                                int64_t nodes) {
    const double block = 8.0 * (double)block_size(f), set = neighbours_for(op) + 1;
    const double bytes = (double)owned * (set * (2 * block + 12) + 16.0 * f->side) +
                         (double)(nodes + op->unknowns->local_size) * (2 * block + 128) +
                         NEAR_COPIES * (double)op->correction.pairs.arena.bytes;
    return htlr_agree(op->placement.comm,
                      bytes <= (double)op->memory_bytes && nodes < INT32_MAX
                          ? HTLR_OK
                          : HTLR_FAIL(HTLR_ERROR_TOO_LARGE,
                                      "the preconditioner will not fit in memory: it needs %.3g GB "
                                      "on a rank, which has %.3g GB left; use more nodes",
                                      bytes / 1e9, (double)op->memory_bytes / 1e9));
}

static htlr_status take_entries(htlr_sparse_factor *f, sparse *s) {
    for (int64_t i = 0; i < s->rows; i++)
        s->starts[i + 1] += s->starts[i];
    s->columns = HTLR_TAKE(&f->arena, s->starts[s->rows], int32_t);
    s->blocks = HTLR_TAKE(&f->arena, s->starts[s->rows] * block_size(f), double);
    return f->arena.status;
}

/* A node comes first in its row of either factor. Each neighbour in the pattern gives way to the
 * place of its entry in that neighbour's row of the upper one. */
static htlr_status lay_out(htlr_sparse_factor *f, htlr_pattern *p) {
    sparse *lower = &f->lower, *upper = &f->upper;
    *lower = (sparse){.rows = p->owned, .starts = HTLR_TAKE(&f->arena, p->owned + 1, int64_t)};
    *upper = (sparse){.rows = p->count, .starts = HTLR_TAKE(&f->arena, p->count + 1, int64_t)};
    f->between = HTLR_TAKE(&f->arena, 2 * p->owned * f->side, double);
    int32_t *later = HTLR_TAKE(&f->arena, p->count, int32_t);
    HTLR_TRY(f->arena.status);
    for (int64_t i = 0; i < p->owned; i++) {
        const int32_t *row = p->neighbours + i * p->width;
        upper->starts[i + 1]++;
        lower->starts[i + 1] = 1;
        for (int k = 0; k < p->width && row[k] >= 0; k++) {
            upper->starts[row[k] + 1]++;
            lower->starts[i + 1]++;
        }
    }
    HTLR_TRY(take_entries(f, lower));
    HTLR_TRY(take_entries(f, upper));
    for (int32_t i = 0; i < p->owned; i++) {
        int32_t *row = p->neighbours + (int64_t)i * p->width;
        lower->columns[lower->starts[i]] = upper->columns[upper->starts[i]] = i;
        for (int k = 0; k < p->width && row[k] >= 0; k++) {
            const int32_t j = row[k];
            lower->columns[lower->starts[i] + 1 + k] = j;
            row[k] = (j < p->owned) + later[j]++;
            upper->columns[upper->starts[j] + row[k]] = i;
        }
    }
    htlr_arena_drop(&f->arena, later);
    return HTLR_OK;
}

/* ---- Their values ---- */

typedef struct filler {
    htlr_sparse_factor *factor;
    const htlr_pattern *pattern;
    htlr_submatrices submatrices;
    double norm;
    bool definite;
} filler;

/* One thread's. */
typedef struct worker {
    htlr_submatrix submatrix;
    double *rows, *columns; /* G^i and G_i: [component of i][node of S][component] */
    int pivots[MOST * HTLR_MAX_SIDE];
    htlr_arena arena;
} worker;

/* The first `side` rows of a multiple of the identity. */
static void set_identity(const htlr_sparse_factor *f, int64_t size, double value, double *rows) {
    memset(rows, 0, f->side * size * f->reals * sizeof *rows);
    for (int c = 0; c < f->side; c++)
        rows[(c * size + c) * f->reals] = value;
}

static bool is_finite(int64_t count, const double *values) {
    bool finite = true;
    for (int64_t k = 0; k < count; k++)
        finite &= isfinite(values[k]);
    return finite;
}

/* Leaves G^i in w->rows, and (G_ii)^-1 in `pivot`. False if either does not exist. */
static bool invert(const htlr_sparse_factor *f, int size, worker *w, double *pivot) {
    const int64_t side = f->side, reals = f->reals;
    double *entries = w->submatrix.entries;
    for (int64_t k = 0; k < size; k++)
        for (int part = 0; part < reals; part++)
            entries[(k * size + k) * reals + part] *= 1 + SHIFT;
    set_identity(f, size, 1, w->rows);
    set_identity(f, size, 1, w->columns);
    if (!htlr_divide_both(f->reals, size, f->side, entries, w->pivots, w->rows, w->columns))
        return false;
    for (int row = 0; row < side; row++)
        memcpy(entries + row * side * reals, w->rows + row * reals * size,
               side * reals * sizeof *entries);
    set_identity(f, side, 1, pivot);
    return htlr_divide_both(f->reals, f->side, f->side, entries, w->pivots, pivot, NULL) &&
           is_finite(block_size(f), pivot) && is_finite(side * size * reals, w->rows) &&
           is_finite(side * size * reals, w->columns);
}

/* The blocks of one node of S: of G^i in L, and of G_i (G_ii)^-1 in U. */
static void store_blocks(const htlr_sparse_factor *f, int size, const double *rows,
                         const double *columns, const double *pivot, double *lower, double *upper) {
    const int side = f->side, reals = f->reals;
    for (int row = 0; row < side; row++)
        for (int column = 0; column < side; column++) {
            double complex sum = 0;
            for (int k = 0; k < side; k++)
                sum += htlr_times(htlr_load(columns, reals, k * size + row),
                                  htlr_load(pivot, reals, k * side + column));
            htlr_store(upper, reals, row * side + column, sum);
            htlr_store(lower, reals, row * side + column,
                       htlr_load(rows, reals, row * size + column));
        }
}

/* A singular system is no proof that A is: with a zero diagonal, the first two always are. Such a
 * node gets a multiple of the identity, which costs about an iteration. */
static htlr_status fill_node(const filler *l, int64_t i, worker *w) {
    const htlr_sparse_factor *f = l->factor;
    const int64_t start = f->lower.starts[i], run = (int64_t)f->side * f->reals;
    const int count = (int)(f->lower.starts[i + 1] - start), size = count * f->side;
    const int32_t *set = f->lower.columns + start,
                  *places = l->pattern->neighbours + i * l->pattern->width;
    double pivot[HTLR_MAX_PLANES];
    HTLR_TRY(htlr_submatrix_fill(&l->submatrices, count, set, &w->submatrix));
    const bool regular = invert(f, size, w, pivot);
    for (int c = 0; c < f->side && l->definite; c++)
        if (!regular || !(pivot[c * (run + f->reals)] > 0))
            return HTLR_FAIL(HTLR_ERROR_CONVERGENCE,
                             "CG cannot converge: the operator is not positive definite on unknown "
                             "%" PRId64 " and its neighbours; try gmres",
                             l->pattern->nodes[i].index);
    if (!regular) {
        set_identity(f, size, 1 / l->norm, w->rows);
        set_identity(f, size, 1, w->columns);
        set_identity(f, f->side, 1, pivot);
    }
    for (int k = 0; k < count; k++)
        store_blocks(f, size, w->rows + k * run, w->columns + k * run, pivot,
                     f->lower.blocks + (start + k) * block_size(f),
                     f->upper.blocks +
                         (f->upper.starts[set[k]] + (k ? places[k - 1] : 0)) * block_size(f));
    return HTLR_OK;
}

static htlr_status fill(const filler *l) {
    const htlr_operator *op = l->submatrices.op;
    const int64_t owned = l->pattern->owned;
    const int most = l->pattern->width + 1;
    htlr_failure failure = {0};
#pragma omp parallel num_threads(                                                                  \
    htlr_team_for_kernel(&op->placement, &op->kernel, (double)owned *most *most))
    {
        worker w = {0};
        w.rows = HTLR_TAKE(&w.arena, most * block_size(l->factor), double);
        w.columns = HTLR_TAKE(&w.arena, most * block_size(l->factor), double);
        htlr_failure_record(&failure,
                            htlr_submatrix_begin(&l->submatrices, most, &w.arena, &w.submatrix));
#pragma omp for schedule(dynamic, CHUNK)
        for (int64_t i = 0; i < owned; i++)
            if (w.arena.status == HTLR_OK && !htlr_failure_seen(&failure))
                htlr_failure_record(&failure, fill_node(l, i, &w));
        htlr_arena_release(&w.arena);
    }
    return htlr_agree(op->placement.comm, htlr_failure_raise(&failure));
}

static htlr_status build(htlr_operator *op, htlr_pattern *pattern, filler *l) {
    htlr_sparse_factor *f = l->factor;
    const int64_t share = op->unknowns->global_size / op->placement.ranks;
    htlr_regions regions;
    HTLR_TRY(require_room(f, op, share, share));
    HTLR_TRY(htlr_pattern_distribute(op, &regions, pattern));
    HTLR_TRY(htlr_pattern_find(&op->placement, &regions, neighbours_for(op), pattern));
    HTLR_TRY(require_room(f, op, pattern->owned, pattern->count));
    HTLR_TRY(htlr_gatherer_create(op, pattern, &f->arena, &f->gatherer));
    HTLR_TRY(htlr_agree(op->placement.comm, lay_out(f, pattern)));
    HTLR_TRY(htlr_submatrices_create(op, pattern, &f->gatherer, &pattern->arena, &l->submatrices));
    return fill(l);
}

htlr_status htlr_factor_create(htlr_operator *op, double norm, bool definite,
                               htlr_sparse_factor **factor) {
    htlr_pattern pattern = {0};
    htlr_sparse_factor *made = calloc(1, sizeof *made);
    htlr_status status = htlr_agree(op->placement.comm,
                                    made ? HTLR_OK : HTLR_FAIL(HTLR_ERROR_MEMORY, "out of memory"));
    if (status == HTLR_OK) {
        made->side = htlr_operator_rows(op);
        made->reals = htlr_scalar_reals(htlr_operator_scalar(op));
        filler l = {
            .factor = made, .pattern = &pattern, .norm = norm > 0 ? norm : 1, .definite = definite};
        status = build(op, &pattern, &l);
    }
    htlr_arena_release(&pattern.arena);
    if (status != HTLR_OK)
        htlr_factor_destroy(made);
    *factor = status == HTLR_OK ? made : NULL;
    return status;
}

void htlr_factor_destroy(htlr_sparse_factor *factor) {
    if (!factor)
        return;
    htlr_gatherer_disconnect(&factor->gatherer);
    htlr_arena_release(&factor->arena);
    free(factor);
}

int64_t htlr_factor_bytes(const htlr_sparse_factor *factor) {
    return factor->arena.bytes;
}

/* ---- Products ---- */

/* One component of one row of a factor times a channel. `blocks` starts at the part to be used. */
static double row_times(const htlr_sparse_factor *f, const sparse *s, int64_t i,
                        const double *blocks, const double *x) {
    const int64_t step = block_size(f), side = f->side;
    double sum = 0;
    for (int64_t c = 0; c < side; c++)
#pragma omp simd reduction(+ : sum)
        for (int64_t k = s->starts[i]; k < s->starts[i + 1]; k++)
            sum += blocks[k * step + c * f->reals] * x[s->columns[k] * side + c];
    return sum;
}

static int team_for(const htlr_sparse_factor *f, const sparse *s) {
    return htlr_team_for_stream(f->gatherer.placement,
                                (double)(s->starts[s->rows] * block_size(f)));
}

static void multiply(const htlr_sparse_factor *f, const sparse *s, htlr_channels x,
                     htlr_channels y) {
#pragma omp parallel for schedule(dynamic, 16 * CHUNK) num_threads(team_for(f, s))
    for (int64_t i = 0; i < s->rows; i++)
        for (int64_t c = 0; c < f->side; c++)
            for (int part = 0; part < x.count; part++) {
                const double *real = s->blocks + c * f->side * f->reals;
                double sum = row_times(f, s, i, real, x.data + part * x.stride);
                if (f->reals == 2)
                    sum +=
                        (part ? 1 : -1) * row_times(f, s, i, real + 1, x.data + !part * x.stride);
                y.data[part * y.stride + i * f->side + c] = sum;
            }
}

htlr_status htlr_factor_apply(void *factor, int reals, const double *r, double *z) {
    const htlr_sparse_factor *f = factor;
    const htlr_channels nodes = {f->gatherer.values, f->gatherer.stride, reals},
                        between = {f->between, f->lower.rows * f->side, reals};
    HTLR_TRY(htlr_gather(&f->gatherer, reals, r));
    multiply(f, &f->lower, nodes, between);
    multiply(f, &f->upper, between, nodes);
    return htlr_scatter(&f->gatherer, reals, z);
}
