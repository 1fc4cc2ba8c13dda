/* The kernels for scattered points, compiled once for each instruction set. */
#ifndef HTLR_SIMD_POINT_KERNELS_H
#define HTLR_SIMD_POINT_KERNELS_H

INLINE double sum_of_lanes(vec value) {
    double lanes[WIDTH];
    store(lanes, value);
    UNROLLED_FOR (int half = WIDTH / 2; half > 0; half /= 2)
        UNROLLED_FOR (int lane = 0; lane < half; lane++)
            lanes[lane] += lanes[lane + half];
    return lanes[0];
}

static TARGET double dot(int64_t count, const double *a, const double *b) {
    vec sums[2] = {{0}};
    int64_t i = 0;
    for (; i + 2 * WIDTH <= count; i += 2 * WIDTH) {
        sums[0] += load(a + i) * load(b + i);
        sums[1] += load(a + i + WIDTH) * load(b + i + WIDTH);
    }
    if (i + WIDTH <= count) {
        sums[0] += load(a + i) * load(b + i);
        i += WIDTH;
    }
    double sum = sum_of_lanes(sums[0] + sums[1]);
    for (; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static TARGET double dot_both_ways(int64_t count, const double *a, const double *b, double factor,
                                   double *reaction) {
    vec sums = {0};
    int64_t i = 0;
    for (; i + WIDTH <= count; i += WIDTH) {
        const vec value = load(a + i);
        sums += value * load(b + i);
        store(reaction + i, load(reaction + i) + broadcast(factor) * value);
    }
    double sum = sum_of_lanes(sums);
    for (; i < count; i++) {
        sum += a[i] * b[i];
        reaction[i] += factor * a[i];
    }
    return sum;
}

INLINE int square_along(int dim, const htlr_point_row *row, double *squares) {
    const vec point[] = {broadcast(row->point[0]), broadcast(row->point[1]),
                         broadcast(row->point[2])};
    const double *others = row->others;
    int zero = row->count;
    for (int i = row->count - WIDTH; i >= 0; i -= WIDTH) {
        vec square = {0};
        UNROLLED_FOR (int k = 0; k < dim; k++) {
            const vec d = point[k] - load(others + k * HTLR_ROW_SIZE + i);
            square = k ? square + d * d : d * d;
        }
        store(squares + i, square);
        zero = any_zero(square) ? i : zero;
    }
    return zero;
}

static TARGET int square_distances(int dim, const htlr_point_row *row, double *squares) {
    return dim == 3   ? square_along(3, row, squares)
           : dim == 2 ? square_along(2, row, squares)
                      : square_along(1, row, squares);
}

/* A few times faster than the instructions for the root and the quotient. */
static TARGET void inverse_roots(int count, double factor, const double *squares, double *values) {
    for (int i = 0; i < count; i += WIDTH) {
        const vec x = load(squares + i), y = rough_inverse_root(x), e = 1 - x * y * y;
        store(values + i,
              y * (factor + e * (0.5 * factor + e * (0.375 * factor + e * (0.3125 * factor)))));
    }
}

/* ---- climb ---- */

INLINE void climb_tile(int height, const htlr_staircase *matrix, const htlr_row_pairs *pairs,
                       int64_t first) {
    const double *in[TILE_HEIGHT], *values = matrix->values, gain = pairs->factor;
    double *out[TILE_HEIGHT];
    UNROLLED_FOR (int r = 0; r < height; r++) {
        in[r] = pairs->in + (pairs->from ? pairs->from[first + r] : first + r) * pairs->in_stride;
        out[r] = pairs->out + (pairs->to ? pairs->to[first + r] : first + r) * pairs->out_stride;
    }
    for (ptrdiff_t step = 0; step < matrix->steps; values += matrix->depths[step++] * HTLR_STEP)
        for (ptrdiff_t part = 0; part < HTLR_STEP; part += 2 * WIDTH) {
            const ptrdiff_t at = step * HTLR_STEP + part, depth = matrix->depths[step];
            vec sums[TILE_HEIGHT][2] = {{{0}}};
            for (ptrdiff_t j = 0; j < depth; j++) {
                const vec low = load(values + j * HTLR_STEP + part),
                          high = load(values + j * HTLR_STEP + part + WIDTH);
                UNROLLED_FOR (int r = 0; r < height; r++) {
                    const vec factor = broadcast(in[r][j]);
                    sums[r][0] += factor * low;
                    sums[r][1] += factor * high;
                }
            }
            UNROLLED_FOR (int r = 0; r < height; r++)
                UNROLLED_FOR (int v = 0; v < 2; v++) {
                    double *to = out[r] + at + v * WIDTH;
                    store(to, gain == 0 ? sums[r][v] : load(to) + broadcast(gain) * sums[r][v]);
                }
        }
}

static TARGET void climb(const htlr_staircase *matrix, const htlr_row_pairs *pairs) {
    int64_t first = 0;
    for (; first + TILE_HEIGHT <= pairs->count; first += TILE_HEIGHT)
        climb_tile(TILE_HEIGHT, matrix, pairs, first);
    for (; first + 3 <= pairs->count; first += 3)
        climb_tile(3, matrix, pairs, first);
    for (; first < pairs->count; first++)
        climb_tile(1, matrix, pairs, first);
}

/* ---- interpolate ---- */

enum { BUNCH = 16, BUNCH_VECS = BUNCH / WIDTH };

/* The polynomials along the three axes, at a bunch of points. */
typedef struct bunch {
    int orders[3];
    vec values[3][HTLR_MOST_NODES][BUNCH_VECS];
} bunch;

INLINE void load_bunch(const double *from, int64_t count, double padding, vec *to) {
    double padded[BUNCH];
    for (int i = 0; i < BUNCH && count < BUNCH; i++)
        padded[i] = i < count ? from[i] : padding;
    UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
        to[v] = load((count < BUNCH ? padded : from) + v * WIDTH);
}

/* The product over the nodes before k, and then over those after it. */
INLINE void evaluate_bunch(const htlr_lagrange_basis *basis, const htlr_boxed_points *points,
                           int64_t first, bunch *b) {
    for (int axis = 0, k = points->dim - 3; axis < 3; axis++, k++) {
        vec(*values)[BUNCH_VECS] = b->values[axis], x[BUNCH_VECS], before[BUNCH_VECS],
        after[BUNCH_VECS];
        b->orders[axis] = k < 0 ? 1 : basis->order;
        UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
            values[0][v] = before[v] = after[v] = broadcast(1);
        if (k < 0)
            continue;
        load_bunch(points->x + k * points->stride + first, points->count - first, points->middle[k],
                   x);
        UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
            x[v] = (x[v] - broadcast(points->middle[k])) * broadcast(points->inverse[k]);
        for (int i = 0; i < basis->order; i++)
            UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++) {
                values[i][v] = before[v] * broadcast(basis->scales[i]);
                before[v] *= x[v] - broadcast(basis->nodes[i]);
            }
        for (int i = basis->order - 1; i >= 0; i--)
            UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++) {
                values[i][v] *= after[v];
                after[v] *= x[v] - broadcast(basis->nodes[i]);
            }
    }
}

