#include "images/theta.h"

#include <math.h>
#include <string.h>

#include "kernel/builtin.h"
#include "tensor/lapack.h"

enum {
    POWERS = 3,
    MOST_NODES = 1 << 24,
    GROUP = 128 /* products that are multiplied out at once */
};

/* The trapezoidal rule in the logarithm of the rate is then exact to rounding; and the exponent at
 * which a Gaussian is lost in it. */
static const double STEP = 0.22, FADED = 44;

typedef struct summer {
    const htlr_unit_cell *cell;
    htlr_block_shape shape;
    htlr_gaussian_form form;
    int dim, open;
    double volume, images; /* the product of the periods; how many images are left out */
    double gap, top, flat; /* the highest rate; and that below which no Fourier term counts */
    int rates;
} summer;

static double rate_of(const summer *s, int j) {
    return s->top * exp(-STEP * j);
}

/* Of the Gaussians that make laplace in that dimension. */
static double weight_of(int dim, double rate) {
    return STEP * pow(rate / M_PI, 0.5 * dim) / (4 * rate);
}

/* On a line the weights of the wide ones are huge, so those are taken less 1. */
static bool is_lowered(const summer *s, int dim, double rate) {
    return dim == 1 && rate < s->flat && !s->form.power;
}

/* What those Gaussians have beyond laplace, which is a constant. With no dimension it is their sum.
 */
static double excess_of(const summer *s, int dim) {
    const double r = s->gap;
    double sum = dim == 1 ? r / 2 : dim == 2 ? log(r) / (2 * M_PI) : dim ? -1 / (4 * M_PI * r) : 0;
    for (int j = 0; j < s->rates; j++) {
        const double rate = rate_of(s, j);
        if (dim)
            sum += weight_of(dim, rate) * (is_lowered(s, dim, rate) ? expm1 : exp)(-rate * r * r);
        else if (rate >= s->flat)
            sum += weight_of(0, rate);
    }
    return dim ? sum : sum + weight_of(0, s->top) / expm1(STEP);
}

/* ---- One axis of one Gaussian: its sums times the powers 0, 1 and 2 of the offset ---- */

enum { NEAR, FAR, ALL, KINDS };

static void add_gaussian(double rate, double x, bool lowered, double sums[POWERS]) {
    const double value = rate * x * x < 2 * FADED ? exp(-rate * x * x) : 0;
    sums[0] += lowered ? expm1(-rate * x * x) : value;
    sums[1] += x * value;
    sums[2] += x * x * value;
}

static void add_waves(double rate, double period, double x, double sums[POWERS]) {
    for (int n = 0; pow(M_PI * n / period, 2) < FADED * rate; n++) {
        const double u = 2 * M_PI * n / period, v = 0.5 / rate;
        const double size = (n ? 2 : 1) * sqrt(M_PI / rate) / period * exp(-0.5 * v * u * u);
        sums[0] += size * cos(u * x);
        sums[1] += size * v * u * sin(u * x);
        sums[2] += size * v * (1 - v * u * u) * cos(u * x);
    }
}

static void sum_axis(const summer *s, int axis, double rate, double x, double sums[KINDS][POWERS]) {
    const double period = s->cell->periods[axis];
    const int64_t nearest = s->cell->nearest[axis];
    const bool real = axis >= HTLR_AXES - s->dim,
               by_waves = period > 0 && rate * period * period < 1;
    memset(sums, 0, KINDS * sizeof *sums);
    for (int64_t m = -nearest; m <= nearest; m++)
        add_gaussian(rate, x + (double)m * period, real && is_lowered(s, s->dim, rate), sums[NEAR]);
    for (int64_t m = nearest + 1;
         period > 0 && !by_waves && rate * pow((double)m * period - fabs(x), 2) < FADED; m++) {
        add_gaussian(rate, x + (double)m * period, false, sums[FAR]);
        add_gaussian(rate, x - (double)m * period, false, sums[FAR]);
    }
    if (by_waves)
        add_waves(rate, period, x, sums[ALL]);
    else if (period == 0)
        add_gaussian(rate, x, real && is_lowered(s, s->open, rate), sums[ALL]);
    for (int power = 0; period > 0 && power < POWERS; power++)
        if (by_waves)
            sums[FAR][power] = sums[ALL][power] - sums[NEAR][power];
        else
            sums[ALL][power] = sums[NEAR][power] + sums[FAR][power];
}

