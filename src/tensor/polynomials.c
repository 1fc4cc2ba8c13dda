#include "tensor/polynomials.h"

#include <math.h>

#include "base/numbers.h"
#include "simd/simd.h"
#include "tensor/lapack.h"

/* x phi_k = b_(k+1) phi_(k+1) + b_k phi_(k-1). This is b_k; it is 0 past the last polynomial. */
static double recurrence(int64_t cells, int k) {
    const double n = (double)cells;
    return k < cells ? 0.5 * k * sqrt((n - k) * (n + k) / (4.0 * k * k - 1)) : 0;
}

static double *take_matrix(htlr_arena *arena, int64_t rows, int64_t columns) {
    return HTLR_TAKE(arena, rows * columns + HTLR_SLACK, double);
}

/* Multiplication by x in some orthonormal basis: a symmetric matrix with two bands, of which
 * near[i] joins i to i + 1 and far[i] joins i to i + stride. */
typedef struct banded {
    int64_t size, stride;
    double *diagonal, *near, *far;
} banded;

static banded take_banded(htlr_arena *arena, int64_t size, int64_t stride) {
    double *bands = HTLR_TAKE(arena, 3 * size, double);
    return bands ? (banded){size, stride, bands, bands + size, bands + 2 * size} : (banded){0};
}

static void multiply_banded(const banded *x, const double *in, double *out) {
    for (int64_t i = 0; i < x->size; i++)
        out[i] = x->diagonal[i] * in[i];
    for (int band = 0; band < 2; band++) {
        const double *values = band ? x->far : x->near;
        const int64_t distance = band ? x->stride : 1;
        for (int64_t i = 0; i + distance < x->size; i++) {
            out[i] += values[i] * in[i + distance];
            out[i + distance] += values[i] * in[i];
        }
    }
}

/* Lanczos: given the constant as vectors[0], finds the orthonormal polynomials of higher degree
 * and, in norms[k - 1], their b_k. The recurrence alone loses all accuracy as the degree nears the
 * number of cells, so each vector is orthogonalised against all earlier ones, twice. */
static void lanczos(const banded *x, int order, double *vectors, double *norms) {
    for (int k = 1; k < order; k++) {
        double *next = vectors + k * x->size;
        multiply_banded(x, next - x->size, next);
        for (int step = 0; step < 2 * k; step++) {
            const double *earlier = vectors + step % k * x->size;
            htlr_add_multiple(x->size, -htlr_inner_product(x->size, earlier, next), earlier, next);
        }
        norms[k - 1] = sqrt(htlr_inner_product(x->size, next, next));
        for (int64_t i = 0; i < x->size; i++)
            next[i] /= norms[k - 1];
    }
}

/* Golub and Welsch: the points are the eigenvalues of the recurrence, and the weights follow from
 * the eigenvectors. `mass` is the number of terms in the sum. */
static htlr_status gauss(htlr_arena *arena, int nodes, double *norms, double mass,
                         htlr_projection *projection) {
    double *matrix = take_matrix(arena, nodes, nodes);
    if (!matrix)
        return arena->status;
    *projection = (htlr_projection){.nodes = nodes, .order = nodes, .matrix = matrix};
    HTLR_TRY(htlr_tridiagonal_eigen(nodes, projection->points, norms, matrix));
    for (int t = 0; t < nodes; t++, matrix += nodes) {
        const double root_weight = matrix[0] * sqrt(mass);
        for (int k = 0; k < nodes; k++)
            matrix[k] *= root_weight;
    }
    return HTLR_OK;
}

/* Rounding must not move a point off its cell centre: the kernel may be singular at another. */
static void snap_to_cells(htlr_projection *projection) {
    for (int t = 0; t < projection->nodes; t++)
        projection->points[t] = t - 0.5 * (projection->nodes - 1);
}

htlr_status htlr_gauss_projection(htlr_arena *arena, int64_t cells, int nodes,
                                  htlr_projection *projection) {
    double norms[HTLR_MAX_ORDER];
    nodes = (int)htlr_min(nodes, cells);
    for (int k = 0; k < nodes; k++)
        norms[k] = recurrence(cells, k + 1);
    HTLR_TRY(gauss(arena, nodes, norms, (double)cells, projection));
    if (nodes == cells)
        snap_to_cells(projection);
    return HTLR_OK;
}

htlr_status htlr_chebyshev_projection(htlr_arena *arena, int64_t cells, int nodes,
                                      htlr_projection *projection) {
    HTLR_TRY(htlr_gauss_projection(arena, cells, nodes, projection));
    if (cells < nodes)
        return HTLR_OK;
    const htlr_projection exact = *projection;
    double *lagrange = take_matrix(arena, nodes, nodes), *matrix = take_matrix(arena, nodes, nodes);
    if (!lagrange || !matrix)
        return arena->status;
    for (int t = 0; t < nodes; t++)
        projection->points[t] = -0.5 * (double)cells * cos((2 * t + 1) * M_PI / (2 * nodes));
    htlr_lagrange(projection, nodes, exact.points, lagrange);
    htlr_gemm(false, false, nodes, nodes, nodes, lagrange, exact.matrix, matrix);
    projection->matrix = matrix;
    return HTLR_OK;
}

