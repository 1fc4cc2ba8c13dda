#include "mesh/contact.h"

#include <math.h>
#include <string.h>

#include "kernel/gauss.h"

/* The first rules are exact for a polynomial over t. The others are Gauss's in t^(1/4), which takes
 * any weak singularity. The last is the witness of all. */
enum { FIRST_GRADED = 5, WITNESS = HTLR_RAY_RULES - 1, BATCH = 16 };
static const int RAY_NODES[HTLR_RAY_RULES] = {1,  2,  3,  4,  6,  8,
                                              12, 16, 24, 32, 48, HTLR_MOST_RAY_NODES};

/* What the last two rules may differ by, on a kernel with a kink. */
static const double ROUGHEST = 1e-4;

const htlr_simplex_rule *htlr_simplex_rule_of(htlr_rule_book *book, int dim, int level) {
    htlr_simplex_rule *rule = &book->simplices[dim][level];
    if (!rule->count)
        htlr_make_simplex_rule(dim, level, rule);
    return rule;
}

void htlr_place_rule(const htlr_simplex_rule *rule, const htlr_simplex *simplex, double *x) {
    for (int k = 0; k < 3; k++, x += rule->count) {
        const double corner = simplex->vertex[0].at[k];
        double edges[3] = {0};
        for (int v = 0; v < simplex->dim && v < 3; v++)
            edges[v] = simplex->vertex[v + 1].at[k] - corner;
#pragma omp simd
        for (int i = 0; i < rule->count; i++)
            x[i] = corner + (edges[0] * rule->along[0][i] + edges[1] * rule->along[1][i] +
                             edges[2] * rule->along[2][i]);
    }
}

/* The mean of t^-power. */
static double moment(int m, int c, double power) {
    double mean = 1;
    for (int i = 1; i <= c; i++)
        mean *= (m + i) / (m + i - power);
    return mean;
}

static const htlr_jacobi_rule *ray_rule_of(htlr_rule_book *book, int m, int c, int level) {
    htlr_jacobi_rule *rule = &book->rays[m][c - 1][level];
    double sum = 0;
    if (rule->count)
        return rule;
    rule->count = RAY_NODES[level];
    if (level < FIRST_GRADED) {
        htlr_gauss_jacobi(rule->count, m - 1, c - 1, rule);
        for (int i = 0; i < rule->count; i++)
            rule->weights[i] *= rule->nodes[i] * moment(m, c, 1);
        return rule;
    }
    htlr_gauss_legendre(rule->count, rule->nodes, rule->weights);
    for (int i = 0; i < rule->count; i++) {
        const double root = rule->nodes[i], t = rule->nodes[i] = pow(root, 4);
        sum += rule->weights[i] *= pow(root, 4 * m + 3) * pow(1 - t, c - 1);
    }
    for (int i = 0; i < rule->count; i++)
        rule->weights[i] /= sum;
    return rule;
}

/* The ray on which the kernel is tried. */
typedef struct trial {
    const htlr_kernel *kernel;
    int planes;
    htlr_point ends[2], apex;
    double precision;
} trial;

/* At up to BATCH nodes, each with its own apex. */
static htlr_status sample(const trial *r, int count, const double *nodes, const htlr_point *apexes,
                          double *values) {
    double x[2][3 * BATCH];
    for (int side = 0; side < 2; side++)
        for (int i = 0; i < count; i++) {
            const htlr_point apex = apexes ? apexes[i] : r->apex;
            const htlr_point p =
                htlr_point_step(apex, nodes[i], htlr_point_minus(r->ends[side], apex));
            for (int k = 0; k < 3; k++)
                x[side][k * count + i] = p.at[k];
        }
    return htlr_kernel_between(r->kernel, count, x[0], x[1], values);
}

typedef struct sum {
    double value[HTLR_MAX_PLANES], magnitude;
} sum;

static htlr_status add_samples(const trial *r, int count, const double *nodes,
                               const htlr_point *apexes, const double *weights, sum *s) {
    double values[BATCH * HTLR_MAX_PLANES];
    memset(s->value, 0, r->planes * sizeof *s->value);
    s->magnitude = 0;
    for (int first = 0; first < count; first += BATCH) {
        const int size = count - first < BATCH ? count - first : BATCH;
        HTLR_TRY(sample(r, size, nodes + first, apexes ? apexes + first : NULL, values));
        for (int i = 0; i < size; i++)
            for (int plane = 0; plane < r->planes; plane++) {
                const double term = weights[first + i] * values[i * r->planes + plane];
                s->value[plane] += term;
                s->magnitude += fabs(term);
            }
    }
    return HTLR_OK;
}

static bool agree(const trial *r, const sum *s, const sum *witness, double precision) {
    double difference = 0;
    for (int plane = 0; plane < r->planes; plane++)
        difference += fabs(s->value[plane] - witness->value[plane]);
    return difference <= precision * witness->magnitude;
}

/* A power of t, or a + b log t, needs one node: where log t has its mean. The rule has none if the
 * kernel is neither, or if its power is not integrable. */