/* ---- Products over the axes ---- */

/* Those of one plane that wait to be multiplied out, and the present Gaussian's lines. */
typedef struct products {
    int sides[HTLR_AXES], count;
    double *lines[HTLR_AXES]; /* [rate][node][kind][power] */
    double *left, *right;     /* [product][node 0][node 1] and [product][node 2] */
    double *result, *plane;
} products;

static void multiply_out(products *p) {
    const int64_t size = (int64_t)p->sides[0] * p->sides[1] * p->sides[2];
    if (!p->count)
        return;
    htlr_gemm(true, false, p->sides[0] * p->sides[1], p->sides[2], p->count, p->left, p->right,
              p->result);
    htlr_add_multiple(size, 1, p->result, p->plane);
    p->count = 0;
}

static void add_product(products *p, int j, const int kinds[HTLR_AXES], const int powers[HTLR_AXES],
                        double weight) {
    enum { STRIDE = KINDS * POWERS };
    const double *lines[HTLR_AXES];
    for (int axis = 0; axis < HTLR_AXES; axis++)
        lines[axis] = p->lines[axis] + (int64_t)j * p->sides[axis] * STRIDE + kinds[axis] * POWERS +
                      powers[axis];
    double *left = p->left + (int64_t)p->count * p->sides[0] * p->sides[1];
    for (int i = 0; i < p->sides[0]; i++)
        for (int k = 0; k < p->sides[1]; k++)
            *left++ = weight * lines[0][i * STRIDE] * lines[1][k * STRIDE];
    for (int i = 0; i < p->sides[2]; i++)
        p->right[p->count * p->sides[2] + i] = lines[2][i * STRIDE];
    if (++p->count == GROUP)
        multiply_out(p);
}

/* All images less the near ones. For a narrow Gaussian that would cancel, so it is written as a sum
 * over the first axis along which an image is far. */
static void add_piece(const summer *s, const int powers[HTLR_AXES], double factor, int degree,
                      products *p) {
    for (int j = 0; factor != 0 && j < s->rates; j++) {
        const double rate = rate_of(s, j),
                     weight = factor * weight_of(s->dim, rate) * pow(rate, degree);
        if (rate < s->flat) {
            add_product(p, j, (int[]){NEAR, NEAR, NEAR}, powers, -weight);
            if (s->open)
                add_product(p, j, (int[]){ALL, ALL, ALL}, powers, weight);
            continue;
        }
        for (int far = 0; far < HTLR_AXES; far++)
            if (s->cell->periods[far] > 0)
                add_product(p, j,
                            (int[]){far ? NEAR : FAR,
                                    far > 1 ? NEAR
                                    : far   ? FAR
                                            : ALL,
                                    far > 1 ? FAR : ALL},
                            powers, weight);
    }
}

/* Along a periodic axis, the mean of rate d^2 times a Gaussian is half that of the Gaussian. */
static void add_plane(const summer *s, int plane, products *p) {
    const int row = HTLR_AXES - s->dim + plane / s->shape.columns,
              column = HTLR_AXES - s->dim + plane % s->shape.columns;
    int powers[HTLR_AXES] = {0};
    if (row == column)
        add_piece(s, powers, s->form.a, s->form.power, p);
    powers[row]++;
    powers[column] += s->form.a != 0;
    add_piece(s, powers, s->form.b, s->form.power + 1, p);
    multiply_out(p);
    if (row != column || s->form.a == 0 || s->form.power)
        return;
    const double mean = s->form.a + (s->cell->periods[row] > 0 ? s->form.b / 2 : 0);
    const double constant =
        s->form.a * s->images * excess_of(s, s->dim) - mean * excess_of(s, s->open) / s->volume;
    for (int64_t i = 0; i < (int64_t)p->sides[0] * p->sides[1] * p->sides[2]; i++)
        p->plane[i] += constant;
}

