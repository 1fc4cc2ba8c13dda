#include "operator/matrix_formulas.h"

#include <math.h>

#include "support/trial.h"

double complex gradient(int dim, const double x[3], const double y[3], int i, int j) {
    (void)j;
    return -(x[i] - y[i]) / pow(distance(x, y), dim) /
           (dim == 3   ? 4 * M_PI
            : dim == 2 ? 2 * M_PI
                       : 2);
}

double complex hessian(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y);
    return (dim * (x[i] - y[i]) * (x[j] - y[j]) / (r * r) - (i == j)) / pow(r, dim) /
           (2 * (dim - 1) * M_PI);
}

double complex stokes(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), along = (x[i] - y[i]) * (x[j] - y[j]) / (r * r);
    return dim == 3 ? ((i == j) + along) / (8 * M_PI * r)
                    : (along - (i == j) * log(r)) / (4 * M_PI);
}

double complex maxwell(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), z = 3 * r, along = (x[i] - y[i]) * (x[j] - y[j]) / (r * r);
    if (dim == 2)
        return 2.25 * I *
               ((j0(z) + I * y0(z)) * ((i == j) - along) +
                (j1(z) + I * y1(z)) / z * (2 * along - (i == j)));
    return cexp(I * z) / (4 * M_PI * r * r * r) *
           (z * z * ((i == j) - along) + (1 - I * z) * (3 * along - (i == j)));
}

double complex mixed(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y);
    (void)dim;
    return (i + j) % 4 == 3   ? 0
           : (i + j) % 4 == 1 ? (x[1] - y[1]) / r * cexp(I * r)
           : i > j            ? exp(x[0] - y[0] - r)
                              : 1 / sqrt(r) + I * j;
}

double complex swirl(int dim, const double x[3], const double y[3], int i, int j) {
    const double r = distance(x, y), d = x[(i + 2 * j) % dim] - y[(i + 2 * j) % dim];
    return (i + j) % 3 == 2 ? 0 : (i + j) % 3 ? (1 + i) * d / (r * r) : (j - 2.5) * exp(-2 * r);
}

double complex varying(int dim, const double x[3], const double y[3], int i, int j) {
    return i == j       ? drifting(dim, x, y)
           : i + j == 2 ? 0
                        : laplace(dim, x, y) * (x[0] + I * i * y[1]);
}

double complex reciprocal(int dim, const double x[3], const double y[3], int i, int j) {
    return laplace(dim, x, y) * (1 + x[i]) * (1 + y[j]) + (i - j) * (x[0] - y[0]);
}
