/* Both weights are even, so their monic orthogonal polynomials are
 *
 *     P_(k+1) = t P_k - beta_k P_(k-1).
 *
 * The nodes are the roots of the last, and Lobatto's rule changes its beta to put two on the ends.
 */
#include "quadrature/pairs.h"

#include <math.h>

#include "kernel/gauss.h"

enum { TERMS = HTLR_MAX_PAIR_ORDER + 1, SAMPLES = TERMS + 1 };

static const double END = 1 - 0x1p-30;

/* P_0 to P_degree. */
static void list_values(const double *betas, int degree, double t, double *values) {
    values[0] = 1;
    for (int k = 0; k < degree; k++)
        values[k + 1] = t * values[k] - (k ? betas[k] * values[k - 1] : 0);
}

/* Stieltjes's procedure, with a rule that is exact on half of the interval. */
static void find_betas(bool tent, double betas[TERMS]) {
    double nodes[SAMPLES], weights[SAMPLES], values[TERMS], former = 1;
    htlr_gauss_legendre(SAMPLES, nodes, weights);
    for (int k = 0; k < TERMS; k++) {
        double norm = 0;
        for (int i = 0; i < SAMPLES; i++) {
            list_values(betas, k, nodes[i], values);
            norm += weights[i] * (tent ? 2 * (1 - nodes[i]) : 1) * values[k] * values[k];
        }
        betas[k] = k ? norm / former : 1;
        former = norm;
    }
}

/* Counted from the largest. Sturm's sequence changes sign once for each root above t. */
static double find_root(const double *betas, int degree, int number) {
    double lower = 0, upper = 1, values[TERMS + 1];
    for (int step = 0; step < 56; step++) {
        const double t = 0.5 * (lower + upper);
        int above = 0;
        list_values(betas, degree, t, values);
        for (int k = 0; k < degree; k++)
            above += (values[k] < 0) != (values[k + 1] < 0);
        *(above > number ? &lower : &upper) = t;
    }
    return upper;
}

static void make_rule(const double *betas, int count, double *nodes, double *weights) {
    for (int i = 0; 2 * i < count; i++) {
        const double t = 2 * i + 1 == count ? 0 : find_root(betas, count, i);
        double values[TERMS], norm = 1, sum = 0;
        list_values(betas, count - 1, t, values);
        for (int k = 0; k < count; k++) {
            norm *= betas[k];
            sum += values[k] * values[k] / norm;
        }
        nodes[i] = -t;
        nodes[count - 1 - i] = t;
        weights[i] = weights[count - 1 - i] = 1 / sum;
    }
}

void htlr_list_pairs(bool tent, htlr_pair pairs[HTLR_MAX_PAIR_ORDER]) {
    double betas[TERMS] = {0}, at_end[TERMS];
    find_betas(tent, betas);
    list_values(betas, HTLR_MAX_PAIR_ORDER, END, at_end);
    for (int order = 1; order <= HTLR_MAX_PAIR_ORDER; order++) {
        htlr_pair *pair = &pairs[order - 1];
        const double beta = betas[order];
        make_rule(betas, order, pair->nodes[0], pair->weights[0]);
        betas[order] = END * at_end[order] / at_end[order - 1];
        make_rule(betas, order + 1, pair->nodes[1], pair->weights[1]);
        pair->blend = beta / betas[order];
        betas[order] = beta;
    }
}
