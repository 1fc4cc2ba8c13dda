#include "hmatrix.h"

#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

void dgemv_(const char *transposed, const int *rows, const int *columns, const double *alpha,
            const double *a, const int *pitch, const double *x, const int *x_step,
            const double *beta, double *y, const int *y_step, size_t);
void dtrmm_(const char *side, const char *triangle, const char *transposed, const char *unit,
            const int *rows, const int *columns, const double *alpha, const double *a,
            const int *a_pitch, double *b, const int *b_pitch, size_t, size_t, size_t, size_t);
void dgeqrf_(const int *rows, const int *columns, double *a, const int *pitch, double *tau,
             double *work, const int *work_size, int *info);
void dorgqr_(const int *rows, const int *columns, const int *reflections, double *a,
             const int *pitch, const double *tau, double *work, const int *work_size, int *info);

enum {
    MAX_RANK = HMATRIX_MAX_ORDER * HMATRIX_MAX_ORDER * HMATRIX_MAX_ORDER,
    QR_WORK = 64 * MAX_RANK,
    HUGE_PAGE = 2 << 20
};

/* Clusters are cubes of `side` cells, named by their first cell in the tree's order, in which every
 * cluster is one run. */
typedef struct block {
    int64_t target, source;
    int side;
    bool admissible;
} block;

struct hmatrix {
    hmatrix_setting setting;
    int rank;
    double *entries; /* column-major, block after block: a dense matrix, or V, G and U */
    int64_t used;
    int (*cell)[3]; /* of each place in the tree's order */
    double *x, *y;  /* in that order */
    double *lagrange, tau[MAX_RANK], work[QR_WORK];
};

typedef void (*block_fn)(hmatrix *matrix, const block *leaf);

static int64_t power(int64_t base, int exponent) {
    return base * base * (exponent == 3 ? base : 1);
}

/* A leaf is in C order, and children follow one another. */
static void cell_at(const hmatrix_setting *setting, int64_t place, int cell[3]) {
    for (int k = setting->dim - 1; k >= 0; k--, place /= setting->leaf)
        cell[k] = (int)(place % setting->leaf);
    for (int side = setting->leaf; place; side *= 2)
        for (int k = setting->dim - 1; k >= 0; k--, place /= 2)
            cell[k] += side * (int)(place % 2);
}

static int64_t entries_of(const hmatrix *matrix, const block *leaf) {
    const int64_t size = power(leaf->side, matrix->setting.dim);
    return leaf->admissible ? (2 * size + matrix->rank) * matrix->rank : size * size;
}

static void visit_blocks(hmatrix *matrix, block node, block_fn visit) {
    const hmatrix_setting *setting = &matrix->setting;
    int target[3] = {0}, source[3] = {0};
    cell_at(setting, node.target, target);
    cell_at(setting, node.source, source);
    for (int k = 0; k < 3; k++)
        node.admissible |= abs(target[k] - source[k]) > (setting->strong ? node.side : 0);
    if (node.admissible || node.side == setting->leaf) {
        if (visit)
            visit(matrix, &node);
        matrix->used += entries_of(matrix, &node);
        return;
    }
    const int64_t child = power(node.side / 2, setting->dim);
    for (int t = 0; t < 1 << setting->dim; t++)
        for (int s = 0; s < 1 << setting->dim; s++)
            visit_blocks(
                matrix,
                (block){node.target + t * child, node.source + s * child, node.side / 2, false},
                visit);
}

static void visit_all(hmatrix *matrix, block_fn visit) {
    matrix->used = 0;
    visit_blocks(matrix, (block){.side = matrix->setting.side}, visit);
}

/* ---- Construction ---- */

/* k(x, y) |cell|, for x - y in cells. */
static double entry(const hmatrix_setting *setting, const double offset[3]) {
    const double step = 1.0 / setting->side;
    const double squared = offset[0] * offset[0] + offset[1] * offset[1] + offset[2] * offset[2];
    return setting->kernel(setting->dim, squared * step * step) * step * step *
           (setting->dim == 3 ? step : 1);
}

