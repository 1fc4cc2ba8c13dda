#include "kernel/gauss.h"

#include <math.h>

enum { NEWTON_STEPS = 6 };

static const double INSET = 0x1p-30;

/* P_order(z) and its derivative. */
static double legendre(int order, double z, double *slope) {
    double value = 1, former = 0;
    for (int n = 1; n <= order; n++) {
        const double next = ((2 * n - 1) * z * value - (n - 1) * former) / n;
        former = value;
        value = next;
    }
    *slope = order * (former - z * value) / ((1 - z) * (1 + z));
    return value;
}

void htlr_gauss_legendre(int order, double *nodes, double *weights) {
    for (int i = 0; 2 * i < order; i++) {
        double z = cos(M_PI * (i + 0.75) / (order + 0.5)), slope = 1;
        for (int step = 0; step < NEWTON_STEPS; step++) {
            const double value = legendre(order, z, &slope);
            z -= value / slope;
        }
        nodes[i] = (1 - z) / 2;
        nodes[order - 1 - i] = (1 + z) / 2;
        weights[i] = weights[order - 1 - i] = 1 / ((1 - z) * (1 + z) * slope * slope);
    }
}

void htlr_gauss_closed(int order, double *nodes, double *weights) {
    const int n = order - 1;
    const double end_weight = 1.0 / (n * order);
    for (int i = 1; 2 * i <= n; i++) {
        double z = cos(M_PI * (i + 0.25) / (n + 0.5)), slope = 0, value = 1;
        for (int step = 0; step < NEWTON_STEPS; step++) {
            value = legendre(n, z, &slope);
            z -= slope * (1 - z) * (1 + z) / (2 * z * slope - n * order * value);
        }
        nodes[i] = (1 - z) / 2;
        nodes[n - i] = (1 + z) / 2;
        weights[i] = weights[n - i] = end_weight / (value * value);
    }
    nodes[0] = INSET;
    nodes[n] = 1 - INSET;
    weights[0] = weights[n] = 0;
    /* The values on the ends are extrapolated from all the nodes. */
    for (int i = 0; i <= n; i++) {
        double lagrange = end_weight;
        for (int j = 0; j <= n; j++)
            lagrange *= j == i ? 1 : nodes[j] / (nodes[j] - nodes[i]);
        weights[i] += lagrange;
        weights[n - i] += lagrange;
    }
}
