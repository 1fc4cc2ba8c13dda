/* Modified Bessel functions of the second kind, which the C library lacks. */
#ifndef HTLR_KERNEL_BESSEL_H
#define HTLR_KERNEL_BESSEL_H

#include <complex.h>

/* 2 (z / 2)^nu K_nu(z), for 0 <= nu <= 50 and z > 0. It tends to Gamma(nu) at z = 0. */
double htlr_bessel_k_scaled(double nu, double z);

/* K_0(z), for z > 0, many times faster than the above. */
double htlr_bessel_k0(double z);

/* K_0(z), for Re z >= 0 and z other than 0. The Hankel function H_0(z) is 2 K_0(-i z) / (i pi). */
double complex htlr_bessel_k0_complex(double complex z);

/* K_1(z), which is -K_0'(z), likewise. */
double complex htlr_bessel_k1_complex(double complex z);

#endif
