#include "kernel/gauss.h"

#include <math.h>

enum { NEWTON_STEPS = 6 };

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