static htlr_status try_one_node(const trial *r, int m, int c, htlr_jacobi_rule *rule) {
    enum { SAMPLES = 4 };
    static const double nodes[SAMPLES] = {0.9, 0.3, 0.1, 0.1 / 3};
    double values[SAMPLES * HTLR_MAX_PLANES], sizes[2] = {0}, misfits[2] = {0}, log_node = 0;
    HTLR_TRY(sample(r, SAMPLES, nodes, NULL, values));
    for (int i = 0; i < 2 * r->planes; i++)
        sizes[i >= r->planes] += fabs(values[i]);
    rule->count = 0;
    if (sizes[0] == 0 || sizes[1] == 0)
        return HTLR_OK;
    const double ratio = sizes[1] / sizes[0];
    for (int i = r->planes; i < SAMPLES * r->planes; i++) {
        const double before = values[i - r->planes];
        misfits[0] += fabs(values[i] - ratio * before);
        if (i >= 2 * r->planes)
            misfits[1] += fabs(values[i] - 2 * before + values[i - 2 * r->planes]);
    }
    const double allowed = 0.1 * r->precision * sizes[1],
                 power = misfits[0] <= allowed ? log(ratio) / log(3) : 0;
    for (int i = 1; i <= c; i++)
        log_node -= 1.0 / (m + i);
    rule->count = fmin(misfits[0], misfits[1]) <= allowed && power < m + 0.999;
    rule->nodes[0] = exp(log_node);
    rule->weights[0] = moment(m, c, power) * exp(power * log_node);
    return HTLR_OK;
}

static htlr_status choose_ray_rule(const trial *r, htlr_rule_book *book, int m, int c,
                                   htlr_jacobi_rule *chosen) {
    sum witness, tried;
    HTLR_TRY(try_one_node(r, m, c, chosen));
    if (chosen->count)
        return HTLR_OK;
    const htlr_jacobi_rule *rule = ray_rule_of(book, m, c, WITNESS);
    HTLR_TRY(add_samples(r, rule->count, rule->nodes, NULL, rule->weights, &witness));
    for (int level = 0; level < WITNESS; level++) {
        rule = ray_rule_of(book, m, c, level);
        HTLR_TRY(add_samples(r, rule->count, rule->nodes, NULL, rule->weights, &tried));
        if (agree(r, &tried, &witness,
                  level == WITNESS - 1 ? fmax(ROUGHEST, r->precision) : r->precision)) {
            *chosen = *rule;
            return HTLR_OK;
        }
    }
    return HTLR_FAIL(HTLR_ERROR_ACCURACY,
                     "the kernel is not weakly singular on these cells, or is too rough to "
                     "integrate over them: give self with the quadrature midpoint");
}

static htlr_status sum_across(const trial *r, const htlr_simplex *face,
                              const htlr_simplex_rule *rule, sum *s) {
    double x[3 * HTLR_MOST_SIMPLEX_POINTS], nodes[HTLR_MOST_SIMPLEX_POINTS];
    htlr_point apexes[HTLR_MOST_SIMPLEX_POINTS];
    htlr_place_rule(rule, face, x);
    for (int i = 0; i < rule->count; i++) {
        apexes[i] = (htlr_point){{x[i], x[rule->count + i], x[2 * rule->count + i]}};
        nodes[i] = 0.3;
    }
    return add_samples(r, rule->count, nodes, apexes, rule->weights, s);
}

static htlr_status choose_across(const trial *r, htlr_rule_book *book, htlr_contact *contact) {
    const htlr_simplex *face = &contact->face;
    sum witness, tried;
    contact->across = htlr_simplex_rule_of(book, face->dim, HTLR_SIMPLEX_RULES - 1);
    if (!face->dim)
        return HTLR_OK;
    HTLR_TRY(sum_across(r, face, contact->across, &witness));
    for (int level = 0; level < HTLR_SIMPLEX_RULES - 1; level++) {
        const htlr_simplex_rule *rule = htlr_simplex_rule_of(book, face->dim, level);
        HTLR_TRY(sum_across(r, face, rule, &tried));
        if (agree(r, &tried, &witness, r->precision)) {
            contact->across = rule;
            break;
        }
    }
    return HTLR_OK;
}

/* Between the farthest vertices, but moved off the directions in which a kernel may vanish. */
static void choose_ends(const htlr_simplex pair[2], htlr_point ends[2]) {
    double longest = -1;
    for (int i = 0; i <= pair[0].dim; i++)
        for (int j = 0; j <= pair[1].dim; j++) {
            const double square = htlr_squared_distance(pair[0].vertex[i], pair[1].vertex[j]);
            if (square > longest) {
                longest = square;
                ends[0] = pair[0].vertex[i];
                ends[1] = pair[1].vertex[j];
            }
        }
    for (int side = 0; side < 2; side++)
        for (int v = 0; v <= pair[side].dim; v++)
            ends[side] = htlr_point_step(ends[side], 0.1 / (M_SQRT2 + v + 4 * side),
                                         htlr_point_minus(pair[side].vertex[v], ends[side]));
}

htlr_status htlr_make_contact(const htlr_kernel *kernel, htlr_rule_book *book, double precision,
                              const htlr_simplex pair[2], int c, htlr_contact *contact) {
    contact->face = (htlr_simplex){0};
    if (!htlr_kernel_is(kernel, HTLR_KERNEL_TRANSLATION_INVARIANT)) {
        contact->face.dim = c - 1;
        memcpy(contact->face.vertex, pair[0].vertex + pair[0].dim + 1 - c, c * sizeof(htlr_point));
    }
    trial r = {.kernel = kernel,
               .planes = htlr_kernel_planes(kernel),
               .apex = htlr_simplex_centre(&contact->face),
               .precision = precision / 2};
    choose_ends(pair, r.ends);
    HTLR_TRY(choose_ray_rule(&r, book, pair[0].dim + pair[1].dim - c, c, &contact->ray));
    return choose_across(&r, book, contact);
}