static void build_dense(const hmatrix *matrix, const block *leaf, double *entries) {
    const int64_t size = power(leaf->side, matrix->setting.dim);
    for (int64_t j = leaf->source; j < leaf->source + size; j++)
        for (int64_t i = leaf->target; i < leaf->target + size; i++) {
            const int *x = matrix->cell[i], *y = matrix->cell[j];
            const double offset[3] = {x[0] - y[0], x[1] - y[1], x[2] - y[2]};
            *entries++ = i == j ? matrix->setting.diagonal : entry(&matrix->setting, offset);
        }
}

static void chebyshev_points(int order, int side, double *points) {
    for (int t = 0; t < order; t++)
        points[t] = side * (1 + cos(M_PI * (t + 0.5) / order)) / 2;
}

/* Which Chebyshev point along each axis makes up point `index` of the cube. */
static void split_index(const hmatrix_setting *setting, int index, int along[3]) {
    along[0] = index % setting->order;
    along[1] = index / setting->order % setting->order;
    along[2] = index / setting->order / setting->order;
}

static void build_core(const hmatrix *matrix, const block *leaf, double *core) {
    const hmatrix_setting *setting = &matrix->setting;
    double line[HMATRIX_MAX_ORDER] = {0}, points[MAX_RANK][3];
    chebyshev_points(setting->order, leaf->side, line);
    for (int t = 0; t < matrix->rank; t++) {
        int along[3];
        split_index(setting, t, along);
        for (int k = 0; k < 3; k++)
            points[t][k] = line[along[k]];
    }
    const int *x = matrix->cell[leaf->target], *y = matrix->cell[leaf->source];
    for (int s = 0; s < matrix->rank; s++)
        for (int t = 0; t < matrix->rank; t++) {
            double offset[3];
            for (int k = 0; k < 3; k++)
                offset[k] = x[k] - y[k] + points[t][k] - points[s][k];
            *core++ = entry(setting, offset);
        }
}

/* The Kronecker product of the Lagrange polynomials at the cells of a cluster. */
static void interpolate(hmatrix *matrix, int side, double *basis) {
    const hmatrix_setting *setting = &matrix->setting;
    double points[HMATRIX_MAX_ORDER] = {0};
    chebyshev_points(setting->order, side, points);
    for (int t = 0; t < setting->order; t++)
        for (int i = 0; i < side; i++) {
            double value = 1;
            for (int s = 0; s < setting->order; s++)
                value *= s == t ? 1 : (i + 0.5 - points[s]) / (points[t] - points[s]);
            matrix->lagrange[t * side + i] = value;
        }
    for (int t = 0; t < matrix->rank; t++) {
        int along[3];
        split_index(setting, t, along);
        for (int64_t i = 0; i < power(side, setting->dim); i++) {
            double value = 1;
            for (int k = 0; k < (setting->dim == 3 ? 3 : 2); k++)
                value *= matrix->lagrange[along[k] * side + matrix->cell[i][k]];
            *basis++ = value;
        }
    }
}

/* basis = Q R. Q takes its place, and R goes into the core from the left or the right. */
static void orthonormalise(hmatrix *matrix, int size, double *basis, bool left, double *core) {
    const int *rank = &matrix->rank, work_size = QR_WORK;
    const double one = 1;
    int info = 0;
    dgeqrf_(&size, rank, basis, &size, matrix->tau, matrix->work, &work_size, &info);
    dtrmm_(left ? "L" : "R", "U", left ? "N" : "T", "N", rank, rank, &one, basis, &size, core, rank,
           1, 1, 1, 1);
    dorgqr_(&size, rank, rank, basis, &size, matrix->tau, matrix->work, &work_size, &info);
}

static void build_block(hmatrix *matrix, const block *leaf) {
    const int64_t size = power(leaf->side, matrix->setting.dim), rank = matrix->rank;
    double *v = matrix->entries + matrix->used;
    if (!leaf->admissible) {
        build_dense(matrix, leaf, v);
        return;
    }
    double *core = v + size * rank, *u = core + rank * rank;
    build_core(matrix, leaf, core);
    interpolate(matrix, leaf->side, u);
    interpolate(matrix, leaf->side, v);
    orthonormalise(matrix, (int)size, u, true, core);
    orthonormalise(matrix, (int)size, v, false, core);
}

