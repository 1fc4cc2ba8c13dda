#include "invariant_kernels.h"

#include <math.h>

static double complex laplace(int dim, double r, double d1) {
    (void)d1;
    return dim == 2 ? -log(r) / (2 * M_PI) : 1 / (4 * M_PI * r);
}

static double complex gaussian(int dim, double r, double d1) {
    (void)d1;
    return exp(-r * r / (2 * dim));
}

static double complex yukawa(int dim, double r, double d1) {
    return exp(-10 * r) * laplace(dim, r, d1);
}

static double complex matern_1_2(int dim, double r, double d1) {
    (void)dim, (void)d1;
    return exp(-r / 0.2);
}

static double complex matern_3_2(int dim, double r, double d1) {
    (void)dim, (void)d1;
    const double z = sqrt(3) * r / 0.2;
    return (1 + z) * exp(-z);
}

static double complex dipole(int dim, double r, double d1) {
    (void)dim;
    return d1 / (r * r * r);
}

static int dipole_callback(void *context, int dim, int64_t count, const double *x, const double *y,
                           double *values) {
    (void)context;
    for (int64_t i = 0; i < count; i++) {
        double square = 0;
        for (int64_t at = i; at < dim * count; at += count)
            square += (x[at] - y[at]) * (x[at] - y[at]);
        values[i] = (x[i] - y[i]) / (square * sqrt(square));
    }
    return 0;
}

static double complex helmholtz(int dim, double r, double k) {
    return dim == 2 ? (I * j0(k * r) - y0(k * r)) / 4 : cexp(I * k * r) / (4 * M_PI * r);
}

static double complex helmholtz_4pi(int dim, double r, double d1) {
    (void)d1;
    return helmholtz(dim, r, 4 * M_PI);
}

static double complex helmholtz_25(int dim, double r, double d1) {
    (void)d1;
    return helmholtz(dim, r, 25);
}

static double complex helmholtz_100(int dim, double r, double d1) {
    (void)d1;
    return helmholtz(dim, r, 100);
}

const compared_kernel laplace_kernel = {"laplace", "laplace", .closed_form = laplace};
const compared_kernel gaussian_kernel = {"gaussian", "gaussian", .closed_form = gaussian};
const compared_kernel yukawa_kernel = {"yukawa", "yukawa:kappa=10", .closed_form = yukawa};
const compared_kernel matern_1_2_kernel = {"matern-1/2", "matern:nu=0.5,length=0.2",
                                           .closed_form = matern_1_2};
const compared_kernel matern_3_2_kernel = {"matern-3/2", "matern:nu=1.5,length=0.2",
                                           .closed_form = matern_3_2};
const compared_kernel dipole_kernel = {"d1/r^3", .callback = dipole_callback,
                                       .declarations = HTLR_KERNEL_TRANSLATION_INVARIANT,
                                       .closed_form = dipole, .symmetry = FFT_ODD};
const compared_kernel gradient_kernel = {"gradient", "laplace-gradient", .symmetry = FFT_VECTOR,
                                         .quadrature = HTLR_QUADRATURE_CELL};
const compared_kernel hessian_kernel = {"hessian", "laplace-hessian", .symmetry = FFT_DYAD,
                                        .quadrature = HTLR_QUADRATURE_GALERKIN};
const compared_kernel helmholtz_4pi_kernel = {"helmholtz-4pi", "helmholtz:k=12.566370614359172",
                                              .declarations = HTLR_KERNEL_COMPLEX,
                                              .closed_form = helmholtz_4pi};
const compared_kernel helmholtz_25_kernel = {"helmholtz-25", "helmholtz:k=25",
                                             .declarations = HTLR_KERNEL_COMPLEX,
                                             .closed_form = helmholtz_25};
const compared_kernel helmholtz_100_kernel = {"helmholtz-100", "helmholtz:k=100",
                                              .declarations = HTLR_KERNEL_COMPLEX,
                                              .closed_form = helmholtz_100};