static TARGET void interpolate(const htlr_lagrange_basis *basis, const htlr_boxed_points *points,
                               const double *at_nodes, double *at_points) {
    for (int64_t first = 0; first < points->count; first += BUNCH) {
        bunch b;
        vec sums[BUNCH_VECS] = {{0}};
        double result[BUNCH];
        const double *node = at_nodes;
        evaluate_bunch(basis, points, first, &b);
        for (int i = 0; i < b.orders[0]; i++)
            for (int j = 0; j < b.orders[1]; j++) {
                vec line[BUNCH_VECS] = {{0}};
                for (int k = 0; k < b.orders[2]; k++, node++)
                    UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
                        line[v] += broadcast(*node) * b.values[2][k][v];
                UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
                    sums[v] += line[v] * (b.values[0][i][v] * b.values[1][j][v]);
            }
        memcpy(result, sums, sizeof result);
        for (int i = 0; i < BUNCH && first + i < points->count; i++)
            at_points[first + i] += result[i];
    }
}

/* Lanes run along the last axis here, so that nothing is summed across them. */
static TARGET void anterpolate(const htlr_lagrange_basis *basis, const htlr_boxed_points *points,
                               const double *at_points, double *at_nodes) {
    for (int64_t first = 0; first < points->count; first += BUNCH) {
        bunch b;
        vec charges[BUNCH_VECS];
        evaluate_bunch(basis, points, first, &b);
        load_bunch(at_points + first, points->count - first, 0, charges);
        for (int low = 0; low < b.orders[2]; low += WIDTH) {
            double turned[BUNCH][WIDTH] = {{0}}, factors[BUNCH], sums[HTLR_MOST_NODES][WIDTH];
            const int width = b.orders[2] - low < WIDTH ? b.orders[2] - low : WIDTH;
            for (int k = 0; k < width; k++)
                UNROLLED_FOR (int p = 0; p < BUNCH; p++)
                    turned[p][k] = b.values[2][low + k][p / WIDTH][p % WIDTH];
            for (int i = 0; i < b.orders[0]; i++) {
                for (int j = 0; j < b.orders[1]; j++) {
                    vec pair[2] = {{0}};
                    UNROLLED_FOR (int v = 0; v < BUNCH_VECS; v++)
                        store(factors + v * WIDTH,
                              charges[v] * b.values[0][i][v] * b.values[1][j][v]);
                    __asm__("" : "+m"(factors)); /* loads broadcast faster than shuffles */
                    UNROLLED_FOR (int p = 0; p < BUNCH; p++)
                        pair[p % 2] += broadcast(factors[p]) * load(turned[p]);
                    store(sums[j], pair[0] + pair[1]);
                }
                for (int j = 0; j < b.orders[1]; j++)
                    for (int k = 0; k < width; k++)
                        at_nodes[(i * b.orders[1] + j) * b.orders[2] + low + k] += sums[j][k];
            }
        }
    }
}

#endif