static htlr_status fill(void *context, double *const nodes[HTLR_AXES],
                        const htlr_expansion *table) {
    const summer *s = context;
    htlr_arena arena = {0};
    products p = {.result = HTLR_TAKE(&arena, htlr_expansion_size(table), double)};
    for (int axis = 0; axis < HTLR_AXES; axis++) {
        const int side = p.sides[axis] = htlr_expansion_side(&table->axes[axis]);
        p.lines[axis] = HTLR_TAKE(&arena, (int64_t)s->rates * side * KINDS * POWERS, double);
        double(*sums)[KINDS][POWERS] = (double(*)[KINDS][POWERS])p.lines[axis];
        for (int i = 0; sums && i < s->rates * side; i++)
            sum_axis(s, axis, rate_of(s, i / side), nodes[axis][i % side], sums[i]);
    }
    p.left = HTLR_TAKE(&arena, (int64_t)GROUP * p.sides[0] * p.sides[1], double);
    p.right = HTLR_TAKE(&arena, (int64_t)GROUP * p.sides[2], double);
    const htlr_status status = arena.status;
    for (int plane = 0; status == HTLR_OK && plane < table->planes; plane++) {
        p.plane = table->data + plane * htlr_expansion_size(table);
        add_plane(s, plane, &p);
    }
    htlr_arena_release(&arena);
    return status;
}

htlr_status htlr_sum_by_theta(const htlr_kernel *kernel, const htlr_unit_cell *cell,
                              htlr_accuracy accuracy, htlr_arena *arena, htlr_expansion *table) {
    summer s = {.cell = cell,
                .shape = htlr_kernel_shape(kernel),
                .form = htlr_builtin_family(kernel->family)->harmonic,
                .dim = kernel->dim,
                .volume = 1,
                .images = 1,
                .gap = htlr_gap_beyond(cell, cell->nearest)};
    double longest = 0, farthest = 0, at_gap[HTLR_MAX_PLANES];
    for (int axis = HTLR_AXES - s.dim; axis < HTLR_AXES; axis++) {
        const double period = cell->periods[axis], nearest = (double)cell->nearest[axis];
        s.open += period == 0;
        s.volume *= period > 0 ? period : 1;
        s.images *= 2 * nearest + 1;
        longest = fmax(longest, period);
        farthest = fmax(farthest, nearest * period + cell->spans[axis]);
    }
    s.top = FADED / (s.gap * s.gap);
    s.flat = fmin(pow(M_PI / longest, 2) / FADED, s.top);
    /* What is left out at the wide end falls as the square root of the rate. */
    s.rates = (int)(log(s.top * pow(1e16 * fmax(longest, farthest), 2)) / STEP);
    HTLR_TRY(htlr_kernel_evaluate(kernel, 1, (double[]){s.gap, 0, 0}, (double[]){0, 0, 0}, at_gap));
    /* The terms cancel, and round, at about the size of their constants, and of a few of the
     * nearest. */
    const double magnitude =
        8 * htlr_entry_norm(s.shape, at_gap) +
        (s.form.power || s.form.a == 0
             ? 0
             : fabs(s.images * excess_of(&s, s.dim)) + fabs(excess_of(&s, s.open) / s.volume));
    HTLR_TRY(htlr_expansion_fit(fill, &s, s.gap, magnitude, accuracy, MOST_NODES, arena, table));
    return table->data ? HTLR_OK
                       : HTLR_FAIL(HTLR_ERROR_ACCURACY,
                                   "cannot sum the kernel's images: the box is too long beside its "
                                   "shortest period");
}