/* With a point for every difference, a block that is not smooth needs the highest degrees. There
 * Lanczos has lost some digits, as most eigenvalues of the difference are multiple, so the
 * couplings are summed over the pairs of cells instead. */
static htlr_status sum_couplings(htlr_arena *arena, int64_t cells,
                                 const htlr_projection *projection, double *couplings) {
    const int64_t nodes = projection->nodes, square = cells * cells;
    const double *phi = htlr_polynomial_values(arena, cells, (int)cells);
    double *means = take_matrix(arena, nodes, square); /* over the pairs with each difference */
    if (!phi || !means)
        return arena->status;
    for (int64_t pair = 0; pair < square; pair++) {
        const int64_t x = pair / cells, y = pair % cells, pairs = cells - htlr_max(x - y, y - x);
        double *mean = means + (x - y + cells - 1) * square;
        for (int64_t i = 0; i < cells; i++)
            for (int64_t j = 0; j < cells; j++)
                mean[i * cells + j] += phi[i * cells + x] * phi[j * cells + y] / (double)pairs;
    }
    htlr_gemm(true, false, (int)nodes, (int)square, (int)nodes, projection->matrix, means,
              couplings);
    return HTLR_OK;
}

htlr_status htlr_difference_projection(htlr_arena *arena, int64_t cells, int nodes,
                                       htlr_projection *projection, const double **coupling) {
    const int64_t order = htlr_min(nodes, cells);
    nodes = (int)htlr_min(nodes, 2 * cells - 1);
    const banded difference = take_banded(arena, order * order, order);
    double *vectors = take_matrix(arena, nodes, order * order), norms[HTLR_MAX_ORDER];
    if (!difference.diagonal || !vectors)
        return arena->status;
    for (int i = 0; i < order; i++)
        for (int j = 0; j < order; j++) {
            difference.far[i * order + j] = recurrence(cells, i + 1);
            difference.near[i * order + j] = j + 1 < order ? -recurrence(cells, j + 1) : 0;
        }
    vectors[0] = 1;
    lanczos(&difference, nodes, vectors, norms);
    HTLR_TRY(gauss(arena, nodes, norms, (double)cells * (double)cells, projection));
    if (nodes == 2 * cells - 1) {
        snap_to_cells(projection);
        HTLR_TRY(sum_couplings(arena, cells, projection, vectors));
    }
    if (coupling)
        *coupling = vectors;
    return HTLR_OK;
}

double *htlr_polynomial_values(htlr_arena *arena, int64_t cells, int order) {
    const banded x = take_banded(arena, cells, cells);
    double *vectors = take_matrix(arena, order, cells), norms[HTLR_MAX_ORDER];
    if (!x.diagonal || !vectors)
        return NULL;
    for (int64_t i = 0; i < cells; i++) {
        x.diagonal[i] = (double)i - 0.5 * (double)(cells - 1);
        vectors[i] = 1 / sqrt((double)cells);
    }
    lanczos(&x, order, vectors, norms);
    return vectors;
}

double *htlr_polynomial_halves(htlr_arena *arena, int64_t first_cells, int64_t second_cells,
                               int order) {
    const int64_t cells[2] = {first_cells, second_cells}, size = 2 * (int64_t)order;
    const double middles[2] = {-0.5 * (double)second_cells, 0.5 * (double)first_cells};
    const banded x = take_banded(arena, size, size);
    double *vectors = take_matrix(arena, order, size), norms[HTLR_MAX_ORDER];
    if (!x.diagonal || !vectors)
        return NULL;
    for (int64_t half = 0; half < 2; half++) {
        vectors[half * order] = sqrt((double)cells[half] / (double)(first_cells + second_cells));
        for (int j = 0; j < order; j++) {
            x.diagonal[half * order + j] = middles[half];
            x.near[half * order + j] = j + 1 < order ? recurrence(cells[half], j + 1) : 0;
        }
    }
    lanczos(&x, (int)htlr_min(order, first_cells + second_cells), vectors, norms);
    return vectors;
}

/* The first barycentric form, with distances scaled so that their products stay near 1. */
void htlr_lagrange(const htlr_projection *projection, int64_t count, const double *x,
                   double *matrix) {
    const int nodes = projection->nodes;
    const double *points = projection->points;
    const double scale = nodes > 1 ? 4 / (points[nodes - 1] - points[0]) : 1;
    double denominators[HTLR_MAX_ORDER];
    for (int t = 0; t < nodes; t++) {
        denominators[t] = scale;
        for (int s = 0; s < nodes; s++)
            denominators[t] *= s == t ? 1 : scale * (points[t] - points[s]);
    }
    for (int64_t i = 0; i < count; i++) {
        double product = 1;
        for (int t = 0; t < nodes; t++)
            product *= scale * (x[i] - points[t]);
        for (int t = 0; t < nodes; t++)
            matrix[t * count + i] =
                x[i] == points[t] ? 1 : product / (denominators[t] * (x[i] - points[t]));
    }
}
