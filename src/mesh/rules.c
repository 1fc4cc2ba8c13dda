#include "mesh/rules.h"

#include <math.h>
#include <string.h>

/* The points whose barycentric coordinates are these, in any order. The last makes their sum 1. */
typedef struct orbit {
    int dim, degree;
    double weight, coordinates[3];
} orbit;

/* The symmetric rules of low degrees, which need far fewer points than products do. */
static const orbit ORBITS[] = {
    {2, 2, 1.0 / 3, {1.0 / 6, 1.0 / 6}},
    {2, 4, 0.223381589678011, {0.445948490915965, 0.445948490915965}},
    {2, 4, 0.109951743655322, {0.091576213509771, 0.091576213509771}},
    {2, 5, 0.225, {1.0 / 3, 1.0 / 3}},
    {2, 5, 0.132394152788506, {0.470142064105115, 0.470142064105115}},
    {2, 5, 0.125939180544827, {0.101286507323456, 0.101286507323456}},
    {2, 6, 0.116786275726379, {0.249286745170910, 0.249286745170910}},
    {2, 6, 0.050844906370207, {0.063089014491502, 0.063089014491502}},
    {2, 6, 0.082851075618374, {0.053145049844817, 0.310352451033784}},
    {3, 2, 0.25, {0.138196601125011, 0.138196601125011, 0.138196601125011}},
    {3, 5, 0.073493043116362, {0.092735250310891, 0.092735250310891, 0.092735250310891}},
    {3, 5, 0.112687925718016, {0.310885919263301, 0.310885919263301, 0.310885919263301}},
    {3, 5, 0.042546020777081, {0.045503704125650, 0.045503704125650, 0.454496295874350}},
    {3, 6, 0.039922750258168, {0.214602871259152, 0.214602871259152, 0.214602871259152}},
    {3, 6, 0.010077211055321, {0.040673958534611, 0.040673958534611, 0.040673958534611}},
    {3, 6, 0.055357181543654, {0.322337890142276, 0.322337890142276, 0.322337890142276}},
    {3, 6, 27.0 / 560, {0.063661001875018, 0.063661001875018, 0.269672331458316}}};

static const int DEGREES[4][HTLR_SIMPLEX_RULES] = {{1, 3, 5, 7, 9, 11, 13, 15},
                                                   {1, 3, 5, 7, 9, 11, 13, 15},
                                                   {1, 2, 4, 5, 6, 9, 11, 15},
                                                   {1, 2, 3, 5, 6, 7, 9, 11}};

/* The orthonormal polynomials of the density up to degree `count` - 1, at t: the sum of their
 * squares, and how many zeros of the next one lie above t, by Sturm's rule. */
static int zeros_above(int count, int p, int q, double t, double *squares) {
    double before = 0, value = 1, link = 0;
    int changes = 0;
    *squares = 0;
    for (int n = 0; n < count; n++) {
        const double s = 2.0 * n + p + q, m = n + 1;
        const double middle = 0.5 + 0.5 * (p - q) * (n ? (p + q) / s : 1) / (s + 2);
        const double next_link =
            sqrt(m * (m + p) * (m + q) * (m + p + q) / ((s + 1) * (s + 3))) / (s + 2);
        const double next = ((t - middle) * value - link * before) / next_link;
        *squares += value * value;
        changes += (next < 0) != (value < 0);
        before = value;
        value = next;
        link = next_link;
    }
    return changes;
}

void htlr_gauss_jacobi(int count, int p, int q, htlr_jacobi_rule *rule) {
    rule->count = count;
    for (int i = 0; i < count; i++) {
        double t = 0, squares = 0;
        for (int bit = 1; bit <= 53; bit++)
            t += zeros_above(count, p, q, t + ldexp(1, -bit), &squares) >= count - i
                     ? ldexp(1, -bit)
                     : 0;
        rule->nodes[i] = t;
        rule->weights[i] = 1 / squares;
    }
}

static void add_point(htlr_simplex_rule *rule, const double along[3], double weight) {
    for (int i = 0; i < rule->count; i++)
        if (fabs(rule->along[0][i] - along[0]) + fabs(rule->along[1][i] - along[1]) +
                fabs(rule->along[2][i] - along[2]) <
            1e-9)
            return;
    for (int k = 0; k < 3; k++)
        rule->along[k][rule->count] = along[k];
    rule->weights[rule->count++] = weight;
}

/* The digits of `choice`, in base 4, say which coordinate goes along each edge. */
static void add_orbit(const orbit *o, htlr_simplex_rule *rule) {
    double all[4] = {0};
    memcpy(all, o->coordinates, sizeof o->coordinates);
    all[o->dim] = 1 - all[0] - all[1] - all[2];
    for (int choice = 0; choice < 64; choice++) {
        const int i = choice % 4, j = choice / 4 % 4, k = choice / 16;
        if (i != j && j != k && k != i && (o->dim == 3 || k == 3))
            add_point(rule, (double[]){all[i], all[j], all[k]}, o->weight);
    }
}

/* Each coordinate takes a part of what the earlier ones leave. */
static void make_product(int dim, htlr_simplex_rule *rule) {
    htlr_jacobi_rule axes[3] = {0};
    const int side = (rule->degree + 1) / 2;
    rule->count = 1;
    for (int k = 0; k < dim && k < 3; k++) {
        htlr_gauss_jacobi(side, 0, dim - 1 - k, &axes[k]);
        rule->count *= side;
    }
    for (int i = 0; i < rule->count; i++) {
        double left = 1;
        rule->weights[i] = 1;
        for (int k = 0, digits = i; k < dim && k < 3; k++, digits /= side) {
            left -= rule->along[k][i] = left * axes[k].nodes[digits % side];
            rule->weights[i] *= axes[k].weights[digits % side];
        }
    }
}

void htlr_make_simplex_rule(int dim, int level, htlr_simplex_rule *rule) {
    *rule = (htlr_simplex_rule){.degree = DEGREES[dim][level]};
    for (const orbit *o = ORBITS; o < ORBITS + sizeof ORBITS / sizeof *ORBITS; o++)
        if (o->dim == dim && o->degree == rule->degree)
            add_orbit(o, rule);
    if (!rule->count)
        make_product(dim, rule);
}