double hmatrix_bytes(const hmatrix_setting *setting) {
    hmatrix counted = {.setting = *setting, .rank = (int)power(setting->order, setting->dim)};
    visit_all(&counted, NULL);
    return (double)counted.used * sizeof(double);
}

hmatrix *hmatrix_create(const hmatrix_setting *setting) {
    const size_t cells = (size_t)power(setting->side, setting->dim);
    const size_t bytes = ((size_t)hmatrix_bytes(setting) / HUGE_PAGE + 1) * HUGE_PAGE;
    hmatrix *matrix = calloc(1, sizeof *matrix);
    if (!matrix)
        return NULL;
    matrix->setting = *setting;
    matrix->rank = (int)power(setting->order, setting->dim);
    matrix->entries = aligned_alloc(HUGE_PAGE, bytes);
    matrix->cell = calloc(cells, sizeof *matrix->cell);
    matrix->x = calloc(cells, sizeof(double));
    matrix->y = calloc(cells, sizeof(double));
    matrix->lagrange = calloc((size_t)setting->side * HMATRIX_MAX_ORDER, sizeof(double));
    if (!matrix->entries || !matrix->cell || !matrix->x || !matrix->y || !matrix->lagrange) {
        hmatrix_destroy(matrix);
        return NULL;
    }
#ifdef MADV_HUGEPAGE
    (void)madvise(matrix->entries, bytes, MADV_HUGEPAGE);
#endif
    for (size_t place = 0; place < cells; place++)
        cell_at(setting, (int64_t)place, matrix->cell[place]);
    visit_all(matrix, build_block);
    return matrix;
}

void hmatrix_destroy(hmatrix *matrix) {
    if (!matrix)
        return;
    free(matrix->entries);
    free(matrix->cell);
    free(matrix->x);
    free(matrix->y);
    free(matrix->lagrange);
    free(matrix);
}

/* ---- Apply ---- */

static void multiply(const char *transposed, int rows, int columns, const double *a,
                     const double *x, double beta, double *y) {
    const double one = 1;
    const int step = 1;
    dgemv_(transposed, &rows, &columns, &one, a, &rows, x, &step, &beta, y, &step, 1);
}

static void apply_block(hmatrix *matrix, const block *leaf) {
    const int size = (int)power(leaf->side, matrix->setting.dim), rank = matrix->rank;
    const double *v = matrix->entries + matrix->used, *x = matrix->x + leaf->source;
    double *y = matrix->y + leaf->target, *contracted = matrix->work;
    if (!leaf->admissible) {
        multiply("N", size, size, v, x, 1, y);
        return;
    }
    const double *core = v + (ptrdiff_t)size * rank, *u = core + (ptrdiff_t)rank * rank;
    multiply("T", size, rank, v, x, 0, contracted);
    multiply("N", rank, rank, core, contracted, 0, contracted + rank);
    multiply("N", size, rank, u, contracted + rank, 1, y);
}

static int64_t c_order(const hmatrix *matrix, int64_t place) {
    const int64_t side = matrix->setting.side;
    const int *cell = matrix->cell[place];
    return matrix->setting.dim == 2 ? cell[0] * side + cell[1]
                                    : (cell[0] * side + cell[1]) * side + cell[2];
}

void hmatrix_apply(hmatrix *matrix, const double *x, double *y) {
    const int64_t cells = power(matrix->setting.side, matrix->setting.dim);
    for (int64_t place = 0; place < cells; place++)
        matrix->x[place] = x[c_order(matrix, place)];
    memset(matrix->y, 0, (size_t)cells * sizeof(double));
    visit_all(matrix, apply_block);
    for (int64_t place = 0; place < cells; place++)
        y[c_order(matrix, place)] = matrix->y[place];
}
