#include "paper.h"

#include <math.h>

enum { MAX_RANK = 8, MAX_SIDE = 256, MAX_CORE = 64 };

typedef struct cluster {
    int64_t first[3], side[3]; /* one cell past the dimension */
} cluster;

typedef struct product {
    const trial *t;
    const double complex *diagonal, *x;
    double complex *y;
} product;

/* Along one axis: Chebyshev nodes, and the QR factors of the Lagrange polynomials at the cells. */
typedef struct factor {
    int rank;
    double nodes[MAX_RANK], q[MAX_RANK][MAX_SIDE], r[MAX_RANK][MAX_RANK];
} factor;

static int64_t cells_in(const cluster *c) {
    return c->side[0] * c->side[1] * c->side[2];
}

static int64_t digit(int64_t number, const int64_t bases[3], int k) {
    for (int later = 2; later > k; later--)
        number /= bases[later] > 1 ? bases[later] : 1;
    return bases[k] > 1 ? number % bases[k] : 0;
}

static int64_t global_index(const trial *t, const cluster *c, int64_t cell) {
    int64_t index = 0;
    for (int k = 0; k < trial_dim(t); k++)
        index = index * t->shape[k] + c->first[k] + digit(cell, c->side, k);
    return index;
}

static void gram_schmidt(int64_t side, factor *f) {
    for (int j = 0; j < f->rank; j++) {
        for (int i = 0; i <= j; i++) {
            double dot = 0;
            for (int64_t cell = 0; cell < side; cell++)
                dot += f->q[i][cell] * f->q[j][cell];
            f->r[i][j] = i < j ? dot : sqrt(dot);
            for (int64_t cell = 0; cell < side; cell++)
                f->q[j][cell] =
                    i < j ? f->q[j][cell] - dot * f->q[i][cell] : f->q[j][cell] / sqrt(dot);
        }
    }
}

static void make_factor(const trial *t, const cluster *c, int k, factor *f) {
    *f = (factor){.rank = 1, .q = {{1}}, .r = {{1}}};
    if (k >= trial_dim(t))
        return;
    const double h = trial_step(t, k), a = t->lower[k] + h * (double)c->first[k];
    const double b = a + h * (double)c->side[k];
    f->rank = t->tucker_rank;
    for (int j = 0; j < f->rank; j++)
        f->nodes[j] = (b - a) / 2 * cos((2 * j + 1) * M_PI / (2 * f->rank)) + (a + b) / 2;
    for (int j = 0; j < f->rank; j++)
        for (int64_t cell = 0; cell < c->side[k]; cell++) {
            f->q[j][cell] = 1;
            for (int i = 0; i < f->rank; i++)
                if (i != j)
                    f->q[j][cell] *=
                        (a + h * ((double)cell + 0.5) - f->nodes[i]) / (f->nodes[j] - f->nodes[i]);
        }
    gram_schmidt(c->side[k], f);
}

/* A cluster's three factors, and the entries of their Kronecker products. */
typedef struct factors {
    factor along[3];
    int64_t ranks[3], size;
} factors;

static void make_factors(const trial *t, const cluster *c, factors *f) {
    f->size = 1;
    for (int k = 0; k < 3; k++) {
        make_factor(t, c, k, &f->along[k]);
        f->ranks[k] = f->along[k].rank;
        f->size *= f->ranks[k];
    }
}

static double q_entry(const factors *f, const cluster *c, int64_t cell, int64_t j) {
    double entry = 1;
    for (int k = 0; k < 3; k++)
        entry *= f->along[k].q[digit(j, f->ranks, k)][digit(cell, c->side, k)];
    return entry;
}

static double r_entry(const factors *f, int64_t i, int64_t j) {
    double entry = 1;
    for (int k = 0; k < 3; k++)
        entry *= f->along[k].r[digit(i, f->ranks, k)][digit(j, f->ranks, k)];
    return entry;
}

static void node(const factors *f, int64_t j, double point[3]) {
    for (int k = 0; k < 3; k++)
        point[k] = f->along[k].nodes[digit(j, f->ranks, k)];
}

/* Qu (Ru G Rv^T) Qv^T x, from right to left. */
static void tucker_block(const product *p, const cluster *target, const cluster *source) {
    const trial *t = p->t;
    factors u, v;
    double steps[4][MAX_CORE] = {{0}}, volume = 1;
    make_factors(t, target, &u);
    make_factors(t, source, &v);
    for (int k = 0; k < trial_dim(t); k++)
        volume *= trial_step(t, k);
    for (int64_t j = 0; j < v.size; j++)
        for (int64_t cell = 0; cell < cells_in(source); cell++)
            steps[0][j] +=
                q_entry(&v, source, cell, j) * creal(p->x[global_index(t, source, cell)]);
    for (int step = 1; step < 4; step++)
        for (int64_t i = 0; i < u.size; i++)
            for (int64_t j = 0; j < v.size; j++) {
                double x[3], y[3];
                node(&u, i, x);
                node(&v, j, y);
                const double entry = step == 1   ? r_entry(&v, j, i)
                                     : step == 2 ? volume * creal(t->formula(trial_dim(t), x, y))
                                                 : r_entry(&u, i, j);
                steps[step][i] += entry * steps[step - 1][j];
            }
    for (int64_t cell = 0; cell < cells_in(target); cell++)
        for (int64_t i = 0; i < u.size; i++)
            p->y[global_index(t, target, cell)] += q_entry(&u, target, cell, i) * steps[3][i];
}

static void dense_block(const product *p, const cluster *target, const cluster *source) {
    for (int64_t row = 0; row < cells_in(target); row++)
        for (int64_t column = 0; column < cells_in(source); column++) {
            const int64_t i = global_index(p->t, target, row),
                          j = global_index(p->t, source, column);
            p->y[i] += (i == j ? p->diagonal[i] : trial_entry(p->t, i, j)) * p->x[j];
        }
}

static bool admissible(const trial *t, const cluster *a, const cluster *b) {
    double diameter = 0, gap = 0;
    bool same = true;
    for (int k = 0; k < trial_dim(t); k++) {
        const double h = trial_step(t, k), side = (double)a->side[k];
        diameter += pow(h * side, 2);
        gap += pow(h * fmax(fabs((double)(a->first[k] - b->first[k])) - side, 0), 2);
        same = same && a->first[k] == b->first[k];
    }
    const double eta_squared = t->eta > 0 ? t->eta * t->eta : trial_dim(t);
    return t->admissibility == HTLR_WEAK ? !same : diameter <= eta_squared * gap * (1 + 1e-9);
}

static cluster child(const trial *t, cluster c, int which) {
    for (int k = 0; k < trial_dim(t); k++) {
        c.side[k] /= 2;
        c.first[k] += (which >> k & 1) * c.side[k];
    }
    return c;
}

static void apply_block(const product *p, cluster target, cluster source) {
    const int children = 1 << trial_dim(p->t);
    if (admissible(p->t, &target, &source))
        tucker_block(p, &target, &source);
    else if (target.side[0] <= p->t->leaf_side)
        dense_block(p, &target, &source);
    else
        for (int pair = 0; pair < children * children; pair++)
            apply_block(p, child(p->t, target, pair / children),
                        child(p->t, source, pair % children));
}

void paper_product(const trial *t, const double complex *diagonal, const double complex *x,
                   double complex *y) {
    cluster root = {.side = {1, 1, 1}};
    for (int k = 0; k < trial_dim(t); k++)
        root.side[k] = t->shape[k];
    apply_block(&(product){t, diagonal, x, y}, root, root);
}
